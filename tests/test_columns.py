"""Arrays and data frames are read by one rule: in-process, through the client, and on Dask."""

import subprocess
import sys
import uuid
import warnings
from collections import Counter
from datetime import UTC, date, datetime, timedelta, timezone

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sketchd.commands.family import FAMILIES
from sketchd.dask import build
from sketchd.errors import ArgumentError
from sketchd.runtime.columns import listed_times
from sketchd.sketches import (
    CountMin,
    DDSketch,
    KeyedSample,
    Rollup,
    TDigest,
    WindowDistinct,
    from_bytes,
)
from sketchd_client import Client, CommandError

NUMBERS = [200, 404, 200, 2**40] * 5000  # more than one chunk
TEXTS = list(map(str, NUMBERS))
IDS = [uuid.UUID(int=number) for number in NUMBERS[:4]]
MOMENT = datetime(2024, 3, 1, 12, 0, 0, 250_000, UTC)
REFUSED = (ArgumentError, TypeError, CommandError)
HOUR = 3600
COLUMNS = {"cms": ["status", "at", "path", "n"], "dd": ["status", "at", "took"]}


def picked(table, family):
    return [table[name] for name in COLUMNS[family]]


class InProcess:
    def add(self, items, kind=CountMin):
        (sketch := kind()).add(items)
        return sketch

    def increment(self, *pairs):
        (sketch := CountMin()).increment(*pairs)
        return sketch

    def roll(self, family, table):
        rollup = Rollup(family, every=HOUR)
        (rollup.add if len(COLUMNS[family]) == 3 else rollup.increment)(*picked(table, family))
        return rollup


class Remote:
    def __init__(self, client):
        self._client = client

    def add(self, items, kind=CountMin):
        getattr(self._client, FAMILIES[kind.family].add.lower())("k", items)
        return from_bytes(self._client.dump("k"))

    def increment(self, *pairs):
        self._client.cmsincr("k", *pairs)
        return from_bytes(self._client.dump("k"))

    def roll(self, family, table):
        self._client.rollcreate(family, family, every=timedelta(hours=1))
        send = self._client.rolladd if len(COLUMNS[family]) == 3 else self._client.rollincr
        send(family, *picked(table, family))
        return from_bytes(self._client.dump(family))


class OnDask:
    """Dask's frames are made of pandas's."""

    def _built(self, data, sketch):
        return build(dd.from_pandas(data, npartitions=2), sketch).compute(scheduler="sync")

    def add(self, items, kind=CountMin):
        is_frame = isinstance(items, pd.DataFrame)
        return self._built(items, (items.columns[0], kind()) if is_frame else kind())

    def increment(self, pairs):
        is_frame = isinstance(pairs, pd.DataFrame)
        return self._built(pairs, (list(pairs.columns), CountMin()) if is_frame else CountMin())

    def roll(self, family, table):
        return self._built(table, (COLUMNS[family], Rollup(family, every=HOUR)))


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def way(request, client):
    return {"in-process": InProcess(), "client": Remote(client), "dask": OnDask()}[request.param]


def cases(makers, on_dask=True):
    """Each case in each way that can take it. A name that opens with "pandas" suits Dask."""
    rows = [
        pytest.param(way, make, id=f"{name}, {way}")
        for name, make in makers.items()
        for way in ("in-process", "client", "dask")
        if way != "dask" or (on_dask and name.startswith("pandas"))
    ]
    return pytest.mark.parametrize(("way", "make"), rows, indirect=["way"])


def exactly(counts):
    (sketch := CountMin()).increment(dict(counts))
    return sketch.to_bytes()


def encoded(*chunks):
    return pa.chunked_array([pa.array(chunk).dictionary_encode() for chunk in chunks])


