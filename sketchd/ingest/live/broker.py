"""A topic's address, the settings of its consumer, and what to make of the broker's errors."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from sketchd._text import printable, show
from sketchd.ingest.live.session import Session
from sketchd.ingest.tally import IngestError

_PATIENCE = 15  # seconds for which a run that does not follow waits for a broker
_FETCH_PATIENCE = 5
DEFAULTS = {
    "client.id": "sketchd",
    "session.timeout.ms": "10000",  # a dead reader's partitions wait this long
    "heartbeat.interval.ms": "500",
    "auto.commit.interval.ms": "1000",
    "fetch.wait.max.ms": "100",
    "fetch.queue.backoff.ms": "10",
    "reconnect.backoff.max.ms": "2000",
    "log_level": "2",  # errors come through a callback
}
_FIXED = {  # counting once depends on these
    "enable.auto.commit": "true",
    "enable.auto.offset.store": "false",
    "enable.partition.eof": "true",
    "auto.offset.reset": "error",
}
_REFUSED = {
    *(KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED, KafkaError._SSL),
    *(KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED),
    *(KafkaError.INVALID_SESSION_TIMEOUT, KafkaError.INCONSISTENT_GROUP_PROTOCOL),
}


@dataclass(frozen=True)
class Topic:
    servers: str
    name: str

    def source(self, partition: int) -> str:
        """Without the address, which may differ between the readers of one cluster."""
        return f"kafka:{self.name}/{partition}"


def parse_topic(url: str) -> Topic:
    if not (found := re.fullmatch(r"(?i:kafka)://([^/@\s]+)/([\w.-]{1,249})", url, re.ASCII)):
        shown = show(re.sub(r"//.*@", "//...@", url))
        raise IngestError(f"{shown} is not kafka://HOST:PORT/TOPIC. Passwords go in --kafka-config")
    return Topic(found[1], found[2])


def read_settings(path: str) -> dict[str, str]:
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise IngestError(f"cannot read --kafka-config {printable(path)}: {cause}") from None
    settings = {}
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        name, equals, value = line.partition("=")
        if line and not line.startswith("#"):
            if not equals:  # The line is not shown, as it may hold a password.
                raise IngestError(f"{printable(path)}, line {number}: expected NAME=VALUE")
            settings[name.strip()] = value.strip()
    return settings


class Broker:
    def __init__(self, session: Session, topic: Topic, settings: dict[str, str]) -> None:
        self._session, self._topic = session, topic
        for name in settings.keys() & _FIXED.keys():
            if settings[name] != _FIXED[name]:
                session.status.note(f"{name} in --kafka-config is ignored: the job sets it")
        defaults = dict(DEFAULTS)
        self.incremental = "cooperative" in settings.get("partition.assignment.strategy", "")
        if settings.get("group.protocol") == "consumer":  # where the broker sets the timeouts
            self.incremental = True
            del defaults["session.timeout.ms"], defaults["heartbeat.interval.ms"]
        if "debug" in settings:
            del defaults["log_level"]
        self._settings: dict[str, Any] = {
            "group.id": session.name,
            **defaults,
            **settings,
            **_FIXED,
        }
        self._settings |= {"bootstrap.servers": topic.servers, "error_cb": self.complain}
        self._refusal = self._last_error = ""
        self._failing_since: float | None = None

    def connect(self) -> Consumer:
        try:
            return Consumer(self._settings)
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise IngestError(f"--kafka-config: {printable(cause)}") from None

    def complain(self, error: KafkaError) -> None:
        """librdkafka tries again by itself, so most errors need only be told."""
        text = printable(error.str())
        if error.fatal() or error.code() in _REFUSED:
            self._refusal = self._refusal or text
        elif self._failing_since is None:
            self._failing_since = time.monotonic()
            self._session.status.say(f"waiting for Kafka: {text}")
        if error.code() != KafkaError._ALL_BROKERS_DOWN or not self._last_error:
            self._last_error = text

    def answered(self) -> None:
        self._failing_since = None

    def check(self) -> None:
        where = f"Kafka at {printable(self._topic.servers)}"
        if self._refusal:
            raise IngestError(f"{where} refused: {self._refusal}. See --kafka-config")
        if self._session.follow or self._failing_since is None:
            return
        if time.monotonic() - self._failing_since > _PATIENCE:
            raise IngestError(f"cannot read from {where}: {self._last_error}")

    def extents(self, consumer: Consumer) -> dict[int, tuple[int, int]]:
        """Each partition's first offset, and the one after its last."""
        name, timeout = self._topic.name, 1.0
        while True:
            try:
                topic = consumer.list_topics(name, timeout=timeout).topics[name]
                if topic.error is None:
                    found = {at: self.extent(consumer, at) for at in topic.partitions}
                    self.answered()
                    return self._with_fetched_ends(consumer, found)
                missing = topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                if missing and not self._session.follow:
                    raise IngestError(f"Kafka has no topic {name}")
                self.complain(topic.error)
            except KafkaException as error:
                last = self._last_error
                consumer.poll(0)  # which runs the callback, whose errors say more
                if not (last or self._last_error):
                    self.complain(error.args[0])
            self.check()
            self._session.pause(0.2)
            timeout = min(timeout + 1, 4)

    def extent(self, consumer: Consumer, partition: int) -> tuple[int, int]:
        found = consumer.get_watermark_offsets(TopicPartition(self._topic.name, partition), 5)
        if found is None:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return found

    def _with_fetched_ends(
        self, consumer: Consumer, extents: dict[int, tuple[int, int]]
    ) -> dict[int, tuple[int, int]]:
        """Some brokers list an end inside the last batch. A fetch from there shows the rest."""
        name, found = self._topic.name, dict(extents)
        unsure = {at for at, (first, end) in extents.items() if first < end}
        consumer.assign([TopicPartition(name, at, extents[at][1] - 1) for at in unsure])
        deadline = time.monotonic() + _FETCH_PATIENCE
        while unsure and time.monotonic() < deadline and not self._session.stopping:
            for message in consumer.consume(500, 0.01):
                if (at := message.partition()) not in unsure or at is None:
                    continue
                (first, end), offset = extents[at], message.offset() or 0
                if error := message.error():
                    if error.code() == KafkaError._PARTITION_EOF:
                        found[at] = first, max(end, offset)
                    unsure.remove(at)
                elif offset >= end:
                    known = consumer.get_watermark_offsets(TopicPartition(name, at), cached=True)
                    found[at] = first, max(offset + 1, known[1] if known else 0)
                    unsure.remove(at)
        consumer.unassign()
        return found
