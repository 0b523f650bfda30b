import random
import struct
from collections import Counter

import numpy as np
import pytest

from sketchd.errors import (
    ArgumentError,
    CorruptError,
    CounterOverflowError,
    MismatchError,
    OutOfMemoryError,
)
from sketchd.runtime import memory
from sketchd.runtime.batch import Shape
from sketchd.sketches import TopK, from_bytes
from tests.sketches.contract import SketchContract, memory_to_spare, reseal
from tests.sketches.streams import ODD_ITEMS, names, short_and_long, zipf


def long_tail(items, seed=1):
    """Item n occurs about 400 / n^0.45 times, so the top ten are 1 to 10."""
    ranks = np.arange(1, items + 1)
    counts = np.maximum(1, 400 / ranks**0.45).astype(int)
    return np.random.default_rng(seed).permutation(np.repeat(ranks, counts))


STREAMS = {
    "zipf": lambda: zipf(100_000),
    "sequential": lambda: np.arange(30_000),
    "a change of distribution": lambda: np.concatenate([zipf(40_000), -zipf(60_000, 1)]),
    "one more item than counters": lambda: np.arange(50_000) % 1025,
    "a long tail": lambda: long_tail(20_000),
    "the frequent come last": lambda: np.sort(zipf(50_000))[::-1],
}


class TestTopK(SketchContract):
    kind = TopK
    variants = ({"k": 3}, {"k": 100})

    def stream(self, start, stop):
        return short_and_long(start, stop, 211)

    def ask(self, sketch):
        return sketch.top(), sketch.query(self.stream(0, 50), bounds=True)


def check(topk, exact):
    total, widest = sum(exact.values()), topk.describe()["error_bound"]
    assert topk.total == total
    assert widest <= total / max(512, 16 * topk.parameters["k"])
    for (estimate, low, high), count in zip(
        topk.query(exact, bounds=True), exact.values(), strict=True
    ):
        assert estimate == low <= count <= high <= low + widest
    rows = topk.top(10**9)
    assert [row.estimate for row in rows] == topk.query([row.item for row in rows])
    assert [row.estimate for row in rows] == sorted((row.estimate for row in rows), reverse=True)
    assert {row.item for row in rows} >= {item for item in exact if exact[item] > widest}
    for count in (1, 7, 300):
        assert topk.top(count) == rows[:count]


@pytest.mark.parametrize("name", STREAMS)
def test_the_bounds_are_certain_and_narrow(name):
    stream, topk = STREAMS[name](), TopK()
    topk.add(stream)
    check(topk, Counter(names(stream)))


@pytest.mark.parametrize("bits", [1, 9, 20, 48])
def test_the_bounds_hold_for_increments_of_any_size(bits):
    rng, topk, exact = random.Random(bits), TopK(), Counter()
    items = [item * 5 for item in names(zipf(20_000))]
    counts = [rng.getrandbits(bits) for _ in items]
    topk.increment(items, counts)
    for item, count in zip(items, counts, strict=True):
        exact[item] += count
    check(topk, exact)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("parts", [1, 4])
def test_the_top_ten_are_found_above_a_long_tail(seed, parts):
    shape = {"redis_shape": [2000, 7, 0.925]}
    topk = TopK(**shape)
    for part in np.array_split(long_tail(200_000, seed), parts):
        piece = TopK(**shape)
        piece.add(part)
        topk.merge(piece)
    assert {int(row.item) for row in topk.top()} == set(range(1, 11))
    assert topk.nbytes <= 1.5 * 8 * 2000 * 7


def test_a_purge_or_a_merge_spares_the_list():
    topk, other = TopK(), TopK()
    topk.increment(range(1024), 50)
    other.increment(range(2000, 3024), 50)
    listed = topk.top()
    assert listed == [(b"%d" % n, 50, 50, 50) for n in range(10)]
    other.merge(topk)
    assert [row.estimate for row in other.copy().top()] == [50] * 10
    topk.add("new")
    assert topk.top() == topk.copy().top() == listed


