"""Kills readers and the server at random, and compares Count-Min dumps with one clean pass.

    python -m tests.ingest.live.soak --kills 200 [--seed 1] [--broker HOST:PORT]

Rows go all the while to a log that is rotated by renaming, to one that is copied, truncated and
compressed, and to a topic with two readers. The seed fixes the events, but not their timing.
"""

import argparse
import gzip
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from confluent_kafka.admin import AdminClient, NewTopic

from sketchd_client import Client
from tests.ingest.live.rig import Cluster, Follower, append
from tests.support import RunningServer, clean_environment

SOURCES = ("renamed", "copied", "topic")
READERS = ("renamed", "copied", "topic", "topic")
OPTIONS = ("--with", "SEED 7")


class Soak:
    def __init__(self, folder, seed, broker=None, port=0):
        self.folder, self.random, self.events = Path(folder), random.Random(seed), Counter()
        self.topic, self.cluster = f"soak-{seed}-{os.getpid()}", Cluster(broker)
        if broker:
            admin = AdminClient({"bootstrap.servers": broker})
            admin.create_topics([NewTopic(self.topic, 4, 1)])[self.topic].result(30)
        self.settings = self.folder / "kafka.properties"
        session = 6000 if broker else 4000  # the mock takes 3 s to answer a first join
        self.settings.write_text(f"session.timeout.ms={session}\nheartbeat.interval.ms=200\n")
        self.logs = {name: self.folder / name / "app.log" for name in SOURCES[:2]}
        for path in self.logs.values():
            path.parent.mkdir()
            path.touch()
        self.half_written, self.rows, self.victims = "", 0, []
        self.server = RunningServer(self.folder / "data", ("--port", port))
        self.client = Client(self.server.url)
        self.readers = [self.start(source) for source in READERS]

    def start(self, source):
        words = {
            "renamed": [self.logs["renamed"]],
            "copied": [f"{self.logs['copied']}*"],
            "topic": [self.cluster.url(self.topic), "--kafka-config", self.settings],
        }[source]
        words += ["--job", f"{source}-{self.topic}", "--into", f"cms:{source}", *OPTIONS]
        return Follower(self.folder, self.server.url, *words)

    def close(self):
        for reader in self.readers:
            reader.kill()
        self.server.kill()

    def write(self):
        """Both logs are often left in the middle of a line."""
        count = self.random.choice((1, 10, 100, 300))
        rows = [f"item-{self.random.randrange(10**6)}" for _ in range(count)]
        text = "".join(f"{row}\n" for row in rows)
        append(self.folder / "all", text)
        text = self.half_written + text
        cut = len(text) - self.random.choice((0, self.random.randrange(6)))
        for path in self.logs.values():
            append(path, text[:cut])
        self.half_written, self.rows = text[cut:], self.rows + count
        self.cluster.send(self.topic, rows)

    def end_line(self):
        for path in self.logs.values():
            append(path, self.half_written)
        self.half_written = ""

    def rotate(self):
        """As logrotate does: older files move up, and all but the newest copy are compressed."""
        self.end_line()
        name = self.random.choice(list(self.logs))
        path = self.logs[name]
        older = [(int(each.name.split(".")[2]), each) for each in path.parent.glob("app.log.*")]
        for number, each in sorted(older, reverse=True):
            each.rename(each.with_name(each.name.replace(f".{number}", f".{number + 1}")))
        if (second := Path(f"{path}.2")).exists():
            Path(f"{second}.gz").write_bytes(gzip.compress(second.read_bytes()))
            second.unlink()
        if name == "renamed":
            path.rename(f"{path}.1")
            path.touch()
        else:
            shutil.copy(path, f"{path}.1")
            os.truncate(path, 0)
        self.events[f"rotations of the {name} log"] += 1

    def traffic(self, seconds):
        until = time.monotonic() + seconds
        for _ in range(max(1, int(seconds * 20))):
            self.rotate() if self.random.random() < 0.04 else self.write()
            time.sleep(max(0, min(0.05, until - time.monotonic())))

    def kill(self):
        processes = len(READERS) + 1  # they are killed in rounds, each in a random order
        self.victims = self.victims or self.random.sample(range(processes), processes)
        victim = self.victims.pop()
        if victim == len(READERS):
            self.server.kill()
            self.traffic(self.random.random() * 0.3)
            self.server = RunningServer(self.folder / "data", ("--port", self.server.port))
            self.events["kills of the server"] += 1
            return
        reader = self.readers[victim]
        assert reader.process.poll() is None, reader.log
        reader.kill()
        self.traffic(self.random.random() * 0.3)
        self.readers[victim] = self.start(READERS[victim])
        self.events[f"kills of a reader of the {READERS[victim]} rows"] += 1

    def totals(self):
        present = [source for source in SOURCES if self.client.exists(source)]
        return {source: self.client.execute("DESCRIBE", source)["items"] for source in present}

    def wait_for(self, rows):
        def reached():
            for reader in self.readers:
                assert reader.process.poll() is None, reader.log
            totals = self.totals()
            time.sleep(0.05)
            return min(totals.get(source, 0) for source in SOURCES) >= rows

        try:
            self.readers[0].until(reached, 180)
        except AssertionError as error:
            raise AssertionError(f"{self.totals()} of {rows} rows: {error}") from None

    def run(self, kills):
        self.write()
        self.end_line()
        self.wait_for(self.rows)
        for done in range(1, kills + 1):
            self.traffic(self.random.random())
            self.kill()
            if done % 4 == 0:  # or on a slow machine most kills would meet a reader still starting
                self.end_line()
                self.wait_for(self.rows)
        self.write()
        self.end_line()
        self.wait_for(self.rows)
        command = [sys.executable, "-m", "sketchd", "ingest", self.folder / "all"]
        command += ["--into", "cms:clean", *OPTIONS, "--url", self.server.url]
        subprocess.run(command, check=True, capture_output=True, env=clean_environment())
        assert self.totals() == dict.fromkeys(SOURCES, self.rows)
        clean = self.client.execute("DUMP", "clean")
        for source in SOURCES:
            assert self.client.execute("DUMP", source) == clean, source
        return self.events


def soak(folder, kills, seed, broker=None, port=0):
    running = Soak(folder, seed, broker, port)
    try:
        return running.run(kills), running.rows
    finally:
        running.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--broker", metavar="HOST:PORT", help="in place of the mock cluster")
    parser.add_argument("--port", type=int, default=0, help="for the server")
    options = parser.parse_args()
    folder = tempfile.mkdtemp(prefix="sketchd-soak-")
    print(f"logs and data, which a failure leaves behind: {folder}", flush=True)
    events, rows = soak(folder, options.kills, options.seed, options.broker, options.port)
    for event, count in sorted(events.items()):
        print(f"{count:5} {event}")
    print(f"each sketch has the {rows:,} rows, and the dump of one clean pass")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
