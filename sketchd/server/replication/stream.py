"""Applies a primary's frames to a replica's keys, journal and backlog. No sockets."""

import time

from sketchd import limits
from sketchd.errors import CorruptError
from sketchd.keyspace import Keyspace
from sketchd.runtime import memory
from sketchd.server.replay import Replayer
from sketchd.storage import frames, layout
from sketchd.storage.backlog import Backlog, unknown_seed
from sketchd.storage.journal import Journal


class Applier:
    def __init__(self, keyspace: Keyspace, journal: Journal | None, backlog: Backlog) -> None:
        self._keyspace = keyspace
        self._journal = journal
        self._backlog = backlog
        self._replay = Replayer(keyspace).run

    def apply(self, data: bytes, start: int) -> int:
        """Apply frames from this offset for one turn, and return the offset of the rest.

        Whatever is raised, the position says truly what the keys hold.
        """
        backlog = self._backlog
        if self._journal:
            self._journal.reserve(len(data) - start)
        deadline = time.monotonic() + limits.TURN_SECONDS
        at, last, first = start, start, backlog.number
        try:
            with memory.unlimited():  # what the primary has accepted cannot be refused
                while at < len(data) and (at == start or time.monotonic() < deadline):
                    frame = frames.read(data, at)
                    if not frame or frame.number != backlog.number:
                        raise CorruptError(f"frame {backlog.number:,} is damaged or missing")
                    _, clock, seed, requests, end = frame
                    self.hear_clock(clock)
                    try:
                        self._replay(clock, seed, requests)
                    except Exception:
                        self._give_up_position()
                        raise
                    backlog.add(data[at:end])
                    last, at = at, end
        finally:
            if self._journal and at > start:
                applied = memoryview(data)[start:at]
                self._journal.append_packed(applied, backlog.number - first, at - last)
        return at

    def hear_clock(self, clock: int) -> None:
        """No later frame will have an earlier time, so the keys that expire by then can go."""
        if clock < self._keyspace.held or not layout.is_clock(clock):
            raise CorruptError("the primary's clock is impossible, or has run backwards")
        self._keyspace.hold(clock)

    def _give_up_position(self) -> None:
        """Part of a frame may have run, so the keys are now like no other server's."""
        self._backlog.restart(self._backlog.number, unknown_seed())
        if self._journal:
            self._journal.spoil("a write of the primary's could not be applied")
