"""RedisBloom's commands on sketchd's sketches. `test_peer.py` has their wording and shapes."""

import random
import re

import pytest
import redis

from sketchd.commands import COMMANDS, GROUPS
from sketchd.commands.context import Context
from sketchd.commands.redis.adapter import Adapter
from sketchd.wire import text
from sketchd.wire.encoder import encode
from tests.commands.redis.resp import Resp
from tests.commands.redis.sequences import sequence
from tests.storage.fake_disk import FakeDisk
from tests.storage.machine import Machine, recovered
from tests.support import Error

ADAPTERS = [group for group in GROUPS.values() if isinstance(group, Adapter)]
ODD_ITEMS = [b"", b"p\r\nq", b"\xff\x00"]


def examples(group):
    """A dump is too long for an example to show."""
    shown = [each.example for each in group.commands if not each.name.endswith("LOADCHUNK")]
    return [text.words(example.encode()) for example in shown]


def run(machine, requests, protocol=2, joins=True):
    """The replies' bytes."""
    context = Context(machine.host)
    machine.engine.joins, context.stream.dialect = joins, protocol
    context.stream.max_request = 1 << 20
    data = b"".join(
        encode([word if type(word) is bytes else word.encode("latin-1") for word in request], 2)
        for request in requests
    )
    replies = machine.engine.run(context, data)
    while machine.engine.unfinished:
        replies += machine.engine.run(context, b"")
    return replies


def test_both_sets_of_commands_share_their_keys(client):
    do = client.execute_command
    client.bf().add("bloom", "redis")
    do("BFADD", "bloom", "native")
    assert do("BFEXISTS", "bloom", "redis", "other") == [1, 0]
    assert client.bf().mexists("bloom", "native", "other") == [1, 0]

    do("CFADD", "cuckoo", "x")
    client.cf().add("cuckoo", "x")
    assert do("CFDEL", "cuckoo", "x") == [1]
    assert client.cf().count("cuckoo", "x") == 1

    do("CMSINCR", "cms", "x", 3)
    assert client.cms().incrby("cms", ["x"], [4]) == do("CMSQUERY", "cms", "x") == [7]

    client.topk().reserve("topk", 10, 50, 4, 0.9)
    client.topk().add("topk", "a", "b", "b")
    do("TOPKINCR", "native", "a", 5)
    do("MERGE", "topk", "native")
    assert do("TOPKLIST", "topk") == [[b"a", 6, 6, 6], [b"b", 2, 2, 2]]
    assert client.topk().query("native", "a", "b") == [1, 0]

    client.pfadd("hll", "a", "b")
    do("HLLADD", "hll", "b", "c")
    assert client.pfcount("hll") == do("HLLCOUNT", "hll") == 3

    do("TDADD", "td", 1, 2)
    client.tdigest().add("td", [9.5])
    assert list(map(float, do("TDQUANTILE", "td", 1))) == [client.tdigest().max("td")] == [9.5]


def test_info_agrees_with_describe(wire):
    wire("BF.MADD", "bf", *range(500))
    wire("TDADD", "td", *range(2500))
    wire("CMSADD", "cms", *range(9))
    for name, key, fields in [
        ("BF.INFO", "bf", "current_capacity bytes layers items growth"),
        ("CMS.INFO", "cms", "width depth items"),
        ("TDIGEST.INFO", "td", "compression - centroids buffered - buffered items - bytes"),
    ]:
        facts = wire("DESCRIBE", key)
        for field, value in zip(fields.split(), wire(name, key).values(), strict=True):
            assert field == "-" or value == facts[field] > 0, (name, field)


def test_a_promise_names_no_option_that_the_commands_lack():
    for group in ADAPTERS:
        usages = " ".join(map(str, group.commands))
        assert [word for word in re.findall("[A-Z]{2,}", group.promise) if word not in usages] == []


def test_a_textbook_filter_has_no_capacity_to_show(wire):
    wire("BFCREATE", "k", "BITS", 1000, "HASHES", 3)
    assert wire("BF.ADD", "k", "a") is True
    info = wire("BF.INFO", "k")
    assert (info["Capacity"], info["Number of items inserted"]) == (None, 1)


