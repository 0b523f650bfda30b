"""The server's life from start to shutdown, and its timers."""

import asyncio
import contextlib
import functools
import logging
import signal
import socket
import ssl
import time

from sketchd import __version__, limits
from sketchd.errors import StorageError
from sketchd.runtime import memory
from sketchd.server import clock, listen
from sketchd.server.connection import Connection
from sketchd.server.host import Host
from sketchd.server.settings import Settings, StartError
from sketchd.server.tls import Tls

log = logging.getLogger("sketchd")

_BACKLOG = 4096


class Server(Host):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._signalled: asyncio.Task[None] | None = None

    # Its life

    def _handle_signals(self, loop: asyncio.AbstractEventLoop) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            loop.add_signal_handler(signal.SIGHUP, self._on_signal)
        # If it came to us ignored, a snapshot's child would leave no exit status.
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)

    def _on_signal(self) -> None:
        async def stop() -> None:
            try:
                await self.shutdown(save=True, if_lossless=True)
            except StorageError as error:
                log.error("%s", error)
                self._signalled = None

        self._signalled = self._signalled or asyncio.create_task(stop())

    async def serve(self) -> None:
        loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            tls = listen.tls_context(self.settings)
            sockets = [(each, tls) for each in listen.tcp_sockets(self.settings)]
            self.port = sockets[0][0].getsockname()[1]
            places = f"{self.settings.host}:{self.port}{' (TLS)' if tls else ''}"
            if path := self.settings.unix:
                sockets.append((listen.unix_socket(path), None))
                stack.callback(path.unlink, missing_ok=True)
                places += f" and {path}"
            await stack.enter_async_context(self.persistence.opened())
            await stack.enter_async_context(self.replication.running(self.port))
            memory.set_limit(self.settings.max_memory)
            if memory.used() > self.settings.max_memory:
                log.warning("the keys exceed --max-memory, so writes that need more will get OOM")

            self._handle_signals(loop)
            if self.settings.metrics_port is not None:
                from sketchd.server import metrics  # its library is slow to import

                stack.enter_context(metrics.serving(self))
            stack.push_async_callback(self._close_connections)
            for listener, context in sockets:
                unix = listener.family == socket.AF_UNIX
                create = loop.create_unix_server if unix else loop.create_server
                try:
                    accept = functools.partial(self._protocol, context)
                    made = await create(accept, sock=listener, backlog=_BACKLOG)
                except OSError as error:
                    raise StartError(f"cannot listen on {places}: {error.strerror}") from None
                stack.callback(made.close)
            for chore in (clock.keep_time(self.keyspace), self.pressure.watch()):
                stack.callback(asyncio.create_task(chore).cancel)
            log.info("sketchd %s is ready on %s", __version__, places)
            await self._stopped.wait()
        log.info("stopped")

    def _protocol(self, tls: ssl.SSLContext | None) -> asyncio.BufferedProtocol:
        connection = Connection(self)
        return connection if tls is None else Tls(tls, connection, self.pressure)

    async def _close_connections(self) -> None:
        for connection in list(self.connections):
            connection.close()
        deadline = time.monotonic() + limits.LINGER_SECONDS
        while self.connections and time.monotonic() < deadline:
            await asyncio.sleep(0.005)
