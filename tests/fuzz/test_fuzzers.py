"""A short run of each fuzzer on the ordinary build, and what a run does about a failure."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from sketchd.sketches import FAMILIES
from tests.fuzz import TARGETS, grammar

CASES = {"scanner": 150, "native": 100, "resp": 60, "text": 40, "dump": 900, "snapshot": 50}
CASES |= {"edge": 200, "journal": 50, "replica": 60}


def fuzz(*arguments, before=""):
    script = f"import sys\n{before}\nfrom tests.fuzz.__main__ import main\nsys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return done.returncode, done.stdout


@pytest.mark.parametrize("target", TARGETS)
def test_no_input_crashes_hangs_or_corrupts(target, tmp_path):
    status, output = fuzz(target, "--seed", 1, "--cases", CASES[target], "--failures", tmp_path)
    assert status == 0, output
    accepted = int(re.search(r"cases, ([\d,]+)", output)[1].replace(",", ""))
    assert accepted > CASES[target] / 10, "hardly any case gets past the first checks"


def test_every_family_has_dumps_to_start_from_and_commands_that_read_and_write():
    for family in FAMILIES:
        assert grammar.stored_dumps(family)
        assert {command.writes for command in grammar.commands_of(family)} == {True, False}


@pytest.mark.parametrize("fault", ["os.abort()", "1 / 0", "any(iter(int, 1))"])
def test_a_crash_a_stray_error_or_a_hang_names_the_seed_and_saves_the_case(fault, tmp_path):
    planted = f"""
import os, resource, sketchd.sketches, tests.fuzz.__main__
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
tests.fuzz.__main__.HANG_SECONDS = 0.2
sketchd.commands.sketch.from_bytes = lambda dump: {fault}
"""
    status, output = fuzz("dump", "--seed", 7, "--failures", tmp_path, before=planted)
    assert status == 1
    assert "FAILED: dump, seed 7" in output
    assert fuzz("--replay", tmp_path / "dump-7.case", before=planted)[1].endswith("FAILED\n")
