"""The manual's examples run, its links lead somewhere, and the reference is fresh."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sketchd.commands import reference
from tests.support import DATA, clean_environment

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def anchors(page):
    return set(map(reference._anchor, re.findall(r"(?m)^#+ (.*)", page.read_text())))


def run_examples(page, server, folder, *arguments):
    (folder / "example.py").write_text("\n".join(blocks(page, "python")))
    done = subprocess.run(
        [sys.executable, "example.py", *arguments],
        cwd=folder,
        env=clean_environment(SKETCHD_URL=server.url),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [p for p in MANUAL if blocks(p, "python")], ids=lambda p: p.stem)
def test_a_pages_python_examples_run(page, server, tmp_path):
    run_examples(page, server, tmp_path)


@pytest.mark.parametrize("page", [p for p in MANUAL if blocks(p, "console")], ids=lambda p: p.stem)
def test_a_pages_typed_commands_get_the_replies_shown(page, server):
    shown = re.findall(r"(?m)^> (.*)\n(.*)$", "".join(blocks(page, "console")))
    replies = server.talk("".join(f"{typed}\n" for typed, _ in shown).encode()).decode()
    assert [line[1:] for line in replies.splitlines()] == [reply for _, reply in shown]


def test_the_readmes_example_counts_a_small_log_exactly(server, tmp_path):
    rows = ["host\turl\tresponse", "a\t/images/NASA-logosmall.gif\t200", "b\t/\t404", "a\t/\t200"]
    (tmp_path / "log.tsv").write_text("\n".join(rows))
    printed = run_examples(README, server, tmp_path, "log.tsv")
    seen, hits, hosts, missing = map(ast.literal_eval, printed.splitlines())
    assert (seen, hits, hosts["estimate"], missing["estimate"]) == (False, 1, 2, 1)


def test_the_readmes_answers_are_in_bounds_and_the_same_after_a_restart(
    nasa_log, start_server, tmp_path
):
    server = start_server()
    printed = run_examples(README, server, tmp_path, DATA / "nasa_19950801.tsv")
    assert printed == blocks(README, "text")[0]
    seen, hits, hosts, missing = map(ast.literal_eval, printed.splitlines())
    url = "/images/NASA-logosmall.gif"
    assert seen is True
    assert 0 <= hits - sum(row["url"] == url for row in nasa_log) <= 0.001 * len(nasa_log)
    assert hosts["low"] <= len({row["host"] for row in nasa_log}) <= hosts["high"]
    exact = sum(row["response"] == "404" for row in nasa_log[-10_000:])
    assert missing["low"] <= exact <= missing["high"]

    server.kill()
    typed = f"BFEXISTS hosts vcc7.langara.bc.ca\nCMSQUERY urls {url}\n"
    typed += "FMCOUNT distinct\nDGIMCOUNT missing\n"
    answers = start_server().talk(typed.encode()).decode().split()
    assert answers == ["+[true]", f"+[{hits}]", f":{hosts['estimate']}", f":{missing['estimate']}"]
    assert blocks(README, "text")[1].split()[-1] == answers[2]


def test_links_lead_somewhere():
    broken = []
    for page in [README, *MANUAL]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_command_reference_is_fresh():
    assert (ROOT / "docs/commands.md").read_text() == reference.page(), "run `make docs`"
