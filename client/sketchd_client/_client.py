"""The blocking client."""

import time
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

from ._base import STATEFUL, BaseClient, named
from ._commands._sending import Conversation
from ._connection import Connection
from ._jobs import WINDOW, Block, Job, Shape, finish
from ._monitor import Monitor
from ._pipeline import Pipeline
from ._protocol import READS, encode, unanswered_write
from ._retry import Outbox, Single
from ._transaction import Transaction
from .errors import ConnectionLostError, NetworkError, ServerError, SketchdError


class Client(BaseClient):
    """A blocking client, safe to share between threads and across a fork.

    Each call borrows a connection and gives it back only when every reply has been read, so no
    call can see another's reply.
    """

    def _start_unconnected(self) -> None:
        # `append` and `pop` are atomic, so there is no lock for a fork to catch held.
        self._idle: list[Connection] = []
        weakref.finalize(self, _close_all, self._idle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the idle connections. A later call connects again."""
        _close_all(self._idle)

    def execute(self, *words: Any) -> Any:
        """Send one command as it is and return its reply. An error inside an array stays there."""
        words = named(words)
        name = words[0]
        if name not in STATEFUL:
            return self._call(words)
        connection = self._borrow()
        try:
            connection.send(encode(words))
            reply = finish(connection.receive(1)[0], None)
        except ConnectionLostError:
            if name != "SHUTDOWN":
                raise
            reply = "OK"
        finally:
            connection.close()
        if name == "AUTH":
            self._address.password = words[-1]
        self.close()
        return reply

    def pipeline(self) -> Pipeline:
        """Queue commands, to send them together with `run()`."""
        return Pipeline(self._run)

    def transaction(self) -> Transaction:
        """Queue commands and moves of positions, to apply them as one with `run()`."""
        return Transaction(self._run)

    def monitor(self) -> Monitor:
        """Watch the commands that the server runs from now on, over a connection of its own."""
        return Monitor(self._address, self._timeout)

    def _borrow(self) -> Connection:
        while True:
            try:
                connection = self._idle.pop()
            except IndexError:
                break
            if connection.usable():
                return connection
            connection.close()
        return Connection(self._address, self._timeout)

    def _call(self, words: Sequence[Any], shape: Shape | None = None, again: bool = True) -> Any:
        if self._retry:
            return self._run_until_answered(Single(words, shape))
        payload = encode(words)
        connection = self._borrow()
        try:
            connection.send(payload)
            (reply,) = connection.receive(1)
        except BaseException as error:
            connection.close()
            if isinstance(error, NetworkError) and words[0] not in READS:
                unanswered_write(error)
            elif again and isinstance(error, ConnectionLostError):
                return self._call(words, shape, again=False)
            raise
        self._idle.append(connection)
        return finish(reply, shape)

    def _converse(self, steps: Conversation[Any], at_once: Sequence[Any]) -> Any:
        try:
            words = next(steps)
            while True:
                try:
                    reply = self._call(words)
                except ServerError as error:
                    words = steps.throw(error)
                else:
                    words = steps.send(reply)
        except StopIteration as end:
            return end.value

    def _run(self, job: Job) -> Any:
        if self._retry:
            return self._run_until_answered(job)
        flight = _Flight(self, job)
        try:
            for block in job.blocks():
                flight.send(block)
            flight.land()
        except SketchdError as error:
            job.annotate(error)
            raise
        finally:
            flight.abandon()
        return job.result()

    def _run_until_answered(self, job: Job) -> Any:
        outbox = Outbox(job, self._retry, self._idle_writers)
        connection = None
        try:
            while outbox.take():
                try:
                    connection = connection or self._borrow()
                    while outbox.unsent:
                        connection.send(outbox.next_block(connection.greeting.server_time())[0])
                    if outbox.due:
                        outbox.answer(connection.receive(outbox.due))
                except SketchdError as error:
                    if connection:
                        connection.close()
                    connection = None
                    self.close()  # the idle ones lead to the same server
                    time.sleep(outbox.failed(error))
        except BaseException:
            if connection:
                connection.close()
            raise
        finally:
            self._idle_writers.append(outbox.writer)
        if connection:
            self._idle.append(connection)
        return job.result()


class _Flight:
    """A job's unanswered blocks, and the connection that they are on."""

    def __init__(self, client: Client, job: Job) -> None:
        self._client = client
        self._job = job
        self._connection: Connection | None = None
        self._blocks: deque[Block] = deque()
        self._may_resend = job.read_only

    def send(self, block: Block) -> None:
        if self._connection and not self._blocks and not self._connection.usable():
            self.abandon()
        connection = self._connection = self._connection or self._client._borrow()
        self._blocks.append(block)
        try:
            connection.send(block[0])
        except NetworkError as error:
            self._salvage(connection, error)
            raise
        if len(self._blocks) >= WINDOW:
            self._receive()

    def land(self) -> None:
        while self._blocks:
            self._receive()
        if self._connection:
            self._client._idle.append(self._connection)
            self._connection = None

    def abandon(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _receive(self) -> None:
        connection = self._connection
        assert connection is not None
        try:
            replies = connection.receive(self._blocks[0][1])
        except NetworkError as error:
            if not (self._may_resend and isinstance(error, ConnectionLostError)):
                self._salvage(connection, error)
                raise
            self._may_resend = False
            self.abandon()
            self._connection = self._client._borrow()
            for payload, _ in self._blocks:
                self._connection.send(payload)
            self._receive()
        else:
            self._blocks.popleft()
            self._job.accept(replies)

    def _salvage(self, connection: Connection, error: NetworkError) -> None:
        self._job.accept(connection.leftovers())
        if not self._job.read_only:
            unanswered_write(error)


def _close_all(connections: list[Connection]) -> None:
    try:
        while True:
            connections.pop().close()
    except IndexError:
        pass
