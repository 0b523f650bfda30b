import math
import struct
import sys
from fractions import Fraction

import numpy as np
import pytest

from sketchd.errors import (
    ArgumentError,
    CorruptError,
    CounterOverflowError,
    MismatchError,
    OutOfMemoryError,
)
from sketchd.sketches import DDSketch, from_bytes
from tests.sketches.contract import SketchContract, memory_to_spare, reseal

LARGEST, LEAST = sys.float_info.max, math.ulp(0)
SHARES = np.sort([0.0001, 0.001, *np.arange(101) / 100, 0.999, 0.9999])


def any_floats(rng, size):
    values = rng.integers(2**64, size=size, dtype=np.uint64).view(float)
    return values[np.isfinite(values)]


STREAMS = {
    "log-normal": lambda rng: rng.lognormal(size=20_000),
    "both signs": lambda rng: rng.normal(size=20_000).round(3),
    "negative": lambda rng: -rng.pareto(1, size=20_000),
    "ties": lambda rng: rng.choice([0, -0.0, 1, 2, 4, 1000, -3], size=5000),
    "narrow": lambda rng: 1e9 + rng.random(5000),
    "subnormal": lambda rng: rng.integers(-400, 400, size=5000) * LEAST,
    "least normal": lambda rng: sys.float_info.min * rng.lognormal(size=5000),
    "huge": lambda rng: LARGEST * rng.uniform(-1, 1, size=5000),
    "strays": lambda rng: np.append(rng.lognormal(size=5000), [LEAST, LARGEST, -1e-300, -LARGEST]),
}
TOO_WIDE = {
    "60 decades": lambda rng: 10 ** rng.uniform(-30, 30, size=20_000),
    "any float": lambda rng: any_floats(rng, 20_000),
}


def filled(values, error=0.01):
    sketch = DDSketch(error=error)
    sketch.add(values)
    return sketch


def check_quantiles(sketch, values, error):
    ordered = np.sort(values)
    truths = ordered[np.minimum((SHARES * len(values)).astype(int), len(values) - 1)]
    answers = sketch.quantile(SHARES, bounds=True)
    assert [answer.estimate for answer in answers] == sketch.quantile(SHARES)
    assert answers == sorted(answers)
    for (estimate, low, high), truth in zip(answers, truths, strict=True):
        assert low <= truth <= high
        assert low <= estimate <= high
        assert abs(Fraction(estimate) - Fraction(truth)) <= Fraction(error) * abs(Fraction(truth))


class TestContract(SketchContract):
    kind = DDSketch
    variants = ({}, {"error": 0.0001}, {"error": 0.3})

    def stream(self, start, stop):
        return [(n * n % 1009 - 100) * 2.0 ** (n % 23) / 7 for n in range(start, stop)]

    def ask(self, sketch):
        points = [-math.inf, -5, 0, 1000, 1e300]
        answers = sketch.quantile([0, 0.1, 0.5, 1], bounds=True), sketch.cdf(points, bounds=True)
        return repr((answers, sketch.describe()))


@pytest.mark.parametrize("error", [0.0001, 0.01, 0.2, 0.99])
@pytest.mark.parametrize("name", STREAMS)
def test_every_quantile_is_within_the_error(name, error):
    values = STREAMS[name](np.random.default_rng(1))
    sketch = filled(values, error)
    assert sketch.describe()["relative_error"] == error
    check_quantiles(sketch, values, error)


@pytest.mark.parametrize("error", [0.001, 0.01, 0.3])
def test_values_at_the_very_edges_of_a_bucket_are_within_the_error(error):
    for start in (1.0, 1.97, 3e200, 7e-200, 300 * LEAST):
        _, low, high = filled([0, start, LARGEST], error).quantile(0.5, bounds=True)
        for edge in (low, high):
            for step in range(-60, 60, 3):
                values = [0, edge * (1 + step * 1e-12), LARGEST]
                estimate, low, high = filled(values, error).quantile(0.5, bounds=True)
                assert low <= values[1] <= high
                assert abs(estimate / values[1] - 1) <= error


@pytest.mark.parametrize("name", TOO_WIDE)
def test_too_wide_a_range_collapses_and_shows_its_error(name):
    values = TOO_WIDE[name](np.random.default_rng(2))
    sketch = filled(values)
    described = sketch.describe()
    assert 1024 <= described["buckets"] <= 2048
    assert sketch.nbytes <= sketch._most_bytes < 60_000
    assert described["error"] == 0.01
    exact = math.tanh(math.atanh(0.01) * 2 ** described["collapses"])
    assert 0.01 < described["relative_error"] == pytest.approx(exact)
    check_quantiles(sketch, values, described["relative_error"])


@pytest.mark.parametrize("name", STREAMS | TOO_WIDE)
def test_the_cdf_is_within_its_bounds(name):
    values = np.sort((STREAMS | TOO_WIDE)[name](np.random.default_rng(3)))
    points = [*values[::97], *np.nextafter(values[::97], 0), 0, values[-1], -math.inf, math.inf]
    answers = filled(values).cdf(points, bounds=True)
    for point, (estimate, low, high) in zip(points, answers, strict=True):
        truth = sum(np.searchsorted(values, point, side) for side in ("left", "right")) / 2
        assert low <= truth / len(values) <= high
        assert estimate == pytest.approx((low + high) / 2)
    assert answers[-2:] == [(0, 0, 0), (1, 1, 1)]


