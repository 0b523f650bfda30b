"""The targets' keys on a server, and sending them batches."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from sketchd._text import printable
from sketchd.commands.family import FAMILIES
from sketchd.ingest.layout import Job
from sketchd.ingest.reader import Batch
from sketchd.ingest.tally import IngestError, Tally
from sketchd.ingest.targets import Target
from sketchd_client import Client, NetworkError, NoKeyError, ServerError, SketchdError


def settle(client: Client, job: Job) -> tuple[Job, list[str]]:
    """The job with what the keys, or their options, say of each target; and notes. Only reads."""
    targets: list[Target] = []
    notes = []
    for at, target in enumerate(job.targets):
        twin = next((other for other in job.targets[:at] if other.key == target.key), None)
        if twin and (_kind(twin) != _kind(target) or FAMILIES[target.family].windowed):
            raise IngestError(f"{twin.label} and {target.label} need a key each")
        words = [word.upper() for word in target.options]
        try:
            known = client.execute("DESCRIBE", target.key)
        except NoKeyError:
            known = {word.lower(): value.lower() for word, value in pairwise(words)}
        if target.rollup or known.get("type") == "rollup":
            targets.append(_settle_rollup(target, known, job))
            continue
        if known.get("type", target.family) != target.family:
            raise IngestError(f"{target.label}: that key holds {printable(known['type'])}")
        if job.time and "SECONDS" in words and "CLOCK" not in words:
            target = replace(target, options=(*target.options, "CLOCK", "event"))
            known.setdefault("clock", "event")
        if target.family == "dgim" and str(known.get("bits")).isdecimal():
            target = replace(target, bits=min(int(known["bits"]), 64))
        if known.get("clock") == "event" and job.time:
            target = replace(target, timed=True, clock=known.get("time"))
            with suppress(KeyError, ValueError):  # CREATE will say what is wrong with it
                target = replace(target, window=float(known["seconds"]))
        elif known.get("clock") == "event":
            notes.append(f"{target.label} has an event clock, which stands still without --time")
        targets.append(target)
    if job.time and not any(target.timed for target in targets):
        raise IngestError(
            "--time drives event clocks and periods, and no sketch here has either. After an "
            "--into, add --every 1h, or for a new key of a window type --with 'SECONDS 3600'"
        )
    return replace(job, targets=tuple(targets)), notes


def _kind(target: Target) -> tuple[object, ...]:
    return target.family, target.rollup, target.every, target.keep


def _settle_rollup(target: Target, known: dict[str, Any], job: Job) -> Target:
    if "type" not in known:
        every = target.every
        if target.keep and not every:
            raise IngestError(f"{target.label}: --keep counts periods, so it needs --every")
    elif known["type"] != "rollup":
        raise IngestError(
            f"{target.label}: that key holds {printable(known['type'])}, not a roll-up"
        )
    elif known["family"] != target.family:
        raise IngestError(f"{target.label}: that key holds a roll-up of {known['family']}")
    elif not target.rollup:
        raise IngestError(f"{target.label}: that key holds a roll-up; give its --by or --every")
    else:
        every = known["every"]
        for flag, given in (("every", target.every), ("keep", target.keep)):
            if given and given != known[flag]:
                held = f"{flag.upper()} {known[flag]}" if known[flag] else f"no {flag.upper()}"
                raise IngestError(
                    f"{target.label} exists with {held}, which --{flag} cannot change"
                )
        target = replace(target, every=every, keep=known["keep"])
    if every and not job.time:
        raise IngestError(f"{target.label} has periods, so it needs --time FIELD")
    return replace(target, timed=bool(every))


def _create(target: Target) -> list[Any]:
    if not target.rollup:
        return [FAMILIES[target.family].prefix + "CREATE", target.key, *target.options, "IFMISSING"]
    own: list[Any] = ["EVERY", target.every] * bool(target.every)
    own += ["KEEP", target.keep] * bool(target.keep)
    cells, words = [], iter(target.options)
    for word in words:
        if word.upper() in ("GROUPS", "TTL", "SEED"):
            own += [word, *islice(words, 1)]
        else:
            cells.append(word)
    cells = ["WITH", *cells] if cells else []
    return ["ROLLCREATE", target.key, target.family, *own, "IFMISSING", *cells]


@contextmanager
def creating(client: Client, job: Job) -> Iterator[None]:
    """Makes the missing keys, and removes them again if that or the body stops."""
    made = []
    try:
        for target in sorted(job.targets, key=lambda target: not target.options):
            missing = not client.execute("EXISTS", target.key)
            if missing or target.options:
                try:
                    client.execute(*_create(target))
                except ServerError as error:
                    raise IngestError(
                        f"cannot create {target.label}: {printable(str(error))}"
                    ) from None
            if missing:
                made.append(target.key)
        yield
    except (IngestError, KeyboardInterrupt):
        for key in made:
            with suppress(SketchdError):
                if not client.execute("DESCRIBE", key)["items"]:  # others may have added to it
                    client.execute("DEL", key)
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Puts off a first Ctrl-C or SIGTERM until the end, so that what went in is known."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def note(number: int, _: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        raise KeyboardInterrupt


def _commands(target: Target, batch: Batch) -> Iterator[tuple[list[Any], int, int]]:
    """Each command, with the range of the batch's rows that it carries."""
    columns, size = batch.columns, len(batch.lines)
    if batch.groups is not None:
        columns = [batch.groups, batch.times or [b"*"] * size, *columns]
    width, arguments = len(columns), columns[0]
    if width > 1:
        arguments = arguments * width
        for at, column in enumerate(columns):
            arguments[at::width] = column
    if batch.times is None or target.rollup:
        yield [target.command, target.key, *arguments], 0, size
        return
    clock = np.maximum.accumulate(batch.times)  # a tick into the past would be ignored
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(clock)) + 1).tolist(), size]):
        yield ["TICK", target.key, batch.times[start]], start, start
        yield [target.command, target.key, *arguments[start * width : end * width]], start, end


