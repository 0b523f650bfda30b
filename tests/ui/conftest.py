import json
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from urllib.parse import urlencode

import pytest

from tests.support import clean_environment

NO_NETWORK = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--disable-gpu", "--no-first-run"),
]


class RunningPage:
    """`sketchd ui`, in a process of its own."""

    def __init__(self, server, **env):
        command = [sys.executable, "-m", "sketchd", "ui", "--url", server.url, "--listen", "0"]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=clean_environment(**env)
        )
        self.url = re.search(r"http://\S+", self.process.stdout.readline())[0]

    def request(self, path, method="GET", **headers):
        """The status, headers and body."""
        request = urllib.request.Request(self.url + path, method=method, headers=headers)
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.headers, response.read()

    def api(self, path, status=200, **query):
        found, _, body = self.request(f"api/{path}?{urlencode(query, doseq=True)}")
        assert found == status, body
        return json.loads(body)

    def stop(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="session")
def _shared_ui(_shared_server):
    running = RunningPage(_shared_server)
    yield running
    running.stop()


@pytest.fixture
def ui(server, _shared_ui):
    return _shared_ui


@pytest.fixture
def start_ui():
    started = []

    def start(server, **env):
        started.append(RunningPage(server, **env))
        return started[-1]

    yield start
    for running in started:
        running.stop()


@pytest.fixture(scope="module")  # Playwright runs an event loop, which later tests must not meet
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=NO_NETWORK)
        yield launched
        launched.close()


@pytest.fixture
def tab(browser):
    """Fails the test if a script fails, or the page asks another site for anything."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    page.set_default_timeout(60_000)
    yield page
    page.close()
    assert faults == []
