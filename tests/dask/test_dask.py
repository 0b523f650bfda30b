"""On a real scheduler with two worker processes. One file, so that one cluster serves it all."""

import bisect
import gzip
import os
import signal
import socket
from collections import Counter
from contextlib import contextmanager

import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
import pytest

from sketchd import sketches
from sketchd.cli import ingest as command
from sketchd.dask import _files, build
from sketchd.errors import ArgumentError, FullError, MismatchError
from tests.cli.ingesting import into, runner

STREAM = np.random.default_rng(1).zipf(1.3, 20_000) % 100_000


@pytest.fixture
def ingest(server, capsys):
    return runner(server, capsys)


@pytest.fixture(scope="module")
def cluster():
    with (
        _files.local_cluster(2) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def new(family, **parameters):
    return sketches.FAMILIES[family](**parameters)


def filled(family, items, **parameters):
    sketch = new(family, **parameters)
    sketch.add(items)
    return sketch


def run(cluster, *arguments, **options):
    return build(*arguments, **options).compute(scheduler=cluster)


def here(*arguments, **options):
    return build(*arguments, **options).compute(scheduler="synchronous")


@pytest.mark.parametrize(
    "split",
    [
        lambda: da.from_array(STREAM, chunks=-1),
        lambda: da.from_array(STREAM, chunks=((1, 0, 12_345, 7, 7_647),)),
        lambda: da.from_array(STREAM.reshape(100, 200), chunks=(33, 70)),
        lambda: db.from_sequence(STREAM[::-1].tolist(), npartitions=21),
        lambda: dd.from_pandas(pd.Series(STREAM).astype(str), npartitions=5),
    ],
    ids=["whole", "uneven", "grid", "bag", "series"],
)
def test_count_min_and_fm_equal_one_process_for_any_partitioning(cluster, split):
    templates = [new("cms"), new("fm")]
    built = run(cluster, split(), templates)
    assert [s.to_bytes() for s in built] == [filled(f, STREAM).to_bytes() for f in ("cms", "fm")]
    assert templates[0].to_bytes() == new("cms").to_bytes()


def test_the_other_families_keep_their_promises(cluster):
    exact = Counter(STREAM.tolist())
    templates = {name: new(name, capacity=len(exact)) for name in ("bloom", "cbf")}
    templates |= {name: new(name) for name in ("hll", "topk", "tdigest")}
    built = run(cluster, da.from_array(STREAM, chunks=1500), templates)
    for name in ("bloom", "cbf"):
        assert all(built[name].contains(list(exact)))
        assert np.mean(built[name].contains(np.arange(200_000, 250_000))) <= 0.011
    assert built["hll"].count() == pytest.approx(len(exact), rel=0.024)
    top = built["topk"].top()
    assert [int(row[0]) for row in top] == [item for item, _ in exact.most_common(10)]
    assert all(low <= exact[int(item)] <= high for item, _, low, high in top)
    ordered = sorted(STREAM.tolist())
    rank = bisect.bisect(ordered, built["tdigest"].quantile(0.95)) / len(ordered)
    assert rank == pytest.approx(0.95, abs=0.01)


def test_a_reservoir_is_uniform_and_its_partitions_draw_independently(cluster):
    items = da.arange(40_000, chunks=((10_000, 10_000, 10_000, 8_000, 2_000),))
    sample = np.array([int(x) for x in run(cluster, items, new("reservoir", seed=3)).sample()])
    assert len(set(sample)) == 1000
    counts = np.bincount(sample // 2000)
    assert ((counts - 50) ** 2 / 50).sum() < 43.8  # chi-squared, 19 degrees, p = 0.001
    # By chance about 19 pairs share a position. On one random stream, about 190 would.
    positions = Counter(sample[sample < 30_000] % 10_000)
    assert sum(n * (n - 1) // 2 for n in positions.values()) < 50


def test_a_rollup_equals_that_of_one_process(cluster):
    frame = pd.DataFrame({"page": STREAM % 7, "at": np.arange(20_000) % 9001, "host": STREAM})
    for every, time in (3600, "at"), (None, None):
        template = sketches.Rollup("hll", every=every, keep=every and 2)
        built = run(cluster, dd.from_pandas(frame, 5), (["page", time, "host"], template))
        template.add(frame.page, frame.get(time), frame.host)
        ask = {"ask": sketches.HyperLogLog.count, "by": "group", "step": every}
        assert built.query(**ask) == template.query(**ask) != []


def test_a_rollups_reservoirs_draw_independently_in_each_partition():
    rows = db.range(30_000, npartitions=3).map(lambda n: ("group", n))
    rollup = here(rows, ([0, None, 1], sketches.Rollup("reservoir", seed=3)))
    positions = Counter(int(item) % 10_000 for item in rollup.merged().sample())
    assert positions.total() == 1000
    assert sum(n * (n - 1) // 2 for n in positions.values()) < 70  # by chance 33; else about 330


def test_pairs_fill_keyed_samples_classifiers_and_counts(cluster):
    rows = [(f"u{n % 300}", "ab"[n % 2], f"word{n % 2} w{n % 7}", n % 5) for n in range(2000)]
    frame = dd.from_pandas(pd.DataFrame(rows, columns=["id", "label", "text", "n"]), npartitions=5)
    wanted = [(["id", "text"], new("ks", seed=1)), (["label", "text"], new("nb"))]
    keyed, bayes, counts = run(cluster, frame, [*wanted, (["label", "n"], new("cms"))])
    assert sorted(keyed.sample()) == sorted(filled("ks", [r[::2] for r in rows], seed=1).sample())
    alone = new("nb")
    alone.train([row[1:3] for row in rows])
    from_bag = here(db.from_sequence([row[1:3] for row in rows], npartitions=3), new("nb"))
    assert bayes.to_bytes() == from_bag.to_bytes() == alone.to_bytes()
    assert counts.query("a") == sum(row[3] for row in rows[::2])


def test_groups_get_a_sketch_each_and_missing_values_are_left_out():
    sites, users = ["a", "b", None, "a", "c", "b"], [1, 2, 3, None, pd.NA, 2**60 + 1]
    frame = pd.DataFrame({"site": sites, "user": pd.array(users, "Int64")})
    records = [{"site": site, "user": user} for site, user in zip(sites, users, strict=True)]
    expected = {"a": [1], "b": [2, 2**60 + 1], "c": []}
    for collection in dd.from_pandas(frame, npartitions=2), db.from_sequence(records, 2):
        built = here(collection, ("user", new("cms")), by="site")
        assert {key: sketch.to_bytes() for key, sketch in built.items()} == {
            key: filled("cms", items).to_bytes() for key, items in expected.items()
        }
    halves = here(da.arange(10, chunks=3), new("fm"), by=lambda block: block % 2)
    assert halves[1].to_bytes() == filled("fm", [1, 3, 5, 7, 9]).to_bytes()


def test_several_sketches_take_one_lazy_pass():
    seen = []
    lazy = build(
        db.range(50, npartitions=5).map(lambda n: seen.append(n) or n), (new("fm"), new("cms"))
    )
    assert seen == []
    assert type(lazy.compute(scheduler="synchronous")) is tuple
    assert sorted(seen) == list(range(50))


@pytest.mark.parametrize(
    "family", [n for n, kind in sketches.FAMILIES.items() if not kind.mergeable]
)
def test_a_family_that_cannot_merge_is_refused_before_the_work(family):
    with pytest.raises(MismatchError, match="do not merge: "):
        build(da.arange(5), new(family))


@pytest.mark.parametrize("family", ["bloom", "cbf"])
def test_a_filter_that_is_too_small_is_refused(family):
    items = da.arange(20_000, chunks=800)
    with pytest.raises(FullError, match="CAPACITY is 1,000"):
        build(items, new(family, capacity=1000), distinct=20_000)
    with pytest.raises(FullError, match="CAPACITY"):
        here(items, new(family, capacity=1000))
    assert all(here(items % 900, new(family, capacity=1000)).contains(range(900)))


def test_mistakes_are_refused_before_the_work():
    frame = dd.from_pandas(pd.DataFrame({"host": ["a"], "url": ["b"]}), npartitions=1)
    for arguments, message in [
        ((frame.host, filled("fm", ["x"])), "must be empty"),
        ((frame, new("fm")), "name a column"),
        ((frame, ("hots", new("fm"))), "'host', 'url'"),
        ((frame, (["host", "url"], new("fm"))), "one field"),
        ((frame.host, new("nb")), "two fields"),
        ((frame, ("host", sketches.Rollup())), "group, time, value"),
        ((frame, (["host", None, "url", "url"], sketches.Rollup())), "group, time, value"),
        ((frame.host, []), "at least one"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            build(*arguments)
    with pytest.raises(TypeError, match="Dask"):
        build([1, 2], new("fm"))


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """A table of five pieces, with a title and a bad row in every piece."""
    monkeypatch.setattr(_files, "PIECE_BYTES", 0)
    lines = [f"host{n % 4999};/page/{n % 89};{n % 7},5;{'x' * 20}\r\n" for n in range(32_000)]
    lines[5000::6000] = ["broken\r\n"] * 5
    path = tmp_path / "rows.csv"
    path.write_text("Report\r\n\r\nhost;url;ms;pad\r\n" + "".join(lines), encoding="utf-8-sig")
    return path


TARGETS = into("fm:visitors=host", "cms:pages=url")


def both_ways(ingest, wire, cluster, *files):
    outcomes = []
    for flags in [], ["--dask", cluster.scheduler.address]:
        wire("FLUSHALL")
        wire("CMSADD", "pages", "from before")
        result = ingest(*files, *TARGETS, *flags)
        assert (result.status, result.err) == (0, "")
        outcomes.append((result.out, wire("DUMP", "visitors"), wire("DUMP", "pages")))
    assert outcomes[0] == outcomes[1]
    return outcomes[0][0]


def test_ingest_gives_the_same_bytes_and_summary_on_dask(ingest, wire, cluster, rows, tmp_path):
    (tmp_path / "b.gz").write_bytes(gzip.compress("URL\tHost\n/\té\n".encode("utf-16")))
    (tmp_path / "empty").touch()
    out = both_ways(ingest, wire, cluster, rows, tmp_path / "b.gz", tmp_path / "empty")
    assert out.startswith("32,001 rows read, 5 skipped")
    assert "lines 5004, 11004, 17004, 23004, 29004" in out


def test_a_quoted_value_across_a_split_is_not_read_as_rows(ingest, wire, cluster, rows):
    plain, note = "a,b,c\n" * 50_000, "not,a,row\n" * 9000
    rows.write_text(f'host,url,note\n{plain}x,y,"{note}"\n{plain}')
    assert both_ways(ingest, wire, cluster, rows).startswith("100,001 rows read, 0 skipped")


def test_ingest_feeds_every_family_that_merges(ingest, wire, cluster, rows):
    targets = ["hll:a=host", "topk:b=url", "tdigest:c=ms", "reservoir:d=url", "cbf:e=host"]
    targets += ["ks:f=host,url", "nb:g=ms,url", "bloom:h=url", "cms:i=url,n", "topk:j=url,n"]
    lines = rows.read_text().splitlines(True)[:3000]
    rows.write_text("".join(lines).replace("pad", "n").replace("x" * 20, "3"))
    result = ingest(rows, *into(*targets), "--dask", cluster.scheduler.address, "--json")
    assert {sketch["rows"] for sketch in result.summary["sketches"]} == {2997}
    assert wire("TDQUANTILE", "c", 0, 1) == [0.5, 6.5]
    assert len(wire("RESGET", "d")) == 1000
    assert wire("CMSQUERY", "i", "/page/0") == [wire("TOPKLIST", "j")[0][1]] == [3 * 34]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--into", "wd:w=host"], "whole stream in order"),
        (["--into", "bloom:b=host"], "CAPACITY is 1,000"),
        (["--strict"], "line 5004: too few fields"),
    ],
)
def test_a_run_that_stops_changes_nothing(ingest, wire, cluster, rows, words, message):
    result = ingest(rows, *TARGETS, *words, "--dask", cluster.scheduler.address)
    assert (result.status, wire("DBSIZE")) == (1, 0)
    assert message in result.err


def test_a_sketch_larger_than_a_request_is_delivered(ingest, start_server, cluster, rows):
    server = start_server("--max-request", "1M")
    words = ["--into", "bloom:b=host", "--with", "CAPACITY 2000000"]
    ingest(rows, *words, "--dask", cluster.scheduler.address, url=server.url)
    assert server.wire()("BFEXISTS", "b", "host7", "other") == [True, False]


def test_a_sketch_with_no_room_to_arrive_is_refused_before_the_work(
    ingest, start_server, rows, monkeypatch
):
    monkeypatch.delattr(_files, "_cluster")
    url = start_server("--max-memory", "20M").url
    words = ["--into", "bloom:b=host", "--with", "CAPACITY 6000000", "--dask", "local"]
    assert "OOM" in ingest(rows, *words, url=url).err


def test_ctrl_c_removes_the_new_keys_but_for_one_that_another_client_has_used(
    ingest, wire, rows, monkeypatch
):
    def interrupted(address):
        wire("FMADD", "visitors", "someone")
        raise KeyboardInterrupt

    monkeypatch.setattr(_files, "_cluster", interrupted)
    assert ingest(rows, *TARGETS, "--dask", "local").status == 130
    assert wire("KEYS", "*") == [b"visitors"]


def test_local_workers_leave_ctrl_c_to_the_command(cluster):
    assert set(cluster.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}


def test_skipped_lines_may_fill_more_than_a_piece(ingest, wire, cluster, rows):
    rows.write_text(("x" * 99 + "\n") * 9000)
    words = ["--format", "lines", "--skip", 8000, "--dask", cluster.scheduler.address]
    assert ingest(rows, "--into", "fm:k", *words).out.startswith("1,000 rows read")


def test_a_scheduler_with_no_workers_is_mentioned(capsys):
    with _files.local_cluster(0) as idle, _files._cluster(idle.scheduler_address):
        assert "no workers" in capsys.readouterr().err


def test_no_scheduler_says_what_to_do(ingest, wire, rows, monkeypatch):
    monkeypatch.setattr(_files, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = ingest(rows, *TARGETS, "--dask", f"127.0.0.1:{reserved.getsockname()[1]}")
    assert (result.status, wire("DBSIZE")) == (1, 0)
    assert "--dask local" in result.err


def test_killing_a_worker_leaves_a_build_unchanged(cluster, tmp_path):
    def die_once(block, block_id=None):
        if block_id == (10,) and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    items = da.from_array(STREAM, chunks=1000).map_blocks(die_once, dtype=STREAM.dtype)
    assert run(cluster, items, new("cms")).to_bytes() == filled("cms", STREAM).to_bytes()
    assert (tmp_path / "died").exists()


def test_killing_a_worker_leaves_an_ingest_unchanged(ingest, wire, cluster, rows, monkeypatch):
    killed = []

    def kill_once(done, _):
        if not killed and (busy := busy_workers()):
            killed.append(cluster.run(os.getpid, workers=busy[:1])[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    def busy_workers():
        return [worker for worker, tasks in cluster.processing().items() if tasks]

    @contextmanager
    def bar(files):
        yield kill_once

    monkeypatch.setattr(command, "_progress_bar", bar)
    both_ways(ingest, wire, cluster, *[rows] * 6)
    assert killed
