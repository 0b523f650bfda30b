"""`gather`, as a function and as a command, over real servers."""

import json
import socket
import subprocess
import sys

import pytest

from sketchd import errors
from sketchd.cli import main
from sketchd.gather import gather
from sketchd_client import Client, ConnectError
from tests.support import RunningServer, clean_environment

SHARES = [range(0, 300), range(200, 500), range(400, 700)]


@pytest.fixture(scope="module")
def _servers(tmp_path_factory):
    running = [RunningServer(tmp_path_factory.mktemp("gather") / "data") for _ in range(3)]
    yield running
    for server in running:
        server.kill()


@pytest.fixture
def clients(_servers):
    made = [Client(server.url) for server in _servers]
    for client in made:
        client.flushall()
    yield made
    for client in made:
        client.close()


@pytest.fixture
def urls(clients):
    return [client.url for client in clients]


@pytest.fixture
def absent():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{reserved.getsockname()[1]}"


def spread(clients, command):
    for client, share in zip(clients, SHARES, strict=True):
        getattr(client, command)("k", share)


@pytest.mark.parametrize("command", ["cmsadd", "fmadd", "hlladd", "cbfadd"])
def test_the_result_is_the_sketch_of_the_whole_stream(clients, urls, command):
    spread(clients, command)
    for share in SHARES:
        getattr(clients[0], command)("whole", share)
    assert gather("k", urls).to_bytes() == clients[0].dump("whole")


@pytest.mark.parametrize("command", ["cmsadd", "topkadd", "tdadd", "ddadd", "resadd"])
def test_gathering_again_counts_nothing_twice_and_leaves_the_sources(clients, urls, command):
    spread(clients, command)
    before = [client.dump("k") for client in clients]
    for _ in range(2):
        gather("k", clients, into=urls[0], into_key="all")
        gather("k", urls[:2], into=urls[2], into_key=b"two")
        assert clients[0].describe("all")["items"] == 900
        assert clients[2].describe("two")["items"] == 600
    assert [client.dump("k") for client in clients] == before


@pytest.mark.parametrize("command", ["bfadd", "fmadd", "hlladd"])
def test_a_union_may_go_into_a_sources_own_key_again_and_again(clients, urls, command):
    spread(clients, command)
    dumps = []
    for _ in range(4):
        gather("k", urls, into=urls[0])
        dumps.append(clients[0].dump("k"))
    assert len(set(dumps)) == 1
    added = getattr(clients[0], command)("k", range(700))
    assert added in (False, [False] * 700)


def test_counts_never_replace_a_sources_own_key(clients, urls):
    spread(clients, "cmsadd")
    with pytest.raises(errors.ArgumentError, match="count twice"):
        gather("k", urls, into=urls[0].replace("127.0.0.1", "localhost"))
    assert clients[0].describe("k")["items"] == 300


def test_a_server_with_two_names_counts_once(clients, urls):
    spread(clients, "cmsadd")
    aliases = [urls[0].replace("127.0.0.1", "localhost"), clients[1]]
    assert gather("k", [*urls, *aliases]).describe()["items"] == 900


def test_a_server_that_cannot_be_reached_is_named_and_nothing_is_stored(clients, urls, absent):
    spread(clients, "fmadd")
    with pytest.raises(ConnectError, match=absent):
        gather("k", [*urls, absent], into=urls[0], into_key="all")
    assert not clients[0].exists("all")


@pytest.mark.parametrize("command", ["wdadd", "wbfadd", "wtopadd", "wstatadd", "amsadd", "cfadd"])
def test_a_family_that_cannot_merge_is_refused_even_from_one_server(clients, urls, command):
    getattr(clients[0], command)("k", 1)
    with pytest.raises(errors.MismatchError, match=r"cannot merge: \w"):
        gather("k", urls[:1], into=urls[1])
    assert clients[1].dbsize() == 0


def test_a_copy_that_does_not_match_is_named(clients, urls):
    clients[1].fmcreate("k", seed=1)
    spread(clients, "fmadd")
    with pytest.raises(errors.MismatchError, match=urls[1]):
        gather("k", urls)


