"""`--by`, `--every`, `--keep`, `--where`, and items of several fields."""

import math
import random
from collections import defaultdict

import pytest

from sketchd.cli.ingest import main
from sketchd.dask import _files
from tests.cli.ingesting import into, runner
from tests.support import DATA

DAY = 86400
ROWS = """at,host,path,status,ms
2024-03-01T10:00:00Z,a,/x,200,10
2024-03-03T10:00:00Z,a,/x,200,30
2024-03-01T23:59:59Z,b,/x,200,20
2024-03-02T00:00:00Z,b,/y,404,5
2024-03-02T10:00:00Z,a,,200,7
"""
MARCH = [1709251200 + day * DAY for day in range(3)]


@pytest.fixture(scope="module")
def scheduler():
    with _files.local_cluster(2) as local:
        yield local.scheduler_address


@pytest.fixture
def ingest(server, capsys, tmp_path):
    def run(words, rows=ROWS):
        (tmp_path / "rows.csv").write_text(rows)
        return runner(server, capsys)(tmp_path / "rows.csv", *words.split())

    return run


@pytest.fixture(params=["one process", "dask"])
def engine(request):
    return f" --dask {request.getfixturevalue('scheduler')}" if request.param == "dask" else ""


def test_by_and_every_make_a_cell_for_each_group_and_period(ingest, wire, engine):
    result = ingest("--time at --into hll:v=host --by path --every 1d --into hll:all=host" + engine)
    assert "a roll-up of 3 groups in 3 periods" in result.out
    assert wire("ROLLQUERY", "v", "BY", "group", "STEP", DAY, "ASK", "HLLCOUNT") == [
        [b"(empty)", MARCH[1], 1, 1],
        [b"/x", MARCH[0], 2, 2],
        [b"/x", MARCH[2], 1, 1],
        [b"/y", MARCH[1], 1, 1],
    ]
    assert wire("HLLCOUNT", "all") == 2


def test_groups_need_no_time_and_periods_need_no_groups(ingest, wire, engine):
    words = "--time at --into cms:c=host,ms --by status,path --into tdigest:t=ms --every 1d"
    assert ingest(words + engine).status == 0
    assert wire("ROLLQUERY", "c", "BY", "group", "ASK", "CMSQUERY", "a") == [
        [b"200|", None, 7, [7]],
        [b"200|/x", None, 60, [40]],
        [b"404|/y", None, 5, [0]],
    ]
    rows = wire("ROLLQUERY", "t", "STEP", "day", "ASK", "TDQUANTILE", 1)
    assert [(time, answer) for _, time, _, answer in rows] == [
        *zip(MARCH, [[20], [7], [30]], strict=True)
    ]


def test_keep_leaves_the_newest_periods_and_reports_older_rows(ingest, wire, engine):
    result = ingest("--time at --into hll:v=host --every 1d --keep 1" + engine)
    assert "3 rows older than the periods that hll:v keeps" in result.out
    assert wire("ROLLQUERY", "v", "STEP", DAY) == [[None, MARCH[2], 1, None]]


def test_with_sets_both_the_roll_up_and_its_cells(ingest, wire, engine):
    for _ in range(2):
        result = ingest("--into topk:t=host --by path --with GROUPS=1 --with K=3" + engine)
        assert "in (other)" in result.out
    facts = wire("DESCRIBE", "t")
    assert (facts["group_limit"], facts["k"], facts["items"]) == (1, 3, 10)


def test_where_keeps_the_rows_that_pass_every_test(ingest, wire, engine):
    words = "--where status<400 --where path~^/ --into topk:t=host --into cms:c=path"
    result = ingest(words + engine, ROWS + "2024-03-02,c,/z,-,1\n")
    assert result.out.startswith("6 rows read, 1 skipped, 2 left out by --where\n")
    assert [row[:2] for row in wire("TOPKLIST", "t")] == [[b"a", 2], [b"b", 1]]
    assert ingest("--where status==500 --into hll:none=host" + engine).status == 0


