"""Which cells a query takes, and the steps of time that it merges them by."""

import math
import zoneinfo
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from sketchd._text import show
from sketchd.errors import ArgumentError
from sketchd.runtime import numbers
from sketchd.runtime.window import LATEST

_UNITS = ("day", "week", "month")


class Selection(NamedTuple):
    """The periods that overlap the seconds from `start` up to `stop`, of some groups or all."""

    group: bytes | None
    match: Callable[[bytes], object] | None
    start: int
    stop: int


def select(
    group: bytes | None = None,
    match: Callable[[bytes], object] | None = None,
    start: Any = None,
    end: Any = None,
    last: Any = None,
    now: float = 0,
) -> Selection:
    """`last` is the seconds up to and including `now`, so it leaves out stray times to come."""
    if group is not None and match is not None:
        raise ArgumentError("give GROUP or MATCH, not both")
    low = 0 if start is None else numbers.real("FROM, in Unix seconds,", start, 0, LATEST)
    high = LATEST + 1 if end is None else numbers.real("TO, in Unix seconds,", end, 0, LATEST)
    if last is not None:
        low = max(low, now - numbers.real("LAST", last, 1e-6, LATEST))
        high = min(high, math.floor(now) + 1)
    return Selection(group, match, math.floor(low), math.ceil(high) if low < high else 0)


class Calendar:
    """Days, weeks or months in a time zone."""

    def __init__(self, unit: str, zone: tzinfo, every: int) -> None:
        self._unit, self._zone, self._every = unit, zone, every
        self._known: dict[int, tuple[int, int]] = {}
        self._latest = (0, 0)

    def around(self, seconds: int) -> tuple[int, int]:
        """The start and the end of the step that has this time."""
        if not self._latest[0] <= seconds < self._latest[1]:
            if seconds not in self._known:
                self._known[seconds] = self._find(seconds)
            self._latest = self._known[seconds]
        return self._latest

    def _find(self, seconds: int) -> tuple[int, int]:
        day = datetime.fromtimestamp(seconds, self._zone).date()
        day -= timedelta({"day": 0, "week": day.weekday(), "month": day.day - 1}[self._unit])
        # Clocks that are put back across midnight show a day again after the next has begun.
        while (end := self._midnight(self._after(day))) <= seconds:
            day = self._after(day)
        start = self._midnight(day)
        if start % self._every or end % self._every:
            raise ArgumentError(
                f"STEP {self._unit} in {self._zone} would cut a period of {self._every:,} seconds,"
                f" around {day}; it needs a roll-up with a smaller EVERY"
            )
        return start, end

    def _after(self, day: date) -> date:
        if self._unit == "month":
            return (day + timedelta(31)).replace(day=1)
        return day + timedelta(7 if self._unit == "week" else 1)

    def _midnight(self, day: date) -> int:
        """Where clocks skip midnight, this is the moment of the jump."""
        return int(datetime.combine(day, time(), self._zone).timestamp())


def _word(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def time_zone(name: Any) -> tzinfo:
    if isinstance(name, tzinfo):
        return name
    if name is None or _word(name) in ("UTC", "utc"):
        return UTC
    try:
        return zoneinfo.ZoneInfo(_word(name))
    except (KeyError, ValueError, TypeError, OSError, ImportError, RecursionError):
        raise ArgumentError(
            f"ZONE must be a time zone that this system knows, such as Europe/Oslo,"
            f" not {show(name)}"
        ) from None


def steps(step: Any, zone: Any, every: int) -> Calendar | int:
    """STEP and ZONE for a roll-up with this period: a calendar, seconds, or 0 for no steps."""
    where = time_zone(zone)
    if step is None:
        return 0
    if not every:
        raise ArgumentError("STEP would cut a period: a roll-up without EVERY has only one")
    if isinstance(unit := _word(step), str) and unit.isalpha():
        return Calendar(numbers.choice("STEP, if not seconds,", unit, *_UNITS), where, every)
    if where is not UTC:
        raise ArgumentError("ZONE goes with STEP day, week or month; seconds count from 1970 UTC")
    seconds = numbers.integer("STEP", step, 1, LATEST)
    if seconds % every:
        raise ArgumentError(
            f"STEP {seconds} would cut a period of {every:,} seconds; give a multiple of that"
        )
    return seconds
