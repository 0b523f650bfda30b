"""Replication: a server's role, and its changes. docs/replication.md has the protocol."""

import asyncio
import contextlib
import dataclasses
import logging
import ssl
import time
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from sketchd.commands.context import Context
from sketchd.errors import ArgumentError, ReadOnlyError, SketchError
from sketchd.keyspace import Keyspace
from sketchd.server.clock import free_all_expired
from sketchd.server.persistence import Persistence
from sketchd.server.replication import role
from sketchd.server.replication.feeds import HEARTBEAT_SECONDS, Feeds
from sketchd.server.settings import Address, Settings, StartError
from sketchd.storage.backlog import unknown_seed
from sketchd.storage.disk import reason
from sketchd.storage.layout import DamageError
from sketchd.wire.replies import Reply, Word

if TYPE_CHECKING:
    from sketchd.server.replication.follower import Follower

log = logging.getLogger("sketchd")

_SEEN_BY_THE_PRIMARY = "-"  # in place of a replica's host: wherever its connection comes from
_ASIDE_SECONDS = 15  # enough for the Sentinels to tell the clients, or to give the failover up


def _read_only() -> ReadOnlyError:
    return ReadOnlyError("You can't write against a read only replica.")  # clients match on this


class Replication:
    def __init__(self, settings: Settings, keyspace: Keyspace, persistence: Persistence) -> None:
        self._settings = settings
        self._keyspace = keyspace
        self._persistence = persistence
        self.feeds = Feeds(keyspace, persistence, settings.backlog_bytes)
        self.role = self._saved_role = role.Role(0, 0)
        self._unsaved = ""  # why the role could not be written
        self._running = False
        self._pauses = 0
        self._follower: Follower | None = None
        self._task: asyncio.Task[None] | None = None
        self._taking_over: asyncio.Task[None] | None = None
        self._aside_until = 0.0  # while a replica takes over from this primary

    @property
    def primary(self) -> Address | None:
        return self.role.primary

    # Start and stop

    @contextlib.asynccontextmanager
    async def running(self, port: int) -> AsyncIterator[None]:
        """Take up the role, on keys that have just been loaded."""
        settings, persistence = self._settings, self._persistence
        self._announced = settings.announce or Address(_SEEN_BY_THE_PRIMARY, port)
        flag = settings.replica_of.address if settings.replica_of else None
        try:
            last = role.stored(persistence.disk)
        except (DamageError, OSError) as error:
            advice = "remove that file, and give the role with --replica-of or REPLICAOF"
            raise StartError(f"in {settings.dir}, {reason(error)}; {advice}") from None
        if settings.primary_tls_ca:
            self._trusting()
        self.role = role.at_start(last, persistence.lineage, flag)
        self._saved_role = last or role.at_start(None, persistence.lineage, None)
        self._save_role()
        self._running = True
        if self.primary != flag:
            chosen = f"a replica of {self.primary}" if self.primary else "a primary"
            log.info("this server is %s, as REPLICAOF last made it", chosen)
        if self.primary:
            self._keyspace.hold(self._keyspace.now)
            self._follow(self.primary)
        else:
            self._keyspace.advance(time.time_ns() // 1000)
        free_all_expired(self._keyspace)
        if persistence.backlog and not (self.primary or len(self._keyspace)):
            # Its folder may be from before the first write. Replicas must not take it for theirs.
            self.change_role(origin=unknown_seed())
        keeper = asyncio.create_task(self._keep())
        try:
            yield
        finally:
            keeper.cancel()
            self.end()
            async with self.paused():
                pass

    @contextlib.asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """Take nothing from the primary meanwhile."""
        self._pauses += 1
        try:
            if task := self._task:
                task.cancel()
                await asyncio.wait([task])
            yield
        finally:
            self._pauses -= 1
            self._restart()

    def end(self) -> None:
        self._running = False

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            self.feeds.tidy(following=self.primary is not None)
            self._save_role()
            if time.monotonic() > self._aside_until:
                self._end_stepping_aside()

    # The role

    def change_role(self, **fields: Any) -> None:
        self.role = dataclasses.replace(self.role, **fields)
        self._save_role()

    def _save_role(self) -> None:
        """A full disk must not stop a failover, so a failure is logged, and tried again."""
        if self.role == self._saved_role:
            return
        try:
            self.role.save(self._persistence.disk)
        except OSError as error:
            if self._unsaved != reason(error):
                log.error("cannot save the role, so a restart would undo it: %s", reason(error))
            self._unsaved = reason(error)
        else:
            self._saved_role, self._unsaved = self.role, ""

    def forget_replicas(self) -> None:
        self.feeds.drop_all()

    def _check_running(self) -> None:
        if not self._running:
            raise SketchError("the server is starting or stopping")

    def take_over(self) -> None:
        """Promote this replica. A primary that still answers first stops, and hands over all."""
        self._check_running()
        follower = self._follower

        async def after_the_last_write() -> None:
            assert follower is not None
            await follower.stop_the_primary()
            self._taking_over = None
            if self._running:
                self.promote()

        if not follower or follower.state != "connected":
            self.promote()
        elif not self._taking_over:
            self._taking_over = asyncio.create_task(after_the_last_write())

    async def step_aside(self) -> int:
        """For a replica that takes over. Returns the number that follows the last frame."""
        if not self.primary:
            log.warning("a replica is taking over, so writes are refused for %d s", _ASIDE_SECONDS)
            self._aside_until = time.monotonic() + _ASIDE_SECONDS
            self._persistence.refuse_writes(_read_only)
        return self._number

    def _end_stepping_aside(self) -> None:
        if self._aside_until and not self.primary:
            log.info("this server is still a primary, and takes writes again")
            self._persistence.refuse_writes(None)
        self._aside_until = 0

    def _end_taking_over(self) -> None:
        if self._taking_over:
            self._taking_over.cancel()
        self._taking_over = None

    def promote(self) -> None:
        self._check_running()
        self._end_taking_over()
        self._end_stepping_aside()
        if self.primary:
            log.info("no longer following %s: this server is a primary", self.primary)
            self._follower = None
            self._restart()
            self._keyspace.release()
            self._persistence.refuse_writes(None)
        self.change_role(primary=None, joined=False, commanded=True)

    def follow(self, host: str, port: int, force: bool) -> bool:
        """False if it already does."""
        self._check_running()
        if not (primary := Address(host, port)).is_plausible:
            raise ArgumentError("that is not a host and a port")
        self._end_taking_over()
        if changed := primary != self.primary:
            log.info("this server is now a replica of %s", primary)
            self._follow(primary)
        self.change_role(primary=primary, commanded=True)
        if force and self._follower:
            self._follower.forced = True
        return changed or force

    def _follow(self, primary: Address) -> None:
        keyspace, persistence = self._keyspace, self._persistence
        from sketchd.server.replication.follower import Follower  # and the whole client with it

        self._follower = Follower(
            self, keyspace, persistence, primary, self._login, self._announced
        )
        persistence.refuse_writes(_read_only)
        if not self.primary:
            keyspace.hold(keyspace.now)
            self.forget_replicas()
        self._restart()

    def _restart(self) -> None:
        if self._task:
            self._task.cancel()
        if self._follower and self._running and not self._pauses:
            self._task = asyncio.create_task(self._follower.run())

    def _trusting(self) -> ssl.SSLContext:
        file = self._settings.primary_tls_ca
        try:
            return ssl.create_default_context(cafile=file)
        except OSError as error:
            raise StartError(f"cannot use {file} as PEM certificates: {reason(error)}") from None

    def _login(self, primary: Address) -> tuple[bytes | None, ssl.SSLContext | None]:
        """REPLICAOF gives only an address. That primary is taken to be set up like this server."""
        settings = self._settings
        given = settings.replica_of
        tls = bool(settings.primary_tls_ca or settings.tls_cert or (given and given.tls))
        if given and given.address == primary:
            tls = given.tls or bool(settings.primary_tls_ca)
        password = given.password if given and given.password else settings.password
        return password, self._trusting() if tls else None

    # What commands ask for

    async def admit(
        self, context: Context, number: int, seed: int, clock: int, host: str, port: int
    ) -> Reply:
        if self._follower and self._follower.state != "connected":
            raise SketchError("it is a replica, and is not following its own primary")
        if host == _SEEN_BY_THE_PRIMARY:
            host = context.peer.rpartition(":")[0].strip("[]")
        if not (address := Address(host, port)).is_plausible:
            raise ArgumentError("a replica needs a host and a port")
        verdict = self.feeds.admit(context, address, number, seed, clock)
        return [verdict, self.role.origin, len(self._keyspace)]

    async def wait(self, context: Context, replicas: int, milliseconds: int) -> int:
        if self.primary:
            raise ArgumentError("WAIT cannot be used with replica instances")
        return await self.feeds.wait(replicas, milliseconds / 1000, context)

    @property
    def _number(self) -> int:
        backlog = self._persistence.backlog
        return backlog.number if backlog else 0

    def describe(self) -> Reply:
        """ROLE's reply."""
        if self._follower and self.primary:
            host, port = self.primary
            return [Word("slave"), Word(host), port, Word(self._follower.state), self._number]
        return [Word("master"), self._number, self.feeds.rows()]

    def info(self) -> dict[str, Any]:
        follower, backlog = self._follower, self._persistence.backlog
        fields: dict[str, Any] = {"role": "slave" if follower else "master"}
        if follower:
            fields |= follower.info()
            # Sentinel compares offsets, which mean nothing until the data is the primary's.
            fields["slave_priority"] = self._settings.replica_priority if self.role.joined else 0
            fields["slave_read_only"] = 1
        return {
            **fields,
            **self.feeds.info(),
            "master_repl_offset": self._number,
            "replication_lag_seconds": round((follower or self.feeds).lag(), 3),
            "repl_backlog_active": int(backlog is not None),
            "repl_backlog_size": self._settings.backlog_bytes,
            "repl_backlog_histlen": backlog.size if backlog else 0,
            "sync_full": self.feeds.copies,
            "sync_partial_ok": self.feeds.resumed,
        }
