"""`sketchd ingest --job`: its flags, and a run from start to stop."""

import argparse
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sketchd.cli import connection
from sketchd.ingest import summary
from sketchd.ingest.layout import Job
from sketchd.ingest.live.session import Session, StoppedError
from sketchd.ingest.source import STDIN
from sketchd.ingest.tally import IngestError
from sketchd_client import NetworkError, SketchdError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "live streams", "A FILE may be a quoted glob, or kafka://HOST:PORT/TOPIC."
    ).add_argument
    add("--job", metavar="NAME", help="go on from where this job stopped, so rows count once")
    add("--follow", action="store_true", help="wait for more rows, and for a server that is down")
    add("--kafka-config", metavar="FILE", help="librdkafka's settings, as NAME=VALUE lines")
    add("--skip-expired", action="store_true", help="go on past messages that Kafka has deleted")


def _is_topic(path: str) -> bool:
    return path.lower().startswith("kafka://")


def check(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    kafka = any(map(_is_topic, options.files))
    if not kafka and (options.kafka_config or options.skip_expired):
        parser.error("--kafka-config and --skip-expired are for kafka://HOST:PORT/TOPIC")
    if options.job is None:
        if kafka or options.follow:
            parser.error(f"{'Kafka' if kafka else '--follow'} needs --job NAME, to keep its place")
        return
    if not options.job:
        parser.error("--job needs a name")
    if not options.files or STDIN in options.files:
        parser.error("--job cannot go on in standard input; name the file, and give --follow")
    if options.dask:
        parser.error("--job reads in one process, so it cannot go with --dask")
    if kafka and len(options.files) > 1:
        parser.error("a run reads either files or one topic; start another for each topic")
    if kafka and (options.header or options.skip):
        parser.error("every message is a row, so --header and --skip do not apply to Kafka")


def run(options: argparse.Namespace, job: Job, report: Callable[..., int]) -> int:
    session, answers, failure, status = None, None, None, 1
    try:
        with connection.make_client(options) as client:
            session = Session(client, job, options.job, follow=options.follow)
            with _stoppable(session):
                try:
                    _read(session, options)
                except StoppedError:
                    pass
                finally:
                    session.status.finish()
            if session.stopping and not options.follow:
                raise KeyboardInterrupt
            answers = _answers(session)
    except IngestError as error:
        failure = str(error)
    except SketchdError as error:
        failure = connection.explain(error)
        if isinstance(error, NetworkError) and error.outcome_unknown:
            failure += "\nRun the job again: it goes on from what the server has."
    except KeyboardInterrupt:
        failure, status = "interrupted", 130
    if session is None:
        return report(options, job, [], None, [], failure, status)
    files, notes = list(session.files.values()), session.status.notes
    return report(options, session.job, files, answers, notes, failure, status)


def _read(session: Session, options: argparse.Namespace) -> None:
    if not _is_topic(options.files[0]):
        from sketchd.ingest.live.files import FileReader

        session.open()
        FileReader(session, options.files).run()
        return
    try:
        from sketchd.ingest.live import broker, kafka
    except ImportError as error:
        raise IngestError(f"{error}; Kafka needs: pip install confluent-kafka") from None
    topic = broker.parse_topic(options.files[0])
    settings = broker.read_settings(options.kafka_config) if options.kafka_config else {}
    session.open()
    kafka.KafkaReader(session, topic, settings, skip_expired=options.skip_expired).run()


def _answers(session: Session) -> list[str] | None:
    """A follower may be stopped while the server is down, or before it has made the keys."""
    try:
        return [summary.headline(session.client, target) for target in session.job.targets]
    except SketchdError:
        if not session.stopping:
            raise
        return None


@contextmanager
def _stoppable(session: Session) -> Iterator[None]:
    """A first Ctrl-C or SIGTERM stops the run between two transactions, and a second at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: Any) -> None:
        if session.stopping:
            raise KeyboardInterrupt
        session.stopping = True

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
