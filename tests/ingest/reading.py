"""Reads a file as `sketchd ingest` would, into lists in place of a server."""

from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

from sketchd.ingest.layout import Job
from sketchd.ingest.reader import Reader, examine
from sketchd.ingest.source import Source
from sketchd.ingest.targets import parse_target


def read(path, content, *into, **flags):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    targets = tuple(replace(parse_target(text), timed="time" in flags) for text in into)
    job = Job(targets, **flags)
    values, times = [[] for _ in targets], []
    with closing(Source(str(path))) as source:
        layout = examine(source, job)
        reader = Reader(job, layout)
        for batches in reader.batches(layout.blocks(source)):
            times += batches[0].times or []
            for found, (_, columns, *_) in zip(values, batches, strict=True):
                found += columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return SimpleNamespace(
        values=values,
        first=values[0],
        times=times,
        tally=reader.tally,
        bad=[(problem.line, problem.reason) for problem in reader.tally.examples],
        stopped_by=reader.stopped_by,
        layout=layout,
    )
