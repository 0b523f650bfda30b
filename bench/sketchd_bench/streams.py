"""`sketchd ingest --job`: its cost on a file, Kafka's rate, and the delay of a followed row.

A file is timed from the command's start to its exit, with and without --job in turn. For Kafka,
the command and a bare consume() loop with the same settings read one topic in turn, each timed
from its first message to its last, so that joining the group is left out. The broker is
librdkafka's mock cluster unless --broker names one. Each figure is the median of the rounds.
"""

import json
import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from random import Random

from sketchd_bench import flags
from sketchd_bench.errors import BenchError, require
from sketchd_bench.link import Link
from sketchd_bench.output import Row, print_results
from sketchd_bench.private import PrivateServer

_PATIENCE = 120.0  # seconds without a new row, after which a reader is given up
_LOOK = 0.005  # seconds between looks at a reader's progress
_PARTITIONS = 4
_MOCK_MESSAGES = 800_000  # that fit in a mock topic, of which each partition keeps 5 MB
_CONSUME = 500  # messages that the bare loop asks for at a time; with thousands it is slower
_LEAST_MESSAGES = 100_000  # a few transactions' worth


def _row(number: int) -> bytes:
    return b"user-%d" % number


@contextmanager
def _ingest(server: PrivateServer, *words: object) -> Iterator[subprocess.Popen[bytes]]:
    """The running command, which fills the key `k`. It must end well, or have been stopped."""
    with Link(server.endpoint) as link:
        link("FLUSHALL")
        link("CMSCREATE", "k")
    command = [sys.executable, "-P", "-m", "sketchd", "ingest", *map(str, words)]
    command += ["--into", "cms:k", "--json", "--url", server.url]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SKETCHD_")}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    ) as process:
        try:
            yield process
            if "--follow" in words:
                process.terminate()
            output, _ = process.communicate()
        finally:
            process.kill()
    if process.returncode:
        cause = json.loads(output)["error"] if output else f"status {process.returncode}"
        raise BenchError(f"sketchd ingest failed: {cause}")


def _items(link: Link) -> int:
    return int(link("DESCRIBE", "k")["items"])


def _await_items(link: Link, process: subprocess.Popen[bytes], least: int, pause: float) -> int:
    deadline, seen = time.monotonic() + _PATIENCE, 0
    while True:
        ended, items = process.poll() is not None, _items(link)
        if items >= least:
            return items
        if items > seen:
            deadline, seen = time.monotonic() + _PATIENCE, items
        if ended or time.monotonic() > deadline:
            process.terminate()
            said = process.communicate()[0]
            raise BenchError(
                f"{items:,} of {least:,} rows came: {said and json.loads(said)['error']}"
            )
        time.sleep(pause)


def _check(server: PrivateServer, rows: int) -> None:
    with Link(server.endpoint) as link:
        if (items := _items(link)) != rows:
            raise BenchError(f"{items:,} rows were counted, where there are {rows:,}")


def _in_turn(rounds: int, readers: dict[str, Callable[[], float]]) -> list[Row]:
    """Each reader's rate, and that as a share of the first one's in the same round."""
    rates: dict[str, list[float]] = {name: [] for name in readers}
    for number in range(rounds):
        for name in reversed(readers) if number % 2 else readers:
            rates[name].append(readers[name]())
    first, *_ = rates.values()
    return [
        {
            "reader": name,
            "rows_per_second": statistics.median(own),
            "of_the_first": statistics.median(a / b for a, b in zip(own, first, strict=True)),
        }
        for name, own in rates.items()
    ]


def _file(server: PrivateServer, path: Path, rows: int, rounds: int) -> list[Row]:
    with path.open("wb") as file:
        file.writelines(_row(number) + b"\n" for number in range(rows))

    def rate(*words: str) -> float:
        began = time.perf_counter()
        with _ingest(server, path, *words):
            pass
        seconds = time.perf_counter() - began
        _check(server, rows)
        return rows / seconds

    return _in_turn(rounds, {"without --job": rate, "with --job": lambda: rate("--job", "bench")})


