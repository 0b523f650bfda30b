"""Commands queued to be sent together."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import Any, Generic, Self, TypeVar

from ._base import STATEFUL, named
from ._batch import Batch
from ._commands import Commands
from ._jobs import Block, Job, Shape, Tailed, finish, fresh
from ._protocol import READS, UNREMEMBERED, encode
from .errors import ServerError, SketchdError

_BLOCK_BYTES = 1 << 16

_Sent = TypeVar("_Sent")


class Queue:
    """The job of a pipeline. A call is encoded when queued, so its arguments are free for reuse."""

    def __init__(self) -> None:
        self.read_only = True
        self.requests: list[bytes] = []
        # For each call: how many requests it made, and what makes its result of their replies.
        self.calls: list[tuple[int, Callable[[list[Any]], Any]]] = []
        self.tails: set[int] = set()  # numbers, from 1, of the requests that must end a block
        self._replies: list[Any] = []

    def blocks(self) -> Iterator[Block]:
        start = size = 0
        for end, request in enumerate(self.requests, 1):
            size += len(request)
            if end in self.tails:
                payload = Tailed(b"".join(self.requests[start:end]))
                payload.tail = size - len(request)
                yield payload, end - start
                start, size = end, 0
            elif end == len(self.requests) or (size >= _BLOCK_BYTES and end + 1 not in self.tails):
                yield b"".join(self.requests[start:end]), end - start
                start, size = end, 0

    def accept(self, replies: list[Any]) -> None:
        self._replies += replies

    def result(self) -> list[Any]:
        results = []
        start = 0
        for count, conclude in self.calls:
            if start + count > len(self._replies):
                break
            try:
                results.append(conclude(self._replies[start : start + count]))
            except ServerError as error:
                results.append(error)
            start += count
        return results

    def annotate(self, error: SketchdError) -> None:
        _report(error, self.result())


def _report(error: SketchdError, results: list[Any]) -> None:
    error.results = results
    error.answered = len(results)
    error.refused = [range(i, i + 1) for i, r in enumerate(results) if isinstance(r, ServerError)]


def checked(results: list[Any], raise_errors: bool) -> list[Any]:
    if raise_errors:
        for result in results:
            if isinstance(result, ServerError):
                error = fresh(result)
                _report(error, results)
                raise error
    return results


def _only(shape: Shape | None, replies: list[Any]) -> Any:
    return finish(replies[0], shape)


def _conclude(job: Batch, replies: list[Any]) -> Any:
    job.accept(replies)
    return job.result()


class BasePipeline(Commands, Generic[_Sent]):
    def __init__(self, send: Callable[[Job], _Sent]) -> None:
        self._send = send
        self._queue = Queue()

    def __len__(self) -> int:
        return len(self._queue.calls)

    def execute(self, *words: Any) -> Self:
        """Queue one command as it is. To send the queue, call `run`."""
        if not words:
            raise TypeError("execute queues a command and needs its words; run() sends the queue")
        words = named(words)
        if words[0] in STATEFUL:
            raise ValueError(f"{words[0]} changes the connection, so it cannot be in a pipeline")
        return self._call(words)

    def _call(self, words: Sequence[Any], shape: Shape | None = None) -> Self:
        queue = self._queue
        queue.requests.append(encode(words))
        queue.calls.append((1, partial(_only, shape)))
        queue.read_only &= words[0] in READS
        if words[0] in UNREMEMBERED:
            queue.tails.add(len(queue.requests))
        return self

    def _run(self, job: Batch) -> Self:
        requests = [payload for payload, _ in job.blocks()]
        if job.input_error:
            raise job.input_error
        queue = self._queue
        queue.requests += requests
        queue.calls.append((len(requests), partial(_conclude, job)))
        queue.read_only &= job.read_only
        return self

    def _flush(self) -> _Sent:
        queue, self._queue = self._queue, Queue()
        return self._send(queue)


class Pipeline(BasePipeline[Any]):
    """Calls queue up and return the pipeline; `run` sends them. It is not a transaction."""

    def run(self, *, raise_errors: bool = True) -> list[Any]:
        """Send the queue and empty it. Every call is run, and has one place in the result.

        If any fails, the first error is raised with the whole list as its `results`; with
        `raise_errors=False` the list is returned, errors in their places.
        """
        return checked(self._flush(), raise_errors)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Run what is still queued, unless the block raised."""
        if kind is None:
            self.run()


class AsyncPipeline(BasePipeline[Awaitable[Any]]):
    """As `Pipeline`: calls queue up without `await`, and `await run()` sends them."""

    async def run(self, *, raise_errors: bool = True) -> list[Any]:
        """As `Pipeline.run`."""
        return checked(await self._flush(), raise_errors)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Run what is still queued, unless the block raised."""
        if kind is None:
            await self.run()
