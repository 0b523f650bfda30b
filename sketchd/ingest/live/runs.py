"""The one loop that touches every Kafka message, compiled because it sets a job's rate."""

import cython
from cython.cimports.libc.string import memchr

from sketchd.ingest.source import MAX_LINE


def take(messages: list, kind: type, values: list, runs: list, events: list) -> bool:
    error, value, partition_of, offset_of = kind.error, kind.value, kind.partition, kind.offset
    last_partition: cython.longlong = -1
    next_offset: cython.longlong = -1
    longest: cython.Py_ssize_t = MAX_LINE
    single_lines: cython.bint = True
    for message in messages:
        if error(message) is not None:
            events.append(message)
            continue
        partition: cython.longlong = partition_of(message)
        offset: cython.longlong = offset_of(message)
        if partition != last_partition or offset != next_offset:
            runs.append((len(values), partition, offset))
        last_partition, next_offset = partition, offset + 1
        data: bytes = value(message)
        if data is None:  # a tombstone
            data = b""
        values.append(data)
        start: cython.p_char = data
        size: cython.Py_ssize_t = len(data)
        if size > longest or memchr(start, ord("\n"), size) or memchr(start, ord("\r"), size):
            single_lines = False
    return single_lines
