"""The primary's side: what it answers to each replica's requests, and WAIT.

A replica asks, and is only ever answered. So all that a slow one can cost is one reply.
"""

import asyncio
import contextlib
import logging
import os
import time
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from sketchd import limits
from sketchd.commands.context import Context
from sketchd.errors import ArgumentError, SketchError, StorageError
from sketchd.keyspace import Keyspace
from sketchd.server.persistence import Persistence
from sketchd.server.settings import Address
from sketchd.storage import layout, snapshot
from sketchd.storage.backlog import Backlog
from sketchd.storage.disk import reason
from sketchd.storage.recovery import stop
from sketchd.wire.replies import Reply, Word

log = logging.getLogger("sketchd")

HEARTBEAT_SECONDS = 1.0  # the longest that a replica's request waits for news
_PACE_SECONDS = 0.005  # between two replies to a replica, unless a client is in WAIT
_SILENT_SECONDS = 60  # a replica that asks nothing for this long is forgotten
_UNUSED_SECONDS = 3600  # and with no replica for this long, the backlog is freed
_REPLY_BYTES = 4 * limits.MIB  # of frames or of a copy; a larger frame goes alone
_OVERRUN = "the writes that this replica needs next have left the backlog; see --replica-backlog"


async def _until(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


@dataclass(eq=False)
class Feed:
    """One replica."""

    address: Address
    applied: int | None = None  # it has every frame below this; None until it has our data
    next: int | None = None  # the first frame that it has not been sent
    heard_at: float = field(default_factory=time.monotonic)
    sent_at: float = 0.0
    saving: asyncio.Future[str] | None = None
    copy: BinaryIO | None = None

    def close_copy(self) -> None:
        if self.copy:
            self.copy.close()
        self.copy = self.saving = None


class Feeds:
    def __init__(self, keyspace: Keyspace, persistence: Persistence, backlog_bytes: int) -> None:
        self._keyspace = keyspace
        self._persistence = persistence
        self._backlog_bytes = backlog_bytes
        self._feeds: dict[Context, Feed] = {}
        self._waits: dict[asyncio.Future[bool], tuple[int, int]] = {}  # for a number, of replicas
        self._hurry = asyncio.Event()  # set while there are any
        self._needed_at = time.monotonic()
        self.resumed = self.copies = 0

    @property
    def _backlog(self) -> Backlog:
        return self._persistence.keep_backlog()

    # A replica's requests

    def admit(self, context: Context, address: Address, number: int, seed: int, clock: int) -> str:
        """Can a replica go on from its position? If not, it is "behind" or has "diverged"."""
        backlog = self._backlog
        backlog.limit = self._backlog_bytes
        for other, feed in list(self._feeds.items()):
            if other is context or feed.address == address:  # or WAIT would count it twice
                self.drop(other)
        self._feeds[context] = feed = Feed(address)
        context.kind = "replica"
        if number < backlog.first:
            return "behind"
        if number > backlog.number or backlog.seed_before(number) != seed:
            return "diverged"
        # Past the next write's time, it may have freed a key that the write still finds here.
        if clock > (backlog.clock_of(number) if number < backlog.number else self._clock):
            return "behind"
        feed.next = number
        self.resumed += 1
        log.info("replica %s goes on from frame %d", address, number)
        return "continue"

    @property
    def _clock(self) -> int:
        """No later frame has an earlier one."""
        return min(self._keyspace.now, self._keyspace.held)

    def _feed(self, context: Context) -> Feed:
        if (feed := self._feeds.get(context)) is None:
            raise ArgumentError("this connection is not that of a replica, or is no longer")
        feed.heard_at = time.monotonic()
        return feed

    async def open_copy(self, context: Context) -> Reply:
        """[size, seed] of a new snapshot, or None while it is being written."""
        feed = self._feed(context)
        if not feed.saving:
            log.info("replica %s needs a full copy", feed.address)
            feed.saving, feed.applied, feed.next = self._persistence.queue_save(), None, None
        saving = feed.saving
        await asyncio.wait([saving], timeout=HEARTBEAT_SECONDS)
        if not saving.done():
            return None
        self._feed(context).close_copy()
        if failure := saving.result():
            raise StorageError(f"the primary cannot write the snapshot to be copied: {failure}")
        try:
            feed.copy = copy = (self._persistence.disk.path / layout.SNAPSHOT).open("rb")
            opening = copy.read(layout.HEADER_BYTES)
        except OSError as error:
            raise StorageError(f"the primary cannot read its snapshot: {reason(error)}") from None
        header = layout.read_header(layout.SNAPSHOT, opening, snapshot.MAGIC, stop)
        if not (header and self._backlog.reaches(header.frames)):
            raise SketchError(_OVERRUN)
        feed.next = header.frames
        self.copies += 1
        return [os.fstat(copy.fileno()).st_size, self._backlog.seed_before(header.frames)]

    async def read_copy(self, context: Context, offset: int) -> bytes:
        feed = self._feed(context)
        if not feed.copy or feed.next is None:
            raise ArgumentError("no copy has been opened")
        if not self._backlog.reaches(feed.next):
            raise SketchError(_OVERRUN)
        try:
            return await asyncio.to_thread(os.pread, feed.copy.fileno(), _REPLY_BYTES, offset)
        except OSError as error:
            raise StorageError(f"the primary cannot read its snapshot: {reason(error)}") from None

    async def next_frames(self, context: Context, applied: int) -> Reply:
        """[frames, the number after them, the primary's next number, its clock]"""
        feed, backlog = self._feed(context), self._backlog
        if feed.next is None or applied > feed.next:
            raise ArgumentError("this replica has not been sent those frames")
        feed.close_copy()
        feed.applied = applied
        for done, (number, replicas) in self._waits.items():
            if not done.done() and self._holding(number) >= replicas:
                done.set_result(True)
        if feed.next == backlog.number:
            backlog.grown.clear()
            await _until(backlog.grown, HEARTBEAT_SECONDS)
        if (early := feed.sent_at + _PACE_SECONDS - time.monotonic()) > 0 and not self._waits:
            await _until(self._hurry, early)
        self._feed(context)
        if not backlog.reaches(feed.next):
            log.warning("replica %s has fallen out of the backlog", feed.address)
            self.drop(context)
            raise SketchError(_OVERRUN)
        data, feed.next = backlog.read(feed.next, _REPLY_BYTES)
        feed.sent_at = time.monotonic()
        return [data, feed.next, backlog.number, self._clock]

    def drop(self, context: Context) -> None:
        if feed := self._feeds.pop(context, None):
            feed.close_copy()
            context.kind = "normal"
            log.info("replica %s has gone", feed.address)

    def drop_all(self) -> None:
        """The data is no longer what the replicas, and the clients in WAIT, take it for."""
        for context in list(self._feeds):
            self.drop(context)
        for done in self._waits:
            if not done.done():
                done.set_result(False)

    def tidy(self, following: bool) -> None:
        """About once a second."""
        now = time.monotonic()
        for context, feed in list(self._feeds.items()):
            if now - feed.heard_at > _SILENT_SECONDS:
                self.drop(context)
        if self._feeds or following:
            self._needed_at = now
        if backlog := self._persistence.backlog:
            backlog.limit = self._backlog_bytes if now - self._needed_at < _UNUSED_SECONDS else 0
            if all(feed.next in (None, backlog.number) for feed in self._feeds.values()):
                backlog.trim(backlog.limit)

    # Waiting for replicas

    def _holding(self, number: int) -> int:
        feeds = self._feeds.values()
        return sum(feed.applied is not None and feed.applied >= number for feed in feeds)

    async def wait(self, replicas: int, seconds: float | None, context: Context | None) -> int:
        """Until so many replicas have every write so far. Returns how many do."""
        number = self._backlog.number if replicas or self._feeds else 0
        if self._holding(number) >= replicas:
            return self._holding(number)
        done: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waits[done] = number, replicas
        self._hurry.set()
        deadline = time.monotonic() + (seconds or float("inf"))
        try:
            while not (done.done() or (context and context.closing)):
                if (left := deadline - time.monotonic()) <= 0:
                    break
                await asyncio.wait([done], timeout=min(left, HEARTBEAT_SECONDS))
        finally:
            del self._waits[done]
            if not self._waits:
                self._hurry.clear()
        return 0 if done.done() and not done.result() else self._holding(number)

    async def drain(self) -> None:
        """Before a shutdown, give the replicas a moment to take the last writes."""
        await self.wait(self._holding(0), limits.LINGER_SECONDS, None)

    # Reports

    def lag(self) -> float:
        """Seconds since the oldest write that a replica lacks."""
        backlog, now = self._persistence.backlog, self._clock
        clocks = [
            backlog.clock_of(max(backlog.first, feed.applied or 0))
            for feed in self._feeds.values()
            if backlog and backlog.size and (feed.applied or 0) < backlog.number
        ]
        return (now - min(clocks, default=now)) / 1e6

    def rows(self) -> list[list[Reply]]:
        """As ROLE gives them."""
        feeds = (feed for feed in self._feeds.values() if feed.applied is not None)
        return [list(map(Word, (*feed.address, feed.applied))) for feed in feeds]

    def info(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"connected_slaves": len(self._feeds)}
        for i, feed in enumerate(self._feeds.values()):
            copying = "send_bulk" if feed.copy else "wait_bgsave"
            fields[f"slave{i}"] = {
                "ip": feed.address.host,
                "port": feed.address.port,
                "state": copying if feed.applied is None else "online",
                "offset": feed.applied or 0,
                "lag": int(time.monotonic() - feed.heard_at),
            }
        return fields
