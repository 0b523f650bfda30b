"""The methods against the server's command table, and against a real server."""

import inspect
import pickle
from fractions import Fraction

import numpy as np
import pytest

from sketchd import errors
from sketchd.commands import COMMANDS
from sketchd.commands.arguments import Flag, Rest
from sketchd_client import (
    AsyncClient,
    AsyncPipeline,
    Client,
    ExistsError,
    NoKeyError,
    Pipeline,
    Prediction,
    ServerError,
    TopItem,
    WrongTypeError,
)
from sketchd_client._commands import Commands
from sketchd_client._protocol import READS

NATIVE = {name: command for name, command in COMMANDS.items() if command.group.native}
# The server takes these from Redis's users, and they change nothing.
IDLE_FLAGS = {"FLUSHALL": {"SYNC", "ASYNC"}, "SHUTDOWN": {"SAVE"}, "BGSAVE": {"SCHEDULE"}}


def method_of(name):
    return "delete" if name == "DEL" else name.lower()


class Recorder(Commands):
    """Each method gives the words that it would send."""

    def execute(self, *words):
        return list(words)

    def _call(self, words, shape=None):
        return list(words)


def same(actual, expected):
    """Equal, and of the same types throughout: 1 is not True, nor 1.0."""
    assert repr(actual) == repr(expected)


@pytest.mark.parametrize("kind", [Client, AsyncClient, Pipeline, AsyncPipeline])
def test_every_native_command_has_a_documented_method(kind):
    # MONITOR has no single reply for a pipeline to hold.
    names = NATIVE.keys() - ({"MONITOR"} if kind in (Pipeline, AsyncPipeline) else set())
    assert [n for n in names if not getattr(kind, method_of(n)).__doc__] == []


