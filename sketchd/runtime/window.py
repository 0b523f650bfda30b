"""What the window families share: WINDOW or SECONDS, the clocks, and LAST.

Every item gets a stamp. In a count window that is its position, from 1. In a time window it is the
microseconds since the first time that the sketch was given, so items that came before that time
count as arriving at it. Stamps never decrease. A span is the items stamped above its `cutoff`.

A kernel that adds checks its values, takes `_first_stamp`, finds its memory, stamps item i with
first + i × `_stride`, and ends with `_commit`. A read takes a cutoff, and changes nothing.

A family extends `_configure`, `_parameters`, `_reset`, `_save` and `_load`, calling these first.

Payload, before the family's own: items seen i64, origin i64, elapsed i64.
"""

import struct

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch
from cython.cimports.sketchd.runtime.c import i64

from sketchd._text import show
from sketchd.errors import ArgumentError, CounterOverflowError
from sketchd.runtime import columns, numbers
from sketchd.runtime.lock import LOCK

NO_TIME = -1
SECOND = 10**6
LONGEST = 10**15  # items or microseconds; a float holds it exactly
LATEST = 10**11  # seconds; today in milliseconds is past it, so that mistake is caught
MOST_ITEMS = cython.declare(i64, 1 << 60)


def _microseconds(name, seconds, low, high):
    whole, part = divmod(numbers.real(name, seconds, low, high), 1)
    return int(whole) * SECOND + round(part * SECOND)


def _seconds(microseconds):
    return microseconds / SECOND if microseconds % SECOND else microseconds // SECOND


@cython.cclass
class Windowed(Sketch):
    """A sketch of the last `window` items, 1,000,000 by default, or of the last `seconds`."""

    def _configure(self, *, window=None, seconds=None, clock=None):
        if seconds is None:
            if clock is not None:
                raise ArgumentError("CLOCK goes with SECONDS; a WINDOW of items needs none")
            window = 1_000_000 if window is None else window
            self._span = numbers.integer("WINDOW", window, 1, LONGEST)
            self._stride = self._counts_items = 1
        elif window is not None:
            raise ArgumentError("give WINDOW or SECONDS, not both")
        else:
            seconds = columns.seconds(seconds)
            self._span = _microseconds("SECONDS", seconds, 1 / SECOND, LONGEST // SECOND)
            clock = "server" if clock is None else clock
            self._event = numbers.choice("CLOCK", clock, "server", "event") == "event"

    def _parameters(self):
        if self._counts_items:
            return {"window": self._span}
        return {"seconds": _seconds(self._span), "clock": "event" if self._event else "server"}

    def _reset(self):
        self._seen = self._elapsed = 0
        self._origin = NO_TIME

    def _save(self):
        return [struct.pack("<3q", self._seen, self._origin, self._elapsed)]

    def _load(self, reader):
        seen, origin, elapsed = reader.unpack("<3q")
        reader.check(0 <= seen <= MOST_ITEMS, "an impossible number of items")
        running = not self._counts_items and 0 <= origin <= origin + elapsed <= LATEST * SECOND
        reader.check(running or (origin, elapsed) == (NO_TIME, 0), "an impossible clock")
        self._seen, self._origin, self._elapsed = seen, origin, elapsed

    def _window_status(self, cutoff):
        """A family's part of `describe`, for the whole window."""
        raise NotImplementedError

    # For kernels. `now` is the server's time in Unix microseconds, or NO_TIME.

    @cython.cfunc
    @cython.exceptval(check=False)
    def _end(self, now: i64) -> i64:
        """The stamp at which the window ends."""
        if self._counts_items:
            return self._seen
        if self._event or self._origin < 0:
            return self._elapsed
        return max(self._elapsed, now - self._origin)

    @cython.cfunc
    def _first_stamp(self, batch: Batch) -> i64:
        if cython.cast(i64, batch.count) > MOST_ITEMS - self._seen:
            raise CounterOverflowError("the sketch has seen all the items that it can number")
        return self._end(batch.now) + self._stride

    @cython.cfunc
    @cython.exceptval(check=False)
    def _commit(self, batch: Batch) -> cython.void:
        """Count the batch in, and answer with the items seen."""
        if not self._counts_items and not self._event:
            self._advance(batch.now)
        self._seen += batch.count
        batch.total = self._seen

    @cython.cfunc
    @cython.exceptval(check=False)
    def _advance(self, now: i64) -> cython.void:
        if self._origin < 0:
            self._origin = now
        self._elapsed = max(self._elapsed, now - self._origin)

    # For reads and public methods

    def _now(self, now):
        """A public method's `now`, in the form that kernels and `_cutoff` take."""
        if now is None:
            return NO_TIME
        if self._counts_items:
            raise ArgumentError("now is for a window in seconds, and this one counts items")
        if self._event:
            raise ArgumentError("an event clock moves only by tick(); leave out now")
        return _microseconds("now", now, 0, LATEST)

    def _cutoff(self, last, now):
        """The newest stamp outside the last `last` items or seconds, or outside the window."""
        if last is None:
            span = self._span
        elif self._counts_items:
            span = numbers.integer("LAST", last, 1)
        else:
            span = _microseconds("LAST", last, 1 / SECOND, float("inf"))
        if span > self._span:
            whole = (
                f"{self._span:,} items"
                if self._counts_items
                else f"{_seconds(self._span):,} seconds"
            )
            raise ArgumentError(f"LAST must be within the window of {whole}, not {show(last)}")
        return self._end(now) - span

    def _describe(self, now):
        status = {"type": self.family, **self.parameters, "bytes": self._bytes, "items": self._seen}
        if not self._counts_items:
            status["time"] = None if self._origin < 0 else _seconds(self._origin + self._end(now))
        return status | self._window_status(self._cutoff(None, now))

    def describe(self, *, now=None):
        """The type, parameters, size, items seen, clock, and the error as it stands at `now`."""
        with LOCK:
            return self._describe(self._now(now))

    def tick(self, seconds):
        """Move an event clock to a Unix time or datetime, if that is later. Returns the clock."""
        if not self._event:
            kind = "counts items" if self._counts_items else "follows the server's clock"
            raise ArgumentError(
                f"TICK needs a window made with SECONDS and CLOCK event, and this one {kind}"
            )
        time = _microseconds("the time in Unix seconds", columns.unix_seconds(seconds), 0, LATEST)
        with LOCK:
            self._advance(time)
            return _seconds(self._origin + self._elapsed)
