import itertools
import math
import struct

import mmh3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.errors import ArgumentError, CorruptError, MismatchError
from sketchd.sketches import FlajoletMartin, HyperLogLog, from_bytes
from sketchd.sketches._distinct.estimates import GROUP, MEDIAN_SCALE, MEDIAN_SPREAD
from tests.sketches.contract import SketchContract, memory_to_spare, reseal

METHODS = ("ml", "pcsa", "median")
both = pytest.mark.parametrize("kind", [FlajoletMartin, HyperLogLog])


def seen(kind, items, **parameters):
    sketch = kind(**parameters)
    sketch.add(items)
    return sketch


def dense(empty, buckets):
    return from_bytes(reseal(empty, payload=struct.pack("<i", -1) + buckets.tobytes()))


def assert_accurate(answers, truth, error):
    """The promised standard error, no bias, and 95% bounds: each within the trials' own noise."""
    estimate, low, high = np.array(answers, float).T
    noise = 3 / math.sqrt(len(answers))
    assert np.sqrt(np.mean((estimate / truth - 1) ** 2)) <= error * (1 + noise / math.sqrt(2))
    if truth >= 300:  # below, estimates are rounded, and raised to what the encoding proves
        assert abs(np.mean(estimate / truth) - 1) <= error * noise
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95 - noise * math.sqrt(0.95 * 0.05)
    assert np.mean((high - low) / truth) <= 2 * 1.96 * error * 1.1
    assert np.all((low <= estimate) & (estimate <= high))


class TestFlajoletMartin(SketchContract):
    kind = FlajoletMartin
    variants = ({}, {"bitmaps": 50})

    def ask(self, sketch):
        return [sketch.count(method=method, bounds=True) for method in METHODS]


class TestHyperLogLog(SketchContract):
    kind = HyperLogLog
    variants = ({}, {"error": 0.04})

    def ask(self, sketch):
        return sketch.count(bounds=True)


@pytest.mark.parametrize(
    ("kind", "parameters", "error"),
    [
        (FlajoletMartin, {"bitmaps": 16}, 0.65 / 4),
        (FlajoletMartin, {"bitmaps": 100}, 0.065),
        (HyperLogLog, {"error": 0.1}, 0.1),
        (HyperLogLog, {"error": 0.03}, 0.03),
    ],
)
def test_the_standard_error_holds_at_every_count(kind, parameters, error):
    sketches = [kind(seed=seed, **parameters) for seed in range(400)]
    for start, stop in itertools.pairwise([0, 1, 2, 10, 17, 73, 101, 300, 2000, 15_000]):
        for sketch in sketches:
            sketch.add(np.arange(start, stop))
        assert_accurate([sketch.count(bounds=True) for sketch in sketches], stop, error)


@pytest.mark.parametrize(("kind", "error"), [(FlajoletMartin, 0.65 / 64), (HyperLogLog, 0.008)])
def test_the_default_error_holds_on_a_skewed_stream(kind, error):
    stream = np.random.default_rng(2).zipf(1.03, 100_000)
    answers = [seen(kind, stream, seed=seed).count(bounds=True) for seed in range(100)]
    assert_accurate(answers, len(np.unique(stream)), error)


def hit_levels(rng, count, buckets, per_octave):
    """Which levels of each bucket so many items would hit, drawn without making the items."""
    last = 64 - per_octave.bit_length()
    chances = np.repeat(0.5 ** np.minimum(np.arange(last + 1) + 1, last), per_octave) / per_octave
    return rng.random((buckets, len(chances))) < -np.expm1(-count / buckets * chances)


def as_bitmaps(hit):
    return np.packbits(hit, axis=1, bitorder="little")


def as_registers(hit):
    padded = np.pad(hit, ((0, 0), (25, 0)))
    top = np.max(hit * np.arange(1, hit.shape[1] + 1), axis=1)
    window = np.take_along_axis(padded, top[:, None] + np.arange(24), axis=1)
    return (top << 24 | window @ (1 << np.arange(24))).astype("<u4")


