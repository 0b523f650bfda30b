"""One client's socket: turns, backpressure and closing."""

import asyncio
import time
from collections.abc import Callable
from typing import cast

from sketchd import limits
from sketchd.commands.context import Context
from sketchd.errors import LimitError, NoAuthError, SketchError
from sketchd.runtime import memory
from sketchd.server.host import Host
from sketchd.wire.encoder import encode
from sketchd.wire.replies import Reply


def _address(peer: object) -> str:
    if not isinstance(peer, tuple):
        return "unix"
    return f"[{peer[0]}]:{peer[1]}" if ":" in peer[0] else f"{peer[0]}:{peer[1]}"


class Connection(asyncio.BufferedProtocol):
    """Most reads are answered at once. When one cannot be, reading pauses and a task takes over."""

    def __init__(self, server: Host) -> None:
        self._server = server
        self._engine = server.engine
        self._task: asyncio.Task[None] | None = None
        self._early = b""  # arrived while the task runs
        self._timer: asyncio.TimerHandle | None = None
        self._drained: asyncio.Event | None = None  # exists while replies are backed up
        self._unsent = 0  # as charged to the memory account
        self._progress_at = 0.0
        self._owes_sync = False  # the last turn's replies must wait for the disk

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # Decided only now: any number of TLS handshakes can begin while there is still room.
        if len(self._server.connections) >= self._server.max_clients:
            transport.set_protocol(refusal := _TurnedAway(self._server))
            refusal.connection_made(transport)
            return
        self._transport = cast(asyncio.Transport, transport)
        self.context = self._server.admit(self, _address(transport.get_extra_info("peername")))
        self.context.push = self._push
        if not self.context.trusted:
            self._after(limits.AUTH_SECONDS, self._end_unless_trusted)

    def connection_lost(self, error: Exception | None) -> None:
        self.context.close()
        self.context.transaction = None
        self.context.stream.discard()
        self.resume_writing()
        if self._timer:
            self._timer.cancel()
        self._server.release(self)

    def get_buffer(self, hint: int) -> memoryview:
        return self._engine.inbox

    def buffer_updated(self, size: int) -> None:
        context = self.context
        if self._task or context.closing:
            self._early += b"" if context.closing else self._engine.inbox[:size]
            return
        replies = self._turn(size)
        if self._engine.unfinished or context.halted or self._drained or self._owes_sync:
            self._transport.pause_reading()
            self._task = asyncio.create_task(self._go_on(replies, self._engine.unfinished))
        else:
            self._transport.write(replies)

    def _turn(self, data: bytes | int) -> bytes:
        writes = self._engine.writes
        try:
            replies = self._engine.run(self.context, data)
        except Exception as error:  # the turn's writes are in doubt, so none is acknowledged
            self.context.close()
            return self._server.watch.refuse(self.context, error)
        self._owes_sync = self._server.syncs_first and self._engine.writes != writes
        return replies

    async def _go_on(self, replies: bytes, unfinished: bool) -> None:
        context = self.context
        while True:
            try:
                if self._owes_sync:
                    self._owes_sync = False
                    await self._server.persistence.synced()
            except SketchError as error:
                context.close()
                replies = self._server.watch.refuse(context, error)
            self._send(replies)
            if context.deferred is not None:
                self._send(await self._deferred_reply())
            if self._drained and self._is_flooded():
                await self._drained.wait()
            if context.closing or not (unfinished or self._early):
                break
            await asyncio.sleep(0)  # the other connections' turn
            early, self._early = self._early, b""
            replies, unfinished = self._turn(early), self._engine.unfinished
        self._task = None
        if context.closing:
            self.end()
        else:
            self._transport.resume_reading()

    async def _deferred_reply(self) -> bytes:
        context = self.context
        try:
            assert context.deferred is not None
            return encode(await context.deferred, context.stream.dialect)
        except Exception as error:
            return self._server.watch.refuse(context, error)
        finally:
            context.deferred, context.halted = None, context.closing

    # Replies that the client is slow to take

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._count_unsent()
            self._transport.write(data)
            self._count_unsent()

    def _push(self, reply: Reply) -> None:
        if self._is_flooded():
            self._transport.abort()
        elif not self.context.closing:
            self._send(encode(reply, self.context.stream.dialect))

    def _count_unsent(self) -> None:
        unsent = self._transport.get_write_buffer_size() if self._drained else 0
        if unsent < self._unsent:
            self._progress_at = time.monotonic()
        memory.charge(unsent - self._unsent)
        self._unsent = unsent

    def _is_flooded(self) -> bool:
        short = memory.used() > memory.limit() or not self.context.trusted
        return self._unsent >= (1 if short else limits.UNSENT_BYTES)

    def pause_writing(self) -> None:
        self._drained = asyncio.Event()
        self._progress_at = time.monotonic()
        self._count_unsent()
        self._server.backed_up.add(self)

    def resume_writing(self) -> None:
        if self._drained:
            self._drained.set()
            self._drained = None
            self._count_unsent()
            self._server.backed_up.discard(self)

    def drop_if_stalled(self) -> None:
        self._count_unsent()
        if time.monotonic() - self._progress_at > limits.STALLED_SECONDS:
            self._transport.abort()

    # Closing

    def _after(self, seconds: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, action)

    def _end_unless_trusted(self) -> None:
        if not self.context.trusted:
            self._push(NoAuthError(f"no password within {limits.AUTH_SECONDS} seconds"))
            self.end()

    def end(self) -> None:
        """Closing with unread input would reset the connection, and could lose the last reply."""
        self.context.close()
        if self._transport.is_closing():
            return
        if self._transport.can_write_eof():
            self._transport.write_eof()
        self._transport.resume_reading()
        self._after(limits.LINGER_SECONDS if self._transport.can_write_eof() else 0, self.close)

    def close(self) -> None:
        self.context.close()
        self._transport.close()
        self._after(limits.STALLED_SECONDS, self._transport.abort)


class _TurnedAway(asyncio.BufferedProtocol):
    """A connection past --max-clients. It waits a moment, to learn which dialect to say so in."""

    def __init__(self, server: Host) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.turned_away += 1
        wait = 0.5 if self._server.turned_away <= limits.TURNED_AWAY else 0
        self._timer = asyncio.get_running_loop().call_later(wait, self.buffer_updated, 0)

    def get_buffer(self, hint: int) -> memoryview:
        return self._server.engine.inbox

    def buffer_updated(self, size: int) -> None:
        context = Context(self._server)
        context.stream.requests(bytes(self._server.engine.inbox[:1]) if size else b"\n")
        error = LimitError(f"max number of clients reached ({self._server.max_clients:,})")
        self._timer.cancel()
        self._transport.write(self._server.watch.refuse(context, error))
        self._transport.close()

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self._server.turned_away -= 1