@pytest.mark.parametrize(("error", "counters"), [(0.2, 40), (0.01, 200), (0.0001, 20_000)])
def test_error_sets_the_counters_and_the_width_of_the_bounds(error, counters):
    stream, topk = long_tail(50_000), TopK(error=error)
    topk.add(stream)
    items, counts = np.unique(stream, return_counts=True)
    _, low, high = np.array(topk.query(items, bounds=True)).T
    assert topk.describe()["counters"] == counters
    assert ((low <= counts) & (counts <= high) & (high - low <= error * len(stream))).all()


def test_filters_of_different_sizes_merge():
    stream = long_tail(20_000)
    first, second = TopK(redis_shape=[5000, 7, 0.9]), TopK()
    first.add(stream[::2])
    second.add(stream[1::2])
    first.merge(second)
    check(first, Counter(names(stream)))


def test_the_top_hundred_of_a_skewed_stream_are_found():
    stream, topk = zipf(500_000), TopK(k=100)
    topk.add(stream)
    exact = Counter(names(stream))
    largest = [count for _, count in exact.most_common(100)]
    assert [exact[row.item] for row in topk.top()] == pytest.approx(largest, rel=0.01)
    assert [row.estimate for row in topk.top()] == pytest.approx(largest, rel=0.01)


@pytest.mark.parametrize("name", STREAMS)
def test_a_merge_keeps_the_bounds_of_one_sketch(name):
    stream, merged = STREAMS[name](), TopK()
    *parts, rest = np.array_split(stream, 9)
    for part in parts:
        topk = TopK()
        topk.add(part)
        merged.merge(topk)
    merged = merged.copy()
    merged.add(rest)
    check(merged, Counter(names(stream)))


def test_purges_fall_alike_in_batches_one_by_one_and_after_a_reload():
    stream = [item * 4 for item in names(zipf(8000))]
    batched, single = TopK(), TopK()
    batched.add(stream)
    for at, item in enumerate(stream):
        single.add(item)
        if at % 1000 == 0:
            single = from_bytes(single.to_bytes())
    assert batched.describe()["error_bound"] > 1
    assert single.to_bytes() == batched.to_bytes()


def test_items_of_every_length_come_back_whole():
    topk = TopK(k=100)
    topk.increment(ODD_ITEMS, range(len(ODD_ITEMS), 0, -1))
    assert [row.item for row in topk.copy().top()] == ODD_ITEMS


def test_items_that_differ_in_one_byte_or_only_in_length_are_apart():
    items = [bytes(size) for size in range(40)]
    items += [bytes(at) + b"x" + bytes(size - at) for size in range(40) for at in range(size + 1)]
    topk = TopK()
    topk.add(items * 2)
    assert topk.query(items) == [2] * len(items)


def test_a_refused_increment_or_merge_changes_nothing():
    topk, other = TopK(), TopK()
    assert topk.increment({"x": 2**63 - 3, "nothing": 0}) == 2**63 - 3
    other.increment("y", 3)
    before = topk.to_bytes()
    for error, refused in [
        (CounterOverflowError, lambda: topk.increment(["a", "b"], [1, 2])),
        (CounterOverflowError, lambda: topk.add(["a", "b", "c"])),
        (CounterOverflowError, lambda: topk.merge(other)),
        (ArgumentError, lambda: topk.increment(["a", "b"], [1, -1])),
        (ArgumentError, lambda: topk.increment(["a", "b"], [1])),
        (MismatchError, lambda: topk.merge(TopK(k=11))),
    ]:
        with pytest.raises(error):
            refused()
    assert topk.to_bytes() == before
    assert topk.top() == [(b"x", *[2**63 - 3] * 3)]