@pytest.mark.parametrize("transaction", [False, True])
def test_a_pipeline_answers_in_order_and_goes_on_after_an_error(client, transaction):
    pipeline = client.pipeline(transaction=transaction)
    pipeline.execute_command("BF.RESERVE", "k", 1e-9, 200, "NONSCALING")
    for item in [*range(201), 5]:
        pipeline.execute_command("BF.ADD", "k", item)
    pipeline.pfadd("k", "x").pfadd("hll", "x").pfcount("hll")
    made, *added, full, repeat, wrong_type, changed, count = pipeline.execute(raise_on_error=False)
    assert made in (True, b"OK")
    assert (added, repeat, changed, count) == ([1] * 200, 0, 1, 1)
    assert str(full) == "non scaling filter is full"
    assert "wrong kind of value" in str(wrong_type)


@pytest.mark.parametrize(("family", "reserve"), [("bf", (0.01, 10)), ("cf", (10,))])
def test_scandump_and_loadchunk_give_the_same_filter(client, family, reserve):
    filters, items = getattr(client, family)(), [*range(500), *ODD_ITEMS]
    filters.reserve("k", *reserve)
    filters.insert("k", items)
    iterator, chunk = filters.scandump("k", 0)
    assert filters.scandump("k", iterator)[0] == 0
    with pytest.raises(redis.ResponseError, match="damaged"):
        filters.loadchunk("copy", iterator, chunk[:-1])
    with pytest.raises(redis.ResponseError, match="the dump holds"):
        (client.cf() if family == "bf" else client.bf()).loadchunk("copy", iterator, chunk)
    filters.loadchunk("copy", iterator, chunk)
    assert client.dump("copy") == client.dump("k")
    assert all(filters.mexists("copy", *items))
    with pytest.raises(redis.ResponseError, match="item exists"):
        filters.loadchunk("copy", iterator, chunk)


@pytest.mark.parametrize(("protocol", "added", "refused"), [(2, ":1", ":-1"), (3, "#t", "#f")])
def test_a_full_cuckoo_filter_refuses_as_redisbloom_does(server, protocol, added, refused):
    with Resp("127.0.0.1", server.port, protocol) as link:
        link(["CF.RESERVE k 4 EXPANSION 0"])
        assert link(
            [
                "CF.INSERT k ITEMS a b c d e",
                "CF.INSERT k NOCREATE ITEMS e",
                "CF.INSERTNX k ITEMS a e",
                "CF.ADD k e",
                "CF.MEXISTS k a b c d",
            ]
        ) == [
            ["*", *[added] * 4, refused],
            ["*", refused],
            ["*", ":0", ":-1"],
            "-Filter is full",
            ["*", *[added] * 4],
        ]


@pytest.mark.parametrize(
    "line",
    [
        "BF.RESERVE k 0.01 1000000000000000",
        "BF.INSERT k CAPACITY 1000000000000000 ITEMS a",
        "BF.RESERVE k 1e-300 10",
        "CF.RESERVE k 1000000000000000",
        "CMS.INITBYPROB k 1e-15 0.01",
        "CMS.INITBYPROB k 5e-324 0.01",
        "CMS.INITBYDIM k 4611686018427387904 4",
        "TOPK.RESERVE k 1000000000000000",
        "TDIGEST.CREATE k COMPRESSION 1000000000000000",
    ],
)
def test_a_huge_parameter_is_refused_and_makes_no_key(wire, line):
    assert "internal" not in wire(*line.split()).message
    assert wire("EXISTS", "k") == 0


def test_count_min_neither_wraps_nor_counts_down(client):
    cms, most = client.cms(), 2**63 - 1
    cms.initbydim("k", 100, 3)
    assert cms.incrby("k", ["x"], [most]) == [most]
    for refused, attempt in {
        "INCRBY overflow": lambda: cms.incrby("k", ["x"], [1]),
        "cannot be negative": lambda: cms.incrby("k", ["x"], [-1]),
        "MERGE overflow": lambda: cms.merge("k", 2, ["k", "k"]),
        "below zero": lambda: cms.merge("k", 1, ["k"], [-1]),
        "keys/weights": lambda: cms.merge("k", 2, ["k", "k"], [7]),
    }.items():
        with pytest.raises(redis.ResponseError, match=refused):
            attempt()
    assert cms.query("k", "x") == [most]


