"""Readers in processes of their own, and a Kafka cluster inside this one."""

import json
import subprocess
import sys
import time
from pathlib import Path

from confluent_kafka import Producer

from tests.support import clean_environment, eventually


class Follower:
    def __init__(self, folder, url, *words):
        self._log = Path(folder, f"reader-{time.monotonic_ns()}.err")
        self._out = self._log.with_suffix(".out")
        command = [sys.executable, "-m", "sketchd", "ingest", *map(str, words), "--url", url]
        with self._log.open("wb") as log, self._out.open("wb") as out:
            self.process = subprocess.Popen(
                [*command, "--follow", "--json"], stdout=out, stderr=log, env=clean_environment()
            )

    @property
    def log(self):
        return self._log.read_text()

    def until(self, condition, seconds=60):
        def check():
            assert self.process.poll() is None, self.log
            return condition()

        return eventually(check, seconds)

    def stop(self):
        """SIGTERM, which must end it well. Returns its summary."""
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log
        return json.loads(self._out.read_text())

    def kill(self):
        self.process.kill()
        self.process.wait()


class Cluster:
    """librdkafka's mock cluster, or a real broker. A mock topic has four partitions."""

    def __init__(self, address=None):
        where = {"bootstrap.servers": address} if address else {"test.mock.num.brokers": 1}
        self.producer = Producer({"log_level": 2, "message.max.bytes": 4_000_000, **where})
        (broker, *_) = self.producer.list_topics(timeout=30).brokers.values()
        self.address = address or f"{broker.host}:{broker.port}"

    def url(self, topic):
        return f"kafka://{self.address}/{topic}"

    def send(self, topic, values, partition=None, **more):
        for at, value in enumerate(values):
            chosen = at % 4 if partition is None else partition
            self.producer.produce(topic, value, partition=chosen, **more)
        assert self.producer.flush(60) == 0


def append(path, text):
    with open(path, "ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def rows(start, end):
    return "".join(f"row-{number}\n" for number in range(start, end))
