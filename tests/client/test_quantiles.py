import numpy as np

from sketchd.sketches import DDSketch, TDigest
from sketchd_client._chunks import CHUNK


def test_quantiles_and_their_bounds_are_those_of_a_local_digest(client):
    values, local = np.random.default_rng(1).normal(size=5000), TDigest(compression=50)
    client.tdcreate("k", compression=50)
    assert client.tdadd("k", values) == local.add(values)
    assert client.tdquantile("k", [0.1, 0.9]) == local.quantile([0.1, 0.9])
    assert client.tdquantile("k", 0.5, bounds=True) == local.quantile(0.5, bounds=True)._asdict()
    points = np.linspace(-3, 3, CHUNK + 1)
    expected = [answer._asdict() for answer in local.cdf(points, bounds=True)]
    assert client.tdcdf("k", points, bounds=True) == expected


def test_a_ddsketch_answers_as_a_local_one(client):
    values, local = np.random.default_rng(2).normal(size=CHUNK + 1), DDSketch(error=0.02)
    assert client.ddcreate("k", error=0.02) == "OK"
    assert client.ddadd("k", values) == local.add(values)
    assert client.ddquantile("k", [0.1, 0.9]) == local.quantile([0.1, 0.9])
    assert client.ddquantile("k", 0.5, bounds=True) == local.quantile(0.5, bounds=True)._asdict()
    assert client.ddcdf("k", 1) == local.cdf(1)
    assert client.dump("k") == local.to_bytes()
