"""The ROLL commands and UNION, over a socket."""

import json
import random
import time

import pytest

from sketchd.commands.family import FAMILIES
from sketchd.sketches._rollup.kinds import KINDS
from tests.support import Error

HOUR = 3600
NOON = 1_709_294_400  # on 1 March 2024, in UTC
READS = {
    "hll": ["HLLCOUNT", "HLLCOUNT BOUNDS", "PFCOUNT"],
    "fm": ["FMCOUNT", "FMCOUNT METHOD pcsa BOUNDS"],
    "cms": ["CMSQUERY 1 2 x", "CMS.QUERY 1", "CMS.INFO"],
    "topk": ["TOPKLIST", "TOPKLIST COUNT 2", "TOPK.LIST WITHCOUNT", "TOPK.QUERY 1 x"],
    "tdigest": ["TDQUANTILE 0.5 0.99", "TDQUANTILE 0.5 BOUNDS", "TDCDF 9", "TDIGEST.MAX"],
    "dd": ["DDQUANTILE 0.5 0.99", "DDQUANTILE 0.5 BOUNDS", "DDCDF 9 BOUNDS"],
    "reservoir": ["RESGET"],
}


@pytest.fixture
def run(wire):
    return lambda line, *more: wire(*line.split(), *more)


@pytest.fixture
def visits(run):
    assert run("ROLLCREATE v hll EVERY 3600") == "OK"
    rows = f"/b {NOON} x /a {NOON + HOUR} x /a {NOON + 1.5} y /a {NOON} y /c {NOON - 13 * HOUR} z"
    assert run(f"ROLLADD v {rows}") == 5


def refused(reply, code, words):
    return isinstance(reply, Error) and reply.code == code and words in reply.message


@pytest.mark.parametrize("family", KINDS)
def test_an_answer_is_the_reads_reply_on_the_merge_of_ordinary_keys(run, wire, family):
    rng, commands = random.Random(1), FAMILIES[family]
    assert run(f"ROLLCREATE r {family} EVERY 60 SEED 5") == "OK"
    keys = [f"{group}:{minute}" for group in "ab" for minute in range(3)]
    for key in rng.sample(keys, 6):
        values = [int(rng.paretovariate(0.3)) % 10**9 for _ in range(rng.choice([3, 2500]))]
        wire(commands.prefix + "CREATE", key, "SEED", 5)
        wire(commands.add, key, *values)
        rows = [word for value in values for word in (key[0], 60 * int(key[2]) + 7, value)]
        assert wire("ROLLADD", "r", *rows) == len(values)
    for selection, named in [("", keys), ("GROUP b", keys[3:]), ("MATCH a FROM 120", keys[2:3])]:
        wire("DEL", "merged")
        assert wire("MERGE", "merged", *named) == run(f"ROLLSTORE stored r {selection}") == "OK"
        assert wire("DUMP", "stored") == wire("DUMP", "merged")
        for read in [*READS[family], "DUMP"]:
            name, *arguments = read.split()
            expected = wire(name, "merged", *arguments)
            assert not isinstance(expected, Error)
            assert [row[3] for row in run(f"ROLLQUERY r {selection} ASK {read}")] == [expected]
            assert (
                wire("UNION", len(named) + 1, "missing", *named, "ASK", *read.split()) == expected
            )


@pytest.mark.parametrize(
    ("question", "rows"),
    [
        ("", [[None, None, 5, None]]),
        ("by GROUP match /[ab] ask hllcount", [[b"/a", None, 3, 2], [b"/b", None, 1, 1]]),
        ("GROUP /a STEP 3600", [[None, NOON, 2, None], [None, NOON + HOUR, 1, None]]),
        ("STEP day", [[None, NOON - 36 * HOUR, 1, None], [None, NOON - 12 * HOUR, 4, None]]),
        ("STEP day ZONE Europe/Oslo ASK HLLCOUNT", [[None, NOON - 13 * HOUR, 5, 3]]),
        ("STEP week", [[None, NOON - 108 * HOUR, 5, None]]),
        (f"FROM {NOON + 3599} TO {NOON + HOUR}", [[None, None, 3, None]]),
        (f"FROM {NOON + 3599} TO {NOON + 3600.5}", [[None, None, 4, None]]),
        ("BY group TOP 2 ASK HLLCOUNT", [[b"/a", None, 3, 2], [b"/b", None, 1, 1]]),
        ("GROUP /none ASK HLLCOUNT", []),
        ("LAST 3600", []),
    ],
)
@pytest.mark.usefixtures("visits")
def test_queries(run, question, rows):
    assert run(f"ROLLQUERY v {question}") == rows