def test_an_item_of_several_fields_keeps_them_apart(ingest, wire, engine):
    rows = "a,b,a+b\nx|y,z,1\nx,y|z,1\nx,,1\n,x,1\n x ,,1\n,,1\n"
    assert ingest('--into topk:both="a"+b --into topk:named=a+b' + engine, rows).status == 0
    assert {item: n for item, n, *_ in wire("TOPKLIST", "both")} == {
        rb"x\|y|z": 1,
        rb"x|y\|z": 1,
        b"x|": 2,
        b"|x": 1,
    }
    assert wire("TOPKLIST", "named")[0][:2] == [b"1", 6]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--into hll:new=host --every 1d", "needs --time"),
        ("--into hll:new=host --by path --keep 3", "needs --every"),
        ("--into hll:new=host --by page", "no field 'page'"),
        ("--into hll:new=host+agent", "no field 'agent'"),
        ("--into hll:new=host --where size>1", "no field 'size'"),
        ("--into hll:new=host --into bloom:b=host --by path", "cannot create bloom:b"),
        ("--into hll:new=host --every 1d --into hll:new=path --every 1h --time at", "a key each"),
        ("--into hll:plain=host --by path", "not a roll-up"),
        ("--into hll:days=host", "give its --by or --every"),
        ("--into fm:days=host --by path", "a roll-up of hll"),
        ("--into hll:days=host --by path", "needs --time"),
        ("--into hll:days=host --every 1h --time at", "EVERY 86400"),
    ],
)
def test_a_mistake_leaves_the_server_as_it_was(ingest, wire, words, message):
    wire.pipeline([("HLLCREATE", "plain"), ("ROLLCREATE", "days", "hll", "EVERY", DAY)])
    result = ingest(words)
    assert (result.status, result.out) == (1, "")
    assert message in result.err
    assert {key: wire("DESCRIBE", key)["items"] for key in wire("KEYS", "*")} == {
        b"plain": 0,
        b"days": 0,
    }


@pytest.mark.parametrize(
    "words", ["--every 1mo", "--every 0", "--keep 0", "--by a,", "--by a --by b", "--where status"]
)
def test_bad_flags_are_usage_errors(words):
    with pytest.raises(SystemExit, match="2"):
        main(["f", "--into", "hll:k=a", *words.split()])


def test_a_real_log_gives_one_answer_shuffled_on_dask_and_after_a_kill(
    nasa_log, start_server, scheduler, capsys, tmp_path, monkeypatch
):
    visitors, sizes = defaultdict(set), defaultdict(list)
    for row in nasa_log:
        visitors[row["url"].encode(), int(row["time"]) // 3600 * 3600].add(row["host"])
        sizes[row["response"].encode()].append(int(row["bytes"]))
    fractions = [0, 0.01, 0.25, 0.5, 0.9, 0.99, 0.999, 1]
    header, *lines = (real := DATA / "nasa_19950801.tsv").read_bytes().splitlines(keepends=True)
    random.Random(1).shuffle(lines)
    (shuffled := tmp_path / "shuffled.tsv").write_bytes(b"".join([header, *lines]))
    monkeypatch.setattr(_files, "PIECE_BYTES", 1)  # so that the file is read in several parts
    server = start_server("--journal", "always")
    runs = {"plain": [real], "shuffled": [shuffled], "dask": [shuffled, "--dask", scheduler]}
    for name, words in runs.items():
        words += [*into(f"hll:v-{name}=host"), "--by", "url", "--every", "1h", "--time", "time"]
        words += [*into(f"dd:b-{name}=bytes"), "--by", "response", "--every", "1h"]
        assert runner(server, capsys)(*words).out.startswith("30,969 rows read, 0 skipped\n")

    def answers(wire, name):
        return (
            wire(
                "ROLLQUERY", f"v-{name}", "BY", "group", "STEP", 3600, "ASK", "HLLCOUNT", "BOUNDS"
            ),
            wire("ROLLQUERY", f"b-{name}", "BY", "group", "ASK", "DDQUANTILE", *fractions),
        )

    counts, quantiles = first = answers(server.wire(), "plain")
    found = {(url, hour): answer for url, hour, _, answer in counts}
    assert found.keys() == visitors.keys()
    for cell, answer in found.items():
        assert answer["low"] <= len(visitors[cell]) <= answer["high"]
    assert {row[0]: row[2] for row in quantiles} == {at: len(each) for at, each in sizes.items()}
    for status, _, count, answer in quantiles:
        ranks = [min(math.floor(q * count), count - 1) for q in fractions]
        assert answer == pytest.approx([sorted(sizes[status])[at] for at in ranks], rel=0.01)
    assert [answers(server.wire(), name) for name in runs] == [first] * 3
    server.kill()
    wire = start_server().wire()
    assert [answers(wire, name) for name in runs] == [first] * 3