@pytest.mark.parametrize("count", [10**6, 3 * 10**12, 10**18])
def test_every_estimator_holds_at_huge_counts(count):
    rng = np.random.default_rng(3)
    empty = FlajoletMartin(bitmaps=256)
    sketches = [dense(empty, as_bitmaps(hit_levels(rng, count, 256, 1))) for _ in range(300)]
    for method, error in zip(METHODS, (0.65, 0.78, 1.9), strict=True):
        assert_accurate([s.count(method=method, bounds=True) for s in sketches], count, error / 16)
    empty = HyperLogLog(error=0.04)
    sketches = [dense(empty, as_registers(hit_levels(rng, count, 82, 4))) for _ in range(300)]
    assert_accurate([sketch.count(bounds=True) for sketch in sketches], count, 0.04)


@pytest.mark.parametrize("count", [200, 3000])
def test_the_buckets_are_as_the_papers_define_them(count):
    bitmaps, registers = np.zeros((82, 64), bool), np.zeros((82, 248), bool)
    for item in range(count):
        low, high = mmh3.hash64(str(item), 9001, signed=False)
        bitmaps[high * 82 >> 64, (low & -low).bit_length() - 1] = True
        rest = low >> 2
        registers[high * 82 >> 64, 4 * ((rest & -rest).bit_length() - 1) + low % 4] = True
    fm = seen(FlajoletMartin, range(count), bitmaps=82)
    assert fm._save()[1] == as_bitmaps(bitmaps).tobytes()
    hll = seen(HyperLogLog, range(count), error=0.04)
    assert hll._save()[1] == as_registers(registers).tobytes()
    b = np.argmin(bitmaps, axis=1).mean()
    assert fm.count(method="pcsa") == round(82 * 2**b / (0.77351 * (1 + 0.31 / 82)))
    highest = np.maximum(np.max(bitmaps * 2.0 ** np.arange(64), axis=1), 0.5)
    medians = np.median(highest[:81].reshape(-1, GROUP), axis=1)
    assert fm.count(method="median") == round(82 * medians.mean() / MEDIAN_SCALE)


