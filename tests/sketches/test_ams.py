from collections import Counter

import numpy as np
import pytest

from sketchd.errors import ArgumentError
from sketchd.runtime import memory
from sketchd.sketches import AmsMoments, from_bytes
from tests.sketches.contract import SketchContract
from tests.sketches.streams import ODD_ITEMS, short_and_long, zipf

STREAMS = {
    "zipf": lambda: zipf(10_000),
    "distinct": lambda: np.arange(10_000),
    "even": lambda: np.arange(10_000) % 50,
    "one item": lambda: np.zeros(10_000, int),
    "a burst too short to be sampled": lambda: np.maximum(np.arange(10_000), 30),
    "a burst sampled a few times": lambda: np.maximum(np.arange(10_000), 200),
    "several bursts": lambda: np.concatenate([np.arange(1000) // 100, np.arange(10, 9010)]),
    "a change of distribution": lambda: np.concatenate([zipf(5000), -(np.arange(5000) % 20)]),
    "barely past exact": lambda: zipf(300, universe=100),
}


class TestAms(SketchContract):
    kind = AmsMoments
    variants = ({"variables": 1}, {"variables": 32, "groups": 3})

    def stream(self, start, stop):
        return short_and_long(start, stop)

    def ask(self, sketch):
        return [sketch.moment(order, bounds=True) for order in (1, 2, 10)]


def exact(stream, order):
    return sum(count**order for count in Counter(stream).values())


def sketched(stream, **parameters):
    ams = AmsMoments(**parameters)
    ams.add(stream)
    return ams


@pytest.mark.parametrize(("counts", "surprise"), [([10] + [9] * 10, 910), ([90] + [1] * 10, 8110)])
def test_the_textbook_surprise_numbers(counts, surprise):
    stream = np.random.default_rng(0).permutation(np.repeat(range(11), counts))
    assert sketched(stream).moment(2, bounds=True) == (surprise,) * 3


@pytest.mark.parametrize("count", [0, 1, 999, 1000])
def test_every_order_is_exact_with_no_more_items_than_variables(count):
    stream = [*ODD_ITEMS, *zipf(1000, universe=20).tolist()][:count]
    ams = sketched(stream, variables=1000, groups=7).copy()
    for order in range(1, 11):
        assert ams.moment(order, bounds=True) == (exact(stream, order),) * 3


@pytest.mark.parametrize("name", STREAMS)
def test_the_bounds_hold_the_truth_95_times_in_100(name):
    stream, held = STREAMS[name](), Counter()
    truths = {order: exact(stream.tolist(), order) for order in (1, 2, 3, 10)}
    for seed in range(200):
        ams = sketched(stream, variables=256, seed=seed)
        for order, truth in truths.items():
            estimate, low, high = ams.moment(order, bounds=True)
            assert low <= estimate <= high
            held[order] += low <= truth <= high
    assert held[1] == 200
    assert min(held.values()) >= 184, held  # two standard deviations under 190


def test_on_a_skewed_stream_the_estimate_is_close_and_the_bounds_are_narrow():
    stream = zipf(200_000)
    truth = exact(stream.tolist(), 2)
    answers = np.array([sketched(stream, seed=seed).moment(bounds=True) for seed in range(20)])
    estimates, lows, highs = (answers / truth).T
    assert estimates.mean() == pytest.approx(1, abs=0.04)
    assert estimates.std() < 0.08
    assert (highs - lows).max() < 0.3


def test_sweeps_leave_no_trace_in_what_is_saved():
    stream = short_and_long(0, 4000, 10**6)
    reloaded = AmsMoments(variables=20, seed=1)
    for item in stream:
        reloaded.add(item)
        reloaded = from_bytes(reloaded.to_bytes())
    assert reloaded.to_bytes() == sketched(stream, variables=20, seed=1).to_bytes()


def test_odd_orders_and_more_groups_than_variables_are_refused():
    for order in (0, 11, 1.5, "two"):
        with pytest.raises(ArgumentError, match="order"):
            AmsMoments().moment(order)
    with pytest.raises(ArgumentError, match="GROUPS"):
        AmsMoments(variables=4, groups=5)


def test_the_second_moment_of_a_real_logs_urls(nasa_log):
    urls = [request["url"] for request in nasa_log]
    assert sketched(urls, variables=len(urls)).moment(2) == 23_077_381
    answers = [sketched(urls, seed=seed).moment(2, bounds=True) for seed in range(40)]
    assert sum(low <= 23_077_381 <= high for _, low, high in answers) >= 36
    assert all(abs(estimate / 23_077_381 - 1) < 0.12 for estimate, _, _ in answers)


@pytest.mark.parametrize("order", range(1, 11))
def test_sums_are_exact_past_64_bits(order):
    stream = [*[0] * 70_000, *zipf(5000).tolist()]
    assert sketched(stream, variables=len(stream)).moment(order) == exact(stream, order)


def test_a_kept_answer_is_counted_and_lasts_only_until_the_next_change():
    ams = sketched(zipf(3000).tolist(), variables=100, seed=1)
    size, used, dump = ams.nbytes, memory.used(), ams.to_bytes()
    first = ams.moment(2, bounds=True)
    assert ams.moment(2, bounds=True) is first
    assert (ams.nbytes, ams.to_bytes()) == (size, dump)
    assert memory.used() > used
    ams.add([1] * 50)
    assert first != ams.moment(2, bounds=True) == ams.copy().moment(2, bounds=True)
    ams.clear()
    assert ams.moment(2) == 0