class _Topic:
    """A new topic, which a real broker is asked to delete at the end."""

    def __init__(self, broker: str | None) -> None:
        self._library = require("confluent_kafka", "kafka")
        where = {"bootstrap.servers": broker} if broker else {"test.mock.num.brokers": 1}
        self._producer = self._library.Producer({"log_level": 2, "linger.ms": 100, **where})
        first, *_ = self._producer.list_topics(timeout=30).brokers.values()
        self._address = broker or f"{first.host}:{first.port}"
        self._name, self._admin = _new_name(), None
        self.url = f"kafka://{self._address}/{self._name}"
        if broker:
            admin = require("confluent_kafka.admin", "kafka")
            self._admin = admin.AdminClient(where)
            topic = admin.NewTopic(self._name, _PARTITIONS, 1)
            self._admin.create_topics([topic])[self._name].result(30)

    def close(self) -> None:
        if self._admin:
            self._admin.delete_topics([self._name])[self._name].exception(30)

    def send(self, numbers: range) -> None:
        for number in numbers:
            self._producer.produce(self._name, _row(number), partition=number % _PARTITIONS)
            if number == numbers[-1] or not (number + 1) % 40_000:
                self._producer.flush(_PATIENCE)

    def bare_rate(self, messages: int) -> float:
        from sketchd.ingest.live.broker import DEFAULTS

        own = {"bootstrap.servers": self._address, "group.id": _new_name()}
        consumer = self._library.Consumer(DEFAULTS | own | {"auto.offset.reset": "earliest"})
        with closing(consumer):
            consumer.subscribe([self._name])
            first = seen = len(consumer.consume(1, _PATIENCE))
            began = time.perf_counter()
            while seen < messages:
                if not (count := len(consumer.consume(min(_CONSUME, messages - seen), _PATIENCE))):
                    raise BenchError(f"only {seen:,} of {messages:,} messages came from Kafka")
                seen += count
            return (messages - first) / (time.perf_counter() - began)


def _new_name() -> str:
    return f"sketchd-bench-{secrets.token_hex(4)}"


def _kafka(server: PrivateServer, topic: _Topic, messages: int, rounds: int) -> list[Row]:
    topic.send(range(messages))

    def rate() -> float:
        with (
            _ingest(server, topic.url, "--job", _new_name()) as process,
            Link(server.endpoint) as link,
        ):
            first, began = _await_items(link, process, 1, _LOOK), time.perf_counter()
            _await_items(link, process, messages, _LOOK)
            seconds = time.perf_counter() - began
        _check(server, messages)
        return (messages - first) / seconds

    return _in_turn(rounds, {"bare consume()": lambda: topic.bare_rate(messages), "ingest": rate})


def _delays(
    server: PrivateServer, source: object, write: Callable[[int], object], rows: int
) -> Row:
    """From just before a row is written until an answer has it. The reader is idle meanwhile."""
    delays, chance = [], Random(1)
    words = source, "--job", _new_name(), "--follow"
    with _ingest(server, *words) as process, Link(server.endpoint) as link:
        for number in range(rows + 1):
            began = time.perf_counter()
            write(number)
            _await_items(link, process, number + 1, 0.001)
            delays.append(1000 * (time.perf_counter() - began))
            time.sleep(chance.random() * 0.2)  # or each row would meet the same point of a poll
    _check(server, rows + 1)
    del delays[0]  # which waited for the reader to start
    return {"rows": rows, "median_ms": statistics.median(delays), "worst_ms": max(delays)}


def _file_delays(server: PrivateServer, path: Path, rows: int) -> Row:
    with path.open("wb", buffering=0) as file:
        return {
            "source": "file",
            **_delays(server, path, lambda n: file.write(_row(n) + b"\n"), rows),
        }


def _kafka_delays(server: PrivateServer, topic: _Topic, rows: int) -> Row:
    return {
        "source": "Kafka",
        **_delays(server, topic.url, lambda n: topic.send(range(n, n + 1)), rows),
    }


def main(argv: list[str]) -> int:
    parser = flags.new_parser(
        "streams", __doc__, "", "--broker localhost:9092 --messages 5,000,000", "--no-kafka"
    )
    flags.add_number(parser, "--lines", 10_000_000, "in the file")
    flags.add_number(parser, "--messages", _MOCK_MESSAGES, "in the topic")
    flags.add_number(parser, "--followed", 50, "rows whose delay is measured")
    flags.add_number(parser, "--rounds", 5, "of each rate")
    parser.add_argument("--broker", metavar="HOST:PORT", help="on which two topics may be made")
    parser.add_argument("--no-kafka", action="store_true", help="measure files only")
    options = parser.parse_args(argv)
    if options.messages < _LEAST_MESSAGES:
        parser.error(f"--messages must be at least {_LEAST_MESSAGES:,}")
    if options.messages > _MOCK_MESSAGES and not options.broker:
        parser.error(f"the mock cluster holds {_MOCK_MESSAGES:,} messages; for more, give --broker")
    faults = () if options.no_kafka else require("confluent_kafka", "kafka").KafkaException
    with PrivateServer() as server, tempfile.TemporaryDirectory(prefix="sketchd-bench-") as home:
        tables = {
            "file": _file(server, Path(home, "whole"), options.lines, options.rounds),
            "delay": [_file_delays(server, Path(home, "followed"), options.followed)],
        }
        try:
            if not options.no_kafka:
                with closing(_Topic(options.broker)) as topic:
                    tables["delay"].append(_kafka_delays(server, topic, options.followed))
                with closing(_Topic(options.broker)) as topic:
                    tables["kafka"] = _kafka(server, topic, options.messages, options.rounds)
        except faults as error:
            raise BenchError(f"Kafka: {error.args[0].str()}") from None
    print_results(tables, options.json)
    return 0
