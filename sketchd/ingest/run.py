"""One pass over the files, in this process."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field

from sketchd.ingest import clocks, inputs
from sketchd.ingest.layout import Job, Layout
from sketchd.ingest.reader import Reader, examine
from sketchd.ingest.sender import creating, send
from sketchd.ingest.source import TAR, ZIP, Source
from sketchd.ingest.tally import IngestError, Tally
from sketchd_client import Client

Progress = Callable[[int, int], None]
"""Is told the bytes and the rows read so far."""


@dataclass
class File:
    path: str
    layout: Layout
    size: int | None  # None for a pipe
    pipe: Source | None  # which stays open, as it cannot be read twice
    tally: Tally = field(default_factory=Tally)
    member: int | None = None  # its index in the archive at `path`


@contextmanager
def examined(paths: list[str], job: Job) -> Iterator[list[File]]:
    """Looks at every file first, so that a fault in the last is found before the first is sent."""
    with ExitStack() as pipes:
        files: list[File] = []
        for path in inputs.expand(paths):
            with ExitStack() as brief:
                source = Source(path)
                pipe = source if source.size is None else None
                (pipes if pipe else brief).callback(source.close)
                source.head()
                if source.kind in (ZIP, TAR):
                    files += _members(source, path, job)
                else:
                    files.append(File(path, examine(source, job), source.size, pipe))
        if any(target.window for target in job.targets):
            files.sort(key=lambda file: (file.layout.start or -math.inf, file.layout.name))
        yield files


def _members(source: Source, path: str, job: Job) -> Iterator[File]:
    path = source.seekable().name if source.size is None else path
    with closing(Source(path)) as archive:
        archive.name = source.name
        archive.head()
        for index, member in enumerate(inputs.members(archive)):
            with closing(member):
                yield File(path, examine(member, job), member.size, None, member=index)


def opened(files: list[File]) -> Generator[tuple[File, Source]]:
    """Each source is good until the next."""
    with closing(inputs.Opener()) as opener:
        for file in files:
            yield file, file.pipe or opener.open(file.path, file.member)


def ingest(client: Client, job: Job, files: list[File], progress: Progress) -> None:
    """Whether it returns or raises, the files' tallies say what went in."""
    with creating(client, job):
        pass
    bytes_before = rows_before = 0
    shared = clocks.start(job.targets)
    with closing(opened(files)) as sources:
        for file, source in sources:
            reader, name = Reader(job, file.layout, shared), file.layout.name
            file.tally = reader.tally
            for batches in reader.batches(file.layout.blocks(source), may_wait=not file.pipe):
                send(client, job, batches, file.tally, name)
                progress(bytes_before + source.position, rows_before + file.tally.rows)
            if reader.stopped_by:
                raise IngestError(reader.stopped_by.message(name, file.layout.unit))
            bytes_before += file.size or 0
            rows_before += file.tally.rows
