"""The manual's examples run, its links lead somewhere, and the reference is fresh."""

import ast
import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sketchd.commands import reference
from tests.support import clean_environment
from tests.test_recipes import Terminal, rows

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def anchors(page):
    return set(map(reference._anchor, re.findall(r"(?m)^#+ (.*)", page.read_text())))


def run_examples(page, server, folder):
    (folder / "example.py").write_text("\n".join(blocks(page, "python")))
    done = subprocess.run(
        [sys.executable, "example.py"],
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


def test_the_readme_works_as_pasted_and_is_the_same_after_a_restart(start_server, tmp_path):
    server, (asked, printed) = start_server(), blocks(README, "text")
    pasted = Terminal(tmp_path, SKETCHD_URL=server.url).run("sh", blocks(README, "sh")[1])
    assert rows(pasted)[-len(rows(asked)) :] == rows(asked)
    assert run_examples(README, server, tmp_path) == printed

    log = list(csv.DictReader((tmp_path / "web.tsv").read_text().splitlines(), delimiter="\t"))
    exact_buyers = len({row["host"] for row in log if row["page"] == "/checkout"})
    exact_hits = sum(row["url"] == "/blog/launch" for row in log)
    assert "10.178.148.225" in {row["host"] for row in log}
    assert f"{exact_buyers:,}, yes and {exact_hits:,}" in README.read_text()
    buyers, _, hits = map(ast.literal_eval, printed.splitlines())
    assert buyers["low"] <= exact_buyers <= buyers["high"]
    assert 0 <= hits - exact_hits <= 0.001 * len(log)

    server.kill()
    answers = start_server().talk(b"HLLCOUNT buyers\nCMSQUERY hits /blog/launch\n")
    assert answers.decode().split() == [f":{buyers['estimate']}", f"+[{hits}]"]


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
