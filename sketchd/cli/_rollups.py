"""Roll-ups in the shell: dates in a selection, and a query's rows as columns."""

import contextlib
from datetime import UTC, datetime, tzinfo
from typing import Any

from sketchd.commands.readers import keyword
from sketchd.errors import ArgumentError
from sketchd.sketches._rollup.selection import time_zone

_FIRST_OPTION = {"ROLLQUERY": 2, "ROLLDEL": 2, "ROLLSTORE": 3}


def _options(words: list[bytes]) -> dict[str, int]:
    """Where each option's value is. ASK's is the rest of the request."""
    found = {}
    for at in range(_FIRST_OPTION.get(keyword(words[0]), len(words)), len(words) - 1, 2):
        found[name := keyword(words[at])] = at + 1
        if name == "ASK":
            break
    return found


def _zone(words: list[bytes]) -> tzinfo:
    at = _options(words).get("ZONE")
    return UTC if at is None else time_zone(words[at])


def with_unix_times(words: list[bytes]) -> list[bytes]:
    """A date with no zone is in the query's ZONE. Digits alone stay Unix seconds."""
    words, options = list(words), _options(words)
    for at in (options[name] for name in ("FROM", "TO") if name in options):
        # What is not a date, or has no known zone, is left for the server to explain.
        with contextlib.suppress(ValueError, OverflowError, ArgumentError):
            if b"-" in words[at]:
                moment = datetime.fromisoformat(words[at].decode())
                words[at] = b"%f" % moment.replace(tzinfo=moment.tzinfo or _zone(words)).timestamp()
    return words


def _readable(seconds: int, zone: tzinfo) -> str:
    return datetime.fromtimestamp(seconds, zone).isoformat().replace("+00:00", "Z")


def _answer_columns(asked: list[bytes], answers: list[Any]) -> dict[str | bytes, list[Any]]:
    """A column for each part of an answer that is a map, or has a number for each argument."""
    first = answers[0]
    if all(isinstance(each, dict) and each.keys() == first.keys() for each in answers):
        return {name: [each[name] for each in answers] for name in first}
    per_argument = all(isinstance(each, list) and len(each) == len(asked) for each in answers)
    if per_argument and asked and len(set(asked)) == len(asked):
        return {name: [each[at] for each in answers] for at, name in enumerate(asked)}
    return {"answer": answers}


def tabulate(words: list[bytes], reply: list[list[Any]]) -> tuple[list[Any], list[list[Any]]]:
    """ROLLQUERY's headers and rows, without the columns that were not asked for."""
    options = _options(words)
    groups, times, items, answers = map(list, zip(*reply, strict=True))
    columns: list[tuple[str | bytes, list[Any]]] = [("group", groups)] if "BY" in options else []
    if "STEP" in options:
        zone = _zone(words)
        columns.append(("time", [_readable(seconds, zone) for seconds in times]))
    columns.append(("items", items))
    if "ASK" in options:
        columns += _answer_columns(words[options["ASK"] + 1 :], answers).items()
    headers, values = zip(*columns, strict=True)
    return list(headers), list(map(list, zip(*values, strict=True)))
