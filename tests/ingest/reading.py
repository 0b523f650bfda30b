"""Reads files as `sketchd ingest` would, into lists in place of a server."""

from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

from sketchd.ingest import run
from sketchd.ingest.layout import Job
from sketchd.ingest.reader import Reader
from sketchd.ingest.tally import Tally
from sketchd.ingest.targets import parse_target


def read(path, content, *into, **flags):
    """With no content, `path` is there already."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    targets = tuple(replace(parse_target(text), timed="time" in flags) for text in into)
    job = Job(targets, **flags)
    values, times, stopped_by = [[] for _ in targets], [], None
    with run.examined([str(path)], job) as files:
        for file, source in run.opened(files):
            reader = Reader(job, file.layout)
            file.tally = reader.tally
            for batches in reader.batches(file.layout.blocks(source)):
                times += batches[0].times or []
                for found, (_, columns, *_) in zip(values, batches, strict=True):
                    found += columns[0] if len(columns) == 1 else zip(*columns, strict=True)
            stopped_by = reader.stopped_by
    tally = reduce(Tally.then, (file.tally for file in files))
    return SimpleNamespace(
        values=values,
        first=values[0],
        times=times,
        tally=tally,
        bad=[(problem.line, problem.reason) for problem in tally.examples],
        stopped_by=stopped_by,
        layout=files[0].layout,
    )


def texts(read, content, *fields, **flags):
    """The fields' values, a list of text for each."""
    result = read(content, *(f"fm:k={name}" for name in fields), **flags)
    return [[value.decode() for value in column] for column in result.values]
