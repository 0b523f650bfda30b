"""`--time` with windows: late rows, wrong times, and the order of files."""

import random
import time
from itertools import permutations

import pytest

from sketchd.ingest.source import CHUNK
from tests.cli.ingesting import runner

START, HOUR, YEAR = 1_709_287_200, 3600, 365 * 86400


@pytest.fixture
def window(server, wire, capsys, tmp_path):
    """Reads files of these times, each row a new user, into a window of `seconds`."""

    def run(seconds, *files, flags=(), fresh=True):
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for path, times in zip(paths, files, strict=True):
            path.write_text("at,user\n" + "".join(f"{at},u{at}\n" for at in times))
        if fresh:
            wire("DEL", "w")
        words = ["--time", "at", "--into", "wd:w=user", "--with", f"SECONDS {seconds}", "--json"]
        result = runner(server, capsys)(*paths, *words, *flags)
        result.count = round(wire("WDCOUNT", "w"))
        result.skipped = [(each["reason"], each["lines"]) for each in result.summary["skipped"]]
        return result

    return run


def test_days_in_digits_are_days(window):
    assert window(86400, [20240101, 20240115, 20240201, 20240301]).count == 1


@pytest.mark.parametrize("seconds", [3, 30, HOUR, 30 * 86400])
def test_a_row_outside_the_window_is_left_out_and_counted(window, seconds):
    result = window(seconds, [START + at for at in (0, 2 * seconds, 1, 2, 2 * seconds - 1)])
    assert (result.status, result.count) == (0, 2)
    assert result.skipped == [("field 'at' is already outside the window", [4, 5])]


def test_the_clock_of_an_existing_key_counts_too(window):
    window(30, [START + 100])
    result = window(30, [START, START + 101], fresh=False)
    assert (result.count, result.summary["rows_skipped"]) == (2, 1)


def test_rotated_files_give_one_answer_in_any_order(window, wire):
    files = [range(START + at, START + at + 50, 5) for at in (0, 50, 100)]
    answers = {(window(70, *order).count, wire("DUMP", "w")) for order in permutations(files)}
    assert [count for count, _ in answers] == [14]


@pytest.mark.parametrize("wrong", [START + 2 * YEAR, int(time.time()) + 18 * YEAR], ids=["2", "18"])
@pytest.mark.parametrize("at", [0, 1, 5, 9, 10])
def test_one_row_from_far_ahead_is_skipped_wherever_it_stands(window, at, wrong):
    times = [START + hour * HOUR for hour in range(10)]
    result = window(2 * HOUR, [*times[:at], wrong, *times[at:]])
    assert result.skipped == [("field 'at' is far ahead of the rows around it", [at + 2])]
    assert result.count == 2


def test_a_wrong_time_at_the_end_of_a_block_is_judged_by_the_next(window):
    times = list(range(START, START + 12_000))
    last = (CHUNK - len("at,user\n")) // len(f"{START},u{START}\n") - 1
    times[last] += 30 * 86400
    result = window(10, times)
    assert (result.count, [lines for _, lines in result.skipped]) == (10, [[last + 2]])


def test_strict_stops_at_a_wrong_time_and_names_its_line(window):
    result = window(HOUR, [START, START + 18 * YEAR, START + 1, START + 2], flags=["--strict"])
    assert (result.status, "line 3" in result.summary["error"]) == (1, True)


def test_a_long_pause_is_not_a_wrong_time(window):
    result = window(30, [START, START + 1, START + YEAR, START + YEAR + 1, START + YEAR + 2])
    assert (result.count, result.skipped) == (3, [])


@pytest.mark.parametrize("order", [list.reverse, random.Random(1).shuffle])
def test_rows_in_any_order_leave_the_newest_in_the_window(window, order):
    order(times := [START + minute * 60 for minute in range(500)])
    assert window(50, times).count == 1
    assert window(50, times, [max(times) + 1]).count == 2