Sent = list[tuple[int, int, int]]
"""For each command: its target's index, and the range of that batch's rows that it carries."""


def queue(pipeline: Any, job: Job, batches: list[Batch], tally: Tally) -> Sent:
    """Puts one block's commands on a pipeline or a transaction."""
    sent = []
    for index, (target, batch) in enumerate(zip(job.targets, batches, strict=True)):
        for words, start, end in _commands(target, batch) if len(batch.lines) else ():
            pipeline.execute(*words)
            sent.append((index, start, end))
        if batch.times and not target.rollup:
            behind = np.maximum.accumulate(batch.times) - batch.times
            tally.lag = max(tally.lag, float(behind.max()))
    return sent


def account(
    job: Job, batches: list[Batch], sent: Sent, replies: list[Any], tally: Tally, name: str
) -> str | None:
    """Counts each row that the server took. Returns the first refusal, as a message."""
    refusal = None
    for (index, start, end), reply in zip(sent, replies, strict=False):
        errors, times = _errors(reply), batches[index].times
        if times and start == end and not errors:  # a TICK, which replies with the clock
            tally.lag = max(tally.lag, reply - times[start])
        if job.targets[index].rollup and not errors:
            tally.taken[index] += reply
            tally.expired[index] += end - start - reply
        elif not isinstance(reply, ServerError):
            tally.taken[index] += end - start - len(errors)
        if errors and refusal is None:
            row, cause = errors[0]
            line, label = batches[index].lines[start + row], job.targets[index].label
            refusal = f"{name}, line {line}: {label} refused it: {printable(str(cause))}"
    return refusal


def send(client: Client, job: Job, batches: list[Batch], tally: Tally, name: str) -> None:
    """Sends one block's batches, and counts each row that the server took."""
    pipeline = client.pipeline()
    sent = queue(pipeline, job, batches, tally)
    with uninterrupted():
        lost = None
        try:
            replies = pipeline.run(raise_errors=False)
        except NetworkError as error:
            lost, replies = error, error.results or []
        refusal = account(job, batches, sent, replies, tally, name)
        if lost and lost.outcome_unknown and (unanswered := sent[len(replies) :]):
            first = min(batches[index].lines[start] for index, start, _ in unanswered)
            last = max(batch.lines[-1] for batch in batches if len(batch.lines))
            raise IngestError(
                f"{printable(str(lost))}. Sent without a reply, and not counted: {name}, "
                f"lines {first} to {last}"
            )
        if lost:
            raise lost
        if refusal:
            raise IngestError(refusal)


def _errors(reply: Any) -> list[tuple[int, ServerError]]:
    if isinstance(reply, ServerError):
        return [(0, reply)]
    if not isinstance(reply, list) or set(map(type, reply)) <= {bool, int}:
        return []
    return [(row, each) for row, each in enumerate(reply) if isinstance(each, ServerError)]