@cases(
    {
        "NumPy": lambda: np.array(NUMBERS),
        "NumPy text": lambda: np.array(TEXTS),
        "NumPy masked": lambda: np.ma.array(NUMBERS, mask=False),
        "pandas": lambda: pd.Series(NUMBERS),
        "pandas nullable": lambda: pd.Series(NUMBERS, dtype="Int64"),
        "pandas on Arrow": lambda: pd.Series(NUMBERS, dtype="int64[pyarrow]"),
        "pandas text": lambda: pd.Series(TEXTS),
        "pandas categories": lambda: pd.Series(NUMBERS, dtype="category"),
        "pandas without its gaps": lambda: pd.Series([None, *NUMBERS]).dropna(),
        "pandas frame": lambda: pd.DataFrame({"status": NUMBERS}),
        "an index": lambda: pd.Index(TEXTS),
        "an extension array": lambda: pd.array(NUMBERS),
        "Polars": lambda: pl.Series(NUMBERS),
        "Polars wide integers": lambda: pl.Series(NUMBERS, dtype=pl.Int128),
        "Polars text": lambda: pl.Series(TEXTS),
        "Polars categories": lambda: pl.Series(TEXTS, dtype=pl.Categorical),
        "Polars frame": lambda: pl.DataFrame({"status": NUMBERS}),
        "Arrow": lambda: pa.array(NUMBERS),
        "Arrow in chunks": lambda: pa.chunked_array([TEXTS[:3], [], TEXTS[3:]]),
        "Arrow views": lambda: pa.array(TEXTS, pa.string_view()),
        "Arrow dictionaries": lambda: encoded(TEXTS[:1], TEXTS[1:]),
        "Arrow scalars": lambda: list(pa.array(NUMBERS)),
        "Arrow table": lambda: pa.table({"status": NUMBERS}),
        "a table of two types": lambda: pl.DataFrame({"a": NUMBERS[::2], "b": TEXTS[1::2]}),
    }
)
def test_a_column_gives_its_values(way, make):
    assert way.add(make()).to_bytes() == exactly(Counter(NUMBERS))


TABLE = {"status": [200, 2**62 + 1], "n": [90, 10]}
ROWS = list(zip(*TABLE.values(), strict=True))


@cases(
    {
        "Polars": lambda: pl.DataFrame(TABLE),
        "Polars unsigned": lambda: pl.DataFrame(TABLE).cast({"status": pl.UInt64}),
        "Polars value_counts": lambda: pl.Series([200] * 90 + [2**62 + 1] * 10).value_counts(),
        "pandas": lambda: pd.DataFrame(TABLE),
        "pandas with float counts": lambda: pd.DataFrame(TABLE).astype({"n": float}),
        "pandas unsigned": lambda: pd.DataFrame(TABLE).astype({"status": "uint64"}),
        "Arrow table": lambda: pa.table(TABLE),
        "Arrow batch": lambda: pa.record_batch(TABLE),
        "Arrow value_counts": lambda: pa.array([200] * 90 + [2**62 + 1] * 10).value_counts(),
        "NumPy": lambda: np.array(ROWS),
        "NumPy records": lambda: np.array(ROWS, [("status", "u8"), ("n", "i4")]),
    }
)
def test_a_table_of_two_columns_gives_a_pair_for_each_row(way, make):
    assert way.increment(make()).to_bytes() == exactly(ROWS)


@cases({"Polars": pl.DataFrame, "pandas": pd.DataFrame, "Arrow": pa.table})
def test_a_wider_table_is_not_guessed_at(way, make):
    with pytest.raises(REFUSED, match=r"two columns|one field"):
        way.increment(make({"a": [1, 2], **TABLE}))


@pytest.mark.parametrize("way", ["in-process", "client"], indirect=True)
def test_two_columns_may_come_from_different_libraries(way):
    counts = pl.Series(range(len(TEXTS)))
    expected = Counter()
    for item, count in zip(TEXTS, counts, strict=True):
        expected[item] += count
    assert way.increment(encoded(TEXTS[:7], TEXTS[7:]), counts).to_bytes() == exactly(expected)


GAPS = {
    "Arrow dictionaries": lambda: encoded(TEXTS, ["200", None]),
    "Arrow": lambda: pa.array([*NUMBERS, None]),
    "Polars": lambda: pl.Series([*NUMBERS, None]),
    "Polars categories": lambda: pl.Series([*TEXTS, None], dtype=pl.Categorical),
    "NumPy masked": lambda: np.ma.masked_equal([*NUMBERS, 0], 0),
}
PANDAS_GAPS = {
    f"pandas {kind}": lambda kind=kind: pd.Series([*NUMBERS, None], dtype=kind)
    for kind in ("float64", "Int64", "int64[pyarrow]", "category", "object")
}


@cases(GAPS | PANDAS_GAPS, on_dask=False)
def test_a_column_with_a_gap_is_refused_before_anything_is_added(way, make, client):
    with pytest.raises(REFUSED, match="1 of a column's values are missing"):
        way.add(make())
    assert client.dbsize() == 0


@pytest.mark.parametrize("make", PANDAS_GAPS.values(), ids=PANDAS_GAPS)
def test_dask_leaves_out_the_gaps_of_an_integer_column(make):
    assert OnDask().add(make()).to_bytes() == exactly(Counter(NUMBERS))


def test_dask_groups_by_an_integer_column_with_gaps():
    frame = dd.from_pandas(pd.DataFrame({"status": [200, None, 404], "path": list("abc")}), 2)
    groups = build(frame, ("path", CountMin()), by="status").compute(scheduler="sync")
    assert list(map(repr, groups)) == ["200", "404"]


