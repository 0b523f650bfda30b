"""Work that takes several requests, described without I/O so that both clients can drive it."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from .errors import ServerError, SketchdError

# Blocks in flight: enough to keep the server busy while the next one is encoded.
WINDOW = 4

Block = tuple[bytes, int]
"""Encoded requests, and how many they are."""
Shape = Callable[[Any], Any]
"""Turns a reply into what the caller gets."""


class Tailed(bytes):
    """A block's requests, of which the last, from byte `tail` on, is one of `UNREMEMBERED`."""

    tail: int


class Job(Protocol):
    @property
    def read_only(self) -> bool:
        """Whether unanswered blocks may be sent again."""

    def blocks(self) -> Iterator[Block]:
        """What to send. It never raises an Exception: `result` does, once the replies are in."""

    def accept(self, replies: list[Any]) -> None:
        """Take the next replies, in order."""

    def result(self) -> Any:
        """What the caller gets, after the last reply."""

    def annotate(self, error: SketchdError) -> None:
        """Write on an error how far the work got."""


def finish(reply: Any, shape: Shape | None) -> Any:
    if isinstance(reply, ServerError):
        raise reply
    return reply if shape is None else shape(reply)


def fresh(error: ServerError) -> ServerError:
    """A copy to raise, which can hold the original among its `results` without a cycle."""
    copy = type(error)(*error.args)
    copy.code = error.code
    return copy
