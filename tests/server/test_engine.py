"""The engine's short cuts change no reply and no stored byte."""

import random

import msgpack
import pytest

from sketchd.commands.context import Context
from sketchd.keyspace import Keyspace, free_flushed
from sketchd.runtime import memory
from sketchd.runtime.recipe import Recipe
from sketchd.sketches import FAMILIES, FlajoletMartin, HyperLogLog, TDigest
from tests.sketches.contract import memory_to_spare
from tests.storage.fake_disk import FakeDisk
from tests.storage.machine import Machine, recovered
from tests.support import Error, eventually


@pytest.mark.parametrize("kind", FAMILIES.values())
def test_a_recipe_makes_what_the_constructor_does(kind):
    recipe = Recipe(kind)
    made = [recipe.make(seed) for seed in (5, 6)]
    for seed, sketch in zip((5, 6), made, strict=True):
        expected = kind(seed=seed if recipe.draws_seed else 0)
        assert (sketch.to_bytes(), sketch.nbytes) == (expected.to_bytes(), expected.nbytes)
        assert recipe.matches(expected)
    assert not Recipe(kind, seed=1).matches(made[0])


def test_remembered_options_still_meet_the_key_as_it_is(wire):
    for key in ("a", "b"):
        assert wire("HLLCREATE", key, "ERROR", 0.02, "TTL", 500, "IFMISSING") == "OK"
        assert (wire("DESCRIBE", key)["error"], wire("TTL", key)) == (0.02, 500)
        assert wire("BF.INSERT", key + "!", "CAPACITY", 50, "ITEMS", "x") == [True]
        assert wire("DESCRIBE", key + "!")["capacity"] == 50
    wire("HLLADD", "other", "x")
    for key, reply in [("a", "OK"), ("other", "EXISTS"), ("a!", "EXISTS")]:
        found = wire("HLLCREATE", key, "ERROR", 0.02, "TTL", 500, "IFMISSING")
        assert getattr(found, "code", found) == reply
    assert wire("BF.INSERT", "a!", "CAPACITY", 10**18, "ITEMS", "x") == [False]
    assert wire("RESCREATE", "r1") == wire("RESCREATE", "r2") == "OK"
    assert wire("DESCRIBE", "r1")["seed"] != wire("DESCRIBE", "r2")["seed"]


def test_a_pipeline_over_many_keys_equals_its_requests_one_by_one():
    rng = random.Random(1)
    requests = [("HLLADD", f"h{n}", n) for n in range(3000)]
    for _ in range(4000):
        n = rng.randrange(3500)
        requests += rng.choice([1, 1, 3]) * [
            rng.choice(
                [
                    ("HLLADD", f"h{n}", rng.random() < 0.02 or rng.randrange(9)),
                    ("BFADD", n % 50, n),
                    ("CMSINCR", f"c{n % 3}", n, rng.choice([1, 1, -1])),
                    ("HLLCOUNT", f"h{n}"),
                    ("DEL", f"h{n}"),
                    ("EXISTS", f"h{n}", n % 60),
                    ("PING",),
                ]
            )
        ]
    disk = FakeDisk()
    piped, single = Machine(disk), Machine(FakeDisk(), journalled=False)
    expected = b"".join(map(single.run, requests))
    context = Context(piped.host)
    replies = piped.engine.run(context, b"".join(map(msgpack.packb, requests)))
    while piped.engine.unfinished:
        replies += piped.engine.run(context, b"")
    assert replies == expected
    assert piped.state == single.state == recovered(disk.after_kill())[0]


def test_a_transaction_gives_no_access(start_server):
    wire = start_server(env={"SKETCHD_PASSWORD": "secret"}).wire()
    replies = wire.pipeline([("MULTI",), ("DISCARD",), ("EXEC",), ("BFADD", "k", "x")])
    assert [reply.code for reply in replies] == ["NOAUTH"] * 4


def test_a_transaction_over_telnet_is_one_line(server):
    lines = b"MULTI\nBFADD k a a\nHLLCOUNT k\nTTL k\nEXEC\n"
    last = server.talk(lines).splitlines()[-1]
    assert last.startswith(b'+[[true, false], {"error": "WRONGTYPE ')
    assert last.endswith(b"}, -1]")


def test_flushed_keys_go_at_once_and_their_memory_when_it_is_needed():
    keyspace, recipe, before = Keyspace(), Recipe(HyperLogLog), memory.used()
    for n in range(200_000):
        keyspace.put(b"%d" % n, recipe.make())
    keyspace.clear()
    assert (len(keyspace), keyspace.get(b"7")) == (0, None)
    assert memory.used() > before + 10**7
    with memory_to_spare(0):
        memory.require(10**7)
    while free_flushed():
        pass
    assert memory.used() <= before


def test_the_server_frees_flushed_keys_by_itself(wire):
    before = wire("INFO")["used_memory"]
    for start in range(0, 150_000, 5000):
        replies = wire.pipeline([("HLLADD", n, "x") for n in range(start, start + 5000)])
        assert not any(isinstance(reply, Error) for reply in replies)
    assert wire.pipeline([("FLUSHALL",), ("DBSIZE",)]) == ["OK", 0]
    eventually(lambda: wire("INFO")["used_memory"] < before + 10**6)


@pytest.mark.parametrize("kind", [HyperLogLog, FlajoletMartin, TDigest])
def test_a_read_between_writes_answers_as_a_fresh_copy_does(kind):
    def ask(sketch):
        if kind is TDigest:
            return sketch.quantile([0.01, 0.5, 0.999], bounds=True), sketch.cdf(500, bounds=True)
        return sketch.count(bounds=True)

    rng, before = random.Random(1), memory.used()
    sketch, other = kind(), kind()
    other.add(range(5000))
    for step in range(400):
        sketch.add([rng.randrange(10**6) for _ in range(rng.choice([1, 1, 1, 30, 3000]))])
        if step % 100 == 50:
            sketch.merge(other)
        elif step == 300:
            sketch.clear()
            sketch.add(1)
        size = sketch.nbytes
        assert ask(sketch) == ask(sketch.copy())
        assert sketch.nbytes == size
    assert memory.used() > before + sketch.nbytes + other.nbytes
    del sketch, other
    assert memory.used() <= before
