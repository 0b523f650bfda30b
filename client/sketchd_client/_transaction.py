"""Commands that are applied as one, with the positions that they cover."""

from collections.abc import Awaitable, Callable, Iterator
from typing import Any, Self, TypeVar

from ._commands._typing import Item
from ._jobs import Block, Job, finish
from ._pipeline import BasePipeline, Queue, checked
from ._protocol import Decoder, enclose, padded, plain
from .errors import SketchdError

_Sent = TypeVar("_Sent")


class _Commit:
    """The job of a transaction: a single request."""

    def __init__(self, queue: Queue, moves: list[Any]) -> None:
        self.read_only = queue.read_only and not moves
        self._queue = queue
        self._moves = moves
        self._replies: list[Any] = []

    def blocks(self) -> Iterator[Block]:
        yield enclose(["COMMIT"], b"".join(self._queue.requests), self._moves), 1

    def accept(self, replies: list[Any]) -> None:
        self._replies += replies

    def result(self) -> list[Any]:
        packed = finish(self._replies[0], None)
        self._queue.accept(padded(Decoder().feed(packed), len(self._queue.requests)))
        return self._queue.result()

    def annotate(self, error: SketchdError) -> None:
        """It is answered whole or not at all."""


def _as_bytes(name: str, value: Any) -> bytes:
    value = plain(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, int) and not isinstance(value, bool):
        return b"%d" % value
    raise TypeError(f"{name} must be a str, bytes or an int, not {type(value).__name__}")


class BaseTransaction(BasePipeline[_Sent]):
    def __init__(self, send: Callable[[Job], _Sent]) -> None:
        super().__init__(send)
        self._moves: list[bytes] = []  # the job, and then each source with its two positions

    def move_position(self, job: Item, source: Item, old: Item | None, new: Item | None) -> Self:
        """Move the job's position in `source` from `old` to `new`, with the queued commands.

        `old` is None for a source that has no position yet, and a `new` of None deletes it. One
        transaction may move any number of sources, all of one job. A move has no place among the
        results.
        """
        name = _as_bytes("job", job)
        move = [_as_bytes("source", source)]
        move += (b"" if each is None else _as_bytes("a position", each) for each in (old, new))
        if new is not None and not move[2]:
            raise ValueError("a position cannot be empty; None deletes it")
        if self._moves and self._moves[0] != name:
            raise ValueError("a transaction moves the positions of one job only")
        self._moves += move if self._moves else [name, *move]
        return self

    def _flush(self) -> _Sent:
        commit = _Commit(self._queue, self._moves)
        self._queue, self._moves = Queue(), []
        return self._send(commit)


class Transaction(BaseTransaction[Any]):
    """Calls queue up as in a `Pipeline`. `run` applies them with nothing in between."""

    def run(self, *, raise_errors: bool = True) -> list[Any]:
        """Send the queue and the moves, and empty them. Every call has one place in the result.

        If the server refuses the whole, as with `StalePositionError`, nothing was applied; that is
        always raised, with no `results`. Otherwise the positions have moved, and errors of single
        calls are treated as in `Pipeline.run`, by `raise_errors`.
        """
        return checked(self._flush(), raise_errors)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Run what is still queued, unless the block raised."""
        if kind is None and (len(self) or self._moves):
            self.run()


class AsyncTransaction(BaseTransaction[Awaitable[Any]]):
    """As `Transaction`: calls queue up without `await`, and `await run()` applies them."""

    async def run(self, *, raise_errors: bool = True) -> list[Any]:
        """As `Transaction.run`."""
        return checked(await self._flush(), raise_errors)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Run what is still queued, unless the block raised."""
        if kind is None and (len(self) or self._moves):
            await self.run()
