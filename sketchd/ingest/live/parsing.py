"""Rows to batches, with the ordinary reader, for sources that decide where their blocks end."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from sketchd.ingest.clocks import Clocks
from sketchd.ingest.layout import Job, Layout
from sketchd.ingest.reader import Batch, Reader
from sketchd.ingest.records import Rows
from sketchd.ingest.source import Block
from sketchd.ingest.tally import Problem, Tally

ENOUGH_ROWS = 100  # If this many show no usable format, waiting for more will not help.


@dataclass
class Sample:
    """A source's first bytes, to work out its layout from."""

    name: str
    data: bytes
    compressed: bool = False

    def head(self) -> bytes:
        return self.data


@dataclass
class Work:
    """What one transaction carries."""

    layout: Layout
    tally: Tally
    batches: list[list[Batch]] = field(default_factory=list)
    stopped_by: Problem | None = None  # the batches end just before this row


@dataclass(frozen=True)
class Parsed:
    """A format whose rows are there already."""

    parts: list[Rows]

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        return iter(self.parts)


def prepare(job: Job, layout: Layout, parts: list[Rows], clocks: Clocks, tally: Tally) -> Work:
    reader = Reader(job, replace(layout, format=Parsed(parts)), clocks)
    reader.tally = tally
    batches = list(reader.batches([], from_top=False, may_wait=True))
    return Work(layout, tally, batches, reader.stopped_by)
