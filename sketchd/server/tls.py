"""TLS between a socket and its connection.

The event loop's own TLS drops unread requests when the client half-closes, and has buffers that can
be neither counted nor watched. This layer keeps nothing back: what a read brings is decrypted and
passed on at once, and what is written is encrypted and passed on at once.
"""

import asyncio
import contextlib
import ssl
import time
from typing import Any, cast

from sketchd import limits
from sketchd.errors import SketchError
from sketchd.runtime import working
from sketchd.server.pressure import Pressure

# OpenSSL's memory buffers never shrink, so they get one record's worth at a time.
_RECORD_BYTES = 16 * limits.KIB
# Shared by all. With the rest of an earlier record, its plain text must fit `inner`'s buffer.
_ARRIVED = memoryview(bytearray(192 * limits.KIB))


class Tls(asyncio.BufferedProtocol, asyncio.Transport):
    """A protocol to the socket, and a transport to `inner`, which is made after the handshake."""

    def __init__(
        self, context: ssl.SSLContext, inner: asyncio.BufferedProtocol, pressure: Pressure
    ) -> None:
        self._context = context
        self._inner = inner
        self._pressure = pressure
        self._counted = 0
        self._secured = False
        self._said_goodbye = False
        self.active_at = time.monotonic()

    # Towards the socket

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        if not self._pressure.admits(limits.TLS_BYTES):
            self._socket.abort()
            return
        self._count(limits.TLS_BYTES)
        self._pressure.holders.add(self)
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._session = self._context.wrap_bio(self._incoming, self._outgoing, server_side=True)

    def connection_lost(self, error: Exception | None) -> None:
        self._count(0)
        self._pressure.holders.discard(self)
        if self._secured:
            self._inner.connection_lost(error)
        del self._inner  # a cycle would keep the session's memory until a collection

    def _count(self, size: int) -> None:
        working.hold(size - self._counted)
        self._counted = size

    def get_buffer(self, hint: int) -> memoryview:
        return _ARRIVED

    def buffer_updated(self, size: int) -> None:
        if self._said_goodbye:
            return
        plain, filled, ended = None, 0, False
        try:
            for start in range(0, size, _RECORD_BYTES):
                self._incoming.write(_ARRIVED[start : min(size, start + _RECORD_BYTES)])
                if not (self._secured or self._shake_hands()):
                    continue
                plain = plain or memoryview(self._inner.get_buffer(-1))
                filled, ended = self._decrypt(plain, filled)
                if ended:
                    break
        except ssl.SSLError:
            self._socket.write(self._outgoing.read())  # the alert that says why
            self._socket.close()
            return
        if self._outgoing.pending:
            self._socket.write(self._outgoing.read())
        if filled:
            self._inner.buffer_updated(filled)
        if ended and not self.eof_received():
            self.close()

    def _shake_hands(self) -> bool:
        try:
            self._session.do_handshake()
        except ssl.SSLWantReadError:
            return False
        self._secured = True
        self._inner.connection_made(self)
        return True

    def _decrypt(self, plain: memoryview, filled: int) -> tuple[int, bool]:
        """Returns how much of `plain` is now filled, and whether the client has said goodbye."""
        try:
            while self._incoming.pending:
                if not (size := cast(int, self._session.read(_RECORD_BYTES, plain[filled:]))):
                    return filled, True
                filled += size
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            return filled, True
        return filled, False

    def eof_received(self) -> bool | None:
        if self._secured and not self._inner.eof_received():
            self.close()
        return self._secured

    def pause_writing(self) -> None:
        if self._secured:
            self._inner.pause_writing()

    def resume_writing(self) -> None:
        if self._secured:
            self._inner.resume_writing()

    # An unfinished handshake, as `Pressure` sees it

    waits_for_client = True

    @property
    def held(self) -> int:
        return 0 if self._secured else self._counted

    def drop(self, reason: SketchError) -> None:
        self._count(0)
        self._socket.abort()

    # Towards the connection

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._said_goodbye or self._socket.is_closing():
            return
        records = []
        for start in range(0, len(data), _RECORD_BYTES):
            self._session.write(data[start : start + _RECORD_BYTES])
            records.append(self._outgoing.read())
        self._socket.write(b"".join(records))

    def _say_goodbye(self) -> None:
        if not (self._said_goodbye or self._socket.is_closing()):
            self._said_goodbye = True
            with contextlib.suppress(ssl.SSLError):  # it would wait for the client's
                self._session.unwrap()
            self._socket.write(self._outgoing.read())

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        self._say_goodbye()
        if not self._socket.is_closing():
            self._socket.write_eof()

    def close(self) -> None:
        self._say_goodbye()
        self._socket.close()

    def abort(self) -> None:
        self._socket.abort()

    def is_closing(self) -> bool:
        return self._socket.is_closing()

    def pause_reading(self) -> None:
        self._socket.pause_reading()

    def resume_reading(self) -> None:
        self._socket.resume_reading()

    def get_write_buffer_size(self) -> int:
        return self._socket.get_write_buffer_size()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._socket.set_write_buffer_limits(high, low)

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._socket.get_extra_info(name, default)

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._inner = cast(asyncio.BufferedProtocol, protocol)
