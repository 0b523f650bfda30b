import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace

import msgpack
import pytest
import trustme

from sketchd.commands import COMMANDS as SERVED
from sketchd.commands.family import Family
from sketchd_bench.catalog import COMMANDS, FAMILIES
from sketchd_bench.cli import main
from sketchd_bench.errors import BenchError
from sketchd_bench.generator import Plan
from sketchd_bench.link import Link
from sketchd_bench.private import PrivateServer
from sketchd_bench.workers import run_round, start_round
from sketchd_bench.workload import Spec, Workload
from tests.support import eventually

SMALL = ("--seconds", "0.1", "--pool", "2000", "--batch", "10", "--capacity", "100000")


@pytest.fixture(scope="module")
def private():
    with PrivateServer() as server:
        yield server


@pytest.fixture
def link(private):
    """A connection to a server that holds one key, which the test must leave as it was."""
    with Link(private.endpoint) as link:
        link.run([["FLUSHALL"], ["BFADD", "bench:mine", "x"]])
        dump = link("DUMP", "bench:mine")
        yield link
        assert link("KEYS", "*") == (b"bench:mine",)
        assert link("DUMP", "bench:mine") == dump


@pytest.fixture
def load(bench, private, link):
    return lambda *words: bench("load", "--url", private.url, *SMALL, *words)


def small_workload(command, **settings):
    return Workload(Spec({command: 1}, **{"batch": 10, "pool": 1000, "capacity": 1000} | settings))


def test_with_no_address_it_uses_a_private_server_and_never_the_variable(bench, monkeypatch):
    monkeypatch.setenv("SKETCHD_URL", "not a url")
    monkeypatch.setenv("SKETCHD_PASSWORD", "for another server")
    result = bench("load", *SMALL)
    assert list(result["settings"]["commands"]) == ["BFADD", "CMSINCR", "FMADD", "DGIMPUSH"]
    assert result["errors"] == 0
    assert result["items"] == 10 * result["requests"] > 0
    assert result["items_per_second"] == pytest.approx(result["items"] / result["seconds"])
    latency = result["latency_ms"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]


def test_it_knows_every_add_and_query_of_the_server():
    served = {name for name, command in SERVED.items() if isinstance(command.group, Family)}
    served |= {"ROLLADD", "ROLLQUERY"}
    assert {name for name in served if not name.endswith("CREATE")} == set(COMMANDS)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_command_gets_the_replies_that_it_expects(private, link, family):
    commands = FAMILIES[family].commands
    for resp, batch in [(False, 1), (False, 5), (True, 1), (True, 5)]:
        if mix := {command.name: 1 for command in commands if command.twin or not resp}:
            spec = Spec(mix, batch, keys=2, items="unique", pool=1, capacity=1000, window=1000)
            workload, endpoint = Workload(spec), replace(private.endpoint, resp=resp)
            tape = workload.tape(resp)
            with workload.keys_on(endpoint):
                seen = run_round(endpoint, tape, Plan(1, 8, 60, requests=tape.length))
            assert (seen.requests, seen.first_error) == (tape.length, None)


@pytest.mark.parametrize(
    ("batch", "plan"),
    [
        (10, Plan(connections=5, seconds=0.1, workers=2)),
        (10, Plan(connections=3, seconds=0.2, rate=500, workers=2)),
        (400_000, Plan(connections=1, pipeline=3, seconds=60, requests=4)),
    ],
    ids=["closed", "open", "larger than the socket's buffer"],
)
def test_the_items_counted_are_the_items_that_the_server_took(private, link, batch, plan):
    workload = small_workload("CMSADD", batch=batch)
    with workload.keys_on(private.endpoint):
        seen = run_round(private.endpoint, workload.tape(resp=False), plan)
        assert link("CMSADD", workload.keys["cms"][0], "last") == seen.items + 1 > 1
    assert seen.latency.count == seen.requests + seen.unsent


def test_half_of_the_look_ups_are_hits(private, link):
    workload = small_workload("BFEXISTS", batch=1000)
    request = msgpack.unpackb(workload.tape(resp=False).cut(0, 1)[0])
    with workload.keys_on(private.endpoint):
        assert 500 <= sum(link(*request)) <= 520


def test_a_server_paused_for_a_second_shows_in_the_open_loop_percentiles(private, link):
    workload = small_workload("CMSADD", batch=1)
    tape, plan = workload.tape(resp=False), Plan(seconds=170, rate=500)
    with workload.keys_on(private.endpoint), start_round(private.endpoint, tape, plan) as running:
        assert running.running_at(0.1)
        private.process.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, private.process.pid, os.WSTOPPED)
            time.sleep(1)
            due = running.elapsed * plan.rate
        finally:
            private.process.send_signal(signal.SIGCONT)
        eventually(lambda: link("DESCRIBE", workload.keys["cms"][0])["items"] >= due)
        running.stop()
        latency = running.result().latency
    # 500 requests fell due in the pause, and each waited for what was left of it, or longer on a
    # slow machine. Timed as in a closed loop, only the 64 in flight would have waited.
    slowest = [10, 250, 400]
    waits = latency.at([100 * (1 - count / latency.count) for count in slowest])
    assert all(wait > 990 - 2 * count for wait, count in zip(waits, slowest, strict=True))


