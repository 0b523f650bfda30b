import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest

from sketchd.commands.family import FAMILIES, Takes
from sketchd.commands.table import COMMANDS
from sketchd.ui.reader import READS, Reader
from sketchd.wire.text import words
from sketchd_client import Client
from tests.support import Error, clean_environment, eventually

VALUES = {Takes.NUMBER: [1, 2.5], Takes.BIT: [1, 0]}


def calls(wire):
    info = wire("INFO")
    return {n[8:].upper(): info[n]["calls"] for n in info if n.startswith("cmdstat_")}


def all_keys(ui, **query):
    found, cursor = [], "0"
    while True:
        page = ui.api("keys", cursor=cursor, **query)
        found += page["keys"]
        if (cursor := page["cursor"]) == "0":
            return found


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_has_pictures_whose_commands_run_as_shown(name, ui, wire):
    family, key = FAMILIES[name], f"my {name}"
    assert wire(f"{family.prefix}CREATE", key) == "OK"
    assert ui.api("key", key=key)["pictures"]
    wire(family.add, key, *VALUES.get(family.takes, ["a", "b"]))
    before = wire("DUMP", key)
    for picture in ui.api("key", key=key, item=["a", "c d"])["pictures"]:
        for line in picture["commands"]:
            assert not isinstance(wire(*words(line.encode())), Error), line
    assert wire("DUMP", key) == before


@pytest.mark.parametrize("prefix", ["WD", "DGIM", "WSTAT", "WTOP", "WBF"])
@pytest.mark.parametrize("window", [("SECONDS", 0.3), ("SECONDS", 7), ("WINDOW", 3)])
def test_windows_of_any_length_are_drawn(prefix, window, ui, wire):
    key = f"{prefix}{window[1]}"
    assert wire(f"{prefix}CREATE", key, *window) == "OK"
    assert ui.api("key", key=key)["pictures"]


def test_pictures_hold_the_servers_answers_and_bounds(ui, wire):
    wire("HLLADD", "users", *range(20_000))
    [number] = ui.api("key", key="users")["pictures"]
    assert number.items() >= wire("HLLCOUNT", "users", "BOUNDS").items()
    assert number["low"] < number["estimate"] < number["high"]

    wire("TDADD", "ms", *range(10_000))
    [curve] = ui.api("key", key="ms")["pictures"]
    for label, point in zip(curve["x"], curve["points"], strict=True):
        assert point["low"] <= round(100 * float(label[1:])) <= point["high"]

    wire("BFCREATE", "seen", "CAPACITY", 1000, "ERROR", 0.02)
    held = sum(wire("BFADD", "seen", *range(600)))
    fill, rate = ui.api("key", key="seen")["pictures"][0]["rows"]
    assert (fill["value"], fill["limit"], rate["limit"], rate["alarm"]) == (held, 1000, 0.02, False)


def test_a_read_that_would_hold_up_the_server_is_shown_and_not_sent(ui, wire):
    wire("RESCREATE", "huge", "SIZE", 10_000)
    wire("RESADD", "huge", *(b"%1000d" % n for n in range(5000)))
    before = calls(wire).get("RESGET")
    [picture] = ui.api("key", key="huge")["pictures"]
    assert (picture["kind"], picture["commands"]) == ("empty", ["RESGET huge"])
    assert calls(wire).get("RESGET") == before


def test_keys_come_a_page_at_a_time_and_each_once(ui, wire):
    names = [f"user:{n}" for n in range(3000)]
    wire.pipeline([("HLLADD", name, "x") for name in names])
    wire.pipeline([("BFADD", "user:17[x]", "x"), ("BFADD", "other", "x")])
    assert len(ui.api("keys")["keys"]) < 400
    assert sorted(row["name"] for row in all_keys(ui, family="hll")) == sorted(names)
    assert {row["name"] for row in all_keys(ui, family="bloom")} == {"user:17[x]", "other"}
    assert [row["name"] for row in all_keys(ui, search="7[x")] == ["user:17[x]"]
    assert len(all_keys(ui, search="user:1?")) == 10
    found = all_keys(ui, search="user:29")
    assert (found[0]["name"], len(found)) == ("user:29", 111)


@pytest.mark.parametrize("key", [b"", b"\xff\x00\n", b"a&b=%41+ #", b"\xfe" * 65536], ids=len)
def test_a_key_of_any_bytes_can_be_opened(key, ui, wire):
    wire("TOPKADD", key, "\u202eab".encode() + b"\xff")
    [row] = all_keys(ui)
    assert row["name"].isprintable()
    [picture] = ui.api("key", key=row["id"])["pictures"]
    assert picture["rows"][0]["label"] == "\\u202eab\\xff"
    assert words(picture["commands"][0].encode())[1] == key


@pytest.mark.parametrize(
    ("path", "query", "status"),
    [
        ("key", {"key": "missing"}, 404),
        ("key", {}, 400),
        ("key", {"key": "k", "from": "noon"}, 400),
        ("key", {"key": "k", "quantile": "nan"}, 400),
        ("keys", {"cursor": "-1"}, 400),
        ("keys", {"search": "x" * 2000}, 400),
    ],
)
def test_a_bad_request_gets_a_reason(path, query, status, ui):
    assert ui.api(path, status, **query)["error"]


def test_it_answers_only_reads_from_its_own_page(ui):
    assert ui.request("", Host="localhost:9")[0] == 200
    for path in ("", "api/status"):
        assert ui.request(path, Host="example.test")[0] == 400
        assert ui.request(path, method="POST")[0] == 405
    assert ui.request("api/status", **{"Sec-Fetch-Site": "cross-site"})[0] == 403
    assert "default-src 'self'" in ui.request("")[1]["Content-Security-Policy"]


def test_it_listens_on_loopback_alone(ui):
    held = pytest.importorskip("psutil").Process(ui.process.pid).net_connections()
    listening = [tuple(one.laddr) for one in held if one.status == "LISTEN"]
    assert listening == [("127.0.0.1", urlsplit(ui.url).port)]


def test_the_reader_sends_no_write(server, wire):
    assert not READS & {name for name, command in COMMANDS.items() if command.writes}
    wire("HLLADD", "k", "x")
    with Client(server.url) as client, pytest.raises(PermissionError):
        Reader(client).ask("FLUSHALL")
    assert wire("DBSIZE") == 1


def test_the_reader_rests_after_a_slow_read_and_uses_it_again(monkeypatch):
    class Slow:
        url, now, sent = "", 0.0, ()

        def execute(self, name, *_):
            self.sent += ((name, self.now),)
            self.now += 0.125 * (name == "RESGET")

    client = Slow()
    monkeypatch.setattr(time, "monotonic", lambda: client.now)
    monkeypatch.setattr(time, "sleep", lambda seconds: setattr(client, "now", client.now + seconds))
    reader = Reader(client)
    for name in ("INFO", "RESGET", "RESGET", "INFO"):
        reader.recent(name)
    client.now = 7
    reader.recent("RESGET")
    assert client.sent == (("INFO", 0), ("RESGET", 0), ("INFO", 0.625), ("RESGET", 7))


def test_it_uses_the_password_and_never_shows_it(start_server, start_ui):
    ui = start_ui(start_server(env={"SKETCHD_PASSWORD": "s3cret"}), SKETCHD_PASSWORD="s3cret")
    assert "s3cret" not in str(eventually(lambda: ui.api("status")))


def test_a_taken_port_is_one_line(server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = ["--url", server.url, "--listen", str(taken.getsockname()[1])]
        command = [sys.executable, "-m", "sketchd", "ui", *flags]
        done = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "--listen 0" in done.stderr
