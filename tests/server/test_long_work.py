"""No request holds up the others for long, and no reply is lost in silence."""

import random
import select

import msgpack
import pytest

from sketchd.runtime.glob import Glob
from sketchd.sketches import Rocchio
from tests.support import Error, eventually

MIB = 1 << 20
PAIRS = [(b"label%d" % n, b"w%d common w%d" % (n, n % 7)) for n in range(20_000)]
FLAT = [word for pair in PAIRS for word in pair]


def has_reply(wire):
    return bool(select.select([wire.link], [], [], 0)[0])


@pytest.mark.parametrize("prefix", ["NB", "ROC"])
def test_others_are_served_during_a_long_prediction(server, wire, prefix):
    wire(f"{prefix}TRAIN", "k", *FLAT)
    asker = server.wire()
    asker.send(("HLLADD", "begun", "a"), (f"{prefix}PREDICT", "k", *["common"] * 40_000))
    eventually(lambda: wire("EXISTS", "begun"))
    assert asker.receive() is True
    for _ in range(20):
        assert wire("PING") == "PONG"
    assert not has_reply(asker)
    asker.link.shutdown(2)


def test_a_prediction_in_steps_has_the_same_answers_in_their_place(start_limited):
    server = start_limited(UNBROKEN_SECONDS=0)
    wire, model = server.wire(), Rocchio()
    wire("ROCTRAIN", "k", *FLAT)
    model.train(PAIRS)
    texts = [b"w%d" % n for n in range(100)]
    expected = [list(each) for each in model.predict(texts)]
    request = ("ROCPREDICT", "k", *texts)
    assert wire.pipeline([("PING",), request, ("ECHO", "x")]) == ["PONG", expected, b"x"]
    assert wire.pipeline([("MULTI",), request, ("EXEC",)])[-1] == [expected]

    asker = server.wire()
    asker.send(("ROCPREDICT", "k", *texts * 5))
    wire.pipeline([("ROCTRAIN", "k", "new", "w5 w5"), ("PING",)])
    wire("CLEAR", "k")
    assert len(asker.receive()) == 500


def test_a_transaction_that_runs_too_long_stops_its_reads_and_keeps_its_writes(start_limited):
    wire = start_limited(TRANSACTION_READ_SECONDS=0.05).wire()
    wire("AMSCREATE", "k", "VARIABLES", 200_000)
    wire("AMSADD", "k", *range(200_000))
    replies = wire.pipeline(
        [("MULTI",), *[("AMSADD", "k", 1), ("AMSMOMENT", "k", 2)] * 300, ("EXEC",)]
    )[-1]
    assert replies[::2] == list(range(200_001, 200_301))
    assert type(replies[1]) is int
    assert replies[-1].code == "LIMIT"

    wire("NBTRAIN", "c", *FLAT)
    long = ("NBPREDICT", "c", *["common"] * 2000)
    assert wire.pipeline([("MULTI",), long, ("EXEC",)])[-1][0].code == "LIMIT"
    assert wire.pipeline([("MULTI",), ("PING",), ("EXEC",)])[-1] == ["PONG"]


@pytest.mark.parametrize(
    "write",
    [("COPY", "k", "c", "REPLACE"), ("MERGE", "c", "k"), ("CLEAR", "k")],
    ids=lambda w: w[0],
)
def test_a_transaction_of_many_passes_over_a_large_key_is_refused_whole(wire, write):
    wire("BFCREATE", "k", "CAPACITY", 10_000_000)
    replies = wire.pipeline([("MULTI",), ("HLLADD", "h", "a"), *[write] * 400, ("EXEC",)])
    assert replies[200] == "QUEUED"
    assert "LIMIT" in {reply.code for reply in replies if isinstance(reply, Error)}
    assert replies[-1].code == "EXECABORT"
    assert wire("EXISTS", "h", "c") == 0


