import contextlib
import io
import json
import os
import pty
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from prompt_toolkit.document import Document

from sketchd.cli import _prompt, main
from sketchd_client import Client
from tests.support import clean_environment, eventually


@pytest.fixture
def cli(server, capsysbinary, monkeypatch):
    def run(*words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main(["cli", "--port", str(server.port), *words])
        return status, *capsysbinary.readouterr()

    return run


def test_one_command_prints_plain_lines_or_json(cli):
    assert cli("BFADD", "k", "a", "-1", "a") == (0, b"true\ntrue\nfalse\n", b"")
    assert cli("--json", "BFEXISTS", "k", "a") == (0, b"[true]\n", b"")
    assert json.loads(cli("--json", "DESCRIBE", "k")[1])["items"] == 2
    assert b"type\tbloom\n" in cli("DESCRIBE", "k")[1]
    assert cli("ECHO", "\x1b[2J\n") == (0, b"\\x1b[2J\\n\n", b"")


def test_a_script_may_hold_a_transaction(cli):
    assert cli(stdin=b"multi\nCMSADD k a\nEXEC\n") == (0, b"OK\nQUEUED\n1\n", b"")


def test_a_script_that_leaves_a_transaction_open_fails(cli):
    status, _, err = cli(stdin=b"MULTI\nCMSADD k a\n")
    assert status == 1
    assert b"did not run" in err


def test_a_password_in_a_pasted_block_stays_out_of_the_history(tmp_path, monkeypatch):
    monkeypatch.setenv("SKETCHD_HISTORY", str(tmp_path / "history"))
    for entry in ("PING\n AUTH hunter2", "ECHO auth"):
        _prompt._history().store_string(entry)
    assert list(_prompt._history().load_history_strings()) == ["ECHO auth"]


def test_any_error_gives_status_1(cli):
    status, out, err = cli("BFAD", "k")
    assert (status, out) == (1, b"")
    assert b"did you mean BFADD" in err
    cli("BFCREATE", "k", "CAPACITY", "1", "GROWTH", "0")
    status, out, _ = cli("--json", "BFADD", "k", "a", "b")
    assert status == 1
    assert json.loads(out)[1]["error"].startswith("FULL")


def test_a_script_stops_at_its_first_failure(cli, wire):
    status, out, err = cli(stdin=b'\xef\xbb\xbf# note\r\nBFADD "a b" x\r\n\nWHAT\nBFADD late x\n')
    assert (status, out) == (1, b"true\n")
    assert b"line 4" in err
    assert wire("KEYS", "*") == [b"a b"]


def test_a_dump_goes_through_a_pipe(cli, wire):
    cli("BFADD", "k", "a")
    assert cli("--last-from-stdin", "RESTORE", "copy", stdin=cli("--raw", "DUMP", "k")[1])[0] == 0
    assert wire("DUMP", "copy") == wire("DUMP", "k")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is full")
def test_output_that_cannot_be_written_is_one_plain_line(server):
    command = [sys.executable, "-m", "sketchd", "cli", "--url", server.url, "PING"]
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=clean_environment())
    assert done.returncode == 1
    assert done.stderr == b"sketchd: the output is incomplete: No space left on device\n"


def test_without_a_server_it_says_what_to_do(capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["cli", "--port", str(closed.getsockname()[1]), "PING"]) == 1
    assert "sketchd serve" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("bfe", ["BFEXISTS"]),
        ("BFADD se", ['"se en"', "seen"]),
        ("MERGE a b seen", ["seen"]),
        ("BFADD seen se", []),
        ("BFCREATE k ca", ["CAPACITY"]),
        ("BFCREATE k CAPACITY ", []),
        ("HELP blo", ["bloom"]),
    ],
)
def test_completion_follows_the_command_table(server, wire, typed, offered):
    wire.pipeline([("BFCREATE", key) for key in ("seen", "se en", "other")])
    with Client(server.url) as client:
        completions = _prompt.CommandCompleter(client).get_completions(Document(typed), None)
        assert [completion.text for completion in completions] == offered


