import pickle

import numpy as np
import pytest

from sketchd_bench.measurement import Latencies, Measurement


def test_a_run_of_requests_gives_the_percentiles_of_its_members():
    latencies = Latencies()
    latencies.record_run(1.0, 100_000, 1e-5)
    exact = np.percentile(1000 - np.arange(100_000) * 0.01, [1, 50, 99])
    assert latencies.count == 100_000
    for found, truth in zip(latencies.at([1, 50, 99]), exact, strict=True):
        assert truth - 0.01 <= found <= truth * 1.012


def test_workers_add_up_side_by_side_and_rounds_end_to_end():
    parts = [Measurement(2.0, items=10), Measurement(2.0, items=30, errors=1, first_error="x")]
    for part, seconds in zip(parts, (0.001, 0.5), strict=True):
        part.latency.record(seconds, 50)
        part.timeline[3] = (part.items, seconds)
    together = Measurement.of_workers(pickle.loads(pickle.dumps(parts)))
    assert (together.items_per_second, together.errors, together.first_error) == (20, 1, "x")
    assert together.timeline == {3: (40, 0.5)}
    assert together.latency.at([50, 99]) == pytest.approx([1, 500], rel=0.002)
    assert Measurement.of_rounds(parts).items_per_second == 10


def test_a_busy_generator_is_warned_and_an_idle_one_is_not():
    assert "generator was the limit" in Measurement(generator_cpu=0.97).warnings()[0]
    assert Measurement(generator_cpu=0.5).warnings() == []
    starved = Measurement.of_workers([Measurement(generator_cpu=0.3, generator_queued=0.65)])
    assert "waited for a core 65%" in starved.warnings()[0]


@pytest.mark.parametrize(("delay", "warned"), [(0.009, True), (0.0001, False)])
def test_in_an_open_loop_only_the_generators_own_lateness_is_warned(delay, warned):
    seen = Measurement(generator_cpu=1.0)
    seen.latency.record(0.010)
    seen.send_delay.record(delay)
    assert bool(seen.warnings()) == warned