@pytest.mark.parametrize("name", STREAMS | TOO_WIDE)
def test_the_bytes_depend_only_on_the_set_of_values(name):
    rng = np.random.default_rng(4)
    values = (STREAMS | TOO_WIDE)[name](rng)
    whole, in_batches, merged = filled(values), DDSketch(), DDSketch()
    for order in (np.sort(values), rng.permutation(values)):
        in_batches.clear()
        merged.clear()
        cuts = np.cumsum(rng.choice([0, 1, 1, 2, 5, 17, 300], size=200))
        parts = np.split(order, cuts)
        for part in parts:
            in_batches.add(part)
        for index in rng.permutation(len(parts)):
            merged.merge(filled(parts[index]))
        for other in (in_batches, merged, from_bytes(whole.to_bytes())):
            assert other.to_bytes() == whole.to_bytes()
            assert other.describe() == whole.describe()


def test_sketches_with_different_collapses_merge_either_way():
    rng = np.random.default_rng(5)
    wide, narrow = any_floats(rng, 9000), rng.normal(size=9000)
    whole = filled(np.append(wide, narrow)).to_bytes()
    for first, second in ((wide, narrow), (narrow, wide)):
        sketch = filled(first)
        sketch.merge(filled(second))
        assert sketch.to_bytes() == whole


def test_only_equal_errors_merge_and_the_seed_does_not_matter():
    sketch = DDSketch(seed=5)
    sketch.merge(filled([1]))
    with pytest.raises(MismatchError, match="ERROR"):
        sketch.merge(filled([1], 0.02))
    assert sketch.describe()["items"] == 1


@pytest.mark.parametrize("name", sorted(STREAMS.keys() - {"huge", "strays"}))
def test_the_sum_and_the_ends_are_exact(name):
    values = STREAMS[name](np.random.default_rng(6))
    exact = {"sum": math.fsum(values), "minimum": values.min(), "maximum": values.max()}
    assert filled(values).describe().items() >= exact.items()


def test_a_sum_survives_cancellation_and_overflow():
    assert filled([1e18, 0.25, -1e18]).sum == 0.25
    assert filled([LARGEST, LARGEST, -LARGEST]).sum == LARGEST
    assert filled([-LARGEST] * 2).sum == -math.inf


def test_an_empty_sketch_and_one_of_a_single_value():
    sketch = DDSketch()
    assert np.isnan([sketch.quantile(0.5), sketch.cdf(1), sketch.minimum]).all()
    assert sketch.describe().items() >= {"sum": 0, "minimum": None, "buckets": 0}.items()
    sketch.add([7] * 5)
    assert sketch.quantile([0, 0.5, 1], bounds=True) == [(7, 7, 7)] * 3
    assert sketch.cdf([6.999, 7, 7.001]) == [0, 0.5, 1]


def test_it_starts_small_and_stays_small():
    values = np.random.default_rng(7).lognormal(size=1_000_000)
    assert filled(values[:10]).nbytes < 350
    sketch = filled(values)
    assert len(sketch.to_bytes()) < sketch.nbytes < 5000


def test_without_memory_known_buckets_still_count_and_nothing_else_changes():
    sketch, other = filled([1, 2, 3]), filled(range(500))
    with memory_to_spare(0):
        assert sketch.add([1, 2]) == 5
        before = sketch.to_bytes()
        for refused in (lambda: sketch.add([1, 2, *range(500)]), lambda: sketch.merge(other)):
            with pytest.raises(OutOfMemoryError):
                refused()
            assert sketch.to_bytes() == before


def test_the_count_never_wraps():
    sketch = filled([3.0, 5.0])
    for _ in range(61):
        sketch.merge(sketch.copy())
    before = sketch.to_bytes()
    with pytest.raises(CounterOverflowError):
        sketch.merge(sketch.copy())
    assert from_bytes(before).to_bytes() == sketch.to_bytes()
    assert sketch.sum == 2.0**64
    assert sketch.quantile([0.25, 0.75, 1]) == pytest.approx([3, 5, 5], rel=0.01)


def test_too_small_an_error_is_refused():
    with pytest.raises(ArgumentError, match=r"at least 0\.0001"):
        DDSketch(error=1e-15)


@pytest.mark.parametrize(
    ("at", "layout", "value"),
    [
        (0, "<I", 8),  # collapses
        (0, "<I", 1),
        (12, "<d", 0.5),  # the minimum
        (20, "<d", math.nan),
        (36, "<q", 2**40),  # the sum
        (76, "<Q", 0),  # the first page's mask
        (88, "<I", 1),  # and its first index
        (-8, "<q", 0),  # the last count
        (-8, "<q", 2**63 - 1),
    ],
)
def test_an_impossible_dump_is_refused(at, layout, value):
    sketch = filled([1, 2, 1000])
    payload = bytearray(b"".join(sketch._save()))
    struct.pack_into(layout, payload, at, value)
    with pytest.raises(CorruptError):
        from_bytes(reseal(sketch, payload=bytes(payload)))
