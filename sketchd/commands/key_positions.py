"""Which of a request's words are keys. It follows from the command's declaration.

A key is an `Arg` or a `Many` that is read by `as_key`. An `Arg` named "numkeys" says that so many
of the words after it are keys.
"""

from typing import NamedTuple

from sketchd.commands.arguments import Arg, Flag, Many, Value
from sketchd.commands.readers import as_key, keyword
from sketchd.commands.table import Command
from sketchd.runtime import numbers


class Positions(NamedTuple):
    """Places in a request, in which the command's name is word 0."""

    single: list[int]
    rest: int  # all words from here on are keys, but for flags at the end; or 0
    numkeys: int  # this word counts the keys that follow it; or 0


def positions(command: Command) -> Positions:
    single: list[int] = []
    for at, part in enumerate(command.signature.parts, 1):
        if isinstance(part, Many):
            return Positions(single, at if part.read is as_key else 0, 0)
        if isinstance(part, Arg) and part.name == "numkeys":
            return Positions(single, 0, at)
        if isinstance(part, Arg) and part.read is as_key:
            single.append(at)
    return Positions(single, 0, 0)


def keys_of(command: Command, request: list[Value]) -> list[bytes]:
    """The request has at least the words that the command requires."""
    single, rest, numkeys = positions(command)
    words = [request[at] for at in single if at < len(request)]
    if numkeys:
        count = numbers.integer("numkeys", request[numkeys], 1, len(request) - numkeys - 1)
        words += request[numkeys + 1 : numkeys + 1 + count]
    elif rest:
        options, stop = command.signature.options, len(request)
        while stop > rest + 1 and isinstance(options.get(keyword(request[stop - 1])), Flag):
            stop -= 1
        words += request[rest:stop]
    return [as_key("key", word) for word in words]
