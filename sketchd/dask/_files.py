"""`sketchd ingest --dask`: workers read pieces of the files; the server gets the result once."""

import logging
import operator
import os
import sys
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import distributed

from sketchd import sketches
from sketchd._text import printable
from sketchd.dask import _tree
from sketchd.errors import SketchError
from sketchd.ingest.inputs import Opener
from sketchd.ingest.layout import Job
from sketchd.ingest.reader import Batch, Reader
from sketchd.ingest.run import File, Progress, opened
from sketchd.ingest.sender import creating, uninterrupted
from sketchd.ingest.source import CHUNK, Source, blocks
from sketchd.ingest.tally import IngestError, Problem, Tally
from sketchd.ingest.targets import Target
from sketchd.sketches import Sketch
from sketchd_client import Client, NetworkError, ServerError

PIECE_BYTES = 16 << 20
_MOST_PIECES = 10_000  # which keeps the graph small, whatever the size of the files
_LEAST_SHARES = 64  # small files are read together, but never by so few tasks that cores idle
_CONNECT_SECONDS = 10


class _Piece(NamedTuple):
    file: int
    start: int
    end: int


class _Plan(NamedTuple):
    job: Job
    templates: _tree.Templates
    files: list[File]


class _Report(NamedTuple):
    tally: Tally
    stopped_by: Problem | None
    ends_open: bool


class _BadSplitError(Exception):
    """A piece ended where it could not be read without the next, as inside a quoted value."""

    def __init__(self, file: File) -> None:
        self.file = file


def _refusal(about: str, error: SketchError | ServerError) -> IngestError:
    hint = ", as in --with 'CAPACITY 50000000' on a new key" if error.code == "FULL" else ""
    return IngestError(about + printable(str(error)) + hint)


@contextmanager
def _refusals(about: str = "") -> Iterator[None]:
    try:
        yield
    except (SketchError, ServerError) as error:
        raise _refusal(about, error) from None


def check(job: Job) -> None:
    with _refusals():
        for target in job.targets:
            _tree.check_mergeable(target.family, target.label)


def ingest(client: Client, job: Job, files: list[File], progress: Progress, address: str) -> None:
    for file in files:
        if file.size is None:
            raise IngestError(f"--dask needs files that workers can open, not {file.layout.name}")
    with creating(client, job):
        templates, size = _templates(client, job, files)
        plan = _Plan(job, templates, [replace(f, path=os.path.abspath(f.path)) for f in files])
        with _cluster(address) as cluster:
            while True:
                try:
                    built, tallies = _compute(cluster, plan, files, size, progress)
                    break
                except _BadSplitError as split:
                    split.file.layout.divisible = False
    for file, tally in zip(files, tallies, strict=True):
        file.tally = replace(tally, taken=Counter())
    with uninterrupted():
        for index, (target, sketch) in enumerate(zip(job.targets, built, strict=True)):
            _deliver(client, target, sketch)
            for file, tally in zip(files, tallies, strict=True):
                file.tally.taken[index] = tally.taken[index]


def _deliver(client: Client, target: Target, sketch: Sketch) -> None:
    try:
        with _refusals(f"the server cannot merge into {target.label}: "):
            client.restore(target.key, sketch.to_bytes(), merge=True)
    except NetworkError as error:
        raise IngestError(f"sending {target.label}: {printable(str(error))}") from None


def _templates(client: Client, job: Job, files: list[File]) -> tuple[_tree.Templates, int]:
    """Empty copies of the server's keys, and their size. Refuses what is sure to fail later."""
    empty, salt = [], 0
    for target in job.targets:
        dump = client.dump(target.key)
        if dump is None:
            raise IngestError(f"{target.label} was deleted, or expired")
        salt = zlib.crc32(dump, salt)  # a second run into a sample draws other positions
        with _refusals(f"{target.label}: "):
            sketch = sketches.from_bytes(dump)
        sketch.clear()
        empty.append(sketch)
    seen: list[set[Any]] = [set() for _ in empty]
    for file, source in opened(files[:1]):
        for batches in Reader(job, file.layout).batches(islice(file.layout.blocks(source), 1)):
            for items, batch in zip(seen, batches, strict=True):
                items.update(batch.columns[0])
    for target, sketch, items in zip(job.targets, empty, seen, strict=True):
        with _refusals():
            _tree.check_capacity(sketch, target.label, len(items))
        if sketch.nbytes > CHUNK:  # it changes nothing, and shows that the server takes this much
            _deliver(client, target, sketch)
    return _tree.Templates(empty, salt), sum(sketch.nbytes for sketch in empty)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    with ExitStack() as stack:
        scheduler: Any = address
        try:
            if address == "local":
                scheduler = stack.enter_context(local_cluster())
            cluster = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise IngestError(
                f"cannot use a Dask scheduler at {printable(address)}: {printable(str(error))}\n"
                "Start one with `dask scheduler` and `dask worker`, or give --dask local."
            ) from None
        stack.enter_context(cluster)
        if not cluster.nthreads():  # not an error: an adaptive cluster starts them on demand
            print(
                "sketchd ingest: the scheduler has no workers yet. Waiting for "
                f"`dask worker {printable(address)}`",
                file=sys.stderr,
            )
        yield cluster