@cases(
    {
        "a null in a dictionary": lambda: pa.DictionaryArray.from_arrays([0, 1], ["a", None]),
        "a masked scalar": lambda: [np.ma.masked],
        "NumPy nanoseconds": lambda: np.array([1], "datetime64[ns]"),
        "NumPy durations": lambda: np.array([1], "timedelta64[ns]"),
        "a NumPy time": lambda: np.datetime64(1, "ns"),
        "a list of them": lambda: [np.datetime64(1, "ns")],
        "records of them": lambda: np.array([(1, 1)], [("a", "M8[ns]"), ("b", "i8")]),
        "pandas times": lambda: pd.Series([1, 2], dtype="datetime64[ns]"),
        "pandas zoned times": lambda: pd.Series([MOMENT] * 2),
        "pandas fractions": lambda: pd.Series([1.0, 2.5]),
        "pandas rounded integers": lambda: pd.Series([2**53 + 1, 2**53 + 3], dtype=float),
        "Polars times": lambda: pl.Series([MOMENT]).dt.cast_time_unit("ns"),
        "Polars dates": lambda: pl.Series([MOMENT.date()]),
        "a lazy frame": lambda: pl.LazyFrame(TABLE),
        "Arrow times": lambda: pa.array([1], pa.timestamp("ns")),
        "Arrow durations": lambda: pa.array([1], pa.duration("ns")),
    }
)
def test_what_is_no_item_is_refused(way, make):
    with pytest.raises(REFUSED):
        way.add(make())


@cases(
    {
        "a list": lambda: IDS,
        "pandas objects": lambda: pd.Series(IDS),
        "Arrow": lambda: pa.array([each.bytes for each in IDS], pa.uuid()),
        "Arrow in pandas": lambda: pd.arrays.ArrowExtensionArray(
            pa.array([each.bytes for each in IDS], pa.uuid())
        ),
    }
)
def test_a_uuid_is_its_usual_text(way, make):
    assert way.add(make()).query(str(IDS[0])) == 2


def test_one_uuid_is_an_item_a_key_and_an_id(client):
    assert client.cmsincr(IDS[0], IDS[1], 3) == client.cmsquery(str(IDS[0]), str(IDS[1])) == 3
    assert CountMin().increment(IDS[1], 3) == 3
    client.kscreate("k", fraction=0.5)
    ids, rule = [uuid.UUID(int=n) for n in range(40)], client.ksrule("k")
    expected = client.kstest("k", map(str, ids))
    assert [each in rule for each in ids] == KeyedSample(fraction=0.5).contains(ids) == expected


@cases(
    {
        "pandas value_counts": lambda: pd.Series(TEXTS).value_counts(),
        "pandas sizes": lambda: pd.DataFrame({"a": TEXTS}).groupby("a").size(),
    }
)
def test_counting_the_counts_is_warned_of(way, make):
    with pytest.warns(UserWarning, match="looks like counts") as caught:
        way.increment(make())
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        way.increment(pd.Series(NUMBERS, name="status"))
        assert way.increment(make().reset_index(name="n")).query(404) >= 5000


TOOK = [1.5, -2.0, 0.0, 300.25] * 5000


@pytest.mark.parametrize("kind", [TDigest, DDSketch])
@cases(
    {
        "NumPy": lambda: np.array(TOOK, "float32"),
        "pandas": lambda: pd.Series(TOOK),
        "pandas nullable": lambda: pd.Series(TOOK, dtype="Float64"),
        "pandas on Arrow": lambda: pd.Series(TOOK, dtype="double[pyarrow]"),
        "pandas decimals": lambda: pd.Series(TOOK).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
        "Polars decimals": lambda: pl.Series(TOOK).cast(pl.Decimal(9, 2)),
        "Polars": lambda: pl.Series(TOOK),
        "Polars frame": lambda: pl.DataFrame({"took": TOOK}),
        "Arrow in chunks": lambda: pa.chunked_array([TOOK[:3], TOOK[3:]]),
    }
)
def test_numbers_keep_their_fractions(way, make, kind):
    sketch = way.add(make(), kind)
    assert (sketch.describe()["items"], sketch.minimum, sketch.maximum) == (len(TOOK), -2, 300.25)


