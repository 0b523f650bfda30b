"""Quantiles: how far off a t-digest's answer is in rank, and a DDSketch's in value."""

from collections.abc import Iterator

import numpy as np

from sketchd.sketches import DDSketch, TDigest
from sketchd_bench.accuracy import checks
from sketchd_bench.accuracy.experiment import ITEMS, Array, Experiment, Lab, Point

_QUANTILES = np.array([0.0001, 0.001, *np.arange(1, 100) / 100, 0.999, 0.9999])
_TAILS = [0, 1, -2, -1]
_DEFAULT = 100  # the one COMPRESSION for which the manual states the estimate's limits
_TAIL_LIMIT = 0.0002


def _rank_errors(sketch: TDigest, ordered: Array) -> Array:
    """A value that occurs many times has a range of ranks, any of which is right."""
    answers = sketch.quantile(_QUANTILES)
    low = np.searchsorted(ordered, answers, side="left") / len(ordered)
    high = np.searchsorted(ordered, answers, side="right") / len(ordered)
    return np.asarray(np.maximum(0, np.maximum(low - _QUANTILES, _QUANTILES - high)))


def _clusters(random: np.random.Generator) -> Array:
    return random.normal(100 * random.integers(5, size=ITEMS))


def _outside(sketch: TDigest | DDSketch, ordered: Array) -> int:
    _, low, high = np.array(sketch.quantile(_QUANTILES, bounds=True)).T
    truth = ordered[(_QUANTILES * len(ordered)).astype(int)]
    return int(((truth < low) | (truth > high)).sum())


def _t_digest(lab: Lab) -> Iterator[Point]:
    for method, limit, draw in (
        ("log-normal", 0.002, lambda random: random.lognormal(size=ITEMS)),
        ("five clusters", 0.02, _clusters),
    ):
        streams = [draw(np.random.default_rng(seed)) for seed in lab.seeds(20)]
        for compression in (25, 50, _DEFAULT, 200, 400):
            errors, promised, outside, beyond = np.zeros(len(_QUANTILES)), 0.0, 0, 0
            for stream in streams:
                sketch, ordered = TDigest(compression=compression), np.sort(stream)
                sketch.add(stream)
                own, bound = _rank_errors(sketch, ordered), sketch.describe()["rank_error"]
                errors, promised = np.maximum(errors, own), max(promised, bound)
                outside += _outside(sketch, ordered)
                beyond += own.max() > bound
            worst = float(errors.max())
            tests = [
                checks.never("BOUNDS hold the truth", outside),
                checks.never("ranks are within rank_error", beyond),
            ]
            if compression == _DEFAULT:
                tests += [
                    checks.never(f"ranks are within {limit:.1%}", worst > limit),
                    checks.never("the tails are within 0.02%", errors[_TAILS].max() > _TAIL_LIMIT),
                ]
            yield Point(method, f"COMPRESSION {compression}", sketch.nbytes, worst, promised, tests)


def _both_signs(random: np.random.Generator) -> Array:
    return random.standard_cauchy(size=ITEMS)


def _dd(lab: Lab) -> Iterator[Point]:
    for method, draw in (
        ("log-normal", lambda random: random.lognormal(size=ITEMS)),
        ("heavy tails of both signs", _both_signs),
        ("60 powers of ten", lambda random: 10 ** random.uniform(-30, 30, size=ITEMS)),
    ):
        streams = [np.sort(draw(np.random.default_rng(seed))) for seed in lab.seeds(20)]
        for error in (0.05, 0.02, 0.01, 0.005, 0.001):
            worst, promised, outside, beyond = 0.0, 0.0, 0, 0
            for stream in streams:
                sketch = DDSketch(error=error)
                sketch.add(stream)
                truth = stream[(_QUANTILES * ITEMS).astype(int)]
                own = float(np.abs(sketch.quantile(_QUANTILES) / truth - 1).max())
                bound = sketch.describe()["relative_error"]
                worst, promised = max(worst, own), max(promised, bound)
                outside += _outside(sketch, stream)
                beyond += own > bound
            tests = [
                checks.never("BOUNDS hold the truth", outside),
                checks.never("values are within relative_error", beyond),
            ]
            yield Point(method, f"ERROR {error}", sketch.nbytes, worst, promised, tests)


EXPERIMENTS = {
    "tdigest": Experiment(
        "t-digest",
        "worst error in rank",
        f"{ITEMS:,} values, asked for every percentile and the far tails. The promised line is"
        f" rank_error from DESCRIBE, which is certain. At COMPRESSION {_DEFAULT} the estimates must"
        " also be within the manual's 0.2% on smooth data and 2% on clusters.",
        _t_digest,
    ),
    "dd": Experiment(
        "DDSketch",
        "worst relative error in value",
        f"{ITEMS:,} values, asked for every percentile and the far tails. The promised line is"
        " relative_error from DESCRIBE, which is certain. It is ERROR until buckets collapse, as"
        " they must over 60 powers of ten.",
        _dd,
    ),
}