@pytest.mark.usefixtures("visits")
def test_a_star_and_last_go_by_the_servers_clock(run):
    assert run("ROLLADD v /now * x /later 99999999999 x") == 2
    ((group, start, _, _),) = run("ROLLQUERY v LAST 600 BY group STEP 3600")
    assert group == b"/now"
    assert 0 <= time.time() - start < HOUR + 60


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("ROLLADD missing a 1 x", "NOKEY", "no key"),
        ("ROLLSTORE dest missing", "NOKEY", "no key"),
        ("ROLLADD h a 1 x", "WRONGTYPE", "holds hll"),
        ("ROLLADD v a 1 x b 2", "ERR", "the last time has no value"),
        ("ROLLADD v a 1 x b 1709294400000 x", "ERR", "Unix seconds"),
        ("ROLLINCR v a 1 x 2", "WRONGTYPE", "takes no counts"),
        ("ROLLCREATE v hll EVERY 3600", "EXISTS", "IFMISSING"),
        ("ROLLCREATE v hll EVERY 60 IFMISSING", "EXISTS", "EVERY 3600"),
        ("ROLLCREATE new bloom", "ERR", "must be hll or"),
        ("ROLLCREATE new hll KEEP 3", "ERR", "needs EVERY"),
        ("ROLLCREATE new hll WITH ERROR 2", "ERR", "ERROR must be"),
        ("ROLLCREATE new hll WITH EVERY 2", "ERR", "is not an option"),
        ("ROLLCREATE new hll SEED 1 WITH SEED 2", "ERR", "twice"),
        ("ROLLQUERY v GROUP a MATCH a", "ERR", "not both"),
        ("ROLLQUERY v TOP 3", "ERR", "needs BY group"),
        ("ROLLQUERY v STEP 5400", "ERR", "would cut a period"),
        ("ROLLQUERY v STEP day ZONE Asia/Kolkata", "ERR", "would cut a period"),
        ("ROLLQUERY v STEP day ZONE Mars/Olympus", "ERR", "ZONE must be"),
        ("ROLLQUERY v STEP day ZONE ../zoneinfo/UTC", "ERR", "ZONE must be"),
        ("ROLLQUERY v STEP day ZONE Europe", "ERR", "ZONE must be"),
        ("ROLLQUERY v STEP year", "ERR", "day or week or month"),
        ("ROLLQUERY v GROUP none ASK TDQUANTILE 0.5", "WRONGTYPE", "roll-up of hll"),
        ("ROLLQUERY missing ASK TDQUANTILE 2", "ERR", "q must be"),
        ("ROLLQUERY v ASK HLLADD x", "ERR", "takes a read"),
        ("ROLLQUERY v ASK OVERLAP h", "ERR", "takes a read"),
        ("ROLLQUERY v ASK SHUTDOWN", "ERR", "takes a read"),
        ("ROLLQUERY v BY group TOP 1 ASK DUMP", "ERR", "has a number"),
        ("ROLLDEL v", "ERR", "select some cells"),
        ("UNION 2 v h ASK HLLCOUNT", "MISMATCH", "cannot merge"),
        ("UNION 1 h ASK TDQUANTILE 0.5", "WRONGTYPE", "holds hll"),
        ("UNION 2 h ASK HLLCOUNT", "ERR", "must follow the 2 keys"),
        ("UNION 1 h ASK CLEAR", "ERR", "takes a read"),
    ],
)
@pytest.mark.usefixtures("visits")
def test_a_mistake_is_named_and_changes_nothing(run, line, code, words):
    run("HLLADD h x")
    before = run("DUMP v"), run("DUMP h"), run("DBSIZE")
    reply = run(line)
    assert refused(reply, code, words), reply
    assert (run("DUMP v"), run("DUMP h"), run("DBSIZE")) == before


def test_missing_keys_are_empty(run):
    assert run("ROLLQUERY missing BY group STEP day ASK HLLCOUNT") == []
    assert run("ROLLDEL missing GROUP a") == run("UNION 2 one two ASK HLLCOUNT") == 0
    assert run("DBSIZE") == 0


def test_create_takes_the_common_options_on_either_side_of_with(run):
    for line in ("TTL 500 IFMISSING WITH SIZE 5", "WITH SIZE 5 TTL 500 IFMISSING"):
        assert run(f"ROLLCREATE r reservoir {line}") == "OK"
        assert (run("DESCRIBE r")["size"], run("TTL r")) == (5, 500)


@pytest.mark.usefixtures("visits")
def test_store_replaces_any_key_and_delete_counts_cells(run):
    run("BFCREATE dest TTL 500")
    assert run("ROLLSTORE dest v GROUP /a") == "OK"
    assert (run("HLLCOUNT dest"), run("TTL dest")) == (2, -1)
    assert run(f"ROLLDEL v FROM {NOON} TO {NOON + 1}") == 2
    assert run("ROLLQUERY v BY group") == [[b"/a", None, 1, None], [b"/c", None, 1, None]]
    assert run("ROLLSTORE v v") == "OK"
    assert run("HLLCOUNT v") == 2


@pytest.mark.usefixtures("visits")
def test_rollups_merge_as_keys_dumps_and_unions(run):
    run("ROLLCREATE w hll EVERY 3600")
    run(f"ROLLADD w /a {NOON} new")
    expected = [[None, None, 4, 3]]
    assert run("UNION 3 v w w ASK ROLLQUERY GROUP /a ASK HLLCOUNT") == expected
    assert run("MERGE both v w") == run("RESTORE v", run("DUMP w"), "MERGE") == "OK"
    assert run("DUMP both") == run("DUMP v")
    assert run("ROLLQUERY v GROUP /a ASK HLLCOUNT") == expected


