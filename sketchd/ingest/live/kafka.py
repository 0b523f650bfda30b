"""One member of a job's consumer group.

Kafka says which partitions to read, and the server says from where: a position is the offset of
the next message. Every message below a partition's *cursor* has been counted or is held here, so
whatever a rebalance delivers again is dropped. If two members read one partition for a while, the
server takes each stretch from only one of them.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from sketchd._text import printable, show
from sketchd.ingest.live.broker import Broker, Topic
from sketchd.ingest.live.messages import Decoder, own_fields
from sketchd.ingest.live.parcels import Parcel, unpack
from sketchd.ingest.live.parsing import ENOUGH_ROWS
from sketchd.ingest.live.session import Session
from sketchd.ingest.tally import IngestError, count_of

_WAIT = 0.1  # seconds for which a transaction waits to fill
_MESSAGES, _BYTES = 25_000, 4 << 20  # the most in one, and about the most
_FETCH = 500  # messages taken from librdkafka at a time
_AHEAD = 3  # transactions' worth that a partition may hold while it waits for the others' times
_REVIEW = 0.25  # seconds between looks at the lag, and at the other members' progress


class _RejoinError(Exception):
    """What has been fetched no longer follows on from the server's positions."""


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """By default nearly every fetch would start one, and each walks the lists of values."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 40 * _FETCH), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


class KafkaReader:
    def __init__(
        self, session: Session, topic: Topic, settings: dict[str, str], *, skip_expired: bool
    ) -> None:
        self._session, self._topic, self._skip_expired = session, topic, skip_expired
        self._broker = Broker(session, topic, settings)
        job = session.job
        self._own = own_fields(job)
        self._in_time_order = any(target.window for target in job.targets)
        self._decoder: Decoder | None = None
        self._ends: dict[int, int] | None = None  # where a run that does not follow stops
        self._size = _FETCH
        self._reviewed = 0.0
        self._forget()

    def _forget(self) -> None:
        self._assigned: set[int] = set()
        self._paused: set[int] = set()
        self._caught_up: set[int] = set()
        self._cursors: dict[int, int] = {}
        self._latest: dict[int, float] = {}  # each partition's time
        self._undecoded = self._held = Parcel()
        self._failure: Exception | None = None  # raised in a callback

    @_fewer_collections()
    def run(self) -> None:
        while not self._session.stopping:
            self._consumer = self._broker.connect()
            try:
                self._start()
                self._consume()
                return
            except _RejoinError:
                self._forget()
                self._session.reload()
            finally:
                self._consumer.close()

    def _position(self, partition: int) -> int | None:
        source = self._topic.source(partition)
        value = self._session.positions.get(source)
        if value is not None and not (value.isascii() and value.isdecimal() and len(value) < 19):
            raise IngestError(f"the position of {source} is not an offset: {show(value)}")
        return None if value is None else int(value)

    def _start(self) -> None:
        self._session.reload()  # first, so that no other member can seem to be past the end
        self._extents = self._broker.extents(self._consumer)
        for partition, (first, end) in self._extents.items():
            self._check_position(partition, first, end)
        if self._ends is None and not self._session.follow:
            self._ends = {partition: end for partition, (_, end) in self._extents.items()}

    def _check_position(self, partition: int, first: int, end: int) -> None:
        position, source = self._position(partition), self._topic.source(partition)
        where, job = f"partition {partition} of {self._topic.name}", printable(self._session.name)
        if position is not None and position > end:
            raise IngestError(
                f"job {job} is at offset {position:,} in {where}, which ends at {end:,}. If the "
                f"topic was made anew, `POSDEL {job}` has the job read it from its start"
            )
        if position is not None and position < first:
            lost = f"offsets {position:,} to {first - 1:,} of {where} expired before they were read"
            if not self._skip_expired:
                raise IngestError(f"{lost}. Give --skip-expired to go on without them")
            if not self._session.commit({source: str(first)}):
                raise _RejoinError
            self._session.status.note(f"{lost}, and were missed")

    def _consume(self) -> None:
        session, consumer = self._session, self._consumer
        if self._is_finished(session.positions):
            session.create_keys()
            return
        consumer.subscribe([self._topic.name], on_assign=self._assign, on_revoke=self._revoke)
        while not session.stopping:
            fetched, events = unpack(self._fetches(), self._own)
            if self._failure:
                raise self._failure
            self._receive(fetched, events)
            self._send()
            self._broker.check()
            if time.monotonic() > self._reviewed + _REVIEW and self._review():
                return
            if self._ends and fetched and self._is_finished(session.positions):
                return

    def _fetches(self) -> Iterator[list[Message]]:
        """Enough for one transaction, or what comes in the time."""
        wanted, until = self._size, time.monotonic() + _WAIT
        while wanted > 0 and (left := until - time.monotonic()) > 0 and not self._failure:
            messages = self._consumer.consume(min(wanted, _FETCH), left)
            wanted -= len(messages)
            yield messages

    def _assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        try:
            self._take_positions()
            for each in partitions:
                position = self._position(each.partition)
                each.offset = OFFSET_BEGINNING if position is None else position
                self._cursors.setdefault(each.partition, position or 0)
                self._assigned.add(each.partition)
                self._caught_up.discard(each.partition)
        except Exception as error:
            self._failure, partitions = error, []
        self._broker.answered()
        if self._broker.incremental:
            consumer.incremental_assign(partitions)
        else:
            consumer.assign(partitions)

    def _revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        """Their held messages still go out: the cursors count on that."""
        gone = {each.partition for each in partitions}
        with suppress(KafkaException):
            consumer.resume(self._partitions(self._paused & gone))
        self._assigned -= gone
        self._paused -= gone

    def _take_positions(self, believed: dict[str, str] | None = None) -> None:
        """Learns how far the others have got, and drops what they have counted."""
        if believed is None:
            believed = self._session.positions
            self._session.reload()
        for partition, cursor in self._cursors.items():
            position = self._position(partition) or 0
            if position < int(believed.get(self._topic.source(partition), 0)):
                self._session.status.note(
                    "the server's positions have gone back; reading on from there"
                )
                raise _RejoinError
            self._cursors[partition] = max(cursor, position)
        self._held, self._undecoded = map(self._uncounted, (self._held, self._undecoded))

    def _uncounted(self, parcel: Parcel) -> Parcel:
        keep = np.ones(len(parcel), bool)
        for partition, rows in parcel.rows_of().items():
            keep[rows] = parcel.offsets[rows] >= (self._position(partition) or 0)
        return parcel.only(keep)

    def _partitions(self, numbers: set[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic.name, each) for each in numbers]

    def _cursor(self, partition: int) -> int:
        return self._cursors.setdefault(partition, self._position(partition) or 0)

    def _end(self, partition: int) -> int:
        return 1 << 62 if self._ends is None else self._ends.get(partition, 0)

    def _receive(self, parcel: Parcel, events: list[Message]) -> None:
        keep = np.ones(len(parcel), bool)
        for partition, rows in parcel.rows_of().items():
            offsets = parcel.offsets[rows]
            cursor, end = self._cursor(partition), self._end(partition)
            if offsets[0] < cursor or offsets[-1] >= end or (offsets[1:] <= offsets[:-1]).any():
                seen = np.maximum.accumulate(np.append(cursor - 1, offsets[:-1]))
                keep[rows] = (offsets > seen) & (offsets < end)
            self._cursors[partition] = max(cursor, min(int(offsets.max()) + 1, end))
            self._caught_up.discard(partition)
            self._broker.answered()
        self._undecoded += parcel.only(keep)
        for event in events:
            self._handle(event)
        self._decode()

    def _handle(self, event: Message) -> None:
        error, partition, offset = event.error(), event.partition(), event.offset()
        assert error is not None
        if error.code() == KafkaError._PARTITION_EOF and partition is not None:
            # Transaction markers and compaction leave offsets that no message has.
            cursor = self._cursor(partition)
            self._cursors[partition] = max(cursor, min(offset or 0, self._end(partition)))
            if (offset or 0) >= cursor:
                self._caught_up.add(partition)
            self._broker.answered()
        elif error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
            self._decode()
            self._send(everything=True)
            self._session.pause(_WAIT)
            raise _RejoinError  # and starting again finds out what has expired
        else:
            self._broker.complain(error)

    def _decode(self) -> None:
        """Messages wait here until they show a layout."""
        session, parcel = self._session, self._undecoded
        if not parcel:
            return
        if self._decoder is None:
            proven = any(self._position(each) for each in self._extents)
            try:
                self._decoder = Decoder(session, self._topic.name, parcel, proven=proven)
            except IngestError as error:
                more = any(self._cursor(each) < self._end(each) for each in self._assigned)
                if len(parcel) >= (_MESSAGES if proven else ENOUGH_ROWS) or not more:
                    raise
                if session.follow:
                    session.status.note(f"{error}. Waiting for more messages")
                return
        if self._in_time_order:
            times = self._decoder.times(parcel)
            for partition, rows in parcel.rows_of().items():
                latest = self._latest.get(partition, 0)
                times[rows] = np.maximum.accumulate(np.maximum(times[rows], latest))
                self._latest[partition] = times[rows[-1]]
            parcel = replace(parcel, times=times)
        self._held, self._undecoded = self._held + parcel, Parcel()
        sample = parcel.values[:: len(parcel) // 16 + 1]
        self._size = max(1, min(_MESSAGES, _BYTES * len(sample) // (sum(map(len, sample)) + 1)))

    def _horizon(self) -> float:
        """The time before which no partition will bring a message."""
        behind = [
            self._latest.get(each, -1.0)
            for each in self._assigned - self._caught_up
            if self._in_time_order and self._cursor(each) < self._end(each)
        ]
        return min(behind, default=np.inf)

    def _send(self, *, everything: bool = False) -> None:
        while not self._try_to_send(np.inf if everything else self._horizon()):
            pass
        if self._in_time_order:
            held = {at: len(rows) for at, rows in self._held.rows_of().items()}
            full = {at for at in self._assigned if held.get(at, 0) > _AHEAD * self._size}
            full |= {at for at in self._paused if held.get(at, 0) > self._size}
            if full != self._paused:
                self._consumer.pause(self._partitions(full - self._paused))
                self._consumer.resume(self._partitions(self._paused - full))
                self._paused = full

    def _try_to_send(self, horizon: float) -> bool:
        """False if a position was stale, or if there is more than one transaction can take."""
        session, held = self._session, self._held.by_time() if self._in_time_order else self._held
        ripe = int(np.searchsorted(held.times, horizon, "right"))
        count, work, stop = min(ripe, max(self._size, ENOUGH_ROWS)), None, None
        going = held.only(np.arange(len(held)) < count)
        if going and self._decoder:
            work = self._decoder.work(going)
            if stop := work.stopped_by:
                count = stop.line
        rest = held.only(np.arange(len(held)) >= count)
        waiting = rest + self._undecoded
        firsts = {at: int(waiting.offsets[rows[0]]) for at, rows in waiting.rows_of().items()}
        reached = {
            partition: offset
            for partition, offset in (self._cursors | firsts).items()
            if offset > (self._position(partition) or 0)
        }
        if reached:
            believed = session.positions
            if not session.commit(
                {self._topic.source(p): str(n) for p, n in reached.items()}, work
            ):
                self._take_positions(believed)
                return False
            self._store_offsets()
        self._held = rest
        if stop:
            where = f"partition {going.partitions[count]}, offset {going.offsets[count]}"
            raise IngestError(f"{self._topic.name}, {where}: {stop.reason}: {show(stop.text)}")
        return count == ripe

    def _store_offsets(self) -> None:
        """For lag monitors. librdkafka commits them in the background, and when it leaves."""
        known = [(each, self._position(each)) for each in self._assigned]
        offsets = [TopicPartition(self._topic.name, at, n) for at, n in known if n is not None]
        with suppress(KafkaException):
            self._consumer.store_offsets(offsets=offsets)

    def _review(self) -> bool:
        """Shows the lag. Has the whole group reached the ends?"""
        session, self._reviewed = self._session, time.monotonic()
        if session.is_reload_due():
            self._take_positions()
        self._store_offsets()
        if self._ends is not None:
            mine_done = all(self._cursor(each) >= self._end(each) for each in self._assigned)
            finished = self._is_finished(session.stored() if mine_done else session.positions)
            session.status.tick()
            return finished
        ends = {at: end for at, (_, end) in self._extents.items() if not self._assigned}
        for each in self._partitions(self._assigned):
            known = self._consumer.get_watermark_offsets(each, cached=True)
            ends[each.partition] = known[1] if known else 0
        self._show_lag(ends, session.positions)
        session.status.tick()
        return False

    def _is_finished(self, positions: dict[str, str]) -> bool:
        return self._ends is not None and not self._show_lag(self._ends, positions)

    def _show_lag(self, ends: dict[int, int], positions: dict[str, str]) -> int:
        lag = 0
        for partition, end in ends.items():
            position = positions.get(self._topic.source(partition), "")
            first, _ = self._extents.get(partition, (0, 0))
            lag += max(0, end - (int(position) if position.isdecimal() else first))
        self._session.status.lag = count_of(lag, "message")
        return lag
