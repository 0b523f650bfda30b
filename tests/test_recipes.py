"""Each recipe runs from the page's own text, and prints what the page shows."""

import csv
import re
import subprocess
import sys
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import clean_environment, eventually

_PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text()
OPENING, *_SECTIONS = re.split(r"(?m)^## ", _PAGE)
RECIPES = {section.partition("\n")[0]: section for section in _SECTIONS}


def blocks(text):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def rows(text):
    return [line.split() for line in text.splitlines()]


class Terminal:
    def __init__(self, folder, **env):
        env = clean_environment(**env)
        env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
        self.options = {"cwd": folder, "env": env, "text": True, "stdin": subprocess.DEVNULL}

    def run(self, language, code):
        command = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
        done = subprocess.run([*command, code], capture_output=True, **self.options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def leave_running(self, line):
        return subprocess.Popen(["bash", "-c", f"exec {line}"], **self.options)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    [block] = blocks(OPENING)
    Terminal(folder := tmp_path_factory.mktemp("recipes")).run(*block)
    return (folder / "web.tsv").read_text()


def start_topic(messages):
    """On librdkafka's mock cluster, which lasts as long as the producer that is returned."""
    producer = pytest.importorskip("confluent_kafka").Producer({"test.mock.num.brokers": 1})
    for message in messages.splitlines():
        producer.produce("clicks", message)
    assert producer.flush(60) == 0
    [broker] = producer.list_topics(timeout=60).brokers.values()
    return producer, f"{broker.host}:{broker.port}"


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_prints_what_it_shows(title, log, server, tmp_path):
    (tmp_path / "web.tsv").write_text(log)
    terminal, steps = Terminal(tmp_path, SKETCHD_URL=server.url), blocks(RECIPES[title])
    assert steps[-1][0] == "text"
    follower = None

    def shows(step, shown):
        # Of several commands, the page shows the last one's output.
        *earlier, last = step[1].splitlines() if step[0] == "sh" else [step[1]]
        terminal.run(step[0], "\n".join(earlier))
        if follower is None:
            assert rows(terminal.run(step[0], last)) == shown
        else:
            eventually(
                lambda: follower.poll() is not None or rows(terminal.run("sh", last)) == shown
            )

    with ExitStack() as stack:
        for step, following in zip(steps, [*steps[1:], ("", "")], strict=True):
            language, code = step
            if language == "json":
                _producer, terminal.options["env"]["BROKER"] = start_topic(code)
            elif "--follow" in code:
                follower = stack.enter_context(terminal.leave_running(code))
                stack.callback(follower.kill)
            elif following[0] == "text":
                shows(step, rows(following[1]))
            elif language != "text":
                terminal.run(*step)
        if follower is not None:
            assert follower.poll() is None
            follower.terminate()
            assert follower.wait(60) == 0


def test_the_estimates_shown_are_as_close_as_the_page_says(log):
    hosts, times, requests = defaultdict(set), defaultdict(list), Counter()
    for row in csv.DictReader(log.splitlines(), delimiter="\t"):
        hosts[row["page"]].add(row["host"])
        times[row["page"]].append(float(row["ms"]))
        requests[row["page"]] += 1

    def first_output(title):
        return rows(next(code for language, code in blocks(RECIPES[title]) if language == "text"))

    for page, items, visitors in first_output("Visitors per page and day"):
        assert int(items) == requests[page]
        assert int(visitors) == pytest.approx(len(hosts[page]), rel=0.02)
    for page, _, slow in first_output("Latency percentiles per endpoint"):
        exact = sorted(times[page])[int(0.99 * requests[page])]
        assert float(slow) == pytest.approx(exact, rel=0.01)