@pytest.mark.parametrize("items", [20, 1000, 1200, 1450, 1700])
def test_the_median_constants_follow_from_the_law_of_r(items):
    powers = 2.0 ** np.arange(-1, 30)
    within = np.exp(-items / (2 * powers))
    majority = range(GROUP // 2 + 1, GROUP + 1)
    law = sum(math.comb(GROUP, k) * within**k * (1 - within) ** (GROUP - k) for k in majority)
    chances = np.diff(law, prepend=0)
    mean = chances @ powers
    assert mean / items == pytest.approx(MEDIAN_SCALE, rel=2e-4)
    assert math.sqrt(chances @ (powers - mean) ** 2) / mean == pytest.approx(MEDIAN_SPREAD, 0.003)


@pytest.mark.parametrize("method", ["pcsa", "median"])
def test_classic_bounds_reach_the_truth_when_items_are_few(method):
    assert FlajoletMartin().count(method=method, bounds=True) == (0, 0, 0)
    for count in (1, 500, 3000):
        estimate, low, high = seen(FlajoletMartin, range(count)).count(method=method, bounds=True)
        assert low <= count < estimate <= high


@both
def test_small_counts_are_exact_and_the_change_of_encoding_makes_no_jump(kind):
    sketch = kind()
    for count in range(300):
        assert sketch.count(bounds=True) == (count, count, count)
        assert sketch.add(count)
        assert not sketch.add([count, 0])
    before = 0
    for count in range(400, 4000, 100):
        sketch.add(range(count))
        described = sketch.describe()
        assert described["encoding"] == ("sparse" if count <= 1000 else "dense")
        assert before < described["items"] == pytest.approx(count, rel=0.015)
        assert described["low"] <= count <= described["high"]
        before = described["items"]


@both
@given(st.lists(st.lists(st.integers(0, 60), max_size=25), max_size=6), st.randoms())
def test_the_bytes_depend_only_on_the_set_of_items(kind, parts, rng):
    small = {"bitmaps": 20} if kind is FlajoletMartin else {"error": 0.06}
    sketches = [kind(**small)] + [seen(kind, part, **small) for part in parts]
    while len(sketches) > 1:
        rng.shuffle(sketches)
        sketches[0].count()
        sketches[0].merge(sketches.pop())
    whole = seen(kind, sorted({item for part in parts for item in part}), **small)
    assert sketches[0].to_bytes() == whole.to_bytes()
    assert (sketches[0].count(), sketches[0].nbytes) == (whole.count(), whole.nbytes)


@both
def test_a_large_stream_in_parts_gives_the_same_bytes(kind):
    stream = np.random.default_rng(4).permutation(300_000)
    merged = kind()
    for part in np.split(stream, [5, 900, 1100, 50_000, 50_010]):
        merged.merge(seen(kind, part))
    assert merged.to_bytes() == seen(kind, np.arange(300_000)).to_bytes()
    assert not merged.add(stream)


@both
def test_sizes(kind):
    assert seen(kind, range(10)).nbytes <= 150
    assert seen(kind, np.arange(10**5)).nbytes <= (8500 if kind is HyperLogLog else 33_000)


@both
def test_the_largest_sketch_counts(kind):
    largest = {"bitmaps": 2**20} if kind is FlajoletMartin else {"error": 0.0004}
    assert seen(kind, np.arange(10**5), **largest).count() == pytest.approx(10**5, rel=0.002)


def test_a_saturated_sketch_gives_the_largest_count():
    fm = dense(FlajoletMartin(bitmaps=16), np.full(16, 2**64 - 1, "<u8"))
    hll = dense(HyperLogLog(error=0.5), np.full(16, 248 << 24 | 0xFFFFFF, "<u4"))
    assert {hll.count(), *[fm.count(method=method) for method in METHODS]} == {2**63 - 1}


@pytest.mark.parametrize(
    "words",
    [(2, 256, 256), (2, 512, 256), (1, 248), (1, 82 << 25), (42, *range(42)), (2**32 - 2,)]
    + [(2**32 - 1, register, *[0] * 81) for register in (1, 249 << 24, 24 << 24 | 1)],
)
def test_impossible_tokens_and_registers_are_corrupt(words):
    with pytest.raises(CorruptError):
        from_bytes(reseal(HyperLogLog(error=0.04), payload=np.array(words, "<u4").tobytes()))


@both
def test_reads_of_several_change_none_and_need_no_spare_memory(kind):
    sketches = [seen(kind, range(start, start + 600)) for start in (0, 300, 5000)]
    before = [sketch.to_bytes() for sketch in sketches]
    expected = seen(kind, [*range(900), *range(5000, 5600)]).count(bounds=True)
    with memory_to_spare(-1):
        assert sketches[0].count_union(sketches, bounds=True) == expected
        assert sketches[0].overlap(sketches[1]) == (900, 300, 300, 300, 1 / 3)
        with pytest.raises(MemoryError):
            sketches[0].merge(sketches[2])
    assert [sketch.to_bytes() for sketch in sketches] == before


@both
@pytest.mark.parametrize(
    ("start", "stop"), [(0, 20_000), (5, 15), (8000, 30_000), (20_000, 20_900)]
)
def test_an_overlap_is_close_consistent_and_never_negative(kind, start, stop):
    union, shared = max(stop, 20_000), min(stop, 20_000) - start
    for seed in range(8):
        first = seen(kind, np.arange(20_000), seed=seed)
        second = seen(kind, np.arange(start, stop), seed=seed)
        found = first.overlap(second)
        assert min(found) >= 0
        assert found.union == found.intersection + found.only_first + found.only_second
        assert found.intersection + found.only_second == second.count()
        assert found.intersection == pytest.approx(shared, abs=0.03 * union)
        assert found.jaccard == pytest.approx(shared / union, abs=0.02)


def test_unlike_sketches_and_odd_parameters_are_refused():
    for other in (FlajoletMartin(), HyperLogLog(seed=1), HyperLogLog(error=0.01), None):
        with pytest.raises(MismatchError):
            HyperLogLog().overlap(other)
    for error in (0, 1, 5, 1e-15):
        with pytest.raises(ArgumentError, match="ERROR"):
            HyperLogLog(error=error)
    with pytest.raises(ArgumentError, match="METHOD"):
        FlajoletMartin().count(method="mean")
    assert seen(HyperLogLog, "x", error=0.99).count() == 1
