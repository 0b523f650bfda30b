"""Roll-ups: an answer that merges many cells is as accurate as one sketch of their rows."""

from collections.abc import Iterator

import numpy as np

from sketchd.sketches import HyperLogLog, Rollup
from sketchd_bench.accuracy import checks
from sketchd_bench.accuracy.experiment import ITEMS, Array, Experiment, Lab, Point, rms

_GROUPS, _DAYS = 4, 3
_HOUR, _DAY = 3600, 86400
_QUANTILES = np.array([0.01, 0.5, 0.9, 0.99])


def _rows(lab: Lab) -> tuple[Array, Array, list[Array]]:
    """Groups, times in no order, and which rows belong to each group and day."""
    groups, times = lab.random.integers([[_GROUPS], [_DAYS * _DAY]], size=(2, ITEMS))
    parts = groups * _DAYS + times // _DAY
    return groups, times, [parts == part for part in range(_GROUPS * _DAYS)]


def _visitors(lab: Lab) -> Iterator[Point]:
    groups, times, parts = _rows(lab)
    visitors = lab.random.integers(ITEMS // 4, size=ITEMS)
    truth = np.array([len(np.unique(visitors[part])) for part in parts])
    for error in (0.04, 0.02, 0.008):
        errors, miscounted = [], 0
        for seed in lab.seeds(40):
            rollup = Rollup("hll", every=_HOUR, options={"error": error}, seed=seed)
            # Each group and day has its own visitors, so that the errors are independent.
            rollup.add(groups, times, visitors + ITEMS * (groups * _DAYS + times // _DAY))
            rows = rollup.query(HyperLogLog.count, by="group", step="day")
            errors += list(np.array([row.answer for row in rows]) / truth - 1)
            miscounted += [row.items for row in rows] != [part.sum() for part in parts]
        tests = [
            checks.standard_error_at_most("the standard error is hll's", np.array(errors) / error),
            checks.never("items are exact", miscounted),
        ]
        yield Point(
            "hll: standard error", f"ERROR {error}", rollup.nbytes, rms(errors), error, tests
        )


def _latencies(lab: Lab) -> Iterator[Point]:
    groups, times, parts = _rows(lab)
    values = lab.random.lognormal(groups + times / _DAY)
    truth = np.array(
        [np.sort(values[part])[(_QUANTILES * part.sum()).astype(int)] for part in parts]
    )
    for error in (0.05, 0.02, 0.01):
        rollup = Rollup("dd", every=_HOUR, options={"error": error})
        rollup.add(groups, times, values)
        rows = rollup.query(lambda merged: merged.quantile(_QUANTILES), by="group", step="day")
        worst = float(np.abs(np.array([row.answer for row in rows]) / truth - 1).max())
        tests = [checks.never("quantiles are within ERROR", worst > error)]
        yield Point("dd: worst error", f"ERROR {error}", rollup.nbytes, worst, error, tests)


EXPERIMENTS = {
    "rollup": Experiment(
        "Roll-ups",
        "relative error",
        f"{ITEMS:,} rows in no order, kept by the hour for {_GROUPS} groups and {_DAYS} days. Each"
        " answer is for a group and a day, so it merges 24 cells. Memory is the whole roll-up's.",
        lambda lab: [*_visitors(lab), *_latencies(lab)],
    ),
}