def test_a_key_of_another_family_is_not_replaced(clients, urls):
    clients[0].fmadd("k", 1)
    clients[1].bfadd("k", 1)
    with pytest.raises(errors.WrongTypeError, match=urls[1]):
        gather("k", urls[:1], into=urls[1])
    assert clients[1].type("k") == "bloom"


def test_a_key_that_no_server_has_is_an_error(urls):
    with pytest.raises(errors.NoKeyError):
        gather("k", urls)


def test_the_command_prints_the_answer_and_warns_of_a_server_without_the_key(clients, urls):
    clients[0].fmadd("k", ["a", "b"])
    clients[1].fmadd("k", ["b", "c"])
    command = [sys.executable, "-m", "sketchd", "gather", "k", "--from", *urls]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert done.returncode == 0
    assert "estimate\t3" in done.stdout.splitlines()
    assert done.stderr.startswith(f"sketchd gather: warning: {urls[2]} has no key 'k'")


def test_the_command_run_twice_stores_and_prints_the_same(clients, urls, capsys):
    for client in clients:
        client.topkincr("k", {"a": 2, "b": 1})
    words = ["k", "--from", urls[0], "--from", *urls[1:], "--into", urls[0], "--as", "all"]
    for _ in range(2):
        assert main(["gather", *words, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["top"] == [["a", 6, 6, 6], ["b", 3, 3, 3]]
        assert clients[0].topklist("all")[0] == (b"a", 6, 6, 6)


def test_the_command_fails_with_the_reason_and_no_answer(
    clients, urls, absent, start_server, capsys
):
    clients[0].dgimpush("k", 1)
    guarded = start_server(env={"SKETCHD_PASSWORD": "secret"}).url
    for sources, reason in [
        ([urls[0], absent], absent),
        ([urls[0], guarded], guarded),
        ([guarded.replace("//", "//:wrong@")], guarded),
        (urls, "cannot merge"),
        (["http://a"], "the URL is not understood"),
    ]:
        assert main(["gather", "k", "--from", *sources]) == 1
        printed = capsys.readouterr()
        assert reason in printed.err
        assert printed.out == ""


def test_a_filter_larger_than_a_request_is_gathered(start_server):
    clients = [Client(start_server("--max-request", "1M", folder=name).url) for name in "ab"]
    for client, share in zip(clients, SHARES, strict=False):
        client.bfcreate("k", capacity=2_000_000)
        client.bfadd("k", share)
    assert gather("k", clients, into=clients[0]).nbytes > 2 << 20
    gather("k", clients, into=clients[1], into_key="all")
    assert all(clients[0].bfexists("k", range(500)) + clients[1].bfexists("all", range(500)))
    assert [client.keys() for client in clients] == [[b"k"], [b"all", b"k"]]


def test_rollups_are_gathered_cell_by_cell(clients, urls, capsys):
    for client, share in zip(clients, SHARES, strict=True):
        for key, holder in ("k", client), ("whole", clients[0]):
            holder.rollcreate(key, "hll", every=100, ifmissing=True)
            holder.rolladd(key, [n % 3 for n in share], share, share)
    words = ["gather", "k", "--from", *urls, "--json", "--into", urls[0]]
    assert main(words) == 1  # the cells would bear it, but not their counts of items
    assert "count twice" in capsys.readouterr().err
    for _ in range(2):
        assert main([*words, "--as", "all"]) == 0
        facts = json.loads(capsys.readouterr().out)
        assert (facts["items"], facts["cells"]) == (900, 21)
        assert facts["low"] <= 700 <= facts["high"]
    ours, whole = (
        clients[0].rollquery(key, "HLLCOUNT", by="group", step=100) for key in ("all", "whole")
    )
    assert ours == whole


@pytest.mark.parametrize("command", ["tdadd", "ddadd"])
def test_the_command_prints_the_quantiles_of_any_family_that_has_them(
    clients, urls, capsys, command
):
    spread(clients, command)
    assert main(["gather", "k", "--from", *urls, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[name] for name in ("p50", "p90", "p99")] == pytest.approx([350, 610, 691], 0.01)
