"""The asyncio client."""

import asyncio
import copy
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

from ._async_connection import Answer, AsyncConnection
from ._base import STATEFUL, BaseClient, named
from ._commands._sending import Conversation
from ._jobs import WINDOW, Block, Job, Shape, finish
from ._monitor import AsyncMonitor
from ._pipeline import AsyncPipeline
from ._protocol import READS, encode, unanswered_write
from ._retry import Outbox, Single
from ._transaction import AsyncTransaction
from .errors import ConnectionLostError, ServerError, SketchdError


class AsyncClient(BaseClient):
    """A client for asyncio. Concurrent tasks share one connection, and so are pipelined."""

    def _start_unconnected(self) -> None:
        self._connection: AsyncConnection | None = None
        self._opening: asyncio.Task[AsyncConnection | SketchdError] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connection once the replies now due have come. A later call connects again."""
        loop = asyncio.get_running_loop()
        if self._opening and self._opening.get_loop() is loop:
            await asyncio.shield(self._opening)
        connection, self._connection = self._connection, None
        if connection and connection.loop is loop:
            connection.retire()
            await connection.closed.wait()

    async def execute(self, *words: Any) -> Any:
        """Send one command as it is and return its reply. An error inside an array stays there."""
        words = named(words)
        name = words[0]
        if name not in STATEFUL:
            return await self._call(words)
        connection = await self._ready()
        answer = connection.send(encode(words), 1)
        connection.retire()
        replies, failure = await answer
        if name == "SHUTDOWN" and isinstance(failure, ConnectionLostError):
            return "OK"
        if failure:
            raise failure
        reply = finish(replies[0], None)
        if name == "AUTH":
            self._address.password = words[-1]
            await self.close()
        return reply

    def pipeline(self) -> AsyncPipeline:
        """Queue commands, to send them together with `await run()`."""
        return AsyncPipeline(self._run)

    def transaction(self) -> AsyncTransaction:
        """Queue commands and moves of positions, to apply them as one with `await run()`."""
        return AsyncTransaction(self._run)

    def monitor(self) -> AsyncMonitor:
        """Watch the commands that the server runs, over a connection of its own."""
        return AsyncMonitor(self._address, self._timeout)

    async def _ready(self) -> AsyncConnection:
        """A connection of this loop with room for a request."""
        loop = asyncio.get_running_loop()
        while True:
            connection = self._connection
            if not (connection and connection.loop is loop and connection.usable()):
                if not (self._opening and self._opening.get_loop() is loop):
                    self._opening = loop.create_task(self._open())
                opened = await asyncio.shield(self._opening)
                if isinstance(opened, SketchdError):
                    raise copy.copy(opened) from opened.__cause__
            elif connection.writable.is_set():
                return connection
            else:
                await connection.writable.wait()

    async def _open(self) -> AsyncConnection | SketchdError:
        """The error is returned, as every task that waits for it may have been cancelled."""
        connection = AsyncConnection(self._address, self._timeout)
        try:
            await connection.open()
        except SketchdError as error:
            return error
        finally:
            self._opening = None
        self._connection = connection
        return connection

    async def _call(
        self, words: Sequence[Any], shape: Shape | None = None, again: bool = True
    ) -> Any:
        if self._retry:
            return await self._run_until_answered(Single(words, shape))
        payload = encode(words)
        replies, failure = await (await self._ready()).send(payload, 1)
        if failure is None:
            return finish(replies[0], shape)
        if words[0] not in READS:
            unanswered_write(failure)
        elif again and isinstance(failure, ConnectionLostError):
            return await self._call(words, shape, again=False)
        raise failure

    async def _converse(self, steps: Conversation[Any], at_once: Sequence[Any]) -> Any:
        try:
            words = next(steps)
            while True:
                try:
                    reply = await self._call(words)
                except ServerError as error:
                    words = steps.throw(error)
                else:
                    words = steps.send(reply)
        except StopIteration as end:
            return end.value

    async def _run(self, job: Job) -> Any:
        if self._retry:
            return await self._run_until_answered(job)
        flight = _Flight(self, job)
        try:
            for block in job.blocks():
                await flight.send(block)
            await flight.land()
        except SketchdError as error:
            job.annotate(error)
            raise
        return job.result()

    async def _run_until_answered(self, job: Job) -> Any:
        outbox = Outbox(job, self._retry, self._idle_writers)
        answers: deque[asyncio.Future[Answer]] = deque()
        connection = None
        try:
            while outbox.take():
                try:
                    connection = connection or await self._ready()
                    if not connection.writable.is_set():
                        await connection.writable.wait()
                    while outbox.unsent:
                        block = outbox.next_block(connection.greeting.server_time())
                        answers.append(connection.send(*block))
                    if outbox.due:
                        replies, failure = await answers.popleft()
                        if failure:
                            raise failure
                        outbox.answer(replies)
                except SketchdError as error:
                    if connection:
                        connection.retire()
                    connection = None
                    answers.clear()
                    await asyncio.sleep(outbox.failed(error))
        finally:
            self._idle_writers.append(outbox.writer)
        return job.result()


class _Flight:
    """A job's unanswered blocks. All are on one connection, which keeps them in order."""

    def __init__(self, client: AsyncClient, job: Job) -> None:
        self._client = client
        self._job = job
        self._connection: AsyncConnection | None = None
        self._blocks: deque[tuple[Block, asyncio.Future[Answer]]] = deque()
        self._may_resend = job.read_only

    async def send(self, block: Block) -> None:
        if self._connection:
            await self._connection.writable.wait()
        if not (self._connection and self._connection.usable()):
            await self.land()
            self._connection = await self._client._ready()
        self._blocks.append((block, self._connection.send(*block)))
        if len(self._blocks) >= WINDOW:
            await self._receive()

    async def land(self) -> None:
        while self._blocks:
            await self._receive()

    async def _receive(self) -> None:
        replies, failure = await self._blocks[0][1]
        if self._may_resend and isinstance(failure, ConnectionLostError):
            self._may_resend = False
            connection = self._connection = await self._client._ready()
            self._blocks = deque((block, connection.send(*block)) for block, _ in self._blocks)
            return await self._receive()
        self._blocks.popleft()
        self._job.accept(replies)
        if failure:
            if not self._job.read_only:
                unanswered_write(failure)
            raise failure