def local_cluster(workers: int | None = None) -> Any:
    """Processes on loopback: one for each core, as the kernels hold the interpreter's lock."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP server runs regardless
        silence_logs=logging.CRITICAL,
        # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
    )


def _shares(plan: _Plan, sketch_bytes: int) -> list[list[_Piece]]:
    """What each task reads: a piece of a large file, or several small files."""
    # A share is worth reading only if it is larger than the sketches that it is swapped for.
    total = sum(file.size or 0 for file in plan.files)
    most = max(PIECE_BYTES, CHUNK, 2 * sketch_bytes, total // _MOST_PIECES)
    shares: list[list[_Piece]] = []
    room, little = 0, min(most, total // _LEAST_SHARES)
    for index, file in enumerate(plan.files):
        size = file.size or 0
        count = max(1, size // most) if file.layout.divisible else 1
        edges = [size * part // count for part in range(count + 1)]
        for start, end in pairwise(edges):
            if not shares or end - start > room:
                shares.append([])
                room = little
            shares[-1].append(_Piece(index, start, end))
            room -= end - start
    return shares or [[]]


def _read(plan: _Plan, index: int, share: list[_Piece]) -> tuple[_tree.Groups, list[_Report]]:
    made = plan.templates.fresh(index)
    with closing(Opener()) as opener:
        return {None: made}, [_read_piece(plan, piece, opener, made) for piece in share]


def _read_piece(plan: _Plan, piece: _Piece, opener: Opener, made: list[Sketch]) -> _Report:
    file = plan.files[piece.file]
    layout, reader = file.layout, Reader(plan.job, file.layout)
    with ExitStack() as stack:
        try:
            if layout.divisible:
                source = stack.enter_context(closing(Source(file.path)))
            else:
                source = opener.open(file.path, file.member)
        except IngestError as error:
            raise IngestError(
                f"a worker {error}. Every worker needs the files at the same paths"
            ) from None
        if (source.size or 0) < (file.size or 0):
            raise IngestError(f"a worker finds {source.name} shorter than it is here")
        if layout.divisible:
            stream = blocks(source.chunks_between(piece.start, piece.end), layout.encoding)
        else:
            stream = layout.blocks(source)
        for batches in reader.batches(stream, from_top=piece.start == 0):
            for at, batch in enumerate(batches):
                with _refusals(f"{plan.job.targets[at].label}: "):
                    kept = _feed(made[at], batch)
                reader.tally.taken[at] += kept
                reader.tally.expired[at] += len(batch.lines) - kept
    return _Report(reader.tally, reader.stopped_by, reader.ends_open)


def _feed(sketch: Sketch, batch: Batch) -> int:
    """How many rows were kept. A roll-up leaves out those that are older than its periods."""
    if not (batch.groups and isinstance(sketch, sketches.Rollup)):
        _tree.feed(sketch, batch.columns)
        return len(batch.lines)
    add = sketch.increment if len(batch.columns) == 2 else sketch.add
    return add(batch.groups, batch.times, *batch.columns)


def _compute(
    cluster: Any, plan: _Plan, files: list[File], sketch_bytes: int, progress: Progress
) -> tuple[list[Sketch], list[Tally]]:
    shares, shared = _shares(plan, sketch_bytes), _tree.constant(plan)
    read = _tree.tasks("read", _read, ((shared, *each) for each in enumerate(shares)))
    # Only the reports are held on to, so a piece's sketches are freed as soon as they are merged.
    parts = _tree.tasks("part", operator.getitem, ((each, 0) for each in read))
    reports = _tree.tasks("report", operator.getitem, ((each, 1) for each in read))
    result, *futures = cluster.compute([_tree.merge_tree(parts), *reports])
    numbers = {future.key: number for number, future in enumerate(futures)}
    tallies, waiting = [Tally() for _ in files], dict[int, list[_Report]]()
    settled = done = rows = 0
    try:
        for future in distributed.as_completed([result, *futures], loop=cluster.loop):
            if future.key not in numbers:
                built = _outcome(future)[None]
                continue
            number = numbers[future.key]
            waiting[number] = _outcome(future)
            done += sum(piece.end - piece.start for piece in shares[number])
            rows += sum(report.tally.rows for report in waiting[number])
            progress(done, rows)
            while settled in waiting:  # in order, since a line's number depends on all before it
                for piece, report in zip(shares[settled], waiting.pop(settled), strict=True):
                    at = piece.file
                    tallies[at] = _settle(files[at], piece, tallies[at], report)
                settled += 1
    finally:
        if cluster.status == "running":
            cluster.cancel([result, *futures])
    return built, tallies


def _settle(file: File, piece: _Piece, before: Tally, report: _Report) -> Tally:
    if report.ends_open and piece.end != file.size:
        raise _BadSplitError(file)
    if stop := report.stopped_by:
        stop = stop._replace(line=before.lines + stop.line)
        raise IngestError(stop.message(file.layout.name, file.layout.unit))
    return before.then(report.tally)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except IngestError:
        raise
    except SketchError as error:
        raise _refusal("", error) from None
    except Exception as error:  # whatever a worker or the scheduler died of
        raise IngestError(f"Dask failed: {type(error).__name__}: {printable(str(error))}") from None
