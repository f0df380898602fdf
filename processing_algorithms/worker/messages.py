"""Messages between QGIS and the worker: a JSON header, then raw arrays.

Pickle would not do, as the two sides may have different versions of numpy.
"""

from __future__ import annotations

import dataclasses
import json
import struct
from importlib import import_module
from typing import IO, Any, NoReturn

import numpy as np

# The plugin's package has its folder's name in QGIS, and is always `bedsim` in the worker.
_CORE = __name__.rsplit(".", 3)[0] + ".core"
_LENGTH = struct.Struct("<Q")


@dataclasses.dataclass(frozen=True)
class Address:
    """Of a function of the core. The worker's package may have another name than QGIS's."""

    module: str
    name: str

    def __str__(self) -> str:
        return f"{self.module[len(_CORE) + 1 :]}.{self.name}"

    def __call__(self, *args: object, **options: object) -> NoReturn:
        raise TypeError(f"{self.name} runs in the worker. Give it to `run.call` or `run.stream`.")


def from_core(name: str) -> Any:
    """What a name such as `records.samples.Samples` stands for within the core."""
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"{_CORE}.{module}"), attribute)


def send(pipe: IO[bytes], *message: Any) -> None:
    arrays: list[np.ndarray] = []
    body = _encode(message, arrays)
    header = json.dumps([[(a.dtype.str, a.shape) for a in arrays], body]).encode()
    pipe.write(_LENGTH.pack(len(header)) + header)
    for array in arrays:
        pipe.write(array.reshape(-1).view(np.uint8).data)
    pipe.flush()


def receive(pipe: Any) -> tuple[Any, ...]:
    """The next message. Raises EOFError once the other side has gone."""
    (length,) = _LENGTH.unpack(_fill(pipe, bytearray(_LENGTH.size)))
    layouts, body = json.loads(_fill(pipe, bytearray(length)))
    arrays = [np.empty(shape, dtype) for dtype, shape in layouts]
    for array in arrays:
        _fill(pipe, array.reshape(-1).view(np.uint8))
    return tuple(_decode(body, arrays))


def _fill(pipe: Any, buffer: Any) -> Any:
    unfilled = memoryview(buffer)
    while len(unfilled):
        count = pipe.readinto(unfilled)
        if not count:
            raise EOFError
        unfilled = unfilled[count:]
    return buffer


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A value as JSON data. Arrays and bytes are appended to `arrays`, and replaced by indices."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, (np.ndarray, bytes)):
        is_bytes = isinstance(value, bytes)
        arrays.append(
            np.asarray(memoryview(value) if isinstance(value, bytes) else value, order="C")
        )
        return {"bytes" if is_bytes else "array": len(arrays) - 1}
    if isinstance(value, (tuple, list)):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if dataclasses.is_dataclass(value):
        name = f"{type(value).__module__[len(_CORE) + 1 :]}.{type(value).__name__}"
        if not name.startswith("records."):
            raise TypeError(f"{name} is not in core/records, and so cannot cross the pipe.")
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": name, "fields": _encode(fields, arrays)}
    return value


def _decode(value: Any, arrays: list[np.ndarray]) -> Any:
    """The value that `_encode` was given, except that lists come back as tuples."""
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "bytes" in value:
        return arrays[value["bytes"]].tobytes()
    if "dict" in value:
        return {key: _decode(item, arrays) for key, item in value["dict"].items()}
    return from_core(value["class"])(**_decode(value["fields"], arrays))
