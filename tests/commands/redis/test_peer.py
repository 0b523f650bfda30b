"""Replies beside those of Redis 7.0.15 with RedisBloom 2.8.2, as recorded in `peer.json.gz`.

REDISBLOOM=host:port compares with a live server instead, on ten times the sequences. Only keys that
start with "sketchd-test:" are touched. With WRITE_FIXTURES=1 as well, it is recorded anew.
"""

import gzip
import json
import os
import zlib
from pathlib import Path

import pytest

from tests.commands.redis.differences import SCRIPTS, agree
from tests.commands.redis.resp import Resp
from tests.commands.redis.sequences import KEYS, sequence

RECORDING = Path(__file__).with_name("peer.json.gz")
PEER = os.environ.get("REDISBLOOM")
RECORDS = bool(PEER and os.environ.get("WRITE_FIXTURES"))
SEEDS = range(480 if PEER and not RECORDS else 48)


def script(text):
    names = {"K": KEYS[0], "L": KEYS[1]}
    lines = [[names.get(word, word) for word in line.split()] for line in text.split(";")]
    return [["DEL", *KEYS], *lines]


@pytest.fixture(scope="module")
def peer():
    """The peer's replies to all but the first of some requests."""
    recorded = {} if PEER else json.loads(gzip.decompress(RECORDING.read_bytes()))

    def replies(protocol, requests):
        name = f"{zlib.crc32(json.dumps([protocol, requests]).encode()):08x}"
        if PEER:
            host, _, port = PEER.rpartition(":")
            with Resp(host, int(port), protocol) as link:
                recorded[name] = link([*requests, requests[0]])[1:-1]
        assert name in recorded, "the requests have changed; record the peer again"
        return recorded[name]

    yield replies
    if RECORDS:
        text = json.dumps(recorded, separators=(",", ":"))
        RECORDING.write_bytes(gzip.compress(text.encode(), mtime=0))


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "in a transaction"])
def test_random_sequences_get_the_peers_replies(server, peer, protocol, compiled):
    wrong, errors, count = [], 0, 0
    with Resp("127.0.0.1", server.port, protocol) as link:
        for seed in SEEDS:
            requests = sequence(seed)
            if compiled:
                replies = link(requests)
            else:  # each in its own: a wrong number of arguments is refused before EXEC
                raw = link([each for request in requests for each in ("MULTI", request, "EXEC")])
                pairs = zip(raw[1::3], raw[2::3], strict=True)
                replies = [ran[1] if queued == "+QUEUED" else queued for queued, ran in pairs]
            rows = zip(requests[1:], replies[1:], peer(protocol, requests), strict=True)
            wrong += [(seed, *row) for row in rows if not agree(*row)][:1]
            errors += sum(reply[0] == "-" for reply in replies)
            count += len(replies)
    assert not wrong, "\n".join(map(repr, wrong))
    assert 0.2 < errors / count < 0.5


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("add", ["BF.MADD K", "BF.INSERT K ITEMS"])
def test_a_full_filters_reply_ends_at_its_first_error(server, peer, protocol, add):
    """go-redis stops reading there, and would take the rest for the replies that follow."""
    requests = script(
        f"BF.RESERVE K 0.0001 2 NONSCALING; {add} a b c a d; {add} c a; {add} a c; BF.EXISTS K b"
    )
    with Resp("127.0.0.1", server.port, protocol) as link:
        replies = link(requests)[1:]
    assert replies == peer(protocol, requests)
    assert [len(reply) - 1 for reply in replies[1:4]] == [3, 1, 2]


def opens_with(reply, expected):
    if isinstance(expected, list):
        return len(reply) == len(expected) and all(map(opens_with, reply, expected))
    return reply == expected or (len(expected) > 4 and str(reply).startswith(expected))


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_deliberate_difference(server, peer, name):
    text, expected = SCRIPTS[name]
    with Resp("127.0.0.1", server.port, 2) as link:
        assert opens_with(link(script(text))[-1], expected)
    assert not opens_with(peer(2, script(text))[-1], expected)
