"""Roll-ups in-process. test_rollup_model.py holds them to a dictionary of sketches."""

import gc
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sketchd.errors import (
    ArgumentError,
    CorruptError,
    CounterOverflowError,
    MismatchError,
    OutOfMemoryError,
    WrongTypeError,
)
from sketchd.runtime import memory
from sketchd.sketches import FlajoletMartin, HyperLogLog, Rollup, from_bytes
from sketchd.sketches._rollup.kinds import KINDS
from tests.sketches.contract import SketchContract, memory_to_spare, reseal

HOUR, DAY = 3600, 86400
every_kind = pytest.mark.parametrize("family", KINDS)


class TestContract(SketchContract):
    kind = Rollup
    variants = (
        {"every": 60, "options": {"error": 0.1}},
        {"family": "fm", "groups": 3, "options": {"bitmaps": 16}},
        {"family": "cms", "every": 600, "keep": 2, "options": {"width": 8, "depth": 2}},
        {"family": "topk", "every": 600, "groups": 2, "options": {"k": 2, "error": 0.1}},
        {"family": "tdigest", "every": 900, "groups": 2, "options": {"compression": 5}},
        {"family": "dd", "every": 300, "keep": 3, "options": {"error": 0.1}},
        {"family": "reservoir", "every": 900, "options": {"size": 4}},
    )

    def stream(self, start, stop):
        """Times rise, but some come late."""
        groups = ["/", "/shop", "", "/a/name/that/is/too/long/to/lie/in/a/record", "/faq"]
        return [
            (groups[n * n % 11 % 5], 1_709_287_200 + 2 * n - n % 7 * n % 900, n * n % 1009)
            for n in range(start, stop)
        ]

    def feed(self, sketch, values):
        rows = [row or ("/", 0, None) for row in values]
        sketch.add(*([row[at] for row in rows] for at in range(3)))

    def ask(self, sketch):
        every = sketch.parameters["every"]
        return repr(
            [
                sketch.query(lambda cell: cell.describe()["items"], by="group", step=every, top=3),
                sketch.query(match="/s*"),
                sketch.merged().to_bytes(),
            ]
        )

    def test_describe_has_the_common_fields(self):
        rollup = Rollup("hll", every=60, keep=2, groups=1, options={"error": 0.02})
        assert rollup.add(["a", "b", "a", "a"], [60, 70, 179.9, 0], "x") == 3
        assert rollup.describe() == {
            **{"type": "rollup", "family": "hll", "every": 60, "keep": 2, "group_limit": 1},
            **{"error": 0.02, "seed": 0, "bytes": rollup.nbytes, "items": 3, "groups": 2},
            **{"periods": 2, "cells": 3, "first": 60, "last": 120, "late": 1, "other": 1},
        }


def values(family, count, rng):
    if KINDS[family].numbers:
        return [rng.lognormvariate(0, 3) * rng.choice([1, -1]) for _ in range(count)]
    return [f"item {rng.random():.{rng.choice([4, 30])}f}" for _ in range(count)]


def test_a_stray_time_costs_one_period_and_not_the_history():
    rollup = Rollup(every=HOUR, keep=3)
    assert rollup.add("a", [0, HOUR, 2 * HOUR, 10**10, 3 * HOUR, 1], "x") == 5
    assert [row.time for row in rollup.query(step=HOUR)] == [2 * HOUR, 3 * HOUR, 9_999_997_200]


def test_without_every_there_is_one_period_whatever_the_times():
    rollup = Rollup()
    rollup.add("a", None, "x")
    rollup.add("a", [5, 10**9], ["y", "z"])
    assert rollup.query(HyperLogLog.count, start=7, end=9) == [(None, None, 3, 3)]
    assert rollup.query(start=9, end=9) == []
    with pytest.raises(ArgumentError, match="would cut a period"):
        rollup.query(step="day")


