"""A job over files, run again and again while they change."""

import gc
import gzip
import os
import random
import shutil
import signal
from collections import Counter
from pathlib import Path

import pytest

from sketchd.ingest.reader import Reader
from tests.ingest.live.rig import append, rows

TOPK = ("--into", "topk:k", "--with", "K 2000")


def once(start, end):
    return dict.fromkeys(rows(start, end).split(), 1)


def later(path):
    """File times are coarse, so a test's steps would often share one."""
    newest = max(each.stat().st_mtime_ns for each in Path(path).parent.iterdir())
    os.utime(path, ns=(newest + 1, newest + 1))


@pytest.fixture
def log(tmp_path):
    return tmp_path / "app.log"


@pytest.fixture
def job(ingest, log, client):
    client.posdel("j")

    def run(*words, files=(log,), into=TOPK, status=0):
        result = ingest(*files, *into, "--job", "j", "--json", *words)
        assert result.status == status, result.err
        return result

    return run


def test_a_second_run_reads_only_what_is_new(job, log, counted, client):
    append(log, rows(0, 50))
    assert job().summary["rows_read"] == 50
    assert job().summary["rows_read"] == 0
    append(log, rows(50, 60))
    assert "10 rows, 0 skipped" in (last := job()).err
    assert "lag 0 bytes" in last.err
    assert counted() == once(0, 60)
    assert list(client.positions("j")) == [bytes(log)]
    client.posdel("j")
    assert job().summary["rows_read"] == 60


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_table_cut_at_any_byte_gives_the_same_rows(job, log, counted, encoding, newline):
    names = ["Zoë", "\u0a0a\u0100", "two\nlines", 'a "quote"', "x,y"] * 2
    cells = ['"' + name.replace('"', '""') + '"' for name in names]
    text = "id,name\n1,first\n" + "".join(f"{at},{cell}\n" for at, cell in enumerate(cells))
    data = text.replace("\n", newline).encode(encoding)
    cuts = sorted(random.Random(1).sample(range(len(data) // 6, len(data)), 12))
    for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
        append(log, data[start:end])
        assert job(into=("--into", "topk:k=name")).summary["rows_skipped"] == 0
    assert counted() == Counter(["first", *names])


def test_a_half_written_line_waits_for_its_end(job, log, counted):
    append(log, "one\ntw")
    assert "line 2 may be half written" in job().summary["notes"][0]
    append(log, "o\n")
    job()
    assert counted() == {"one": 1, "two": 1}


def test_a_stray_quote_costs_one_row_and_holds_up_nothing(job, log, counted):
    append(log, 'id,name\n1,a\n2,"b\n3,c\n4,d\n')
    summary = job(into=("--into", "topk:k=name")).summary
    assert (counted(), summary["skipped"][0]["lines"]) == ({"a": 1, "c": 1, "d": 1}, [3])


@pytest.mark.parametrize("size", [2 << 20, 9 << 20])
def test_an_overlong_line_is_skipped(job, log, counted, size):
    append(log, "a\n" + "x" * size)
    job()
    append(log, "\nb\n")
    assert job().summary["skipped"][0]["lines"] == [2]
    append(log, "c\n")
    job()
    assert counted() == {"a": 1, "b": 1, "c": 1}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_many_blocks_give_the_dump_of_a_plain_run(job, ingest, log, client, pack):
    log.write_bytes(pack(rows(0, 70_000).encode()))
    job(into=("--into", "cms:job", "--with", "SEED 1"))
    append(log, pack(rows(70_000, 100_000).encode()))
    for expected in (30_000, 0):
        assert job(into=("--into", "cms:job")).summary["rows_read"] == expected
    ingest(log, "--into", "cms:plain", "--with", "SEED 1")
    assert client.execute("DUMP", "job") == client.execute("DUMP", "plain")


@pytest.mark.parametrize("name", ["app.log.1", "app.log-20240301", "app.1.log", "elsewhere"])
def test_a_renamed_file_is_finished_first(job, log, counted, name):
    append(log, rows(0, 10))
    job()
    append(log, rows(10, 20).rstrip())
    log.rename(log.with_name(name))
    append(log, rows(20, 30))
    assert job().summary["notes"] == []
    job()
    assert counted() == once(0, 30)


def test_rotations_that_were_never_seen_are_read_in_order_and_older_ones_are_not(job, log, client):
    into = ("--into", "reservoir:k")
    append(f"{log}.9", "before the job\n")
    append(log, rows(0, 2))
    job(into=into)
    for number in (3, 2, 1):
        append(log, rows(8 - 2 * number, 10 - 2 * number))
        later(log)
        log.rename(f"{log}.{number}")
    packed = Path(f"{log}.3.gz")
    packed.write_bytes(gzip.compress(Path(f"{log}.3").read_bytes()))
    shutil.copystat(f"{log}.3", packed)
    os.unlink(f"{log}.3")
    append(log, rows(8, 10))
    job(into=into)
    job(into=into)
    sample = client.execute("RESGET", "k")
    assert list(map(os.fsdecode, sample)) == rows(0, 10).split()


@pytest.mark.parametrize("pattern", ["", "*"])
def test_copytruncate_goes_on_in_the_copy(job, log, counted, pattern):
    files = [f"{log}{pattern}"]
    append(log, rows(0, 10))
    job(files=files)
    append(log, rows(10, 20))
    shutil.copy(log, f"{log}.1")
    os.truncate(log, 0)
    append(log, rows(20, 90))
    assert "may have been missed" in job(files=files).summary["notes"][0]
    assert counted() == once(0, 90)


def test_a_copy_is_not_counted_beside_its_original_or_after_it(job, log, counted):
    files = [f"{log}*"]
    append(log, rows(0, 10))
    job(files=files)
    shutil.copy(log, f"{log}.1")
    later(f"{log}.1")
    append(log, rows(10, 20))
    job(files=files)
    os.truncate(log, 0)
    append(log, rows(20, 30))
    job(files=files)
    job(files=files)
    assert counted() == once(0, 30)


def test_a_writer_that_does_not_append_leaves_a_hole_that_is_passed_over(job, log, counted):
    with log.open("wb", buffering=0) as writer:
        for start in (0, 300, 600):
            os.truncate(log, 0)
            writer.write(rows(start, start + 300).encode())
            job()
    assert counted() == once(0, 900)


@pytest.mark.parametrize("size", [3, 10, 40])
def test_other_rows_under_the_same_inode_are_read_from_the_start(job, log, counted, size):
    append(log, rows(10, 20))
    job()
    log.write_text(rows(20, 20 + size))
    assert "after its line 10 may have been missed" in job().summary["notes"][0]
    assert job().summary["notes"] == []
    assert counted() == once(10, 20 + size)


def test_a_file_that_is_replaced_by_a_longer_self_goes_on(job, log, counted):
    append(log, rows(0, 10))
    job()
    append(log.with_name("new"), rows(0, 15))
    log.with_name("new").rename(log)
    job()
    assert counted() == once(0, 15)


def test_a_glob_gains_files_and_equal_files_both_count(job, tmp_path, counted):
    for name in ("part-1", "part-2", "part-3"):
        append(tmp_path / name, rows(0, 5))
        job(files=[tmp_path / "part-*"])
    os.unlink(tmp_path / "part-1")
    append(tmp_path / "other", rows(5, 6))
    job(files=[tmp_path / "other"])
    job(files=[tmp_path / "part-*"])
    assert counted() == dict.fromkeys(once(0, 5), 3) | once(5, 6)


def test_a_link_that_is_pointed_at_a_new_file_finishes_the_old_one(job, log, tmp_path, counted):
    append(tmp_path / "monday", rows(0, 5))
    log.symlink_to("monday")
    job()
    append(tmp_path / "monday", rows(5, 10))
    append(tmp_path / "tuesday", rows(10, 15))
    log.unlink()
    log.symlink_to("tuesday")
    job()
    assert counted() == once(0, 15)


def test_strict_stops_before_the_bad_row_each_time(job, log, counted):
    into = ("--into", "topk:k=u")
    append(log, '{"u": "a"}\r\n{"u": "b"}\r\nbroken\r\n{"u": "c"}\r\n')
    for _ in range(2):
        assert "line 3" in job("--strict", into=into, status=1).err
        assert counted() == {"a": 1, "b": 1}
    assert job(into=into).summary["skipped"][0]["lines"] == [3]
    assert counted() == {"a": 1, "b": 1, "c": 1}


def test_an_event_clock_goes_on_across_runs(job, ingest, log, client):
    words = ("--time", "t", "--with", "SECONDS 60 SEED 1")
    for start in (0, 100):
        append(log, "".join(f'{{"t": {1e9 + n}, "u": {n}}}\n' for n in range(start, start + 100)))
        job(*words, into=("--into", "wd:job=u"))
    assert 55 <= client.execute("WDCOUNT", "job") <= 65


def test_mistakes_store_nothing(job, log, client):
    assert "does not exist" in job(status=1).err
    append(log, '{"user": 1}\n')
    assert "no field" in job(into=("--into", "hll:k=usr"), status=1).err
    assert (client.positions("j"), client.exists("k")) == ({}, 0)
    client.posset("j", bytes(log), "12")
    assert "POSDEL" in job(status=1).err


@pytest.mark.parametrize(
    "words",
    [
        ("f", "--follow"),
        ("-", "--job", "j"),
        ("kafka://localhost/t",),
        ("f", "--job", "j", "--dask", "local"),
        ("f", "--job", "j", "--skip-expired"),
    ],
)
def test_flags_that_cannot_work_are_refused(ingest, words):
    with pytest.raises(SystemExit, match="2"):
        ingest(*words, *TOPK)


def test_a_follower_sees_growth_new_files_and_the_end_of_a_deleted_one(
    follow, server, tmp_path, log, counted
):
    reader = follow(server.url, tmp_path / "*.log", "--job", "j", *TOPK)
    reader.until(lambda: "waiting for" in reader.log)
    with log.open("a", buffering=1) as writer:
        writer.write(rows(0, 5))
        reader.until(lambda: counted() == once(0, 5))
        log.unlink()
        append(tmp_path / "new.log", rows(5, 10))
        reader.until(lambda: counted() == once(0, 10))
        writer.write(rows(10, 15))
    reader.until(lambda: counted() == once(0, 15))
    summary = reader.stop()
    assert (summary["rows_read"], summary["notes"]) == (15, [])


def test_a_follower_waits_for_the_server_and_makes_up_what_that_lost(follow, start_server, log):
    first = start_server()
    append(log, rows(0, 5))
    reader = follow(first.url, log, "--job", "j", "--into", "cms:k", "--with", "SEED 5")
    wire = first.wire()
    reader.until(lambda: wire("EXISTS", "k") and wire("DESCRIBE", "k")["items"] == 5)
    first.kill()
    append(log, rows(5, 8))
    reader.until(lambda: "waiting for the server" in reader.log)
    second = start_server("--port", first.port, folder="empty")
    wire = second.wire()
    reader.until(lambda: wire("EXISTS", "k") and wire("DESCRIBE", "k")["items"] == 8)
    assert wire("DESCRIBE", "k")["seed"] == 5
    second.kill()
    append(log, rows(8, 9))
    reader.until(lambda: reader.log.count("waiting for the server") == 2)
    assert "gone back" in reader.stop()["notes"][0]


def test_a_stale_reader_is_refused(follow, server, job, log, counted):
    append(log, rows(0, 5))
    reader = follow(server.url, log, "--job", "j", *TOPK)
    reader.until(lambda: counted() == once(0, 5))
    reader.process.send_signal(signal.SIGSTOP)
    append(log, rows(5, 10))
    job()
    reader.process.send_signal(signal.SIGCONT)
    assert reader.process.wait(60) == 1
    assert "another reader" in reader.log
    assert counted() == once(0, 10)


def test_rows_that_were_sent_do_not_wait_for_a_collection(ingest, tmp_path):
    (tmp_path / "a.log").write_text("row\n" * 1000)
    gc.collect()
    gc.disable()
    try:
        assert ingest(tmp_path / "a.log", "--job", "j", "--into", "hll:h").status == 0
        assert not [each for each in gc.get_objects() if type(each) is Reader]
    finally:
        gc.enable()