def test_whatever_memory_is_left_a_write_is_whole_or_refused():
    items, other = short_and_long(0, 3000, 10**6), TopK()
    empty = other.to_bytes()
    other.add(items)
    for write in (lambda topk: topk.add(items), lambda topk: topk.merge(other)):
        outcomes = set()
        for spare in range(0, 120_000, 8000):
            topk = TopK()
            with memory_to_spare(spare):
                try:
                    write(topk)
                except OutOfMemoryError:
                    assert topk.to_bytes() == empty
            outcomes.add(topk.total)
        assert outcomes == {0, 3000}


def test_a_dump_that_holds_an_item_twice_is_refused():
    counter = struct.pack("<I1sqq", 1, b"a", 1, 1)
    assert from_bytes(reseal(TopK(), payload=struct.pack("<qqI", 2, 0, 1) + counter)).total == 2
    with pytest.raises(CorruptError, match="twice"):
        from_bytes(reseal(TopK(), payload=struct.pack("<qqI", 2, 0, 2) + counter * 2))


def test_the_most_requested_url_of_a_real_log(nasa_log):
    topk, urls = TopK(), [request["url"].encode() for request in nasa_log]
    topk.add(urls)
    assert topk.top(1) == [(b"/images/NASA-logosmall.gif", 2140, 2140, 2140)]
    check(topk, Counter(urls))


def add_expelling(topk, items):
    return topk._run(TopK._ADD_EXPELLING, Shape.NAMES, items)


def listed(topk, items):
    return topk._run(TopK._LISTED, Shape.FLAGS, items)


@pytest.mark.parametrize("k", [1, 7, 40])
@pytest.mark.parametrize("skew", [0, 3])
def test_the_expelled_item_is_one_that_left_the_list(k, skew):
    rng, topk, twin = random.Random(k), TopK(k=k), TopK(k=k)
    expulsions = 0
    for _ in range(4000):
        item = b"%d" % int(10**6 * rng.random() ** (1 + skew)) + b"-" * rng.choice([0, 20])
        n = rng.choice([0, 1, 1, 2])
        twin.increment(item, n)
        if rng.random() < 0.02:
            topk.increment(item, n)
            continue
        before = {row.item for row in topk.top()}
        (expelled,) = topk._run(TopK._INCREMENT_EXPELLING, Shape.NAMES, [item, n], 0, 2)
        after = {row.item for row in topk.top()}
        assert expelled in (before - after or {None})
        assert listed(topk, [item, *before]) == [each in after for each in [item, *before]]
        expulsions += expelled is not None
    assert expulsions
    assert topk.describe()["error_bound"] > 0
    assert topk.to_bytes() == twin.to_bytes()


def test_the_list_is_right_after_a_clear_and_without_spare_memory():
    topk = TopK(k=1)
    assert add_expelling(topk, ["a", "b", "b"]) == [None, None, b"a"]
    topk.clear()
    topk.add(["a", "a", "b"])
    before = topk.to_bytes()
    with memory_to_spare(0):
        with pytest.raises(OutOfMemoryError):
            add_expelling(topk, ["b", "b"])
        assert listed(topk, ["a", "b"]) == [True, False]
    assert topk.to_bytes() == before


def test_a_kept_list_is_counted_and_gives_way_to_every_write():
    sketch, other = TopK(k=2), TopK(k=2)
    sketch.add(["a", "a", "b"])
    other.increment([("d", 9)])
    before = memory.used()
    assert sketch.top() == sketch.top() == [(b"a", 2, 2, 2), (b"b", 1, 1, 1)]
    assert memory.used() > before
    assert sketch._rows(None, 1) == [b"a", b"b"]
    sketch.add([])
    assert memory.used() == before
    for write, expected in [
        (lambda: sketch.add(["b", "b"]), [b"b", b"a"]),
        (lambda: sketch.increment([("c", 5)]), [b"c", b"b"]),
        (lambda: sketch.merge(other), [b"d", b"c"]),
        (sketch.clear, []),
    ]:
        sketch.top()
        write()
        assert [row.item for row in sketch.top()] == expected