def test_on_a_terminal_it_draws_tables_and_keeps_history_without_passwords(server, tmp_path):
    ours, theirs = pty.openpty()
    history, screen = tmp_path / "history", bytearray()
    environment = clean_environment(
        SKETCHD_HISTORY=str(history), TERM="xterm", PROMPT_TOOLKIT_NO_CPR="1"
    )
    command = [sys.executable, "-m", "sketchd", "cli", "--url", server.url]
    shell = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment)

    def shows(wanted):
        if select.select([ours], [], [], 0.05)[0]:
            screen.extend(os.read(ours, 65536))
        return wanted in screen and b"sketchd>" in screen.rpartition(wanted)[2]

    with contextlib.ExitStack() as stack:
        for action in (lambda: os.close(ours), lambda: os.close(theirs), shell.kill):
            stack.callback(action)
        eventually(lambda: shows(b"Ctrl-D"))
        os.write(ours, b"BFADD seen [bold]a bob\r")
        eventually(lambda: shows(b"bob       true"))
        assert b"[bold]a   true" in screen
        os.write(ours, b"auth hunter2\r")
        eventually(lambda: shows(b"has no password"))
        os.write(ours, b"quit\r")
        eventually(lambda: shows(b"never") or shell.poll() is not None)
    assert shell.returncode == 0
    assert "BFADD seen" in history.read_text()
    assert "hunter2" not in history.read_text()


@pytest.fixture
def latency(cli):
    cli("ROLLCREATE", "r", "dd", "EVERY", "3600")
    rows = "/a 1709247600 10  /a 1709251200 20  =1+1 1709337600 30"  # from 23:00 on 29 February
    cli("ROLLADD", "r", *rows.split())
    return lambda line: cli(*line.split())[1].decode()


def test_a_roll_up_has_readable_times_and_a_column_for_each_answer(latency):
    assert latency("ROLLQUERY r GROUP /a STEP day ASK DDQUANTILE 0 1") == (
        "2024-02-29T00:00:00Z\t1\t10\t10\n2024-03-01T00:00:00Z\t1\t20\t20\n"
    )
    in_oslo = latency("ROLLQUERY r GROUP /a STEP day ZONE Europe/Oslo")
    assert in_oslo == "2024-03-01T00:00:00+01:00\t2\n"
    assert latency("--json ROLLQUERY r GROUP /a STEP 3600 TO 2024-03-01") == (
        "[[null, 1709247600, 1, null]]\n"
    )


@pytest.mark.parametrize(
    ("selection", "items"),
    [
        ("FROM 2024-03-01", 2),
        ("from 2024-03-01 to 2024-03-02", 1),
        ("FROM 2024-03-01 ZONE Europe/Oslo", 3),
        ("TO 2024-03-01T01:00+01:00", 1),
        ("FROM 20240301", 3),
    ],
)
def test_a_selection_takes_iso_dates(latency, selection, items):
    assert latency(f"ROLLQUERY r {selection}") == f"{items}\n"


def test_only_the_value_of_from_or_to_is_taken_for_a_date(cli, latency):
    cli("ROLLADD", "r", "2024-03-01", "0", "5", "FROM", "0", "5")
    assert latency("ROLLQUERY r GROUP 2024-03-01") == latency("ROLLQUERY r GROUP FROM") == "1\n"
    assert latency("ROLLDEL r TO 2024-03-01") == "3\n"
    status, _, err = cli("ROLLQUERY", "r", "FROM", "2024-13-01")
    assert (status, b"FROM" in err) == (1, True)


def test_csv_has_a_header_and_no_formula(cli, latency):
    assert latency("--csv ROLLQUERY r BY group ASK DDQUANTILE 1").splitlines() == [
        '"group","items","1"',
        '"/a",2,20.0',
        """"'=1+1",1,30.0""",
    ]
    for text, cell in {"@a": "'@a", " -1": "' -1", "a;+b": "a;'+b", "\t=": "\\t="}.items():
        assert cli("--csv", "ECHO", text)[1].decode() == f'"{cell}"\n'
    assert latency("--csv TTL r") == "-1\n"
