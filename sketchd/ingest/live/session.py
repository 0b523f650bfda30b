"""A job's positions on the server, and the transactions that move them."""

import math
import os
import time
from collections.abc import Callable
from typing import TypeVar

from sketchd._text import printable
from sketchd.ingest import clocks, sender
from sketchd.ingest.layout import Job, Layout
from sketchd.ingest.live.parsing import Work, prepare
from sketchd.ingest.live.status import Status
from sketchd.ingest.records import Rows
from sketchd.ingest.run import File
from sketchd.ingest.tally import IngestError, Tally
from sketchd_client import (
    Client,
    NetworkError,
    ReadOnlyError,
    StalePositionError,
    StorageError,
    TooLateError,
)

_LONGEST_PAUSE = 0.5  # seconds between tries to reach the server
_RECHECK = 2.0  # seconds between looks at the positions, which a failover or a reset may move back
_FILES = 1000  # that the summary tells apart

_Result = TypeVar("_Result")
Moves = dict[str, str | None]
"""Each source's new position. None deletes it."""


class StoppedError(Exception):
    """A stop was asked for during a wait."""


class Session:
    def __init__(self, client: Client, job: Job, name: str, *, follow: bool) -> None:
        self.client, self.job, self.name, self.follow = client, job, name, follow
        self.status = Status(printable(name))
        self.positions: dict[str, str] = {}  # as this reader last knew them
        self.files: dict[str, File] = {}  # for the summary
        self.stopping = False
        self._has_keys = False
        self._clocks: clocks.Clocks = {}
        self._reloaded_at = 0.0

    def open(self) -> None:
        self.job, notes = self._patiently(lambda: sender.settle(self.client, self.job))
        for note in notes:
            self.status.note(note)
        self._clocks = clocks.start(self.job.targets)
        self._resume()
        self.reload()

    def reload(self) -> None:
        stored = self.stored()
        if self.positions.keys() - stored.keys():
            self._has_keys = False  # they may have gone with the positions
        self.positions, self._reloaded_at = stored, time.monotonic()

    def is_reload_due(self) -> bool:
        """A transaction shows only its own sources to be stale, and a quiet source sends none."""
        return time.monotonic() > self._reloaded_at + _RECHECK

    def stored(self) -> dict[str, str]:
        found = self._patiently(lambda: self.client.positions(os.fsencode(self.name)))
        return {os.fsdecode(source): os.fsdecode(value) for source, value in found.items()}

    def create_keys(self) -> None:
        self._patiently(self._create_keys)

    def pause(self, seconds: float) -> None:
        """Waits, unless a stop is asked for."""
        until = time.monotonic() + seconds
        while not self.stopping and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, 0.1))
        if self.stopping:
            raise StoppedError

    def prepare(self, layout: Layout, parts: list[Rows], tally: Tally) -> Work:
        if self._clocks:
            self._patiently(self._read_clocks)
        return prepare(self.job, layout, parts, self._clocks, tally)

    def _read_clocks(self) -> None:
        """Other readers move them too, and rows that were refused as stale did not."""
        self._create_keys()
        for index, clock in self._clocks.items():
            now = self.client.execute("DESCRIBE", self.job.targets[index].key).get("time")
            clock.now = -math.inf if now is None else now

    def commit(self, moves: Moves, work: Work | None = None) -> bool:
        """Sends the rows with the moves. If a position was stale, reloads them, and is false.

        After a lost reply the same moves are sent again. If they had been made, they are stale.
        """
        tries = 0

        def send() -> None:
            nonlocal tries
            tries += 1
            self._transact(moves, work)

        try:
            self._patiently(send)
        except StalePositionError:
            self.reload()
            if tries == 1 or any(self.positions.get(at) != new for at, new in moves.items()):
                self._has_keys = False
                return False
            if work:
                for batches in work.batches:
                    work.tally.taken.update(dict(enumerate(len(each.lines) for each in batches)))
                self._count(work)
                self._resume()
        for source, new in moves.items():
            if new is None:
                self.positions.pop(source, None)
            else:
                self.positions[source] = new
        return True

    def _transact(self, moves: Moves, work: Work | None) -> None:
        transaction = self.client.transaction()
        for source, new in moves.items():
            old = self.positions.get(source)
            before, after = (None if each is None else os.fsencode(each) for each in (old, new))
            transaction.move_position(os.fsencode(self.name), os.fsencode(source), before, after)
        if work is None:
            transaction.run()
            return
        self._create_keys()
        sent = [sender.queue(transaction, self.job, each, work.tally) for each in work.batches]
        replies, refusal = transaction.run(raise_errors=False), None
        for batches, commands in zip(work.batches, sent, strict=True):
            own, replies = replies[: len(commands)], replies[len(commands) :]
            found = sender.account(self.job, batches, commands, own, work.tally, work.layout.name)
            refusal = refusal or found
        self._count(work)
        if refusal:
            raise IngestError(refusal)

    def _resume(self) -> None:
        """Writes that the server refused wait there, and must not be left behind in silence."""
        self._patiently(lambda: self.client.posresume(os.fsencode(self.name)))

    def _create_keys(self) -> None:
        if not self._has_keys:
            with sender.creating(self.client, self.job):
                self._has_keys = True

    def _count(self, work: Work) -> None:
        name = work.layout.name
        if name not in self.files and len(self.files) >= _FILES:
            name = ""
        file = self.files.setdefault(name, File(name, work.layout, None, None))
        file.tally = file.tally.then(work.tally)
        self.status.rows += work.tally.rows
        self.status.skipped += work.tally.rows_skipped

    def _patiently(self, call: Callable[[], _Result]) -> _Result:
        """A follower waits out a server that is down, is a replica for now, or has a full disk."""
        pause = 0.0
        while True:
            try:
                result = call()
            except (NetworkError, ReadOnlyError, StorageError, TooLateError) as error:
                if not self.follow:
                    raise
                if not pause:
                    self.status.say(f"waiting for the server: {printable(str(error))}")
                self._has_keys = False
                pause = min(2 * pause or 0.02, _LONGEST_PAUSE)
                self.pause(pause)
            else:
                if pause:
                    self.status.say("the server is back")
                return result