def test_times_may_be_datetimes_in_any_column():
    pandas = pytest.importorskip("pandas")
    noon = datetime(2024, 3, 1, 12, tzinfo=UTC)
    for times in (
        noon,
        [noon.astimezone(ZoneInfo("Asia/Tokyo"))] * 2,
        np.array(["2024-03-01T12:30"] * 2, "M8[s]"),
        pandas.Series([noon] * 2),
    ):
        rollup = Rollup(every=HOUR)
        rollup.add(np.array([7, 7]), times, ["x", "y"])
        rows = rollup.query(group=7, start=noon, by="group", step=HOUR)
        assert rows == [(b"7", noon.timestamp(), 2, None)]


@pytest.mark.parametrize(
    ("every", "step", "zone"),
    [(HOUR, 5400, None), (DAY, "day", "Europe/Oslo"), (HOUR, "month", "Asia/Kolkata"),
     (7 * DAY, "week", None), (2 * HOUR, "day", "Europe/London")],
)  # fmt: skip
def test_a_step_that_would_cut_a_period_says_so(every, step, zone):
    rollup = Rollup(every=every)
    rollup.add("a", datetime(2024, 3, 31, 12), "x")
    with pytest.raises(ArgumentError, match="would cut a period"):
        rollup.query(step=step, zone=zone)


@pytest.mark.parametrize(
    ("row", "error"),
    [
        (("b", -1, 5, 1), ArgumentError),
        (("b", 1_709_287_200_000, 5, 1), ArgumentError),
        (("b", float("nan"), 5, 1), ArgumentError),
        (("b", "noon", 5, 1), ArgumentError),
        ((1.5, 900, 5, 1), ArgumentError),
        (("b", 900, None, 1), ArgumentError),
        (("b", 900, 5, -1), ArgumentError),
        (("b", 900, 5, 2**63 - 2), CounterOverflowError),
    ],
)
def test_a_bad_last_row_changes_nothing(row, error):
    rollup = Rollup("topk", every=60, keep=1)
    rollup.add("a", 0, "x")
    before = rollup.to_bytes()
    with pytest.raises(error):
        rollup.increment(*map(list, zip(("new", 600, "y", 1), row, strict=True)))
    assert rollup.to_bytes() == before


def test_only_cms_and_topk_take_counts_and_a_count_of_zero_makes_no_cell():
    with pytest.raises(WrongTypeError, match="takes no counts"):
        Rollup().increment("a", None, "x", 2)
    rollup = Rollup("cms")
    assert rollup.increment(["a", "b"], None, "x", [0, 2**40]) == 2
    assert rollup.query(lambda cms: cms.query("x"), by="group") == [(b"b", None, 2**40, 2**40)]


@every_kind
@pytest.mark.parametrize("merges", [False, True], ids=["add", "merge"])
def test_with_any_amount_of_memory_a_write_is_whole_or_nothing(family, merges):
    rng = random.Random(1)
    options = {"cms": {"width": 50, "depth": 2}}.get(family)
    start = Rollup(family, every=60, keep=3, groups=4, options=options)
    start.add(rng.choices("abc", k=300), rng.choices([0, 60, 120], k=300), values(family, 300, rng))
    groups = rng.choices(["a", "d", "e", "f" * 40], [20, 1, 1, 1], k=4000)
    rows = groups, rng.choices([0, 120, 180], k=4000), values(family, 4000, rng)
    other = Rollup(**start.parameters)
    other.add(*rows)

    def write(rollup):
        return rollup.merge(other) if merges else rollup.add(*rows)

    write(whole := start.copy())
    outcomes, spare = [], 0
    gc.collect()
    used = memory.used()
    while True not in outcomes:
        rollup = start.copy()
        limit = memory.set_limit(memory.used() + spare)
        try:
            write(rollup)
            assert memory.used() <= memory.limit()
            outcomes.append(True)
        except OutOfMemoryError:
            outcomes.append(False)
        finally:
            memory.set_limit(limit)
        assert rollup.to_bytes() == (whole if outcomes[-1] else start).to_bytes()
        assert memory.used() == used + rollup.nbytes
        spare += spare // 3 + 50
    assert len(outcomes) > 5


