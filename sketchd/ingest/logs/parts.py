"""What the logs have in common: clients, requests, and matching a block's lines."""

import re
from collections.abc import Callable
from itertools import compress
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from sketchd.ingest import fields
from sketchd.ingest.records import numbers_of
from sketchd.ingest.source import Block
from sketchd.ingest.tally import Problem

IN_QUOTES = rb'[^"\\\n]*+(?:\\.[^"\\\n]*+)*+'
REQUEST_PARTS = ("method", "url", "protocol", "path")
_ALIASES = {"ip": "host", "client": "host", "referrer": "referer", "useragent": "agent"}
_WITH_PORT = re.compile(rb"\[([^\]]+)\](?::\d+)?|([^:]+):\d+|(.*:.*:.*):\d{5}")


def usual_name(name: str) -> str:
    """The name that an access log has for it."""
    return _ALIASES.get(fields.loose(name), fields.loose(name))


def client(text: bytes) -> bytes:
    """The first of a proxy list, without its port."""
    first = text.strip(b'"').partition(b",")[0].strip()
    found = _WITH_PORT.fullmatch(first) if b":" in first else None
    return found[1] or found[2] or found[3] if found else first


def size(text: bytes) -> bytes:
    return b"0" if text == b"-" else text  # the log's way to write that no body was sent


def request_part(part: int, request: bytes) -> bytes:
    method, _, rest = request.partition(b" ")
    if not (rest and method.isalpha()):
        return b""
    url, _, protocol = rest.rpartition(b" ")
    if not (url and protocol.startswith(b"HTTP/")):
        url, protocol = rest, b""
    return (method, url, protocol, url.partition(b"?")[0])[part]


def each_distinct(convert: Callable[[bytes], bytes], column: list[bytes]) -> list[bytes]:
    converted = {value: convert(value) for value in set(column)}
    return list(map(converted.__getitem__, column))


def or_other(line: bytes) -> re.Pattern[bytes]:
    """Matches every line. The last group is a line that does not fit, or else empty."""
    return re.compile(rb"[ \t]*+(?:%s\n|(.*\n))" % line)


def matches(
    pattern: re.Pattern[bytes], block: Block, reason: str
) -> tuple[NDArray[np.int64], list[tuple[bytes, ...]], list[Problem]]:
    """The numbers and the groups of the lines that fit a pattern of `or_other`; and the rest."""
    found, numbers = pattern.findall(block.data), numbers_of(block)
    if not any(map(itemgetter(-1), found)):
        return numbers, found, []
    fits = [not groups[-1] for groups in found]
    problems = [
        Problem(number, reason, groups[-1][:-1])
        for number, groups in enumerate(found, block.first)
        if groups[-1].strip()
    ]
    return numbers[np.array(fits)], list(compress(found, fits)), problems
