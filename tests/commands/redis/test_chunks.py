"""Moving a filter that is larger than a request, with SCANDUMP and LOADCHUNK."""

import pytest
import redis

from sketchd.sketches import from_bytes
from tests.support import eventually

SMALL_REQUESTS = ("--max-request", "64K")


def chunks_of(wire, key, prefix="BF", between=lambda: None):
    found, iterator = [], 0
    while True:
        reply = wire(f"{prefix}.SCANDUMP", key, iterator)
        if not isinstance(reply, list):
            return reply
        if not (iterator := reply[0]):
            return found
        found.append(reply)
        between()


def filled(server, capacity=200_000):
    wire = server.wire()
    wire("BF.RESERVE", "k", 0.01, capacity)
    wire("BFADD", "k", *range(5000))
    return wire


@pytest.mark.parametrize(("family", "reserve"), [("bf", (0.01, 60_000)), ("cf", (60_000,))])
def test_redis_pys_loop_moves_a_filter_larger_than_a_request(start_server, family, reserve):
    with redis.Redis("127.0.0.1", start_server(*SMALL_REQUESTS).port) as client:
        filters = getattr(client, family)()
        filters.reserve("k", *reserve)
        for start in range(0, 70_000, 2000):  # it grows
            client.execute_command(f"{family}ADD", "k", *range(start, start + 2000))
        iterator, count = 0, 0
        while (reply := filters.scandump("k", iterator))[0]:
            iterator, count = reply[0], count + 1
            assert iterator < 2**53
            filters.loadchunk("copy", *reply)
        assert count > 4
        assert client.dump("copy") == client.dump("k")


def test_writes_may_go_on_during_a_dump(start_server):
    wire, items = filled(start_server(*SMALL_REQUESTS)), iter(range(10**6, 10**7))
    before, used = wire("DUMP", "k"), wire("INFO")["used_memory"]
    chunks = chunks_of(wire, "k", between=lambda: wire("BFADD", "k", next(items)))
    assert wire("INFO")["used_memory"] < used + len(before) // 2
    assert {wire("BF.LOADCHUNK", "copy", *chunk) for chunk in chunks} == {"OK"}
    assert wire("DUMP", "copy") == before != wire("DUMP", "k")


def test_a_filter_that_fills_the_memory_is_dumped_if_it_keeps_still(start_server):
    wire = filled(start_server("--max-memory", "32M", "--max-request", "2M"), 13_000_000)
    assert wire("COPY", "k", "copy").code == "OOM"
    target, items = start_server(folder="target").wire(), iter(range(10**6, 10**7))
    assert {target("BF.LOADCHUNK", "k", *chunk) for chunk in chunks_of(wire, "k")} == {"OK"}
    assert target("BFEXISTS", "k", *range(5000)) == [True] * 5000
    refusal = chunks_of(wire, "k", between=lambda: wire("BFADD", "k", next(items)))
    assert "changed during its dump" in refusal.message
    assert wire("BF.LOADCHUNK", "copy", *wire("BF.SCANDUMP", "k", 0)).code == "OOM"
    assert wire("KEYS", "*") == [b"k"]


def test_an_abandoned_dumps_copy_is_freed(start_server):
    soon = "from sketchd.commands import chunks; chunks._COPY_SECONDS = 0.2"
    wire = filled(start_server(*SMALL_REQUESTS, before=soon))
    before, _, during = wire.pipeline([("INFO",), ("BF.SCANDUMP", "k", 0), ("INFO",)])
    assert during["used_memory"] > before["used_memory"] + 200_000
    eventually(lambda: wire("INFO")["used_memory"] < before["used_memory"] + 100_000)


def test_a_partly_loaded_filter_answers_nothing_and_outlives_restarts(start_server):
    server = start_server(*SMALL_REQUESTS)
    chunks = chunks_of(wire := filled(server), "k")
    for chunk, stop in zip(chunks, ("kill", "stop", "kill"), strict=False):
        assert wire("BF.LOADCHUNK", "copy", *chunk) == "OK"
        getattr(server, stop)()
        wire = (server := start_server(*SMALL_REQUESTS)).wire()
        assert wire("TYPE", "copy") == "partial"
        assert wire("BF.EXISTS", "copy", 1).code == wire("BFADD", "copy", 1).code == "WRONGTYPE"
    assert {wire("BF.LOADCHUNK", "copy", *chunk) for chunk in chunks[3:]} == {"OK"}
    server.kill()
    wire = start_server().wire()
    assert wire("DUMP", "copy") == wire("DUMP", "k")


def test_chunks_that_are_missing_or_damaged_never_make_a_filter(start_server):
    wire = filled(start_server(*SMALL_REQUESTS))
    first, second, *middle, last = chunks_of(wire, "k")
    assert "start again" in wire("BF.LOADCHUNK", "copy", *second).message
    assert "item exists" in wire("BF.LOADCHUNK", "k", *first).message
    wire("BF.LOADCHUNK", "copy", *first)
    assert "comes next" in wire("BF.LOADCHUNK", "copy", *last).message
    for chunk in (first, second, second, *middle):  # a repeat is harmless
        assert wire("BF.LOADCHUNK", "copy", *chunk) == "OK"
    partial = wire("DUMP", "copy")
    assert "checksum" in wire("BF.LOADCHUNK", "copy", 1, last[1][:-8] + bytes(8)).message
    assert "ends at byte" in wire("BF.LOADCHUNK", "copy", 1, last[1] + b"x").message
    assert "the dump holds bloom" in wire("CF.LOADCHUNK", "copy", *last).message
    assert wire("DUMP", "copy") == partial == from_bytes(partial).to_bytes()
    assert wire("BF.LOADCHUNK", "copy", *last) == "OK"
    assert wire("DUMP", "copy") == wire("DUMP", "k")
    assert "no cursor" in wire("BF.SCANDUMP", "k", first[0] + 2**60).message
