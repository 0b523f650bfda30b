"""When to sync, when to take a snapshot, and what to do when the disk fails."""

import asyncio
import contextlib
import logging
import shlex
import threading
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

from sketchd import limits
from sketchd.errors import SketchError, StorageError
from sketchd.keyspace import Keyspace
from sketchd.server.engine import Engine
from sketchd.server.intake import Gate, Intake
from sketchd.server.replay import Replayer
from sketchd.server.settings import Settings, StartError
from sketchd.storage import huge_pages, notes
from sketchd.storage.backlog import Backlog
from sketchd.storage.child import Child
from sketchd.storage.disk import Disk, InUseError, reason
from sketchd.storage.layout import SNAPSHOT, DamageError, NewerFormatError
from sketchd.storage.recovery import recover
from sketchd.storage.store import Draft, Store

log = logging.getLogger("sketchd")

_TICK_SECONDS = 0.05
_HOLD_SECONDS = 1.0  # the longest that a write's reply waits for a snapshot to make room
_STOPPING = "the server is shutting down"


def _explain(folder: Path, error: DamageError | OSError) -> str:
    """What stops the start, and the way out."""
    if isinstance(error, OSError):
        mend = "stop that one" if isinstance(error, InUseError) else "put that right"
        return f"cannot use {error.filename or folder}: {reason(error)}; {mend}, or change --dir"
    problem = f"cannot load {folder / error.name}: {error.problem}. Nothing was changed"
    if isinstance(error, NewerFormatError):
        return f"{problem}; upgrade, or change --dir"
    repair = f"sketchd check {shlex.quote(str(folder))} --repair"
    return f"{problem}; restore a backup, or keep what is whole with: {repair}"


