"""The server as its connections and commands see it."""

import asyncio
import hashlib
import hmac
from typing import Any

from sketchd import limits
from sketchd.commands.context import Context
from sketchd.errors import ArgumentError, WrongPassError
from sketchd.server import info
from sketchd.server.settings import Settings
from sketchd.server.state import Link, State
from sketchd.wire.replies import Reply


class Host(State):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._stopped = asyncio.Event()
        self._ending = False

    # What connections ask for

    def admit(self, connection: Link, peer: str) -> Context:
        self.connections.add(connection)
        self.admitted += 1
        context = Context(self, self.admitted, peer)
        self._trust(context, self.settings.password is None)
        if self._ending:
            context.close()
        return context

    def release(self, connection: Link) -> None:
        self.connections.discard(connection)
        self.watch.monitors.discard(connection.context)
        self.hello.unsubscribe(connection.context)
        self.replication.feeds.drop(connection.context)

    def _trust(self, context: Context, trusted: bool) -> None:
        most = self.settings.max_request
        context.trusted = trusted
        context.stream.max_request = (
            most if trusted else min(most, limits.REQUEST_BYTES_BEFORE_AUTH)
        )

    # What commands ask for

    def fresh_seed(self) -> int:
        return self.engine.fresh_seed()

    @property
    def role(self) -> str:
        """As HELLO gives it: "master" or "replica"."""
        return "replica" if self.replication.primary else "master"

    @property
    def has_password(self) -> bool:
        return self.settings.password is not None

    def disconnect(self, context: Context) -> None:
        """Close another client's connection, once what is owed to it has been sent."""
        for connection in self.connections:
            if connection.context is context:
                connection.close()

    def reset(self, context: Context) -> None:
        """Undo what the connection has asked of the server since it was admitted."""
        self.watch.monitors.discard(context)
        self.hello.unsubscribe(context)
        self.replication.feeds.drop(context)
        self._trust(context, not self.has_password)

    def authenticate(self, context: Context, password: bytes) -> None:
        if self.settings.password is None:
            raise ArgumentError("AUTH was sent, but this server has no password")
        # Digests have one length, so the time taken does not tell the password's either.
        given, right = (
            hashlib.sha256(each).digest() for each in (password, self.settings.password)
        )
        if not hmac.compare_digest(given, right):
            raise WrongPassError("the password is wrong, or the user is not 'default'")
        self._trust(context, True)

    def info(self) -> dict[str, dict[str, Any]]:
        return info.sections(self)

    def configuration(self) -> dict[str, str]:
        return info.configuration(self)

    def clients(self) -> list[Context]:
        return sorted((each.context for each in self.connections), key=lambda each: each.id)

    def monitor(self, context: Context) -> None:
        self.watch.monitors.add(context)

    def slow_commands(self) -> list[list[Reply]]:
        return list(self.watch.slow)

    def forget_slow_commands(self) -> None:
        self.watch.slow.clear()

    async def shutdown(self, save: bool, if_lossless: bool = False) -> None:
        async with self.replication.paused():
            await self.persistence.stop(save, if_lossless)
            self.replication.end()
        # No request runs from here on. Its client loses the connection, and can try again later.
        self._ending = True
        for connection in self.connections:
            if connection.context.kind != "replica":
                connection.context.close()
        await self.replication.feeds.drain()
        self._stopped.set()
