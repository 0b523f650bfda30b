"""One client's socket: turns, backpressure and closing."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Generator
from typing import cast

from sketchd import limits
from sketchd.commands.context import Context
from sketchd.errors import LimitError, NoAuthError, OutOfMemoryError, SketchError
from sketchd.runtime import working
from sketchd.server.host import Host
from sketchd.server.outbox import Outbox
from sketchd.server.receiver import Receiver
from sketchd.wire.encoder import encode
from sketchd.wire.replies import Reply
from sketchd.wire.stream import Dialect

Replies = bytes | memoryview

_TYPED_BYTES = 16 * limits.KIB


def _address(peer: object) -> str:
    if not isinstance(peer, tuple):
        return "unix"
    return f"[{peer[0]}]:{peer[1]}" if ":" in peer[0] else f"{peer[0]}:{peer[1]}"


def _ignore(reply: Reply) -> None:
    pass


class Connection(Receiver, asyncio.BufferedProtocol):
    """Most reads are answered at once. When one cannot be, reading pauses and a task takes over."""

    def __init__(self, server: Host) -> None:
        super().__init__(server)
        self._early = b""  # arrived while the task runs
        self._timer: asyncio.TimerHandle | None = None
        self._has_room: asyncio.Event | None = None  # exists while the task waits for the client
        self._when_sent: Callable[[], None] | None = None
        self._input_ended = False
        self.active_at = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        server = self._server
        # Decided only now: any number of TLS handshakes can begin while there is still room.
        refusal: SketchError | None = None
        if len(server.connections) >= server.max_clients:
            refusal = LimitError(f"max number of clients reached ({server.max_clients:,})")
        elif not server.pressure.admits(limits.CONNECTION_BYTES):
            refusal = OutOfMemoryError("the server has no memory for another connection")
        if refusal:
            transport.set_protocol(turned_away := _TurnedAway(server, refusal))
            turned_away.connection_made(transport)
            return
        working.hold(limits.CONNECTION_BYTES)
        self._transport = cast(asyncio.Transport, transport)
        self._write = self._transport.write
        self._transport.set_write_buffer_limits(0, 0)  # so that any unsent byte is reported
        self.context = server.admit(self, _address(transport.get_extra_info("peername")))
        self.context.push = self._push
        if not self.context.trusted:
            self._after(limits.AUTH_SECONDS, self._end_unless_trusted)

    def connection_lost(self, error: Exception | None) -> None:
        self._free()
        working.hold(-limits.CONNECTION_BYTES)
        if self._timer:
            self._timer.cancel()
        self._server.pressure.holders.discard(self)
        self._server.release(self)
        self.context.push = _ignore  # a cycle would keep our memory until a collection

    def _keep_for_later(self, data: memoryview) -> None:
        self._early += data

    def eof_received(self) -> bool:
        """A client that has finished sending still gets all of its replies."""
        self._input_ended = True
        if not self._task:
            self.close()
        return True

    def _attend(self, replies: Replies) -> None:
        """After a turn that has left more to do than one short write."""
        if not self._owes_sync:
            self._send(replies)
            replies = b""
        unfinished = self._engine.unfinished
        if unfinished or self.context.halted or self._owes_sync or self._is_flooded():
            self._transport.pause_reading()
            self._task = asyncio.create_task(self._go_on([replies], unfinished))
        self._note_holding()

    async def _go_on(self, owed: list[Replies], unfinished: bool) -> None:
        """`owed` has the last turn's replies; as an argument they would outlive their sending."""
        context = self.context
        while True:
            try:
                if self._owes_sync:
                    self._owes_sync = False
                    await self._server.persistence.synced()
            except SketchError as error:
                context.close()
                owed = [self._server.watch.refuse(context, error)]
            self._send(owed.pop())
            if context.deferred is not None:
                self._send(await self._deferred_reply())
            self._note_holding()
            while self._is_flooded() and not context.closing:
                self._has_room = asyncio.Event()
                await self._has_room.wait()
                self._has_room = None
            if context.closing or not (unfinished or self._early):
                break
            await asyncio.sleep(0)  # the other connections' turn
            early, self._early = self._early, b""
            owed, unfinished = [self._turn(early)], self._engine.unfinished
        self._task = None
        if self._input_ended:
            self.close()
        elif context.closing:
            self.end()
        else:
            self._transport.resume_reading()

    async def _deferred_reply(self) -> Replies:
        context = self.context
        try:
            assert context.deferred is not None
            if isinstance(context.deferred, Generator):
                return await self._in_steps(context.deferred)
            return encode(await context.deferred, context.stream.dialect)
        except Exception as error:
            return self._server.watch.refuse(context, error)
        finally:
            context.deferred, context.halted = None, context.closing

    async def _in_steps(self, steps: Generator[None, None, Reply]) -> Replies:
        with contextlib.closing(steps):
            while not self.context.closing:
                await asyncio.sleep(0)
                if (reply := self._engine.resume(self.context, steps)) is not None:
                    return reply
        return b""

    # Replies that the client is slow to take

    def _send(self, data: Replies) -> None:
        if not data or self._transport.is_closing():
            return
        if not self._outbox and len(data) <= limits.ROUTINE_REPLY_BYTES:
            self._transport.write(data)
        else:
            outbox = self._backed_up()
            outbox.add(data)
            outbox.flush()

    def _push(self, reply: Reply) -> None:
        if self._is_flooded():
            self._abort()
        elif not self.context.closing:
            self._send(encode(reply, self.context.stream.dialect))

    def _backed_up(self) -> Outbox:
        if not self._outbox:
            self._outbox = Outbox(self._transport, self._on_progress)
            self.active_at = time.monotonic()
            self._server.pressure.holders.add(self)
        return self._outbox

    def _is_flooded(self) -> bool:
        if not self._outbox:
            return False
        short = working.room() < limits.WORKING_BYTES // 2 or not self.context.trusted
        return short or self._outbox.size >= limits.UNSENT_BYTES

    def pause_writing(self) -> None:
        self._backed_up().block()
        if working.room() < 0:  # not now: this may be the middle of another connection's turn
            asyncio.get_running_loop().call_soon(self._server.pressure.relieve)

    def resume_writing(self) -> None:
        if outbox := self._outbox:
            self.active_at = time.monotonic()
            outbox.unblock()
            asyncio.get_running_loop().call_soon(outbox.flush)

    def _on_progress(self) -> None:
        if self._outbox and not self._outbox.size:
            self._outbox = None
            if finish := self._when_sent:
                self._when_sent = None
                finish()
        if self._has_room and not self._is_flooded():
            self._has_room.set()

    # What it holds between turns, as `Pressure` sees it

    def _note_holding(self) -> None:
        if not self._outbox:  # else only taking replies counts
            self.active_at = time.monotonic()
        self._server.pressure.holders.add(self)
        self._server.pressure.relieve()

    @property
    def held(self) -> int:
        transaction = self.context.transaction
        queued = transaction.held if transaction else 0
        return self.context.stream.held + queued + (self._outbox.size if self._outbox else 0)

    @property
    def waits_for_client(self) -> bool:
        """A person may take any time over a line or a short transaction."""
        stream = self.context.stream
        if self._outbox or self._task:
            return bool(self._outbox)
        in_request = stream.pending > 0 and stream.dialect != Dialect.TEXT
        return in_request or self.held > _TYPED_BYTES

    def drop(self, reason: SketchError) -> None:
        """The reason is sent only where the client would read it as its next reply."""
        told = self._server.watch.refuse(self.context, reason)
        if self._outbox or self._task or self.context.closing:
            self._abort()
        else:
            self._free()
            self._send(told)
            self.end()

    def _free(self) -> None:
        self.context.close()
        self.context.transaction = None
        self.context.stream.discard()
        self._when_sent = None
        if self._outbox:
            self._outbox.discard()
        self._on_progress()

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
        self._transport.resume_reading()
        if self._outbox:
            self._when_sent = self._when_sent or self.end
        else:
            self._transport.write_eof()
            self._after(limits.LINGER_SECONDS, self.close)

    def close(self) -> None:
        """Once the replies so far have been sent."""
        self.context.close()
        if self._outbox:
            self._when_sent = self.close
        elif not self._transport.is_closing():
            self._transport.close()
            self._after(limits.STALLED_SECONDS, self._transport.abort)

    def _abort(self) -> None:
        self._free()
        self._transport.abort()


class _TurnedAway(asyncio.BufferedProtocol):
    """A connection that there is no room for. It waits a moment, to learn its dialect."""

    def __init__(self, server: Host, reason: SketchError) -> None:
        self._server = server
        self._reason = reason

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
        self._timer.cancel()
        self._transport.write(self._server.watch.refuse(context, self._reason))
        self._transport.close()

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self._server.turned_away -= 1
