"""What threads and a cluster both offer to `distribute.py`."""

from __future__ import annotations

from typing import Any, Protocol

SECONDS_BETWEEN_LOOKS = 0.1


class Pool(Protocol):
    """Runs one function on many pieces. `shares` says how far each running piece is."""

    shares: dict[int, float]

    def width(self) -> int:
        """How many pieces to have under way."""

    def submit(self, number: int, piece: Any, count: int) -> Any:
        """Start piece `number` of `count`, and return a handle for it."""

    def outcome(self, handle: Any) -> list[Any]:
        """The result in a list, or after a short wait for it, an empty list."""

    def close(self) -> None: ...
