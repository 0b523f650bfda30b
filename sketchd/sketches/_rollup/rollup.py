"""The roll-up's public class. grid.py has the layout."""

import os
from collections.abc import Callable
from datetime import timedelta, tzinfo
from typing import Any, Literal

from sketchd.errors import ArgumentError
from sketchd.runtime import columns, numbers
from sketchd.runtime.answers import RollupRow
from sketchd.runtime.base import LARGEST_SEED, Sketch
from sketchd.runtime.batch import Op, Shape
from sketchd.runtime.glob import Glob
from sketchd.runtime.lock import LOCK
from sketchd.sketches._rollup.filling import FilledGrid
from sketchd.sketches._rollup.kinds import KINDS
from sketchd.sketches._rollup.reading import Query
from sketchd.sketches._rollup.selection import Selection, select, steps


def _rows(groups: Any, times: Any, **rest: Any) -> list[Any]:
    """Columns, or single values to repeat, as one flat list of rows."""
    given = {"groups": groups, "times": "*" if times is None else times, **rest}
    listed = {
        name: (columns.listed_times if name == "times" else columns.listed)(column)
        for name, column in given.items()
    }
    lengths = {name: len(listed[name]) for name in given if not columns.is_single(given[name])}
    if len(set(lengths.values())) > 1:
        counts = [f"{length:,} {name}" for name, length in lengths.items()]
        raise ArgumentError(f"there are {' and '.join(counts)}")
    count = max(lengths.values(), default=1)
    flat = [None] * (count * len(given))
    for at, (name, column) in enumerate(listed.items()):
        flat[at :: len(given)] = column if name in lengths else column * count
    return flat


def _name(what: str, value: Any) -> bytes:
    name = columns.plain(value)
    if not isinstance(name, bytes) and type(name) is not int:
        raise ArgumentError(f"{what} must be text, bytes or an integer, not {value!r:.60}")
    return name if isinstance(name, bytes) else b"%d" % name


def _selection(group: Any, match: Any, start: Any, end: Any) -> Selection:
    return select(
        None if group is None else _name("group", group),
        None if match is None else Glob(_name("match", match)).match,
        *columns.listed_times([start, end]),
    )


class Rollup(FilledGrid):
    """A sketch for each group and period: visitors for each page and day, say.

    family   of the cells: "hll", "fm", "cms", "topk", "tdigest", "dd" or "reservoir"
    every    a period's length in seconds; without it there is one period, and times are ignored
    keep     how many of the newest periods that hold data stay; without it, all do
    groups   how many groups a period may have; new ones after that go to the group "(other)"
    options  the cells' own parameters, such as {"error": 0.02}

    Times are Unix seconds or datetimes, and one without a zone is in UTC. A selection is one
    `group`, or those that `match` a glob pattern, in the periods that overlap `start` up to `end`.
    """

    __slots__ = ()
    family = "rollup"
    mergeable = True

    def __init__(
        self,
        family: str | None = "hll",
        *,
        every: int | timedelta | None = None,
        keep: int | None = None,
        groups: int | None = 100_000,
        options: dict[str, Any] | None = None,
        seed: int | None = None,
        **unknown: Any,
    ) -> None:
        kind = KINDS[numbers.choice("FAMILY", family or "hll", *KINDS)]
        if seed is None and kind.sketch._samples:
            seed = int.from_bytes(os.urandom(8)) % (LARGEST_SEED + 1)
        own = {"family": family, "every": columns.seconds(every), "keep": keep, "groups": groups}
        super().__init__(**own, options=options, seed=seed, **unknown)

    def _flat_parameters(self) -> dict[str, Any]:
        flat = self.parameters
        options, seed = flat.pop("options"), flat.pop("seed")
        return {**flat, **options, "seed": seed}

    def _merge_parameters(self) -> dict[str, Any]:
        return self._flat_parameters() | ({"seed": None} if self._kind.sketch._samples else {})

    def describe(self) -> dict[str, Any]:
        """The parameters, with GROUPS as `group_limit`; the size; and what it holds.

        `first` and `last` are the starts of periods. `late` counts the items that were too old for
        `keep`, and `other` those in the group "(other)".
        """
        flat = self._flat_parameters()
        named = {"group_limit" if name == "groups" else name: flat[name] for name in flat}
        with LOCK:
            return {"type": self.family, **named, "bytes": self.nbytes, **self._status()}

    def add(self, groups: Any, times: Any, values: Any) -> int:
        """Add rows, in any order of time. Each argument is a column, or one value for all rows.

        Without `every`, `times` may be None. Returns how many rows were kept. If any is wrong,
        nothing changes.
        """
        kept: int = self._run(Op.ADD, Shape.TOTAL, _rows(groups, times, values=values), -1)
        return kept

    def increment(self, groups: Any, times: Any, items: Any, counts: Any = 1) -> int:
        """As `add`, in a roll-up of "cms" or "topk", with each item `counts` times."""
        rows = _rows(groups, times, items=items, counts=counts)
        kept: int = self._run(Op.INCREMENT, Shape.TOTAL, rows, -1)
        return kept

    def query(
        self,
        ask: Callable[[Any], Any] | None = None,
        *,
        group: str | bytes | int | None = None,
        match: str | bytes | None = None,
        start: Any = None,
        end: Any = None,
        by: Literal["group"] | None = None,
        step: int | timedelta | Literal["day", "week", "month"] | None = None,
        zone: str | tzinfo | None = None,
        top: int | None = None,
    ) -> list[RollupRow]:
        """Merge the selected cells into rows, which come by group and then time.

        ask   takes each row's merged sketch, a new one, and gives the row's `answer`, as
              `HyperLogLog.count` would. Other threads' sketches wait while it runs
        by    "group" for rows for each group
        step  rows for each step of so many seconds, or for each day, week or month in `zone`
        top   keep so many groups: those whose answer, or else number of items, is largest
        """
        selection = _selection(group, match, start, end)
        each = steps(columns.seconds(step), zone, self._every)
        by_group = by is not None and bool(numbers.choice("BY", by, "group"))
        top = None if top is None else numbers.integer("TOP", top, 1)
        if top and not by_group:
            raise ArgumentError('top ranks groups, so it needs by="group"')
        with LOCK:
            return list(map(RollupRow._make, Query(self, selection).rows(by_group, each, top, ask)))

    def merged(
        self,
        *,
        group: str | bytes | int | None = None,
        match: str | bytes | None = None,
        start: Any = None,
        end: Any = None,
    ) -> Sketch:
        """The selected cells as one new, ordinary sketch."""
        selection = _selection(group, match, start, end)
        with LOCK:
            return Query(self, selection).merged()

    def delete(
        self,
        *,
        group: str | bytes | int | None = None,
        match: str | bytes | None = None,
        start: Any = None,
        end: Any = None,
    ) -> int:
        """Drop the selected cells, and return how many they were. `clear` drops them all."""
        if all(part is None for part in (group, match, start, end)):
            raise ArgumentError("select some cells, or use clear()")
        selection = _selection(group, match, start, end)
        with LOCK:
            return Query(self, selection).delete()
