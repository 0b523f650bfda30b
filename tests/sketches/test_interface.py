"""What is the same for every family in-process."""

import gc
import inspect
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sketchd import sketches
from sketchd.errors import ArgumentError, FullError, OutOfMemoryError
from sketchd.runtime import dump_format, memory
from sketchd.sketches import (
    FAMILIES,
    BloomFilter,
    CountMin,
    Estimate,
    NaiveBayes,
    Reservoir,
    TopK,
    from_bytes,
)
from tests.sketches.contract import memory_to_spare

every_family = pytest.mark.parametrize("kind", FAMILIES.values(), ids=FAMILIES)


def make(kind):
    return kind(seed=1, **{"dgim": {"bits": 16}, "wbf": {"window": 5000}}.get(kind.family, {}))


def feed(sketch, values):
    if sketch.family in ("ks", "nb", "rocchio"):
        return sketch.add(values, values)
    if sketch.family == "rollup":
        return sketch.add(values, None, values)
    return sketch.add(values)


def dump_after(kind, values):
    sketch = make(kind)
    feed(sketch, values)
    return sketch.to_bytes()


def test_the_package_has_no_public_name_by_accident():
    assert [name for name in dir(sketches) if name[0] != "_"] == sorted(sketches.__all__)


def test_a_pickled_answer_names_no_private_module():
    pickled = pickle.dumps(Estimate(2, 1, 3))
    assert b"._" not in pickled
    assert pickle.loads(pickled) == Estimate(2, 1, 3)


@every_family
def test_help_shows_the_keywords_and_explains_every_method(kind):
    defaults = {name: each.default for name, each in inspect.signature(kind).parameters.items()}
    assert defaults.keys() >= kind().parameters.keys()
    assert kind(**defaults | {"seed": 1}).parameters == kind(seed=1).parameters
    assert all(getattr(kind, name).__doc__ for name in dir(kind) if name[0] != "_")


@every_family
def test_none_stands_for_any_default(kind):
    nothing = dict.fromkeys(inspect.signature(kind).parameters)
    assert kind(**nothing | {"seed": 1}).parameters == kind(seed=1).parameters


@every_family
def test_a_misspelt_keyword_names_the_class_and_the_right_ones(kind):
    with pytest.raises(TypeError, match=rf"{kind.__name__}\(\) has no parameter 'sead'.* seed"):
        kind(sead=None)


@every_family
def test_every_collection_gives_the_same_sketch(kind):
    pandas, arrow = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    values = [3, 1, 4, 1]
    collections = [
        np.array(values).reshape(2, 2),
        pandas.Series(values, dtype="Int64"),
        pandas.DataFrame({"column": values}),
        arrow.array(map(str, values)),
    ]
    assert {dump_after(kind, each) for each in collections} == {dump_after(kind, values)}


@every_family
def test_dates_and_durations_are_refused_in_every_unit(kind):
    for unit in ("M8[ns]", "M8[s]", "m8[ns]"):
        times = np.array([0, 1], unit)
        for given in (times, list(times)):
            with pytest.raises(ArgumentError, match="convert them"):
                feed(make(kind), given)


def test_reads_take_a_table_by_its_cells_and_not_its_column_names():
    table = pytest.importorskip("pandas").DataFrame({"text": ["win", "lunch"]})
    top, bayes = TopK(), NaiveBayes()
    top.add("win")
    bayes.train([("spam", "win"), ("ham", "lunch")])
    assert top.query(table, bounds=True) == [(1, 1, 1), (0, 0, 0)]
    assert [best.label for best in bayes.predict(table)] == [b"spam", b"ham"]


@pytest.mark.parametrize("kind", [CountMin, TopK])
def test_increments_may_come_as_pairs(kind):
    for pairs in ({1: 5, 2: 7}, [(1, 5), (2, 7)], np.array([[1, 5], [2, 7]])):
        sketch = kind()
        sketch.increment(pairs)
        assert sketch.query([1, 2, 5]) == [5, 7, 0]
        with pytest.raises(ArgumentError, match="its own counts"):
            sketch.increment(pairs, 2)


def test_a_full_filter_answers_for_a_whole_iterator_as_for_a_list():
    results = []
    for items in (range(40_000), list(range(40_000))):
        with pytest.raises(FullError) as refusal:
            BloomFilter(capacity=10, growth=0).add(items)
        results.append(refusal.value.results)
    assert results[0] == results[1]


@every_family
def test_threads_may_share_a_sketch(kind):
    sketch, values = make(kind), list(range(1200))

    def work(_):
        for _ in range(8):
            sketch.clear()
            feed(sketch, values)
            sketch.describe()
            from_bytes(sketch.to_bytes())
            sketch.copy()

    interval, limit = sys.getswitchinterval(), memory.limit()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(work, range(3)))
    finally:
        sys.setswitchinterval(interval)
    assert memory.limit() == limit


def passing_bytes(action):
    """The most that Python held for it, which --max-memory does not count."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_copy_of_a_table_makes_no_second_one():
    assert passing_bytes(CountMin(width=1_000_000, depth=1).copy) < 100_000


@pytest.mark.parametrize(("kind", "size"), [(TopK, {"k": 1000}), (Reservoir, {"size": 30_000})])
def test_a_merge_of_items_takes_only_memory_that_is_counted(kind, size):
    first, second = kind(**size), kind(**size)
    first.add(range(30_000))
    second.add([f"a long item, number {n}" for n in range(20)])
    second.add(range(20_000, 50_000))
    gc.collect()
    before = first.to_bytes(), memory.used()
    for spare in (0, 2_500_000):
        with memory_to_spare(spare), pytest.raises(OutOfMemoryError):
            first.merge(second)
        assert (first.to_bytes(), memory.used()) == before
    assert passing_bytes(lambda: first.merge(second)) < 100_000


def test_a_dump_of_long_items_is_not_loaded_past_the_limit():
    sample = Reservoir(size=2)
    sample.add([b"a" * 100_000, b"b" * 100_000])
    dump = sample.to_bytes()
    with memory_to_spare(50_000), pytest.raises(OutOfMemoryError):
        from_bytes(dump)


def test_a_reader_takes_across_its_pieces():
    reader = dump_format.Reader(b"abc", b"", memoryview(b"de"), b"fg")
    assert [bytes(reader.take(size)) for size in (1, 0, 5, 1)] == [b"a", b"", b"bcdef", b"g"]
    assert not reader.left
