from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sketchd.sketches import Rollup
from sketchd_client import NoKeyError, RollupRow

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def test_columns_of_a_frame_give_the_rollup_that_they_give_in_process(client):
    pandas, rng = pytest.importorskip("pandas"), np.random.default_rng(1)
    frame = pandas.DataFrame(
        {
            "endpoint": rng.choice(["/a", "/b"], 10_000),
            "time": NOON + pandas.to_timedelta(rng.integers(180, size=10_000), "s"),
            "ms": rng.lognormal(size=10_000),
        }
    )
    client.rollcreate("latency", "dd", every=timedelta(minutes=1), options={"error": 0.02})
    assert client.rolladd("latency", frame.endpoint, frame.time, frame.ms) == 10_000
    local = Rollup("dd", every=timedelta(minutes=1), options={"error": 0.02})
    local.add(frame.endpoint, frame.time, frame.ms)
    assert client.dump("latency") == local.to_bytes()
    rows = client.rollquery("latency", "DDQUANTILE", 0.99, by="group", step=timedelta(minutes=1))
    assert rows == local.query(
        lambda dd: dd.quantile([0.99]), by="group", step=timedelta(minutes=1)
    )
    table = pandas.DataFrame(rows)
    assert list(table.columns) == ["group", "time", "items", "answer"]
    assert (len(table), table["items"].sum()) == (6, 10_000)


def test_single_values_go_in_every_row(client):
    client.rollcreate("r", "cms", every=3600, keep=2, groups=5, ttl=100, options={"error": 0.1})
    assert client.rolladd("r", "/a", NOON, "x") == 1
    assert client.rollincr("r", ["/a", "/b"], None, "x", iter([2, 3])) == 2
    assert client.rollincr("r", "/a", [NOON, 0], ["y", "y"]) == 1
    assert client.rolladd("r", [], NOON, []) == 0
    assert client.rollquery("r", "CMSQUERY", "x", last=timedelta(minutes=5), by="group", top=1) == [
        RollupRow(b"/b", None, 3, [3])
    ]
    rows = client.rollquery("r", end=NOON + timedelta(1), step="day", zone=ZoneInfo("Europe/Oslo"))
    assert rows == [(None, NOON.timestamp() - 13 * 3600, 2, None)]
    assert client.rollstore("a", "r", match="/a*") == client.rollstore("b", "r", group="/b") == "OK"
    assert client.union(["a", "b", "missing"], "CMSQUERY", "x") == [6]
    assert client.rolldel("r", start=NOON, end=NOON + timedelta(seconds=1)) == 1


def test_mistakes_are_raised_before_anything_is_sent_or_dropped(client):
    with pytest.raises(NoKeyError):
        client.rolladd("r", ["a"], None, ["x"])
    client.rollcreate("r", "hll")
    client.rolladd("r", "a", None, "x")
    with pytest.raises(ValueError, match="differ in length"):
        client.rolladd("r", ["a", "b"], None, range(10_000))
    with pytest.raises(TypeError, match="'stop'"):
        client.rolldel("r", group="a", stop=5)
    assert client.describe("r")["items"] == 1
