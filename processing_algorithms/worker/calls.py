"""Calls of the functions in `remote.py`, whose arguments and results a type checker can follow."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, TypeVar

from qgis.core import QgsProcessingFeedback

from . import client, remote

if TYPE_CHECKING:
    from typing_extensions import ParamSpec  # Python 3.9 has none.

    Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Calls:
    """`feedback` hears their log and progress, and may cancel them."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.feedback = feedback

    def call(
        self,
        function: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        """Run a core function in the worker, and return its result."""
        with self.start(function, *args, **options) as answer:
            (result,) = answer
        return result

    def start(
        self,
        function: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **options: Arguments.kwargs,
    ) -> closing[Generator[Result, None, None]]:
        """`call` without waiting. The result is the one item of what the `with` block is given."""
        return closing(client.stream(str(function), args, options, self.feedback))

    def stream(
        self,
        function: Callable[Arguments, Iterator[Result]],
        /,
        *args: Arguments.args,
        **options: Arguments.kwargs,
    ) -> closing[Generator[Result, None, None]]:
        """What a function yields. Leaving the `with` block early stops the work."""
        return closing(client.stream(str(function), args, options, self.feedback))


def get_ready(tool: str) -> None:
    """Have the worker start and compile for a tool, so that its first run does not wait."""
    client.warm_up(str(remote.warm_up), tool)
