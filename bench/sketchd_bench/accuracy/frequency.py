"""Counts of items over a whole stream, and its moments."""

from collections.abc import Callable, Iterator

import numpy as np

from sketchd.sketches import AmsMoments, CountMin, Estimate, TopK
from sketchd_bench.accuracy import checks
from sketchd_bench.accuracy.experiment import ITEMS, Experiment, Lab, Point, coverage

_FAILURE = 0.01


def _count_min(lab: Lab) -> Iterator[Point]:
    stream = lab.zipf(ITEMS)
    items, truth = np.unique(stream, return_counts=True)
    for method, conservative in (("plain", False), ("CONSERVATIVE", True)):
        for error in (0.01, 0.003, 0.001, 0.0003):
            excesses = []
            for seed in lab.seeds(20):
                sketch = CountMin(
                    error=error, failure=_FAILURE, conservative=conservative, seed=seed
                )
                sketch.add(stream)
                excesses.append(np.array(sketch.query(items)) - truth)
            excess = np.concatenate(excesses) / ITEMS
            # Items hash independently, so within one sketch too they fail nearly independently.
            over = int((excess > error).sum())
            tests = (
                checks.never("never under the truth", int((excess < 0).sum())),
                checks.rate_at_most("within ERROR but for FAILURE", over, len(excess), _FAILURE),
            )
            measured = float(np.quantile(excess, 1 - _FAILURE))
            yield Point(method, f"ERROR {error:g}", sketch.nbytes, measured, error, tests)


def _top_k(lab: Lab) -> Iterator[Point]:
    for k in (10, 100, 300):
        worst = widest = outside = 0
        for _ in lab.seeds(20):
            # Half way through, other items become the frequent ones.
            stream = np.concatenate([lab.zipf(ITEMS // 2), ITEMS - lab.zipf(ITEMS // 2)])
            items, truth = np.unique(stream, return_counts=True)
            sketch = TopK(k=k)
            sketch.add(stream)
            estimate, low, high = np.array(
                list(zip(*sketch.query(items, bounds=True), strict=True))
            )
            worst = max(worst, int(abs(estimate - truth).max()))
            widest = max(widest, int((high - low).max()))
            outside += int(((truth < low) | (truth > high)).sum())
        promised = 2 / max(1024, 32 * k)
        tests = (
            checks.never("the bounds hold the truth", outside),
            checks.never("within 2 × total / counters", max(worst, widest) > promised * ITEMS),
        )
        yield Point("top-k", f"K {k}", sketch.nbytes, worst / ITEMS, promised, tests)
    yield from _long_tail(lab)


def _long_tail(lab: Lab) -> Iterator[Point]:
    ranks = np.arange(1, 2 * ITEMS + 1)
    truth = np.maximum(1, 400 / ranks**0.45).astype(int)
    settings: dict[str, Callable[[int], TopK]] = {
        "TOPK.RESERVE 10 2000 7": lambda seed: TopK(redis_shape=[2000, 7, 0.925], seed=seed),
        "ERROR 0.0005": lambda seed: TopK(error=0.0005, seed=seed),
    }
    for setting, make in settings.items():
        worst = missed = 0
        for seed in lab.seeds(20):
            sketch = make(seed)
            sketch.add(lab.random.permutation(np.repeat(ranks, truth)))
            worst = max(worst, int((truth[:1000] - sketch.query(ranks[:1000])).max()))
            missed = max(missed, sum(int(row.item) > 10 for row in sketch.top()))
        tests = (checks.never("lists at least 9 of the true top 10", missed > 1),)
        yield Point("long tail", setting, sketch.nbytes, worst / truth.sum(), None, tests)


def _moments(lab: Lab) -> Iterator[Point]:
    stream = lab.zipf(ITEMS)
    counts = np.unique(stream, return_counts=True)[1].tolist()
    for variables in (256, 1024, 4096):
        answers: dict[int, list[Estimate[int]]] = {2: [], 3: []}
        for seed in lab.seeds(200):
            sketch = AmsMoments(variables=variables, seed=seed)
            sketch.add(stream)
            for order, given in answers.items():
                given.append(sketch.moment(order, bounds=True))
        for order, given in answers.items():
            truth = sum(count**order for count in counts)
            estimate, low, high = np.array(given, dtype=float).T / truth
            yield Point(
                f"order {order}",
                f"VARIABLES {variables}",
                sketch.nbytes,
                float(np.quantile(abs(estimate - 1), 0.95)),
                float(np.maximum(high - estimate, estimate - low).mean()),
                [coverage(given, truth)],
            )


EXPERIMENTS = {
    "cms": Experiment(
        "Count-Min",
        "excess / total, 99th percentile",
        f"{ITEMS:,} Zipf items, at FAILURE {_FAILURE}. Every item that occurs is asked about.",
        _count_min,
    ),
    "topk": Experiment(
        "Top-k",
        "worst error / total",
        f"{ITEMS:,} Zipf items, whose ranking is reversed half way. Every item that occurs is asked"
        " about. In the long tail, item n of 200,000 occurs 400 / n^0.45 times, and at least once.",
        _top_k,
    ),
    "ams": Experiment(
        "Frequency moments",
        "relative error, 95th percentile",
        f"{ITEMS:,} Zipf items. The promise is that BOUNDS hold 95% of the time; its line is the"
        " mean distance from the estimate to the farther bound.",
        _moments,
    ),
}