def test_bounds_for_very_many_values_are_refused(wire):
    wire("TDADD", "k", 1, 2, 3)
    for command in ("TDQUANTILE", "TDCDF"):
        assert wire(command, "k", *[0.5] * 100_001, "BOUNDS").code == "LIMIT"
        assert len(wire(command, "k", *[0.5] * 100_001)) == 100_001


def test_a_limit_on_training_does_not_stop_a_replay(start_limited):
    server = start_limited()
    assert server.wire()("NBTRAIN", "k", "a", b"word " * 1000) == 1
    server.kill()
    wire = start_limited(TRAINING_BYTES=1000, WORKING_BYTES=1 << 16).wire()
    assert wire("NBTRAIN", "k", "a", b"word " * 1000).code == "LIMIT"
    assert wire("ROCOBSERVE", "r", b"word " * 1000).code == "LIMIT"
    assert wire("DESCRIBE", "k")["words"] == 1000


def test_a_long_pattern_over_long_keys_has_a_limit(start_limited):
    wire = start_limited(PATTERN_STEPS=5_000_000).wire()
    wire.pipeline([("HLLADD", b"a" * 60_000 + b"%d" % n, "x") for n in range(10)])
    assert wire("KEYS", b"*" + b"a" * 1000 + b"b*").code == "LIMIT"
    assert wire("KEYS", b"*" + b"a" * 60 + b"7") == [b"a" * 60_000 + b"7"]


def plain_match(pattern, name):
    places = {0}
    for character in pattern:
        if character == "*":
            places = set(range(min(places, default=len(name) + 1), len(name) + 1))
        else:
            places = {at + 1 for at in places if at < len(name) and character in ("?", name[at])}
    return len(name) in places


def test_globs_of_any_length_match_as_defined():
    dice, matched = random.Random(1), 0
    for _ in range(600):
        name = "".join(dice.choices("ab", k=dice.choice([0, 1, 5, 63, 64, 65, 128, 200])))
        pattern = "".join(
            dice.choices([c, "?", "*", c + "*", "", "a"], [200, 10, 3, 3, 1, 2])[0] for c in name
        )
        expected = plain_match(pattern, name)
        matched += expected
        assert Glob(pattern.encode()).match(name.encode()) == expected
    assert 100 < matched < 550


def resp(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


@pytest.mark.parametrize(
    "read", [(b"DUMP", b"big"), (b"NBPREDICT", b"c", *[b"w"] * 20)], ids=["dump", "list"]
)
def test_a_reply_too_large_to_send_is_an_error_among_true_replies(start_limited, read):
    server = start_limited(REPLY_BYTES=4 * MIB)
    wire = server.wire()
    wire("BFCREATE", "big", "CAPACITY", 5_000_000)
    wire("NBTRAIN", "c", b"L" * 500_000, "w")
    requests = [(b"RESADD", b"n", b"a"), read, (b"RESADD", b"n", b"b")]

    first, error, last = wire.pipeline(requests)
    assert (first, error.code, last) == (1, "LIMIT", 2)
    assert "too large to send" in error.message
    first, error, last = wire.pipeline([("MULTI",), *requests, ("EXEC",)])[-1]
    assert (first, error.code, last) == (3, "LIMIT", 4)
    arrays = b"".join(resp(*each) for each in requests)
    lines = b"".join(b" ".join(each) + b"\r\n" for each in requests)
    for count, data in ((5, arrays), (7, resp(b"HELLO", b"3") + arrays), (9, lines)):
        first, error, last = server.talk(data).splitlines()[-3:]
        assert (first, last) == (b":%d" % count, b":%d" % (count + 1))
        assert error.startswith(b"-LIMIT the reply is too large to send")


def test_a_write_whose_reply_is_too_large_says_that_it_was_applied(start_limited):
    wire = start_limited(REPLY_BYTES=2 * MIB).wire()
    wire("CFCREATE", "k", "CAPACITY", 1000, "GROWTH", 0)
    wire.link.sendall(msgpack.packb(["CFADD", "k", *range(100_000)]))
    assert "the write was applied" in wire.receive().message
    assert wire("CFEXISTS", "k", 0) == [True]