def test_every_method_sends_its_command_and_each_option_as_a_keyword():
    for name in NATIVE.keys() - {"MONITOR"}:
        method = getattr(Recorder(), method_of(name))
        parameters = inspect.signature(method).parameters.values()
        required = ["x" for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        if name in ("KSADD", "NBTRAIN", "ROCTRAIN"):
            required.append("x")
        if name == "ROLLQUERY":  # what is asked is optional, and must come last
            required.pop()
        bare = method(*required)
        assert bare[0] == name
        options = NATIVE[name].signature.options
        for word in options.keys() - IDLE_FLAGS.get(name, set()):
            if isinstance(options[word], Flag):
                assert method(*required, **{word.lower(): True}) == [*bare, word]
                assert method(*required, **{word.lower(): False}) == bare
            elif not isinstance(options[word], Rest):
                keyword = {"FROM": "start", "TO": "end"}.get(word, word.lower())
                assert method(*required, **{keyword: 0}) == [*bare, word, 0]
        keywords = {p.name.upper() for p in parameters if p.kind == p.KEYWORD_ONLY}
        assert keywords - {"RULE", "OPTIONS"} <= options.keys(), name


def test_only_what_changes_nothing_may_be_sent_twice():
    acts = {"AUTH", "BGSAVE", "MONITOR", "POSRESUME", "QUIT", "SAVE", "SHUTDOWN", "SLOWLOG"}
    reads = {name for name, command in NATIVE.items() if not command.writes} | {"ROLE", "WAIT"}
    assert reads - acts == READS


def test_every_error_code_of_the_server_has_a_class():
    codes = {kind.code for kind in vars(errors).values() if hasattr(kind, "code")}
    assert codes == {kind.code for kind in ServerError.__subclasses__()}


@pytest.mark.parametrize("prefix", ["bf", "cbf", "cf", "wbf"])
def test_filters(client, prefix):
    create, add, exists = (getattr(client, prefix + verb) for verb in ("create", "add", "exists"))
    same(create("k", capacity=5000, error=0.0001, ttl=100, seed=3), "OK")
    same(add("k", "alice"), True)
    same(add("k", [b"alice", 42, "é"]), [False, True, True])
    same(exists("k", np.int64(42)), True)
    same(exists("k", ("42", "é".encode(), "eve")), [True, True, False])
    assert client.describe("k")["seed"] == 3
    if prefix in ("cbf", "cf"):
        delete = getattr(client, prefix + "del")
        same(delete("k", 42), True)
        same(delete("k", [42, "é"]), [False, True])


def test_frequencies(client):
    same(client.cmscreate("c", width=500, depth=4, conservative=True), "OK")
    same(client.cmsincr("c", "a"), 1)
    same(client.cmsincr("c", {"a": 2**40, "b": 2}), [2**40 + 1, 2])
    same(client.cmsadd("c", ["b", "c"]), 2**40 + 5)
    same(client.cmsquery("c", "b"), 3)
    same(client.cmsquery("c", ["c", "d"]), [1, 0])

    same(client.topkcreate("t", k=2), "OK")
    same(client.topkadd("t", ["a", "b", "a"]), 3)
    same(client.topkincr("t", ["c", "a"], [9, 1]), 13)
    same(client.topklist("t"), [TopItem(b"c", 9, 9, 9), TopItem(b"a", 3, 3, 3)])
    same(client.topklist("t", count=1), [TopItem(b"c", 9, 9, 9)])

    same(client.wtopcreate("w", window=100, error=0.01), "OK")
    same(client.wtopadd("w", list("aaab")), 4)
    same(client.wtoplist("w", count=1), [TopItem(b"a", 3, 3, 3)])
    same(client.wtopcount("w", "a", last=2), 1)
    same(client.wtopcount("w", "b", bounds=True), {"estimate": 1, "low": 1, "high": 1})


@pytest.mark.parametrize(("prefix", "size"), [("fm", {"bitmaps": 1024}), ("hll", {"error": 0.02})])
def test_distinct_counts(client, prefix, size):
    create, add, count = (getattr(client, prefix + verb) for verb in ("create", "add", "count"))
    for key in "ab":
        same(create(key, **size), "OK")
    same(add("a", range(6)), True)
    same(add("a", "5"), False)
    same(add("b", np.arange(3, 9)), True)
    same(count("a"), 6)
    bounds = count("a", bounds=True)
    assert bounds["low"] <= bounds["estimate"] == 6 <= bounds["high"]
    overlap = client.overlap("a", "b")
    assert overlap.pop("jaccard") == pytest.approx(1 / 3, abs=0.01)
    same(overlap, {"union": 9, "intersection": 3, "only_first": 3, "only_second": 3})


def test_windows(client):
    same(client.wdcreate("d", window=100, error=0.01), "OK")
    same(client.wdadd("d", list("abcc")), 4)
    same([client.wdcount("d"), client.wdcount("d", last=2)], [3, 1])

    same(client.dgimcreate("g", seconds=60, clock="event", bits=4), "OK")
    assert client.tick("g", 1000) == 1000
    same(client.dgimpush("g", np.array([3, 9])), 2)
    assert client.tick("g", 1030.5) == 1030.5
    same(client.dgimpush("g", True), 3)
    same([client.dgimcount("g"), client.dgimcount("g", last=10)], [13, 1])
    same(client.dgimpush("bits", np.array([200, 404, 404]) == 404), 3)
    same(client.dgimcount("bits", bounds=True), {"estimate": 2, "low": 2, "high": 2})

    same(client.wstatcreate("s", window=100), "OK")
    same(client.wstatget("s"), {"count": 0, "sum": 0.0, "mean": None, "stddev": None})
    same(client.wstatadd("s", np.array([1.5, 1.5], "float32")), 2)
    same(client.wstatget("s"), {"count": 2, "sum": 3.0, "mean": 1.5, "stddev": 0.0})


def test_moments_and_quantiles(client):
    same(client.amscreate("m", variables=64, groups=4), "OK")
    same(client.amsadd("m", list("aaab")), 4)
    same(client.amsmoment("m", 2), 10)
    same(client.amsmoment("m", 3, bounds=True), {"estimate": 28, "low": 28, "high": 28})

    same(client.tdcreate("q", compression=50), "OK")
    same(client.tdadd("q", 7), 1)
    same(client.tdquantile("q", 0.5), 7.0)
    same(client.tdadd("q", np.array([1.0, 9.5])), 3)
    same(client.tdquantile("q", [0, 1]), [1.0, 9.5])
    same(client.tdcdf("q", [0, 10]), [0.0, 1.0])


def test_samples(client):
    same(client.rescreate("r", size=5), "OK")
    same(client.resadd("r", ["a", 1]), 2)
    same(sorted(client.resget("r")), [b"1", b"a"])

    same(client.kscreate("k", fraction=Fraction(1), maxsize=10), "OK")
    same(client.ksadd("k", "u", "x"), True)
    same(client.ksadd("k", [("u", "y"), (7, "z")]), [True, True])
    same(client.kstest("k", ["u"]), [True])
    cursor, pairs = client.ksget("k", count=2)
    same(pairs, [(b"u", b"x"), (b"u", b"y")])
    same(client.ksget("k", cursor=cursor), (0, [(b"7", b"z")]))


@pytest.mark.parametrize("prefix", ["nb", "roc"])
def test_classifiers(client, prefix):
    train, predict = getattr(client, prefix + "train"), getattr(client, prefix + "predict")
    texts = ["win cash now", "lunch at noon", "cash prize"]
    if prefix == "nb":
        same(client.nbcreate("k", features=1024, smoothing=0.5), "OK")
    else:
        same(client.roccreate("k", features=1024, alpha=8, beta=2, idf="observed"), "OK")
        same(client.rocobserve("k", texts), 3)
        same(client.rocobserve("k", []), 3)
    same([predict("k", "cash"), predict("k", ["cash"])], [None, [None]])
    same(train("k", "spam", texts[0]), 1)
    same(train("k", ["ham", "spam"], texts[1:]), 3)
    spam, ham = predict("k", ["prize", "lunch"])
    same([spam, ham], [Prediction(b"spam", float(spam[1])), Prediction(b"ham", float(ham[1]))])
    same(predict("k", "lunch"), ham)


@pytest.mark.parametrize(
    "name",
    "cmsadd topkadd wtopadd wdadd dgimpush wstatadd amsadd tdadd resadd".split(),  # noqa: SIM905
)
def test_no_items_leave_the_total_as_it_is_and_create_nothing(client, name):
    add = getattr(client, name)
    same(add("k", []), 0)
    assert client.dbsize() == 0
    same([add("k", [1, 0, 1]), add("k", iter(()))], [3, 3])


def test_keys(client):
    client.cmsadd("a", ["x", "x"])
    same(client.copy("a", "b"), 1)
    same([client.copy("a", "b"), client.copy("a", "b", replace=True)], [0, 1])
    same(client.merge("all", ["a", "b"]), "OK")
    same(client.restore("all", client.dump("a"), merge=True), "OK")
    assert client.cmsquery("all", "x") == 6
    with pytest.raises(ExistsError):
        client.restore("all", client.dump("a"))
    same([client.dump("none"), client.type("a"), client.type("none")], [None, "cms", "none"])
    same([client.clear("b"), client.describe("b")["items"]], ["OK", 0])
    same([client.rename("b", b"\xff"), client.keys()], ["OK", [b"a", b"all", b"\xff"]])
    same(client.scan(match="al*", count=100, type="cms"), (0, [b"all"]))
    same([client.expire("a", 100, xx=True), client.expire("a", 1000)], [0, 1])
    assert 900 < client.ttl("a") <= 1000
    same([client.persist("a"), client.ttl("a")], [1, -1])
    same([client.exists("a", ["all", "none"]), client.exists([])], [2, 0])
    same([client.delete(client.keys("a*")) for _ in range(2)], [2, 0])
    same([client.dbsize(), client.flushall(), client.dbsize()], [1, "OK", 0])


def test_the_server(client):
    same([client.ping(), client.ping("é"), client.echo(1)], ["PONG", "é".encode(), b"1"])
    assert client.info()["run_id"] == client.info("server")["run_id"]
    assert "BFADD key item" in client.help("bfadd")
    same([client.slowlog("reset"), type(client.slowlog("len"))], ["OK", int])
    assert isinstance(client.slowlog("get", 1), list)
    assert client.bgsave().startswith("Background saving")
    same([client.save(), type(client.lastsave())], ["OK", int])
    same([client.quit(), client.ping()], ["OK", "PONG"])


def test_a_transaction_cannot_capture_a_shared_connection(client):
    for sender in client, client.pipeline():
        with pytest.raises(ValueError, match="MULTI"):
            sender.execute(b"multi")


IDS = [*range(-500, 500), *(f"üser{n}" for n in range(1000)), b"", b"\xff", 2**70, np.uint8(200)]


@pytest.mark.parametrize(
    ("fraction", "seed"), [("1/10", None), (0.5, 1), ("1/3", 2**31), (1, None), (1e-9, None)]
)
def test_the_local_sampling_decision_is_the_servers(server, fraction, seed):
    with Client(server.url) as client:
        client.kscreate("k", fraction=fraction, seed=seed)
        rule = pickle.loads(pickle.dumps(client.ksrule("k")))
        taken = client.kstest("k", IDS)
    assert [each in rule for each in IDS] == taken
    assert sum(taken) / len(IDS) == pytest.approx(Fraction(fraction), abs=0.04)


def test_with_a_rule_the_sample_is_the_same_and_dropped_pairs_are_never_sent(connect, proxy):
    client = connect(proxy.url)
    for key in "plain", "ruled":
        client.kscreate(key, fraction="1/4", maxsize=500)
    rule = client.ksrule("ruled")
    ids = [n % 3000 for n in range(9000)]
    values = ["taken" if n in rule else "dropped" for n in ids]
    answers = client.ksadd("ruled", ids, values, rule=rule)
    same(client.ksadd("ruled", values.index("dropped"), "dropped", rule=rule), False)
    assert b"dropped" not in proxy.sent
    same(answers, client.ksadd("plain", ids, values))
    assert client.ksget("ruled")[1] == client.ksget("plain")[1] != []

    shrunk = client.ksrule("ruled")
    assert shrunk.threshold < rule.threshold
    assert [n in shrunk for n in range(3000)] == client.kstest("ruled", range(3000))


def test_a_rule_needs_a_keyed_sample(client):
    client.bfadd("filter", "a")
    with pytest.raises(WrongTypeError):
        client.ksrule("filter")
    with pytest.raises(NoKeyError):
        client.ksrule("missing")