class Persistence:
    def __init__(
        self,
        settings: Settings,
        keyspace: Keyspace,
        engine: Engine,
        hold: Callable[[bool], None],
    ) -> None:
        """`hold` is told whether the replies to writes must wait for `synced`."""
        self._hold = hold
        self._settings = settings
        self._keyspace = keyspace
        self._engine = engine
        self.disk = Disk(settings.dir)
        self.last_save = 0.0  # the snapshot's instant, or failing one, the start
        self._snapshot_bytes = 0
        self._saved_writes = 0  # `_writes` at that instant
        self._saves = 0
        self._save_seconds = -1.0
        self._save_failure = ""
        self._saved_at = self._retry_at = time.monotonic()
        self._retry_seconds = 0.0
        self._failed_with = 0  # keys, when a snapshot last failed
        self._one_save = asyncio.Lock()
        self._saving: set[asyncio.Task[str]] = set()
        self._queued: asyncio.Task[str] | None = None  # has not reached its instant yet
        self._child: Child | None = None
        self._stop_rejoining = threading.Event()
        self._syncing: asyncio.Task[None] | None = None
        self._stopping = 0  # shutdowns under way, or done
        self._gate: Gate | None = None
        self.backlog: Backlog | None = None
        self.followed = 0  # frames that have come from a primary

    # Start and stop

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Lock the folder and load it; then keep it up to date. The clock is left where it was."""
        with contextlib.ExitStack() as stack:
            try:
                self.disk.make()
                stack.enter_context(self.disk.locked())
                self._load()
            except (DamageError, OSError) as error:
                raise StartError(_explain(self.disk.path, error)) from None
            keeper = asyncio.create_task(self._keep())
            try:
                yield
            finally:
                keeper.cancel()
                self._stopping += 1
                await self._end_saves()
                self._store.close()

    def _load(self) -> None:
        start = time.monotonic()
        found = recover(self.disk, self._keyspace, Replayer(self._keyspace))
        self._store = Store(self.disk, self._keyspace, found, self._settings.journal != "off")
        self.journal = self._store.journal
        self.lineage = self._store.lineage
        if set(notes.NAMES) & set(self.disk.names()):  # it has replicated before
            limit, seed = self._settings.backlog_bytes, self._store.last_seed(found)
            self.backlog = self._store.keep_backlog(limit, seed)
        self._attach()
        if self.journal:
            self.journal.probe()
            self.journal.on_claim = self._make_room
        self.last_save = max(time.time(), self._keyspace.now / 1e6)
        replayed = sum(journal.count for journal in found.journals)
        self._saved_writes = -replayed  # at least one write each, which the snapshot lacks
        if found.torn:
            log.warning("%s, as a crash leaves; it was dropped", self.disk.path / found.torn)
        if found.snapshot:
            self.last_save, self._snapshot_bytes = found.snapshot.clock / 1e6, found.snapshot_bytes
        if found.snapshot or replayed:
            counts = f"{len(self._keyspace):,} keys, with {replayed:,} journal frames,"
            log.info("loaded %s in %.2f s", counts, time.monotonic() - start)

    async def stop(self, save: bool, if_lossless: bool = False) -> None:
        """Accept no more writes; or, if the snapshot fails, raise and go on.

        With `if_lossless`, stop even then, provided that the folder holds every write.
        """
        self._stopping += 1
        await self._end_saves()
        # From here the loop is held, so no write can be acknowledged and miss the snapshot.
        if self.journal:
            self.journal.sync()
        if save:
            start = time.monotonic()
            try:
                self._saved(self._store.save(), self._writes, start)
            except (OSError, MemoryError) as error:
                self._failed(error)
                unchanged = self._writes == max(0, self._saved_writes)
                if not (if_lossless and (unchanged or (self.journal and not self._fault))):
                    self._stopping -= 1
                    raise StorageError(
                        f"the snapshot failed, so the server stays up: {reason(error)};"
                        " SHUTDOWN NOSAVE stops it regardless"
                    ) from None
        self.refuse_writes(lambda: StorageError(_STOPPING))

    async def _end_saves(self) -> None:
        if self._child:
            self._child.kill()
        if self._saving:
            await asyncio.wait(self._saving)
        self._stop_rejoining.set()

    # Where writes go

    def _attach(self) -> None:
        self._engine.flush()
        unsaved = "" if self.journal else self._refusal
        if self.backlog or unsaved:
            self._engine.attach(self._gate or Intake(self.journal, self.backlog, unsaved))
        else:
            self._engine.attach(self._gate or self.journal)

    def refuse_writes(self, error: Callable[[], SketchError] | None) -> None:
        """Give clients' writes this error; with None, take them again."""
        self._gate = Gate(error) if error else None
        self._attach()

    def keep_backlog(self) -> Backlog:
        if not self.backlog:
            self._engine.flush()
            self.backlog = self._store.keep_backlog(self._settings.backlog_bytes)
            self._attach()
        return self.backlog

    @property
    def _writes(self) -> int:
        return self._engine.writes + self.followed

    # The journal

    @property
    def _fault(self) -> str:
        return self.journal.fault if self.journal else ""

    def _start_sync(self) -> asyncio.Task[None]:
        assert self.journal
        if self._syncing is None or self._syncing.done():
            self._syncing = asyncio.create_task(asyncio.to_thread(self.journal.sync))
        return self._syncing

    async def synced(self) -> None:
        """Returns when the writes so far may be acknowledged. Those who wait share a sync."""
        if not self.journal:
            return
        wanted = self.journal.number
        if self._is_past(3 / 4) and self._saving:  # slowing writers is kinder than refusing them
            await asyncio.wait(self._saving, timeout=_HOLD_SECONDS)
        while self._settings.journal == "always" and self.journal.synced < wanted:
            if self._fault:
                raise self.journal.failure()
            await asyncio.shield(self._start_sync())
            wanted = min(wanted, self.journal.number)  # a full copy can number the frames anew

    def _is_past(self, share: float) -> bool:
        """Has the journal taken this share of the space that it is allowed?"""
        return self.journal is not None and self.journal.size > share * self.journal.allowance

    def _make_room(self) -> None:
        if self._save_is_due(time.monotonic()):
            self.queue_save()
        self._hold(self._settings.journal == "always" or self._is_past(3 / 4))

    # Snapshots

    @property
    def _changes(self) -> int:
        return self._writes - self._saved_writes

    def start_save(self) -> bool:
        """False if it must wait for the one under way."""
        idle = not self._saving
        self.queue_save()
        return idle

    async def save(self) -> None:
        if failure := await asyncio.shield(self.queue_save()):
            raise StorageError(f"the snapshot failed, and the last good one stays: {failure}")

    def queue_save(self) -> asyncio.Task[str]:
        """A snapshot of an instant still to come. The task gives why it failed, if it did."""
        if self._queued is None:
            self._queued = asyncio.create_task(self._save())
            self._saving.add(self._queued)
            self._queued.add_done_callback(self._saving.discard)
        return self._queued

    async def _save(self) -> str:
        """Returns why it failed, if it did."""
        async with self._one_save:
            self._queued = None
            if self._stopping:
                return _STOPPING
            start = time.monotonic()
            try:
                while not await self._attempt(start):
                    log.info("the snapshot has grown much for its disk, so it is taken again")
            except Exception as error:
                return _STOPPING if self._stopping else self._failed(error)
            return ""

    async def _attempt(self, start: float) -> bool:
        draft = await asyncio.to_thread(self._store.prepare)
        try:
            writes = await self._write(draft)
            if not self._store.leaves_room(draft):
                return False
            await asyncio.to_thread(self._store.commit, draft)
        finally:
            await asyncio.to_thread(self._store.discard, draft)
        self._saved(draft, writes, start)
        return True

    async def _write(self, draft: Draft) -> int:
        if self._stopping:
            raise StorageError(_STOPPING)
        self._engine.flush()
        self._keyspace.advance(time.time_ns() // 1000)
        self._store.cut(draft)
        writes = self._writes
        self._stop_rejoining.set()
        try:
            self._child = Child(lambda alive: self._store.write(draft, alive), draft.descriptor)
        except OSError as error:
            log.warning("cannot fork (%s), so clients wait for this snapshot", reason(error))
            self._store.write(draft)
            return writes
        try:
            await self._child.wait()
        finally:
            self._child = None
            self._stop_rejoining = stop = threading.Event()
            asyncio.get_running_loop().run_in_executor(None, huge_pages.rejoin, stop)
        return writes

    async def receive(
        self, copy: AsyncIterator[bytes], seed: int, whole: Callable[[], None]
    ) -> None:
        """Replace the keys and the snapshot by another server's, once all of it has come and loads.

        `whole` is called just before that.
        """
        async with self._one_save:
            start, size = time.monotonic(), 0
            draft = self._store.prepare()
            try:
                async for block in copy:
                    self.disk.write(draft.descriptor, [block], size, len(block))
                    size += len(block)
                await asyncio.to_thread(self.disk.sync, draft.descriptor)
                keyspace, header = self._store.load_copy()
                whole()
                self.followed += 1
                self._store.adopt(draft, keyspace, header, seed)
            finally:
                self._store.discard(draft)
            self._saved(draft, self._writes, start)

    def _saved(self, draft: Draft, writes: int, start: float) -> None:
        assert draft.header
        self.last_save = draft.header.clock / 1e6
        self._saved_writes, self._saves = writes, self._saves + 1
        self._saved_at = time.monotonic()
        self._save_seconds = self._saved_at - start
        self._save_failure, self._retry_seconds = "", 0
        self._retry_at = self._saved_at
        with contextlib.suppress(OSError):
            self._snapshot_bytes = (self.disk.path / SNAPSHOT).stat().st_size
        if self.journal:
            self.journal.probe()
        else:
            self._attach()
        log.info("saved %s bytes in %.2f s", f"{self._snapshot_bytes:,}", self._save_seconds)

    def _failed(self, error: Exception) -> str:
        self._save_failure = reason(error)
        least, most = limits.SNAPSHOT_RETRY_SECONDS
        self._retry_seconds = min(max(least, 2 * self._retry_seconds), most)
        self._retry_at = time.monotonic() + self._retry_seconds
        log.error("cannot save %s: %s", self.disk.path / SNAPSHOT, self._save_failure)
        self._failed_with = len(self._keyspace)
        if not self.journal:
            self._attach()
        return self._save_failure

    # Timers and reports

    @property
    def _refusal(self) -> str:
        """Why writes are being refused."""
        if self.journal:
            return self.journal.fault or self.journal.full
        return self._save_failure if self._settings.save_every else ""

    def _save_is_due(self, now: float) -> bool:
        retry_at = self._retry_at
        if self._save_failure and len(self._keyspace) < self._failed_with:  # it may fit now
            retry_at -= self._retry_seconds - limits.SNAPSHOT_RETRY_SECONDS[0]
        if self._saving or self._stopping or now < retry_at:
            return False
        if self.journal:
            most = max(limits.JOURNAL_BYTES, limits.JOURNAL_GROWTH * self._snapshot_bytes)
            large = self.journal.size > most
            frees = self._is_past(0 if self.journal.full else 1 / 2)
            if self._fault or large or frees:
                return True
        if not (every := self._settings.save_every):
            return False
        return bool(self._save_failure or (self._changes and now >= self._saved_at + every))

    async def _keep(self) -> None:
        sync_at, probe_at, refused = 0.0, 0.0, ""
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            now, journal = time.monotonic(), self.journal
            if journal and journal.synced < journal.number and now >= sync_at and not self._fault:
                sync_at = now + limits.SYNC_SECONDS - _TICK_SECONDS
                self._start_sync()
            if refused != (refused := self._refusal):
                probe_at = now + limits.SYNC_SECONDS
                if refused:
                    log.error("refusing writes: %s", refused)
                else:
                    log.info("accepting writes again")
            if journal and now >= probe_at:
                probe_at = now + limits.SYNC_SECONDS
                if journal.full:
                    journal.probe()
                else:
                    journal.measure()  # others may be filling the disk
            self._make_room()

    def info(self) -> dict[str, Any]:
        journal = self.journal
        return {
            "loading": 0,
            "rdb_changes_since_last_save": self._changes,
            "rdb_bgsave_in_progress": int(bool(self._saving)),
            "rdb_last_save_time": int(self.last_save),
            "rdb_last_bgsave_status": "err" if self._save_failure else "ok",
            "rdb_last_bgsave_time_sec": round(self._save_seconds),
            "rdb_saves": self._saves,
            "aof_enabled": int(journal is not None),
            "aof_rewrite_in_progress": 0,
            "aof_last_write_status": "err" if journal and self._refusal else "ok",
            "aof_current_size": journal.size if journal else 0,
            "journal_mode": self._settings.journal,
            "snapshot_bytes": self._snapshot_bytes,
            "snapshot_age_seconds": max(0, int(self._keyspace.now / 1e6 - self.last_save)),
            "writes_refused": int(bool(self._refusal)),
        }
