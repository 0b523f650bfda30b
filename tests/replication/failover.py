"""Kills a primary under load, again and again, while three real Sentinels watch.

    python -m tests.replication.failover --kills 50

Sentinel's down-after-milliseconds is so short that it also replaces live primaries by mistake.

It fails if a write that WAIT 1 confirmed is lost, if any write counts twice, or if writes take
more than 5 s beyond Sentinel's down-after-milliseconds to resume.
"""

import argparse
import collections
import contextlib
import itertools
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import redis

import sketchd_client
from tests.replication.pair import caught_up, holdings, reserved
from tests.support import RunningServer, eventually

NAME = "sketches"
PASSWORD = "open-sesame"
DOWN_AFTER_SECONDS = 1
ALLOWED_SECONDS = 5  # beyond that
_CONFIGURATION = """\
bind 127.0.0.1
port {port}
dir "{folder}"
sentinel monitor {name} 127.0.0.1 {primary} 2
sentinel auth-pass {name} {password}
sentinel down-after-milliseconds {name} {down_after}
sentinel failover-timeout {name} 1500
sentinel parallel-syncs {name} 2
"""


class Group:
    """A primary, two replicas and three Sentinels."""

    def __init__(self, stack, folder, first_port=0):
        self._stack, self._folder = stack, folder
        ports = [stack.enter_context(reserved(first_port and first_port + i)) for i in range(6)]
        self.servers, self._flags = {}, {}
        for port in ports[:3]:
            self.start(port, None if port == ports[0] else ports[0])
        self.places = [("127.0.0.1", port) for port in ports[3:]]
        listed = ",".join(f"{host}:{port}" for host, port in self.places)
        self.url = f"sketchd+sentinel://:{PASSWORD}@{listed}/{NAME}"
        eventually(lambda: self.ask(ports[0], "INFO")["connected_slaves"] == 2)
        self._sentinels = [self._start_sentinel(port, ports[0]) for port in ports[3:]]

    def start(self, port, primary=None):
        """With the flags that it last had, unless a primary is given."""
        if primary:
            self._flags[port] = ["--replica-of", f"sketchd://127.0.0.1:{primary}"]
        flags = ["--port", port, "--save-every", 3, *self._flags.get(port, ())]
        server = RunningServer(self._folder / str(port), flags, {"SKETCHD_PASSWORD": PASSWORD})
        self._stack.callback(server.kill)
        self.servers[port] = server

    def _start_sentinel(self, port, primary):
        file = self._folder / f"sentinel-{port}.conf"
        names = {"name": NAME, "password": PASSWORD, "down_after": DOWN_AFTER_SECONDS * 1000}
        file.write_text(
            _CONFIGURATION.format(port=port, folder=self._folder, primary=primary, **names)
        )
        with file.with_suffix(".log").open("wb") as log:
            process = subprocess.Popen(["redis-sentinel", file], stdout=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        eventually(lambda: "+monitor" in file.with_suffix(".log").read_text())
        return self._stack.enter_context(redis.Redis("127.0.0.1", port, protocol=2))

    def hurry(self):
        """Shorten the Sentinels' periods, where they allow it (from Redis 7)."""
        for sentinel in self._sentinels:
            with contextlib.suppress(redis.ResponseError):
                sentinel.execute_command("SENTINEL DEBUG info-period 500 publish-period 300")

    def wire(self, port):
        wire = self.servers[port].wire()
        assert wire("AUTH", PASSWORD) == "OK"
        return wire

    def ask(self, port, *words):
        wire = self.wire(port)
        with wire.link:
            return wire(*words)

    def settled_primary(self):
        """Its port, once every Sentinel knows the others and would promote either replica."""

        def view(sentinel):
            primary = sentinel.sentinel_master(NAME)
            fit = [
                (each["flags"], each["master-link-status"], each["slave-priority"])
                for each in sentinel.sentinel_slaves(NAME)
                if each["master-port"] == primary["port"]
            ]
            sound = (primary["flags"], primary["num-other-sentinels"]) == ("master", 2)
            return sound and fit == [("slave", "ok", 100)] * 2 and primary["port"]

        def agreed():
            time.sleep(0.05)
            views = set(map(view, self._sentinels))
            return len(views) == 1 and views.pop()

        return eventually(agreed)


class Writer:
    """Adds 0, 1, 2... to a sample that is large enough to keep them all, repeats included."""

    def __init__(self, url, key, pipelined):
        self.key, self._pipelined = key, pipelined
        self._client = sketchd_client.Client(url, retry=60)
        self._client.rescreate(key, size=1_000_000)
        self.confirmed = []
        self.confirmed_from = 0.0  # when the latest of those was first sent
        self.stopping = False

    def _write(self, numbers):
        if self._pipelined:
            return self._client.pipeline().resadd(self.key, numbers).wait(1, 1000).run()[-1]
        self._client.resadd(self.key, numbers)
        return self._client.wait(1, 1000)

    def run(self):
        with self._client:
            for first in itertools.count(0, 3):
                if self.stopping:
                    return
                began, numbers = time.monotonic(), [first, first + 1, first + 2]
                if self._write(numbers):
                    self.confirmed += numbers
                    self.confirmed_from = began
                time.sleep(0.002)

    def check(self, group, port):
        confirmed = set(self.confirmed)
        counts = collections.Counter(map(int, group.ask(port, "RESGET", self.key)))
        lost = confirmed - counts.keys()
        assert not lost, f"lost: {min(lost)} to {max(lost)}"
        assert max(counts.values()) == 1, f"doubled: {counts.most_common(3)}"


class Flood:
    """Batches that nobody waits for, so that the replicas are behind when the primary dies."""

    def __init__(self, url):
        self._client = sketchd_client.Client(url, retry=60)
        self.stopping = False

    def run(self):
        with self._client:
            for first in itertools.count(0, 1000):
                if self.stopping:
                    return
                self._client.hlladd("flood", range(first, first + 1000))
                time.sleep(0.002)


def _kill_once(group, writers, running, told):
    """Returns the seconds until every writer had a new write confirmed."""
    old = group.settled_primary()
    group.servers[old].kill()
    killed = time.monotonic()

    def resumed():
        for work in running:
            assert not work.done(), work.result()
        return all(writer.confirmed_from > killed for writer in writers)

    eventually(resumed)
    seconds = time.monotonic() - killed
    roles = {port: group.ask(port, "ROLE") for port in group.servers.keys() - {old}}
    _, new = max((role[1], port) for port, role in roles.items() if role[0] == "master")
    for writer in writers:
        writer.check(group, new)
    assert "Traceback" not in group.servers[old].log, group.servers[old].log
    # Left alone, it comes back as a primary, and the Sentinels take twenty seconds to demote it.
    group.start(old)
    if told:
        assert group.ask(old, "REPLICAOF", "127.0.0.1", new).startswith("OK")
    return seconds


def kill_primaries(group, kills, seed):
    """Yields how long each failover stopped the writes for. The servers must end equal."""
    rng = random.Random(seed)
    group.settled_primary()
    writers = [Writer(group.url, f"writer:{n}", pipelined=n % 2) for n in range(4)]
    loads = [*writers, Flood(group.url)]
    with ThreadPoolExecutor(len(loads)) as pool:
        running = [pool.submit(load.run) for load in loads]
        try:
            for kill in range(kills):
                time.sleep(0.2 + rng.random())
                yield _kill_once(group, writers, running, told=kill % 10)
            primary = group.settled_primary()
        finally:
            for load in loads:
                load.stopping = True
    for work in running:
        work.result()
    for writer in writers:
        writer.check(group, primary)
    for port in group.servers.keys() - {primary}:
        caught_up(group.wire(primary), group.wire(port))
        assert holdings(group.wire(port)) == holdings(group.wire(primary))
    print(f"{sum(len(writer.confirmed) for writer in writers):,} confirmed items, each there once")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1, help="of the moments of the kills")
    parser.add_argument("--first-port", type=int, default=0, help="of six; by default any")
    parser.add_argument("--folder", type=Path, help="keep the data and the logs here")
    given = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = given.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        group, longest = Group(stack, folder.resolve(), given.first_port), 0
        for kill, seconds in enumerate(kill_primaries(group, given.kills, given.seed), 1):
            print(f"kill {kill}: writes resumed after {seconds:.2f} s", flush=True)
            longest = max(longest, seconds)
    print(f"longest: {longest:.2f} s; allowed: {DOWN_AFTER_SECONDS + ALLOWED_SECONDS} s")
    return longest > DOWN_AFTER_SECONDS + ALLOWED_SECONDS


if __name__ == "__main__":
    sys.exit(main())
