"""One blocking connection, used by one thread at a time."""

import os
import select
import socket
import ssl
from typing import Any

from . import _protocol
from ._address import Address
from ._sentinels import Place
from .errors import ConnectError, ConnectionLostError, NetworkError

_READ_SIZE = 1 << 16  # above a TLS record, so that no decrypted bytes hide from poll
_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Connection:
    def __init__(self, address: Address, timeout: float | None) -> None:
        self._pid = os.getpid()
        self.timeout = timeout
        self._address = address
        self._decoder = _protocol.Decoder()
        self._replies: list[Any] = []
        self._lost: ConnectionLostError | None = None
        self.greeting = _protocol.Greeting(address)
        try:
            place = address.locate(timeout)
            with address.reaching(place):
                self._open(place)
        except ConnectError:
            raise
        except (OSError, UnicodeError) as error:
            raise _protocol.cannot_connect(address, error) from error

    def _open(self, place: Place) -> None:
        self._socket = _dial(self._address, self.timeout, place)
        self._socket.setblocking(False)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        payload, count = self.greeting.block()
        try:
            self.send(payload)
            replies = self.receive(count)
        except NetworkError:
            self.greeting.check(self.leftovers())
            raise
        self.greeting.check(replies)

    def usable(self) -> bool:
        """Whether an idle connection may take a request. Anything to read means that it is over."""
        if self._lost or self._decoder.spent or self._replies:
            return False
        return self._pid == os.getpid() and not self._poll.poll(0)

    def send(self, payload: bytes) -> None:
        """Send it all, reading meanwhile: a server whose replies are not taken stops reading.

        A lost connection is left for `receive` to report, after the replies that came before it.
        """
        rest: bytes | memoryview = payload
        while self._lost is None:
            try:
                sent = self._socket.send(rest)
            except _NOT_READY:
                self._poll.modify(self._socket, select.POLLIN | select.POLLOUT)
                events = self._wait()
                self._poll.modify(self._socket, select.POLLIN)
                if events != select.POLLOUT:
                    self._read()
            except OSError as error:
                while self._lost is None and self._poll.poll(0):
                    self._read()
                self._lost = _protocol.lost(self._address, error)
            else:
                if sent == len(rest):
                    return
                rest = memoryview(rest)[sent:]

    def receive(self, count: int) -> list[Any]:
        while len(self._replies) < count:
            if self._lost is not None:
                raise self._lost
            self._wait()
            self._read()
        replies = self._replies[:count]
        del self._replies[:count]
        return replies

    def leftovers(self) -> list[Any]:
        """The replies that had come when the connection failed."""
        replies, self._replies = self._replies, []
        return replies

    def close(self) -> None:
        # No shutdown: after a fork, the parent still uses its copy of the socket.
        self._socket.close()

    def _wait(self) -> int:
        ready = self._poll.poll(None if self.timeout is None else self.timeout * 1000)
        if not ready:
            raise _protocol.timed_out(self._address, self.timeout)
        return ready[0][1]

    def _read(self) -> None:
        try:
            data = self._socket.recv(_READ_SIZE)
            self._replies += self._decoder.feed(data)
        except _NOT_READY:
            return
        except (OSError, ValueError) as error:
            self._lost = _protocol.lost(self._address, error)
        else:
            if not data:
                self._lost = _protocol.lost(self._address, None)


def _dial(address: Address, timeout: float | None, place: Place | None = None) -> socket.socket:
    place = place or address.locate(timeout)
    if address.unix is None:
        sock = socket.create_connection(place, address.dialling_timeout(timeout))
        sock.settimeout(timeout)
    else:
        sock = socket.socket(socket.AF_UNIX)
    try:
        if address.unix is not None:
            sock.settimeout(timeout)
            sock.connect(address.unix)
            return sock
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if address.tls is None:
            return sock
        return address.tls.wrap_socket(sock, server_hostname=place[0])
    except BaseException:
        sock.close()
        raise
