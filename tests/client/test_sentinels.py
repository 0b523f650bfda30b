"""Finding the primary through Sentinels, and following it when they name another."""

import pytest

from sketchd_client import Client, ConnectError, ReadOnlyError
from tests.client.network import Listener, Scripted, error


class Sentinel(Listener):
    def __init__(self, primary, password=None):
        self.primary = primary
        self._password = password
        super().__init__()

    def serve(self, connection):
        trusted = self._password is None
        while data := connection.recv(1 << 16):
            words = data.split(b"\r\n")[2::2]
            if words[0] == b"AUTH":
                trusted = words[1] == self._password
                reply = b"+OK\r\n" if trusted else b"-WRONGPASS invalid\r\n"
            elif not trusted:
                reply = b"-NOAUTH Authentication required.\r\n"
            elif words != [b"SENTINEL", b"get-master-addr-by-name", b"main"]:
                reply = b"*-1\r\n"
            else:
                port = b"%d" % self.primary.port
                reply = b"*2\r\n$9\r\n127.0.0.1\r\n$%d\r\n%b\r\n" % (len(port), port)
            connection.sendall(reply)


class Node(Scripted):
    """It notes the writes that it takes, and answers each with 1."""

    def __init__(self, role):
        self.role = role
        self.writes = []
        super().__init__(self._answer_to)

    def _answer_to(self, request):
        if request[0] in ("ROLE", "TIME", "WAIT"):
            return {"ROLE": [self.role], "TIME": ["1", "0"], "WAIT": 1}[request[0]]
        if self.role != "master":
            return error("READONLY a replica")
        self.writes.append(request)
        return b"\x01" if request[0] == "ONCE" else 1


class Hangs(Listener):
    def serve(self, connection):
        while connection.recv(1 << 16):
            pass


def url(*sentinels, name="main"):
    return f"sketchd+sentinel://{','.join(f'127.0.0.1:{each.port}' for each in sentinels)}/{name}"


@pytest.fixture
def nodes():
    with Node("master") as old, Node("slave") as new, Sentinel(old) as sentinel:

        def fail_over():
            old.role, new.role, sentinel.primary = "slave", "master", new

        yield old, new, sentinel, fail_over


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("sketchd+sentinel://a,b:7/main", "sketchd+sentinel://a:26379,b:7/main"),
        ("sketchds+sentinel://:secret@[::1]:7/a%2Fb", "sketchds+sentinel://[::1]:7/a%2Fb"),
        ("sketchd+sentinel://a:7/m?sentinel_password=secret", "sketchd+sentinel://a:7/m"),
    ],
)
def test_the_url_is_shown_without_its_passwords(given, shown):
    assert Client(given).url == shown


@pytest.mark.parametrize(
    "rest", ["a:7", "a:7/", "/m", "a:7,/m", "a:0/m", "a:x/m", "a/m/0", "a/m?secret", "secret@a/m"]
)
def test_a_bad_url_is_refused_without_quoting_it(rest):
    with pytest.raises(ValueError, match=r"sketchd\+sentinel://") as caught:
        Client(f"sketchd+sentinel://{rest}")
    assert "secret" not in str(caught.value)


def test_a_silent_sentinel_is_passed_over_and_then_asked_last(connect, nodes):
    old, _, sentinel, _ = nodes
    with Hangs() as silent:
        client = connect(url(silent, sentinel), timeout=0.5, retry=60)
        client.cmsadd("k", "x")
        asked = len(silent.connections)
        client.close()
        client.cmsadd("k", "x")
        assert len(silent.connections) == asked >= 1
    assert len({request[2] for request in old.writes}) == 2


def test_the_error_says_what_each_sentinel_answered(connect, nodes):
    old, _, sentinel, _ = nodes
    with Sentinel(old, b"a&b") as guarded:
        with pytest.raises(ConnectError, match=r"nothing named 'other'.*its own password"):
            connect(url(sentinel, guarded, name="other")).ping()
        assert connect(url(guarded) + "?sentinel_password=a%26b").ping() == "PONG"


def test_a_sentinel_that_names_a_replica_is_not_believed(connect, nodes):
    old, new, sentinel, _ = nodes
    with Sentinel(new) as mistaken:
        with pytest.raises(ConnectError, match="is a replica"):
            connect(url(mistaken)).ping()
        connect(url(mistaken, sentinel), retry=60).cmsadd("k", "x")
    assert (len(old.writes), new.writes) == (1, [])


def test_a_demoted_primary_is_left_for_the_new_one(connect, nodes):
    old, new, sentinel, fail_over = nodes
    client, plain = connect(url(sentinel), retry=60), connect(url(sentinel))
    client.ping(), plain.ping()
    fail_over()
    assert client.cmsadd("k", "x") == 1
    with pytest.raises(ReadOnlyError):
        plain.cmsadd("k", "x")
    assert plain.cmsadd("k", "x") == 1
    assert (old.writes, len(new.writes)) == ([], 2)


def test_the_new_primary_does_not_confirm_the_old_ones_writes(connect, nodes):
    old, _, sentinel, fail_over = nodes
    client = connect(url(sentinel), retry=60)
    client.cmsadd("k", "x")
    fail_over()
    old.cut()
    assert [client.wait(1, 100), client.wait(1, 100)] == [0, 1]


@pytest.mark.parametrize(("earlier", "confirmed"), [(False, 1), (True, 0)])
def test_a_wait_in_a_pipeline_is_sent_again_with_its_writes(connect, nodes, earlier, confirmed):
    old, new, sentinel, fail_over = nodes

    def die_at_wait(request):
        if request[0] == "WAIT":
            fail_over()
            for connection in old.connections:
                connection.shutdown(1)
        return old._answer_to(request)

    old._answer = die_at_wait
    pipeline = connect(url(sentinel), retry=60).pipeline()
    if earlier:
        pipeline.cmsadd("k", "x" * 100_000).cmsadd("k", "x" * 100_000)
        pipeline.execute("SLOWLOG", "LEN")
    assert pipeline.cmsadd("k", "x").wait(1, 100).run()[-2:] == [1, confirmed]
    assert old.writes[-1][:3] == new.writes[-1][:3]