def test_a_rate_that_cannot_be_kept_is_reported_and_counts_as_latency(load):
    result = load("--rate", "1e9", "--command", "BFADD")
    assert result["requests"] + result["unsent"] == pytest.approx(1e8, abs=1)
    assert result["latency_ms"]["p50"] > 900
    assert any("the rate was not kept" in warning for warning in result["warnings"])


def test_errors_are_counted_and_fail_the_run(private, link, capsys):
    def spoil():
        with Link(private.endpoint) as other:
            while not done.wait(0.01):
                for key in other("KEYS", "bench:*:bloom:0"):
                    other.run([["FMADD", "spoiler", "x"], ["RENAME", "spoiler", key]])
                    return

    done = threading.Event()
    spoiler = threading.Thread(target=spoil)
    spoiler.start()
    words = ["--url", private.url, *SMALL, "--seconds", "1.5", "--rate", "100", "--json"]
    status = main(["load", *words, "--command", "BFADD"])
    done.set()
    spoiler.join()
    printed = capsys.readouterr()
    assert status == 1
    assert json.loads(printed.out)["errors"] > 0
    assert "WRONGTYPE" in printed.err


def test_a_peer_gets_the_same_work_and_snapshots_in_turns(load, private, tmp_path):
    items = tmp_path / "<b>items"
    items.write_text("a\nb\n")
    result = load(
        *("--peer", private.endpoint, "--rounds", 2, "--seconds", 0.4, "--rate", "1%"),
        *("--file", items, "--snapshot-every", 1, "--report", tmp_path / "page.html"),
    )
    ours, theirs = result["rounds"], result["peer"]["rounds"]
    assert [r["requests"] + r["unsent"] for r in ours + theirs] == [ours[0]["requests"]] * 4
    assert result["snapshots"] == result["peer"]["snapshots"] == 2
    assert result["ratio"]["rounds"] == [
        a["items_per_second"] / b["items_per_second"] for a, b in zip(ours, theirs, strict=True)
    ]
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 3
    assert "&lt;b&gt;items" in page


def test_the_table_has_a_row_for_each_server(private, link, capsys):
    assert main(["load", "--url", private.url, "--peer", str(private.endpoint), *SMALL]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines if line.endswith(" 0")] == ["sketchd", "peer"]
    assert lines[-1].startswith("sketchd over peer: throughput")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_removes_its_keys(private, link, stop):
    command = [sys.executable, "-m", "sketchd", "bench", "load", "--url", private.url, *SMALL]
    command += ["--seconds", "170", "--command", "CMSADD", "--workers", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            (key,) = eventually(lambda: link("KEYS", "bench:*:cms:0"))
            eventually(lambda: link("DESCRIBE", key)["items"])
        finally:
            os.killpg(process.pid, stop)  # as a terminal does: to the workers too
        assert process.stderr.read() == b""
    assert process.returncode == 130


def test_a_server_that_dies_ends_the_run_and_the_keys_left_are_named(capsys):
    workload = small_workload("BFADD")

    def run():
        with PrivateServer() as server, workload.keys_on(server.endpoint):
            plan = Plan(seconds=170, rate=100)
            with start_round(server.endpoint, workload.tape(resp=False), plan) as running:
                server.process.kill()
                running.result()

    with pytest.raises(BenchError, match="lost the connection"):
        run()
    assert workload.prefix in capsys.readouterr().err


def test_no_server_is_one_line_that_says_what_to_do(capsys):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert main(["load", "--port", str(reserved.getsockname()[1])]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "run `sketchd serve`" in line


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--command BFAD", "did you mean BFADD?"),
        ("--command BFADD=0", "above 0"),
        ("--command DGIMPUSH --resp", "Redis has nothing like DGIMPUSH"),
        ("--seconds nan", "above 0"),
        ("--batch 1.5", "whole number"),
        ("--rate x%", "above 0"),
        ("--workers 3 --connections 2", "at most --connections"),
        ("--peer 6379", "HOST:PORT"),
        ("--port 70000", "1 to 65535"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_starts(capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        main(["load", *words.split()])
    assert message in capsys.readouterr().err


def test_it_reaches_a_guarded_server_over_tls_and_a_unix_socket(bench, start_server, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    (tmp_path / "secret").write_text("open sesame")
    password = ("--password-file", tmp_path / "secret")
    tls = ("--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem")
    with tempfile.TemporaryDirectory() as short:
        server = start_server(*password, *tls, "--unix", f"{short}/s", "--journal", "off")
        for address in (
            ("--port", server.port, "--tls-ca", tmp_path / "ca.pem"),
            ("--url", f"unix://{short}/s"),
        ):
            large = ("--command", "BFADD", "--batch", 50_000, "--connections", 1)
            assert bench("load", *SMALL, *large, *address, *password)["items"] > 0


@pytest.mark.parametrize("loop", [(), ("--rate", "0.001")])
def test_the_shortest_run_still_measures_something(load, loop):
    assert load("--command", "BFADD", "--seconds", "1e-9", *loop)["latency_ms"]["max"] > 0
