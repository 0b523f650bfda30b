import gzip
import os
import pty
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from sketchd import sketches
from sketchd.cli.ingest import main
from sketchd.commands.family import FAMILIES, Takes
from tests.cli.ingesting import into, runner
from tests.support import DATA, clean_environment, eventually

ROWS = [(f"u{n * n % 97}", n % 2, n * 0.25, 1_700_000_000 + n // 3) for n in range(600)]


@pytest.fixture
def ingest(server, capsys):
    return runner(server, capsys)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("user,bit,ms,at\n" + "".join("{},{},{},{}\n".format(*row) for row in ROWS))
    return path


@pytest.fixture
def spawn():
    started = []

    def start(server, *words, **streams):
        command = [sys.executable, "-m", "sketchd", "ingest", "--url", server.url, *map(str, words)]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        environment = clean_environment(TERM="xterm")
        started.append(subprocess.Popen(command, env=environment, **pipes | streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_every_family_can_be_a_target():
    assert {*FAMILIES, "rollup"} == set(sketches.FAMILIES)  # which --by and --every make


@pytest.mark.parametrize("family", FAMILIES)
def test_a_file_gives_the_sketch_that_the_commands_give(ingest, wire, table, family):
    prefix, takes, add = FAMILIES[family].prefix, FAMILIES[family].takes, FAMILIES[family].add
    field, columns = {
        Takes.NUMBER: ("ms", [2]),
        Takes.BIT: ("bit", [1]),
        Takes.ID_AND_VALUE: ("user,at", [0, 3]),
        Takes.LABEL_AND_TEXT: ("bit,user", [1, 0]),
    }.get(takes, ("user", [0]))
    result = ingest(table, "--into", f"{family}:read={field}", "--with", "SEED 7", "--json")
    assert (result.status, result.err) == (0, "")
    assert result.summary["sketches"][0]["rows"] == len(ROWS)
    assert re.search(r"\d", result.summary["sketches"][0]["answer"])
    assert wire(f"{prefix}CREATE", "sent", "SEED", 7) == "OK"
    wire(add, "sent", *(row[at] for row in ROWS for at in columns))
    assert wire("DUMP", "read") == wire("DUMP", "sent")


def test_a_real_log_gives_the_known_answers(ingest, wire, nasa_log):
    result = ingest(
        DATA / "nasa_19950801.tsv",
        *into("fm:visitors=HOST", "topk:pages=5", "dgim:missing=response==404"),
        *("--with", "WINDOW 10000"),
    )
    assert result.out.startswith("30,969 rows read, 0 skipped\n")
    assert "'/images/NASA-logosmall.gif' 2,14" in result.out
    assert wire("FMCOUNT", "visitors") == pytest.approx(2365, rel=0.03)
    assert wire("DGIMCOUNT", "missing") == pytest.approx(39, rel=0.05)


def test_real_messages_with_stray_quotes_all_train_a_classifier(ingest, wire, sms):
    result = ingest(DATA / "SMSSpamCollection", "--into", "nb:spam=1,2")
    assert result.out.startswith("5,574 rows read, 0 skipped\n")
    assert wire("NBPREDICT", "spam", "WIN a free prize, text now")[0][0] == b"spam"


def test_the_summary_gives_the_answer_that_each_sketch_is_kept_for(ingest, table):
    words = [*into("cms:c=bit", "nb:n=bit,user", "cuckoo:f=bit", "reservoir:r=user")]
    result = ingest(table, *words, "--with", "SIZE 50", "--json")
    assert [sketch["answer"] for sketch in result.summary["sketches"]] == [
        "total 600; a count is at most 0 too high (99% sure)",
        "600 documents, 2 labels",
        "600 items, under 0.01% false positives",
        "a sample of 50 out of 600",
    ]


def test_a_second_field_is_a_count(ingest, wire, tmp_path):
    (tmp_path / "f").write_text("url,bytes\n/a,5000000000\n/b,0\n/a,2\n")
    assert ingest(tmp_path / "f", *into("cms:c=url,bytes", "topk:t=url,bytes")).status == 0
    assert wire("CMSQUERY", "c", "/a", "/b") == [5_000_000_002, 0]
    assert wire("TOPKLIST", "t")[0][:2] == [b"/a", 5_000_000_002]


def test_a_dgim_with_bits_sums_a_field(ingest, wire, tmp_path):
    (tmp_path / "f").write_text("n\n200\n256\n55\n")
    assert wire("DGIMCREATE", "sum", "BITS", 8) == "OK"
    assert "line 3" in ingest(tmp_path / "f", "--into", "dgim:sum=n").out
    assert wire("DGIMCOUNT", "sum") == 255


@pytest.mark.parametrize("family", [name for name, kind in FAMILIES.items() if kind.windowed])
def test_time_drives_an_event_clock_as_ticks_do(ingest, wire, tmp_path, family):
    rows = [(at + 0.5 * (at % 2), int(at % 3 == 0)) for at in (100, 100, 103, 101, 140, 141, 141)]
    (tmp_path / "f").write_text("at,v\n" + "".join(f"{at},{v}\n" for at, v in rows))
    words = ["--time", "at", "--into", f"{family}:read=v", "--with", "SECONDS 30"]
    assert ingest(tmp_path / "f", *words).status == 0
    prefix, add = FAMILIES[family].prefix, FAMILIES[family].add
    wire(f"{prefix}CREATE", "sent", "SECONDS", 30, "CLOCK", "event")
    for at, value in rows:
        wire.pipeline([("TICK", "sent", at), (add, "sent", value)])
    assert wire("DUMP", "read") == wire("DUMP", "sent")
    assert ingest(tmp_path / "f", *words[:-2]).status == 0
    assert "stands still" in ingest(tmp_path / "f", *words[2:-2]).out


@pytest.mark.parametrize(
    ("files", "lags"),
    [([[100, 90, 5000]], []), ([[5000, 4000]], ["1,000"]), ([[5000], [100, 200]], [])],
)
def test_rows_far_behind_the_clock_are_mentioned(ingest, tmp_path, files, lags):
    paths = [tmp_path / str(number) for number in range(len(files))]
    for path, times in zip(paths, files, strict=True):
        path.write_text("at,v\n" + "".join(f"{at},x\n" for at in times))
    result = ingest(*paths, "--time", "at", "--into", "wd:k=v", "--with", "SECONDS 3600")
    assert (result.status, re.findall(r"up to (\S+) s behind", result.out)) == (0, lags)


def test_the_summary_names_skipped_rows_and_keeps_their_text_harmless(ingest, tmp_path):
    (tmp_path / "f").write_text("a,b\n1,x\n1,x\n\x1b[2J\n,y\n1,x\n")
    result = ingest(tmp_path / "f", *into("bloom:first=a", "bloom:second=b"))
    assert result.status == 0
    assert result.out.splitlines()[:3] == [
        "5 rows read, 1 skipped, 1 used by only some sketches",
        f"  1 row: too few fields (2 expected). {tmp_path}/f, line 4: '\\x1b[2J'",
        f"  1 row for bloom:first: field 'a' is empty. {tmp_path}/f, line 5",
    ]
    assert re.search(r"first +3 rows went in.*\n.*second +4 rows went in", result.out)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--into", "bloom:b=nothing"], "1 user, 2 bit, 3 ms, 4 at"),
        (["missing.csv"], "cannot read missing.csv"),
        (["--into", "bloom:b=user", "--with", "ERROR 7"], "cannot create bloom:b"),
        (["--into", "bloom:held=user", "--with", "CAPACITY 5"], "EXISTS"),
        (["--into", "fm:held=user"], "holds bloom"),
        (["--into", "fm:a=user"], "a key each"),
        (["--time", "at"], "SECONDS"),
    ],
)
def test_a_mistake_leaves_the_server_as_it_was(ingest, wire, table, words, message):
    wire("BFADD", "held", "x")
    before = wire("DUMP", "held")
    result = ingest(table, "--into", "bloom:a=user", "--with", "CAPACITY 99", *words)
    assert result.status == 1
    assert message in result.err
    assert (wire("KEYS", "*"), wire("DUMP", "held")) == ([b"held"], before)


def test_strict_stops_at_the_bad_row_and_says_what_went_in(ingest, wire, tmp_path):
    (tmp_path / "f").write_text("a,b\n1,x\n2,x\n3\n4,x\n")
    result = ingest(tmp_path / "f", "--into", "bloom:k=a", "--strict")
    assert result.status == 1
    assert re.search(r"line 4: too few.*\n2 rows went in\.\n", result.err)
    assert wire("BFEXISTS", "k", 1, 2, 3, 4) == [True, True, False, False]


def test_a_full_filter_stops_the_run_with_an_exact_count(ingest, tmp_path):
    (tmp_path / "f").write_text("a\nb\nc\nd\n")
    result = ingest(tmp_path / "f", "--into", "bloom:k", "--with", "CAPACITY 2 GROWTH 0")
    assert result.status == 1
    assert re.search(r"line 3: bloom:k refused it: FULL.*\n2 rows went in", result.err)


def test_a_broken_archive_gives_its_first_rows_and_their_count(ingest, wire, tmp_path):
    packed = gzip.compress(b"".join(b"item-%d\n" % n for n in range(100_000)), 1)
    (tmp_path / "f").write_bytes(packed[: len(packed) // 2])
    result = ingest(tmp_path / "f", "--into", "cms:k", "--json")
    assert "cut short" in result.summary["error"]
    assert 30_000 < result.summary["sketches"][0]["rows"] == wire("CMSADD", "k", "one more") - 1


def test_a_file_of_which_nothing_fits_is_a_failure(ingest, tmp_path):
    (tmp_path / "f").write_text("a,b\n1,\n2,\n")
    result = ingest(tmp_path / "f", "--into", "bloom:k=b")
    assert (result.status, "every row was skipped" in result.err) == (1, True)


def test_no_server_says_what_to_do(ingest, table):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"sketchd://127.0.0.1:{reserved.getsockname()[1]}"
        result = ingest(table, "--into", "bloom:k=user", url=url)
    assert (result.status, "sketchd serve" in result.err) == (1, True)


@pytest.mark.parametrize(
    "words",
    [["--with", "K 3"], ["--encoding", "hex"], ["--delimiter", "ab"], ["--skip", "x"], ["-", "-"]],
)
def test_bad_flags_are_usage_errors(words):
    with pytest.raises(SystemExit, match="2"):
        main(["f", *words, "--into", "fm:k"])


def test_a_live_pipe_is_read_as_it_comes_and_ctrl_c_gives_the_count(server, wire, spawn):
    process = spawn(server, "--into", "bloom:k")
    for lines in (b"a\nb\n", b"c\n"):
        process.stdin.write(lines)
        process.stdin.flush()
        eventually(lambda last=lines[-2:-1]: wire("BFEXISTS", "k", last) == [True])
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert process.stderr.read().endswith(b"interrupted\n3 rows went in.\n")


def test_a_server_that_dies_is_reported_with_what_went_in(start_server, spawn):
    server = start_server()
    process, wire = spawn(server, "--into", "bloom:k"), server.wire()
    process.stdin.write(b"a\nb\n")
    process.stdin.flush()
    eventually(lambda: wire("BFEXISTS", "k", "b") == [True])
    server.kill()
    _, err = process.communicate(b"c\n", timeout=60)
    assert process.returncode == 1
    assert server.url.encode() in err
    assert err.endswith(b"2 rows went in.\n") or b"lines 1 to 2" in err


def test_a_terminal_gets_a_progress_bar(server, spawn, table):
    screen, terminal = pty.openpty()
    process = spawn(server, table, "--into", "bloom:k=user", stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while chunk := stream.read(4096):
            shown += chunk
    assert b"100%" in shown
    assert process.stdout.read().startswith(b"600 rows read")