@pytest.mark.parametrize(
    ("family", "options"),
    [
        *((family, None) for family in KINDS),
        *[("hll", {"error": 0.3}), ("hll", {"error": 0.002}), ("fm", {"bitmaps": 16})],
        *[("topk", {"k": 1, "error": 0.5}), ("topk", {"k": 200}), ("dd", {"error": 0.2})],
        *[("tdigest", {"compression": 1}), ("reservoir", {"size": 1})],
    ],
)
def test_no_cell_outgrows_the_size_that_an_add_relies_on(family, options):
    kind, rng = KINDS[family], np.random.default_rng(1)
    sketch = kind.sketch(**options or {})
    largest = kind.largest(sketch)
    for _ in range(200):
        spread = rng.choice([-1, 1], 300) * 10 ** rng.uniform(-300, 300, 300)
        sketch.add(spread if kind.numbers else rng.integers(10**9, size=300))
        assert sketch.nbytes <= largest


@every_kind
def test_a_query_works_in_full_memory_and_leaves_nothing_behind(family):
    rollup = Rollup(family, every=60)
    rollup.add("a", [0, 60] * 1500, values(family, 3000, random.Random(1)))
    with memory_to_spare(0):
        before = memory.used()
        assert rollup.query(lambda sketch: sketch.family) == [(None, None, 3000, family)]
        assert memory.used() == before


def test_a_small_distinct_count_is_a_small_cell():
    for groups, periods in ((100_000, 1), (1000, 10)):
        rollup, cells = Rollup(every=1), np.arange(groups * periods)
        for item in range(10):
            rollup.add(cells % groups, cells // groups, item)
        assert rollup.nbytes <= 150 * len(cells)


@pytest.mark.parametrize("kind", [HyperLogLog, FlajoletMartin])
def test_a_sparse_count_is_the_same_with_and_without_bounds(kind):
    sketch = kind(**{"bitmaps": 4097} if kind is FlajoletMartin else {})
    for item in range(1100):
        sketch.add(item)
        assert sketch.count() == sketch.count(bounds=True).estimate


def test_an_answer_may_keep_or_change_its_sketch_but_not_the_rollup():
    rollup = Rollup()
    rollup.add(["a", "b"], None, "x")
    before = rollup.to_bytes()
    for row in rollup.query(lambda sketch: sketch, by="group"):
        assert row.answer.add("y")
    for change in (rollup.clear, lambda: rollup.add("c", 0, 1), lambda: rollup.delete(group="a")):
        with pytest.raises(ArgumentError, match="in the middle of its own query"):
            rollup.query(lambda _, change=change: change())
    assert rollup.to_bytes() == before


def test_rollups_merge_only_with_equal_parameters_but_for_a_samples_seed():
    for name, other in [
        ("EVERY", Rollup(every=2)),
        ("KEEP", Rollup(every=1, keep=2)),
        ("FAMILY", Rollup("fm", every=1)),
        ("ERROR", Rollup(every=1, options={"error": 0.1})),
        ("SEED", Rollup(every=1, seed=1)),
    ]:
        with pytest.raises(MismatchError, match=name):
            Rollup(every=1).merge(other)
    first, second = Rollup("reservoir"), Rollup("reservoir")
    assert first.parameters["seed"] != second.parameters["seed"]
    second.add("a", None, "x")
    first.merge(second)
    assert first.merged().sample() == [b"x"]


def test_a_dump_must_fit_its_own_limits():
    rollup = Rollup(every=60)
    rollup.add(["a", "b"], [60, 60], "x")
    rollup.add("a", 120, "x")
    for wrong in ({"keep": 1}, {"groups": 1}, {"every": 7}, {"every": None}, {"family": "rollup"}):
        with pytest.raises(CorruptError):
            from_bytes(reseal(rollup, wrong))


def test_a_rollup_that_only_garbage_holds_is_freed():
    gc.collect()
    before = memory.used()
    cycle = [Rollup()]
    cycle[0].add(range(100), None, "x")
    cycle.append(cycle)
    del cycle
    gc.collect()
    assert memory.used() == before