def test_a_union_takes_the_reads_of_any_family_that_merges(run):
    run("NBTRAIN one spam win")
    run("NBTRAIN two ham lunch")
    assert run("MERGE both one two") == "OK"
    texts = ["win", "lunch"] * 3000  # so many that the read comes in steps
    assert run("UNION 2 one two ASK NBPREDICT", *texts) == run("NBPREDICT both", *texts)


@pytest.mark.usefixtures("visits")
def test_every_dialect_gets_the_same_rows(server):
    query = b"ROLLQUERY v GROUP /b BY group ASK HLLCOUNT"
    assert json.loads(server.talk(query + b"\n")[1:]) == [["/b", None, 1, 1]]
    words = query.split()
    resp = b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)
    assert server.talk(resp) == b"*1\r\n*4\r\n$2\r\n/b\r\n$-1\r\n:1\r\n:1\r\n"
    hello = b"*2\r\n$5\r\nHELLO\r\n$1\r\n3\r\n"
    assert server.talk(hello + resp).endswith(b"*1\r\n*4\r\n$2\r\n/b\r\n_\r\n:1\r\n:1\r\n")


def test_past_a_limit_a_request_is_refused_with_advice_but_a_replay_is_not(start_server):
    wire = (server := start_server()).wire()
    wire("ROLLCREATE", "r", "hll", "EVERY", 1)
    wire("ROLLADD", "r", *[word for n in range(400) for word in (n % 4, n, n)])
    assert wire("ROLLSTORE", "stored", "r") == "OK"
    server.kill()
    low = "from sketchd import limits\nlimits.ROLLUP_ROWS, limits.ROLLUP_WORK = 50, 100_000"
    wire = start_server(before=low).wire()
    assert wire("HLLCOUNT", "stored") == 400
    assert refused(wire("ROLLQUERY", "r", "GROUP", 1, "STEP", 1), "LIMIT", "100 rows")
    assert refused(wire("ROLLQUERY", "r", "ASK", "HLLCOUNT"), "LIMIT", "narrow it with GROUP")
    assert refused(wire("ROLLSTORE", "stored", "r"), "LIMIT", "narrow it with GROUP")
    assert wire("ROLLQUERY", "r", "GROUP", 1, "ASK", "HLLCOUNT") == [[None, None, 100, 100]]
    before, backwards = wire("DUMP", "r"), [word for n in range(400) for word in (0, 999 - n, n)]
    assert refused(wire("ROLLADD", "r", *backwards), "LIMIT", "in the order of time")
    assert wire("DUMP", "r") == before
    wire.pipeline([("CMSADD", "one", "x"), ("CMSADD", "two", "x")])
    assert refused(wire("UNION", 2, "one", "two", "ASK", "CMSQUERY", "x"), "LIMIT", "fewer keys")


def test_a_full_server_refuses_an_add_whole_and_still_answers_and_deletes(start_server):
    wire = start_server("--max-memory", "2mb").wire()
    wire("ROLLCREATE", "r", "cms")
    groups = 0
    while not isinstance(reply := wire("ROLLADD", "r", "all", 0, "x", groups, 0, "x"), Error):
        groups += 1
    assert (reply.code, groups > 5) == ("OOM", True)
    assert wire("ROLLQUERY", "r", "ASK", "CMSQUERY", "x") == [
        [None, None, 2 * groups, [2 * groups]]
    ]
    assert wire("ROLLDEL", "r", "GROUP", 0) == wire("ROLLADD", "r", "new", 0, "x") == 1


def test_a_query_leaves_no_caches_in_the_cells(run, wire):
    run("ROLLCREATE r tdigest")
    wire("ROLLADD", "r", *[word for n in range(30_000) for word in (n % 1000, 0, n)])
    before = run("INFO")["used_memory"]
    assert len(run("ROLLQUERY r BY group TOP 3 ASK TDQUANTILE 0.5")) == 3
    assert run("INFO")["used_memory"] - before < 20_000


def test_a_restart_gives_the_same_bytes_whatever_the_time_zones(start_server):
    wire = (server := start_server(env={"TZ": "Asia/Tokyo"})).wire()
    wire("ROLLCREATE", "r", "reservoir", "EVERY", 1, "KEEP", 5, "WITH", "SIZE", 2)
    wire("ROLLADD", "r", *[word for n in range(50) for word in (n % 3, "*", n)])
    assert wire("ROLLSTORE", "stored", "r", "LAST", 600) == "OK"
    assert wire("ROLLDEL", "r", "GROUP", 1, "LAST", 600) == 1
    before = wire("DUMP", "r"), wire("DUMP", "stored")
    server.kill()
    wire = start_server(env={"TZ": "America/Lima", "PYTHONTZPATH": ""}).wire()
    assert (wire("DUMP", "r"), wire("DUMP", "stored")) == before
