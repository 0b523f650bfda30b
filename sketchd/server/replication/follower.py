"""The replica's side: a client of the primary that asks for a copy if need be, then frames."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

from sketchd.errors import CorruptError, SketchError
from sketchd.keyspace import Keyspace
from sketchd.server.persistence import Persistence
from sketchd.server.replication.feeds import HEARTBEAT_SECONDS
from sketchd.server.replication.role import Role
from sketchd.server.replication.stream import Applier
from sketchd.server.settings import Address
from sketchd.storage.disk import reason
from sketchd.storage.layout import DamageError
from sketchd_client import AsyncClient
from sketchd_client.errors import NetworkError, SketchdError

log = logging.getLogger("sketchd")

_TIMEOUT_SECONDS = 15  # with no byte from the primary
_RETRY_SECONDS = (0.05, 1.0)  # at first, and at most
_COPY_RETRY_SECONDS = 30  # at most, once a copy has been begun: each costs the primary a snapshot
_YIELD_SECONDS = 0.5  # what a lost primary adds to a failover
_LAST_WRITES_SECONDS = 5
_STRANGE = "its answer is not one that this release knows"
_closing: set[asyncio.Task[None]] = set()


class Owner(Protocol):
    """The server's replication as a whole."""

    @property
    def role(self) -> Role: ...
    def change_role(self, **fields: Any) -> None: ...
    def forget_replicas(self) -> None: ...


