"""What Redis's libraries and tools rely on. The expected replies are those of Redis 7.0.15."""

import pytest
import redis

from sketchd.commands import COMMANDS
from sketchd.commands.key_positions import keys_of
from sketchd.sketches import BloomFilter
from sketchd.wire import text
from tests.commands.redis.resp import Resp
from tests.support import Error, eventually

# Those of Redis 7.2, in its order.
CLIENT_FIELDS = """
    id addr laddr fd name age idle flags db sub psub ssub multi qbuf qbuf-free argv-mem multi-mem
    rbs rbp obl oll omem tot-mem events cmd user redir resp lib-name lib-ver
""".split()  # noqa: SIM905


@pytest.fixture
def link(server):
    with Resp("127.0.0.1", server.port, 2) as connected:
        yield connected


def test_restore_takes_redis_form_too(client):
    client.bf().add("k", "a")
    dump = client.dump("k")
    assert client.restore("plain", 0, dump) == b"OK"
    assert (client.dump("plain"), client.ttl("plain")) == (dump, -1)
    with pytest.raises(redis.ResponseError, match=r"^BUSYKEY Target key name already exists"):
        client.restore("plain", 0, dump)
    client.restore("plain", 500_000, dump, replace=True, idletime=5)
    assert 400_000 < client.pttl("plain") <= 500_000
    client.restore("plain", 4 * 10**12, dump, replace=True, absttl=True, frequency=1)
    assert client.pexpiretime("plain") == 4 * 10**12
    client.restore("plain", 1, dump, replace=True, absttl=True)
    assert client.keys() == [b"k"]


@pytest.mark.parametrize(
    "words",
    [[-1, "D"], ["soon", "D"], [0, "D", "KEEP"], [0, "D", "FREQ"], ["D", "D"], [0, "junk"], [0]],
)
def test_a_bad_restore_makes_no_key(wire, words):
    dump = BloomFilter().to_bytes()
    reply = wire("RESTORE", "k", *(dump if word == "D" else word for word in words))
    assert (reply.code in ("ERR", "CORRUPT"), wire("DBSIZE")) == (True, 0)
    assert "internal" not in reply.message


def test_renamenx_touch_and_object(link):
    link(["BF.ADD a x", "BF.ADD b x", "EXPIREAT a 4000000000"])
    assert link(["RENAMENX a b", "RENAMENX a a", "RENAMENX a c", "RENAMENX a d"]) == [
        *[":0", ":0", ":1"],
        "-ERR no such key",
    ]
    assert link(["EXPIRETIME c", "TOUCH a b c c"]) == [":4000000000", ":3"]
    facts = link([f"OBJECT {fact} b" for fact in ("ENCODING", "REFCOUNT", "IDLETIME", "FREQ")])
    assert facts[:3] == ["$raw", ":1", ":0"]
    assert facts[3].startswith("-ERR An LFU maxmemory policy is not selected")
    assert link(["OBJECT ENCODING a"]) == ["nil"]


def test_randomkey_reaches_every_key(wire):
    assert wire("RANDOMKEY") is None
    wire("PFADD", "only")
    assert set(wire.pipeline([("RANDOMKEY",)] * 50)) == {b"only"}
    wire.pipeline([("PFADD", n) for n in range(20)])
    assert set(wire.pipeline([("RANDOMKEY",)] * 3000)) == set(wire("KEYS", "*"))


def test_reset_makes_a_connection_as_new(start_server):
    server = start_server(env={"SKETCHD_PASSWORD": "pw"})
    other = server.wire()
    other("AUTH", "pw")
    with Resp("127.0.0.1", server.port, 2) as link:
        link(["HELLO 3 AUTH default pw SETNAME old", "MONITOR", "MULTI", "PFADD k"])
        reset, refused = link(["RESET", "PING"])
        assert (reset, refused[:7]) == ("+RESET", "-NOAUTH")
        assert other("DBSIZE") == 0  # a monitor would be sent this
        replies = link(["AUTH pw", "CLIENT GETNAME", "EXEC"])
        assert replies == ["+OK", "nil", "-ERR EXEC without MULTI"]


def test_the_default_user_takes_any_password_where_there_is_none(server, link):
    for protocol in (2, 3):
        options = {"username": "default", "password": "x", "protocol": protocol}
        with redis.Redis("127.0.0.1", server.port, **options) as client:
            assert client.ping()
    alone, other = link(["AUTH x", "AUTH someone x"])
    assert (alone[:4], other[:10]) == ("-ERR", "-WRONGPASS")


@pytest.mark.parametrize(
    ("command", "time_"),
    [
        ("EXPIRE", 9 * 10**15),
        ("PEXPIRE", 9 * 10**18),
        ("EXPIREAT", 9223372036854775),
        ("PEXPIREAT", 2**63 - 1),
    ],
)
def test_expiry_may_be_as_far_off_as_in_redis(wire, command, time_):
    wire("PFADD", "k")
    assert [wire(command, "k", time_, "NX"), wire(command, "k", time_)] == [1, 1]
    assert wire("TTL", "k") > 290_000 * 365 * 86_400
    assert wire(command, "k", 2**63).code == "ERR"
    assert [wire(command, "k", -time_), wire("EXISTS", "k")] == [1, 0]