@pytest.mark.parametrize("span", [timedelta(hours=2), pd.Timedelta("2h"), np.timedelta64(2, "h")])
def test_a_duration_is_its_seconds(client, span):
    client.wdcreate("k", seconds=span, ttl=span)
    assert client.describe("k")["seconds"] == WindowDistinct(seconds=span).parameters["seconds"]
    assert (client.describe("k")["seconds"], 7000 < client.ttl("k") <= 7200) == (7200, True)
    assert client.expire("k", 2 * span) == 1
    assert 14_000 < client.ttl("k") <= 14_400
    assert client.bfcreate("brief", ttl=timedelta(milliseconds=1)) == "OK"


@pytest.mark.parametrize(
    "time",
    [
        MOMENT.astimezone(timezone(timedelta(hours=-5))),
        MOMENT.replace(tzinfo=None),
        pd.Timestamp(MOMENT),
        np.datetime64("2024-03-01T12:00:00.25", "ns"),
    ],
)
def test_tick_takes_a_datetime(client, time):
    client.wdcreate("k", seconds=60, clock="event")
    local = WindowDistinct(seconds=60, clock="event")
    assert client.tick("k", time) == local.tick(time) == 1709294400.25


def test_a_column_of_times_is_unix_seconds_and_may_have_no_gap():
    zoned = pd.Series([MOMENT]).dt.tz_convert("Asia/Tokyo")
    kinds = (list, pd.Series, pl.Series, pa.array)
    for times in (zoned, pa.array(zoned), pl.from_pandas(zoned), *(k([MOMENT]) for k in kinds)):
        assert listed_times(times) == [1709294400.25]
    assert listed_times(pl.Series([date(1970, 1, 2)])) == listed_times(86_400) == [86_400]
    for times in (pd.Series([MOMENT, None]), [pd.NaT], np.array(["NaT"], "M8[s]")):
        with pytest.raises(ArgumentError, match="missing"):
            listed_times(times)


LOG = {
    "status": [200, 404, 200] * 6000,
    "at": [MOMENT + timedelta(seconds=number) for number in range(18_000)],
    "path": ["/a", "/b"] * 9000,
    "n": [1, 2, 3] * 6000,
    "took": [0.5, 2.0, 1.25, 1.0] * 4500,
}


def in_pandas(**changes):
    return pd.DataFrame(LOG).assign(**changes)


@cases(
    {
        "lists": lambda: LOG,
        "pandas": in_pandas,
        "pandas in another zone": lambda: in_pandas(at=lambda f: f["at"].dt.tz_convert("Japan")),
        "pandas with no zone": lambda: in_pandas(at=lambda f: f["at"].dt.tz_localize(None)),
        "pandas nanoseconds": lambda: in_pandas(at=lambda f: f["at"].dt.as_unit("ns")),
        "pandas seconds": lambda: in_pandas(at=[time.timestamp() for time in LOG["at"]]),
        "pandas on Arrow": lambda: in_pandas().convert_dtypes(dtype_backend="pyarrow"),
        "pandas floats and categories": lambda: in_pandas().astype(
            {"status": float, "n": float, "path": "category"}
        ),
        "Polars": lambda: pl.DataFrame(LOG),
        "Polars in another zone": lambda: pl.DataFrame(LOG).with_columns(
            pl.col("at").dt.convert_time_zone("Asia/Kolkata")
        ),
        "Arrow": lambda: pa.table(LOG),
    }
)
def test_a_rollup_takes_a_row_from_each_place_in_its_columns(way, make):
    counts, slowest = Counter(), {}
    for status, at, path, n, took in zip(*LOG.values(), strict=True):
        cell = (b"%d" % status, at.timestamp() // HOUR * HOUR)
        counts[cell] += n * (path == "/a")
        slowest[cell] = max(took, slowest.get(cell, 0))
    for family, ask, expected in [
        ("cms", lambda cell: cell.query("/a"), counts),
        ("dd", lambda cell: cell.maximum, slowest),
    ]:
        rows = way.roll(family, make()).query(ask, by="group", step=HOUR)
        assert {(row.group, row.time): row.answer for row in rows} == expected


@pytest.mark.parametrize("column", COLUMNS["cms"])
@pytest.mark.parametrize("way", ["in-process", "client", "dask"], indirect=True)
def test_a_gap_in_any_column_of_a_rollup_is_never_a_row(way, column, client):
    table = pd.DataFrame(LOG | {column: [*LOG[column][:-1], None]})
    if isinstance(way, OnDask):
        assert way.roll("cms", table).merged().total == sum(LOG["n"][:-1])
        return
    with pytest.raises(REFUSED, match="missing"):
        way.roll("cms", table)
    assert client.rollquery("cms") == []


def test_the_client_imports_none_of_these_libraries():
    program = "import sys, sketchd_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pandas", "polars", "pyarrow", "narwhals"} & set(loaded)
