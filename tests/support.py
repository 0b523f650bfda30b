"""A real server in a process of its own, and raw connections to it."""

import os
import re
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import msgpack

DATA = Path(os.environ.get("TEST_DATA", "real-data")).resolve()  # see docs/architecture.md


def eventually(condition, seconds=60):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def clean_environment(**more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("SKETCHD_")}
    return kept | more


@dataclass(frozen=True)
class Error:
    """An error reply."""

    code: str
    message: str


def _error(_type, data):
    code, _, message = data.decode().partition(" ")
    return Error(code, message)


class Wire:
    """A native connection. Errors come back as `Error` values."""

    def __init__(self, link):
        self.link = link
        self._unpacker = msgpack.Unpacker(ext_hook=_error, max_buffer_size=1 << 30)

    def send(self, *requests):
        self.link.sendall(b"".join(map(msgpack.packb, requests)))

    def receive(self):
        while True:
            for reply in self._unpacker:
                return reply
            if not (data := self.link.recv(1 << 16)):
                raise ConnectionError("the server closed the connection")
            self._unpacker.feed(data)

    def pipeline(self, requests):
        self.send(*requests)
        return [self.receive() for _ in requests]

    def __call__(self, *words):
        self.send(words)
        return self.receive()


class RunningServer:
    def __init__(self, folder, flags=(), env=None, before=""):
        """`before` is Python that runs in the server's process first."""
        self.folder = Path(folder)
        self._log = self.folder.with_name(f"{self.folder.name}-{time.monotonic_ns()}.log")
        self._links = []
        program = f"{before}\nimport sys\nfrom sketchd.cli import main\nsys.exit(main())"
        command = [sys.executable, "-c", program, "serve", "--port", "0", "--dir", str(folder)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, *map(str, flags)], stderr=log, env=clean_environment(**(env or {}))
            )
        self.port = int(eventually(self._ready)[1])
        self.url = f"sketchd://127.0.0.1:{self.port}"

    def _ready(self):
        assert self.process.poll() is None, self.log
        return re.search(r"ready on \S+?:(\d+).*\n", self.log)

    @property
    def log(self):
        return self._log.read_text()

    def connect(self):
        link = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._links.append(link)
        return link

    def wire(self):
        return Wire(self.connect())

    def talk(self, data):
        """Send these bytes on a new connection, and return all that comes back."""
        with self.connect() as link:
            link.sendall(data)
            link.shutdown(socket.SHUT_WR)
            return link.makefile("rb").read()

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()
        for link in self._links:
            link.close()