def test_the_last_second_of_year_9999_is_kept_exactly(start_server):
    server = start_server()
    server.wire().pipeline([("PFADD", "k"), ("EXPIREAT", "k", 253402300799)])
    server.stop()
    assert start_server().wire()("EXPIRETIME", "k") == 253402300799


def test_client_info_has_redis_fields_and_no_others(link, wire):
    link(["CLIENT SETINFO LIB-NAME go-redis(,go1.22)", "CLIENT SETINFO LIB-VER 9.5"])
    number, line = link(["CLIENT ID", "CLIENT INFO"])
    fields = dict(field.split("=") for field in line[1:].split())
    assert list(fields) == CLIENT_FIELDS
    assert (fields["lib-name"], fields["lib-ver"]) == ("go-redis(,go1.22)", "9.5")
    words = {"addr", "laddr", "name", "flags", "events", "cmd", "user", "lib-name", "lib-ver"}
    assert all(int(value) >= -1 for name, value in fields.items() if name not in words)
    eventually(lambda: " idle=0 " not in wire("CLIENT", "LIST", "ID", number[1:]))
    (line,) = link(["CLIENT INFO"])
    assert " age=0 " not in line
    assert " idle=0 " in line


def test_client_kill_closes_the_chosen_connections(start_server):
    server = start_server()
    wire, first, second, third = (server.wire() for _ in range(4))
    third("PING")
    address = second("CLIENT", "INFO").split()[1].removeprefix("addr=")
    assert wire("CLIENT", "KILL", "ID", first("CLIENT", "ID")) == 1
    assert wire("CLIENT", "KILL", address) == "OK"
    assert wire("CLIENT", "KILL", address) == Error("ERR", "No such client")
    assert (
        wire("CLIENT", "KILL", "TYPE", "odd").code == wire("CLIENT", "KILL", "A", 1).code == "ERR"
    )
    kills = [("CLIENT", "KILL", "TYPE", kind) for kind in ("pubsub", "normal")]
    sentinels = [("MULTI",), ("CONFIG", "REWRITE"), *kills, ("EXEC",)]
    assert wire.pipeline(sentinels)[-1] == ["OK", 0, 1]
    assert [each.link.recv(1) for each in (first, second, third)] == [b""] * 3
    assert wire("CLIENT", "KILL", "USER", "default", "SKIPME", "no") == 1
    assert wire.link.recv(1) == b""


@pytest.mark.parametrize(
    ("request_", "keys"),
    [
        ("BF.MADD k a b", "k"),
        ("RENAME a b", "a b"),
        ("COPY a b REPLACE", "a b"),
        ("DEL a b c", "a b c"),
        ("PFMERGE a", "a"),
        ("PFMERGE a b c", "a b c"),
        ("MEMORY USAGE k", "k"),
        ("CMS.MERGE a 2 b c WEIGHTS 1 2", "a b c"),
        ("TDIGEST.MERGE a 1 b OVERRIDE", "a b"),
    ],
)
def test_getkeys_and_command_info_agree_on_every_key(wire, request_, keys):
    words = request_.split()
    assert wire("COMMAND", "GETKEYS", *words) == keys.encode().split()
    ((_, _, flags, first, last, _, _, _, specifications, _),) = wire("COMMAND", "INFO", words[0])
    found = []
    for each in specifications:
        at, how = each["begin_search"]["spec"]["index"], each["find_keys"]
        if how["type"] == "keynum":
            found += words[at + 1 : at + 1 + int(words[at])]
        else:
            found += words[at : at + 1 if how["spec"]["lastkey"] == 0 else None]
    assert found == keys.split()
    assert ("movablekeys" in flags) == (words[first : last + 1 or None] != found)


def test_getkeys_says_what_is_wrong(wire):
    asked = ["PING a", "WHAT a", "RENAME a", "RENAME a b c", "CMS.MERGE a 5 b"]
    assert [wire("COMMAND", "GETKEYS", *each.split()).message for each in asked] == [
        "The command has no key arguments",
        "Invalid command specified",
        *["Invalid number of arguments specified for command"] * 2,
        "Invalid arguments specified for command",
    ]


def test_every_command_whose_usage_names_a_key_declares_it():
    for command in COMMANDS.values():
        named = {word.strip("[].") for word in str(command).split()} & {"key", "dest"}
        assert not named or keys_of(command, text.words(command.example.encode())), command.name


def test_an_exporters_scrape_is_no_error(wire):
    asked = ["CONFIG GET *", "INFO ALL", "SLOWLOG LEN", "SLOWLOG GET 1", "CLIENT SETNAME exporter"]
    assert not any(isinstance(wire(*request.split()), Error) for request in asked)
    assert [wire("LATENCY", action) for action in ("LATEST", "HISTOGRAM", "RESET")] == [[], {}, 0]


@pytest.mark.parametrize(
    "name", ["FCALL", "FCALL_RO", "HDEL", "HSCAN", "SORT", "JSON.GET", "FLUTE", "SHOUT", "xyzzy"]
)
def test_no_hint_is_far_fetched(wire, name):
    assert "did you mean" not in wire(name).message


@pytest.mark.parametrize(
    ("slip", "meant"), [("PIGN", "PING"), ("hllcont", "HLLCOUNT"), ("BF.EXIST", "BF.EXISTS")]
)
def test_a_slip_gets_a_hint(wire, slip, meant):
    assert wire(slip).message.endswith(f"did you mean {meant}?")