class Follower:
    def __init__(
        self,
        owner: Owner,
        keyspace: Keyspace,
        persistence: Persistence,
        primary: Address,
        login: Callable[[Address], tuple[bytes | None, ssl.SSLContext | None]],
        announced: Address,
    ) -> None:
        self._owner = owner
        self._keyspace = keyspace
        self._persistence = persistence
        self._backlog = persistence.keep_backlog()
        self._applier = Applier(keyspace, persistence.journal, self._backlog)
        self._primary = primary
        self._password, self._tls = login(primary)
        self._announced = announced
        self.forced = False  # may a copy of other data replace the keys?
        self.state = "connect"  # or "sync" during a copy, or "connected"
        self.problem = ""
        self._heard_at: float | None = None
        self._lost_at: float | None = None
        self._current_at = time.monotonic()  # when it last had all that the primary had
        self._is_current = False

    def _client(self, timeout: float) -> AsyncClient:
        (host, port), tls = self._primary, self._tls or False
        return AsyncClient(host=host, port=port, password=self._password, tls=tls, timeout=timeout)

    async def stop_the_primary(self) -> None:
        """Have it refuse writes, and wait for its last. A silent one is left as it is."""
        try:
            async with asyncio.timeout(_YIELD_SECONDS), self._client(_YIELD_SECONDS) as client:
                number = await client.execute("REPLICATE", "YIELD")
            async with asyncio.timeout(_LAST_WRITES_SECONDS):
                while isinstance(number, int) and self._backlog.number < number:
                    await asyncio.sleep(0.005)
        except (SketchdError, OSError):
            log.warning("%s has not handed over its last writes", self._primary)

    async def run(self) -> None:
        pause = 0.0
        while True:
            began = time.monotonic()
            client = self._client(_TIMEOUT_SECONDS)
            self._copied = False
            try:
                await self._follow(client)
            except Exception as error:
                self._report(error)
            finally:
                if self.state == "connected":
                    self._lost_at = time.monotonic()
                    if not self._copied or self._lost_at - began > _COPY_RETRY_SECONDS:
                        pause = 0
                self.state, self._is_current = "connect", False
                _closing.add(task := asyncio.create_task(client.close()))
                task.add_done_callback(_closing.discard)
            least, most = _RETRY_SECONDS
            pause = min(max(least, 2 * pause), _COPY_RETRY_SECONDS if self._copied else most)
            await asyncio.sleep(pause)

    def _report(self, error: Exception) -> None:
        problem = " ".join(reason(error).split())[:400]
        if isinstance(error, NetworkError):  # the client takes our requests for writes
            problem = problem.partition("; the write")[0]
        if problem != self.problem:
            expected = isinstance(error, SketchdError | SketchError | OSError | DamageError)
            log.warning("not following %s: %s", self._primary, problem, exc_info=not expected)
        self.problem = problem

    async def _follow(self, client: AsyncClient) -> None:
        position = self._backlog.number, self._backlog.seed, self._keyspace.held
        match await client.execute("REPLICATE", "FROM", *position, *self._announced):
            case ["continue", int(origin), _]:
                self._joined(origin)
            case ["behind" | "diverged" as verdict, int(origin), int(keys)]:
                self._check_replaceable(origin, keys)
                if verdict == "diverged":
                    self._owner.change_role(joined=False)
                await self._copy(client, origin)
            case _:
                raise CorruptError(_STRANGE)
        self.state, self.problem, self.forced = "connected", "", False
        self._heard_at = time.monotonic()
        log.info("following %s from frame %d", self._primary, self._backlog.number)
        await self._stream(client)

    def _joined(self, origin: int) -> None:
        self._owner.change_role(origin=origin, source=self._primary, joined=True)

    def _check_replaceable(self, origin: int, keys: int) -> None:
        """Refuse a copy from a primary that seems to have lost its data."""
        role = self._owner.role
        suspect = origin != role.origin and (role.source == self._primary or not keys)
        if suspect and len(self._keyspace) and not self.forced:
            host, port = self._primary
            raise SketchError(
                "it has lost the data that this replica holds, or never had it, so the keys here"
                " are kept. Promote this replica with REPLICAOF NO ONE, or discard its keys with"
                f" REPLICAOF {host} {port} FORCE"
            )

    async def _copy(self, client: AsyncClient, origin: int) -> None:
        self.state, self._copied = "sync", True
        log.info("taking a full copy from %s in place of the keys here", self._primary)
        while (opened := await client.execute("REPLICATE", "COPY")) is None:
            pass

        async def blocks(size: int) -> AsyncIterator[bytes]:
            at = 0
            while at < size:
                block = await client.execute("REPLICATE", "READ", at)
                if not (isinstance(block, bytes) and block):
                    raise CorruptError(_STRANGE)
                at += len(block)
                yield block

        def whole() -> None:
            self._owner.forget_replicas()
            self._owner.change_role(origin=origin, source=self._primary, joined=False)

        match opened:
            case [int(size), int(seed)]:
                await self._persistence.receive(blocks(size), seed, whole)
                self._joined(origin)
            case _:
                raise CorruptError(_STRANGE)

    async def _stream(self, client: AsyncClient) -> None:
        def ask() -> Any:
            """Each request also acknowledges what has been applied."""
            return client.execute("REPLICATE", "NEXT", self._backlog.number)

        ahead: asyncio.Task[Any] | None = None
        try:
            while True:
                reply, ahead = await (ahead or ask()), None
                self._heard_at = heard_at = time.monotonic()
                match reply:
                    case [bytes(data), int(end), int(number), int(clock)]:
                        if end < number:  # the next frames can travel while these are applied
                            ahead = asyncio.create_task(ask())
                        await self._apply(data)
                    case _:
                        raise CorruptError(_STRANGE)
                if self._backlog.number != end:
                    raise CorruptError(_STRANGE)
                self._is_current = end == number
                if self._is_current:
                    self._applier.hear_clock(clock)
                    self._current_at = heard_at
        finally:
            if ahead and not ahead.cancel():
                ahead.exception()  # looked at, so that it is not logged

    async def _apply(self, data: bytes) -> None:
        at = 0
        while at < len(data):
            number, seed = self._backlog.number, self._backlog.seed
            try:
                at = self._applier.apply(data, at)
            except Exception:
                if not self._backlog.reaches(number) or self._backlog.seed_before(number) != seed:
                    self._owner.forget_replicas()
                raise
            finally:
                self._persistence.followed += self._backlog.number - number
            if at < len(data):
                await asyncio.sleep(0)  # the readers' turn
        if data:
            await self._persistence.synced()

    def lag(self) -> float:
        """Seconds since it last had all that the primary had, or 0 while it keeps up."""
        since = time.monotonic() - self._current_at
        return 0.0 if self._is_current and since < 2 * HEARTBEAT_SECONDS else since

    def info(self) -> dict[str, Any]:
        def ago(moment: float | None) -> int:
            return -1 if moment is None else int(time.monotonic() - moment)

        up = self.state == "connected"
        fields = {
            "master_host": self._primary.host,
            "master_port": self._primary.port,
            "master_link_status": "up" if up else "down",
            "master_last_io_seconds_ago": ago(self._heard_at if up else None),
            "master_sync_in_progress": int(self.state == "sync"),
            "slave_repl_offset": self._backlog.number,
        }
        if not up:
            fields["master_link_down_since_seconds"] = ago(self._lost_at)
            fields["master_link_error"] = self.problem
        return fields
