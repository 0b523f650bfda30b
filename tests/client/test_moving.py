"""`dump` and `restore` of sketches that are larger than a request."""

import pytest

from sketchd.sketches import BloomFilter
from sketchd_client import CorruptError, ExistsError, MismatchError
from tests.client.network import Scripted, error


def large(*items, **parameters):
    sketch = BloomFilter(capacity=2_000_000, **parameters)
    sketch.add(items)
    return sketch.to_bytes()


@pytest.fixture
def small_requests(start_server):
    return start_server("--max-request", "1M")


def test_a_filter_larger_than_a_request_goes_both_ways(connect, small_requests, start_server):
    client = connect(small_requests.url)
    assert client.restore("k", large("a")) == "OK"
    assert client.dump("k") == large("a")
    cursor, chunk = client.dump("k", cursor=0)
    assert (cursor > 0, chunk) == (True, large("a")[: 1 << 19])
    assert client.dump("none") is client.dump("none", cursor=0) is None
    client.restore("k", large("b"), replace=True)
    client.restore("k", large("c"), merge=True)
    small_requests.kill()
    client = connect(start_server().url)
    assert (client.keys(), client.bfexists("k", list("abc"))) == ([b"k"], [False, True, True])


def test_a_refused_restore_leaves_nothing_behind(connect, small_requests):
    client = connect(small_requests.url)
    client.restore("k", large("a"))
    with pytest.raises(ExistsError):
        client.restore("k", large("b"))
    with pytest.raises(CorruptError):
        client.restore("k", large("b")[:-1], replace=True)
    with pytest.raises(MismatchError):
        client.restore("k", large("b", seed=1), merge=True)
    assert (client.keys(), client.dump("k")) == ([b"k"], large("a"))


def test_an_abandoned_restore_expires_and_overwrites_no_key(wire):
    wire("BFADD", "mine", "a")
    assert wire("RESTORECHUNK", "k", "mine", 0, 100, b"SKCH").code == "WRONGTYPE"
    assert wire("RESTORECHUNK", "k", "scratch", 0, 100, b"SKCH") == "OK"
    assert (wire("EXISTS", "k"), 0 < wire("TTL", "scratch") <= 3600) == (0, True)


def test_a_server_of_the_first_release_gets_whole_dumps(connect):
    def answer(request):
        if request[0] == "RESTORECHUNK":
            return error("ERR unknown command 'RESTORECHUNK'; did you mean RESTORE?")
        if "CURSOR" in request:
            return error("ERR 'CURSOR' is one argument too many; usage: DUMP key")
        return b"whole" if request[0] == "DUMP" else "OK"

    with Scripted(answer) as old:
        client = connect(old.url)
        assert (client.dump("k"), client.restore("k", large(), merge=True)) == (b"whole", "OK")
    assert old.requests[-1] == ["RESTORE", "k", large(), "MERGE"]