def test_merges_keep_the_destinations_expiry(wire):
    wire.pipeline([("CMS.INITBYDIM", "c", 9, 2), ("PFADD", "p"), ("PFADD", "a", 1), ("PFADD", "b")])
    wire.pipeline([("EXPIRE", "c", 1000), ("EXPIRE", "p", 1000)])
    assert wire("CMS.MERGE", "c", 1, "c") == wire("PFMERGE", "p", "a", "b") == "OK"
    assert min(wire("TTL", "c"), wire("TTL", "p")) > 0


@pytest.mark.parametrize("group", ADAPTERS, ids=lambda group: group.name)
def test_the_examples_run_and_odd_arguments_change_nothing(wire, group):
    rng, requests = random.Random(1), examples(group)
    assert [reply for reply in wire.pipeline(requests) if isinstance(reply, Error)] == []
    odd = [None, True, -1, 0, 1, 2**64 - 1, 1.5, 1e308, float("nan"), float("inf"), b"", "ITEMS"]
    for _ in range(400):
        request = list(rng.choice(requests))
        key, at = request[1], rng.randrange(2, len(request) + 1)
        request[at : at + rng.randrange(2)] = rng.sample(odd, rng.randrange(3))
        if request[0].endswith((b"RESERVE", b"CREATE", b"DIM", b"PROB")):
            key = request[1] = b"new"
        look = ("DUMP", key)
        before, reply, after, _ = wire.pipeline([look, request, look, ("DEL", "new")])
        if isinstance(reply, Error):
            assert "internal error" not in reply.message, request
            assert before == after, request


def test_statistics_count_calls_and_items():
    machine = Machine(FakeDisk())
    run(machine, [["bf.insert", "bf", "items", "x", "y"], *[["BF.ADD", "bf", "x"]] * 3, ["PING"]])
    counts = machine.engine.routes.counts()
    assert counts == {"BF.ADD": (3, 3), "BF.INSERT": (1, 2), "PING": (1, 0)}


@pytest.mark.parametrize("protocol", [2, 3])
def test_joined_requests_single_ones_and_the_journal_give_the_same_bytes(protocol):
    written = set()
    for seed in range(18):
        disk = FakeDisk()
        joined, plain = Machine(disk), Machine(FakeDisk())
        requests = [request for request in sequence(seed) for _ in range(1 + seed % 2)]
        assert run(joined, requests, protocol) == run(plain, requests, protocol, joins=False)
        assert joined.state == plain.state == recovered(disk.after_kill())[0]
        written |= {request[0] for request in requests}
    writes = {each.name for group in ADAPTERS for each in group.commands if each.writes}
    assert writes - written == {"BF.LOADCHUNK", "CF.LOADCHUNK"}


def test_every_write_survives_a_kill_and_a_restart(start_server):
    def dumps(client):
        return {key: client.dump(key) for key in client.scan_iter()}

    server = start_server()
    with redis.Redis("127.0.0.1", server.port) as client:
        with client.pipeline() as transaction:
            for request in (request for group in ADAPTERS for request in examples(group)):
                if COMMANDS[request[0].decode()].writes:
                    transaction.execute_command(*request)
            transaction.execute()
        client.bf().loadchunk("bf:copy", *client.bf().scandump("bf", 0))
        client.cf().loadchunk("cf:copy", *client.cf().scandump("cf", 0))
        client.topk().reserve("shaped", 3, 50, 4, 0.5)
        client.topk().add("shaped", *ODD_ITEMS)
        before = dumps(client)
    assert len(before) == 12
    for stop in ("kill", "stop"):  # first from the journal, and then from a snapshot
        getattr(server, stop)()
        server = start_server()
        with redis.Redis("127.0.0.1", server.port) as client:
            assert dumps(client) == before
            assert client.topk().info("shaped")["width"] == 50
