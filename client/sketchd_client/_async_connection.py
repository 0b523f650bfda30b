"""One asyncio connection, shared by any number of tasks."""

import asyncio
import copy
import select
import socket
from collections import deque
from typing import Any, cast

from . import _protocol
from ._address import Address
from ._sentinels import Place
from .errors import ConnectError, NetworkError

Answer = tuple[list[Any], NetworkError | None]
"""The replies to a block, or those that came and why the rest did not."""

_FLUSH_BYTES = 1 << 16
_CHECKS = 4  # looks at the progress per timeout


class AsyncConnection(asyncio.Protocol):
    """Replies go to the queue of waiters in order. A cancelled waiter keeps its place in it."""

    _transport: asyncio.Transport

    def __init__(self, address: Address, timeout: float | None) -> None:
        self.loop = asyncio.get_running_loop()
        self.writable = asyncio.Event()
        self.writable.set()
        self.closed = asyncio.Event()
        self.greeting = _protocol.Greeting(address)
        self._address = address
        self._timeout = timeout
        self._decoder = _protocol.Decoder()
        self._poll = select.poll()
        self._waiters: deque[tuple[asyncio.Future[Answer], int]] = deque()
        self._replies: list[Any] = []
        self._unsent = bytearray()
        self._failure: NetworkError | None = None
        self._retired = False
        self._listening = False
        self._news = asyncio.Event()
        self._watchdog: asyncio.TimerHandle | None = None
        self._quiet_checks = 0
        self._backlog = 0

    async def open(self) -> None:
        address = self._address
        try:
            place = address.host, address.port
            if address.sentinels:
                place = await asyncio.to_thread(address.locate, self._timeout)
            with address.reaching(place):
                await self._open(place)
        except ConnectError:
            raise
        except (OSError, UnicodeError) as error:
            raise _protocol.cannot_connect(address, error) from error

    async def _open(self, place: Place) -> None:
        address = self._address
        async with asyncio.timeout(address.dialling_timeout(self._timeout)):
            if address.unix is not None:
                await self.loop.create_unix_connection(lambda: self, address.unix)
            else:
                await self.loop.create_connection(lambda: self, *place, ssl=address.tls)
        try:
            replies, failure = await self.send(*self.greeting.block())
            self.greeting.check(replies)
            if failure:
                raise failure
        except BaseException:
            self.abort()
            raise

    def usable(self) -> bool:
        """If idle, anything to read means that it is over, though the loop has yet to see it."""
        if self._retired or self._transport.is_closing():
            return False
        if not self._waiters and self._poll.poll(0):
            self.retire()
        return not self._retired

    def send(self, payload: bytes, count: int) -> asyncio.Future[Answer]:
        future: asyncio.Future[Answer] = self.loop.create_future()
        if self._failure:
            future.set_result(([], copy.copy(self._failure)))
            return future
        if not self._waiters:
            self._quiet_checks = 0
            self._transport.write(payload)
        else:
            # Other tasks are at work: what they send in this turn of the loop shares one write.
            if not self._unsent:
                self.loop.call_soon(self._flush)
            self._unsent += payload
            if len(self._unsent) >= _FLUSH_BYTES:
                self._flush()
        self._waiters.append((future, count))
        if self._watchdog is None:
            self._watch()
        return future

    def listen(self) -> None:
        """Expect replies that no request asked for, however long they take."""
        self._listening = True

    async def pushed(self) -> Any:
        """The next such reply. While some are waiting, no more are read."""
        while not self._replies:
            if self._failure:
                raise copy.copy(self._failure)
            self._news.clear()
            self._transport.resume_reading()
            await self._news.wait()
        return self._replies.pop(0)

    def retire(self) -> None:
        """Take no more requests, and close after the last reply."""
        self._retired = True
        if not self._waiters:
            self.abort()

    def abort(self) -> None:
        self._fail(_protocol.lost(self._address, "the client closed it"))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._poll.register(sock.fileno(), select.POLLIN)

    def data_received(self, data: bytes) -> None:
        self._quiet_checks = 0
        replies, waiters = self._replies, self._waiters
        try:
            replies += self._decoder.feed(data)
        except ValueError as error:
            self._fail(_protocol.lost(self._address, error))
            return
        start = 0
        while waiters and start + waiters[0][1] <= len(replies):
            future, count = waiters.popleft()
            if not future.done():
                future.set_result((replies[start : start + count], None))
            start += count
        del replies[:start]
        if self._listening:
            if replies:
                self._transport.pause_reading()
                self._news.set()
        elif self._retired or self._decoder.spent or (replies and not waiters):
            self.retire()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def connection_lost(self, error: Exception | None) -> None:
        self._fail(_protocol.lost(self._address, error))
        self.closed.set()

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, bytearray()
        if unsent and not self._transport.is_closing():
            self._transport.write(unsent)

    def _watch(self) -> None:
        if self._timeout is not None:
            self._watchdog = self.loop.call_later(self._timeout / _CHECKS, self._check)

    def _check(self) -> None:
        """One timer serves all the requests: a timer for each would cost more than its call."""
        self._watchdog = None
        if not self._waiters:
            return
        backlog = self._transport.get_write_buffer_size()
        self._quiet_checks = 0 if backlog < self._backlog else self._quiet_checks + 1
        self._backlog = backlog
        if self._quiet_checks > _CHECKS:
            self._fail(_protocol.timed_out(self._address, self._timeout))
        else:
            self._watch()

    def _fail(self, failure: NetworkError) -> None:
        if self._failure:
            return
        self._failure = failure
        self._retired = True
        if self._watchdog:
            self._watchdog.cancel()
        self._transport.abort()
        self.writable.set()
        self._news.set()
        while self._waiters:
            future, _ = self._waiters.popleft()
            replies, self._replies = self._replies, []
            if not future.done():
                future.set_result((replies, copy.copy(failure)))
