"""The dialect for a person at telnet: lines in, and replies that are also valid RESP."""

import functools
import json
import math
import re

from sketchd import limits
from sketchd.errors import ArgumentError, ProtocolError, SketchError
from sketchd.runtime import working
from sketchd.wire.buffer import too_large
from sketchd.wire.replies import Joined, Page, Reply, error_line

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_TELNET = re.compile(rb"\xff(?:[\xfb-\xfe].|\xfa[^\xff]*\xff\xf0|[\xf0-\xf9]|(\xff))", re.DOTALL)
_HTTP = re.compile(rb"[^ ]+ [^ ]+ HTTP/[0-9.]+\s*\Z|(?i:host:|post )")
_WORD = re.compile(
    rb"""([^\s"']*+)(?:"((?:[^"\\]|\\.)*+)"|'((?:\\'|[^'])*+)')?(?:\s++|\Z)""", re.DOTALL
)
_ESCAPE = re.compile(rb"\\(?:x([0-9a-fA-F]{2})|(.))", re.DOTALL)
_LETTERS = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"a": b"\a"}
_VALUE_BYTES = 32  # what a value weighs beside its own bytes; it takes as long to write as these
_WORKING_FACTOR = 32  # a byte can become six characters, of which there are several copies


def _unescape(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 16)]) if match[1] else _LETTERS.get(match[2], match[2])


def words(line: bytes) -> list[bytes]:
    """Split and unquote, by redis-cli's rules."""
    if b'"' not in line and b"'" not in line:
        return line.split()
    line, at, found = line.strip(), 0, []
    while at < len(line):
        if not (match := _WORD.match(line, at)):
            raise ArgumentError('unbalanced quotes; write an argument as "it\'s" or "a \\"b\\""')
        bare, double, single = match.groups(b"")
        found.append(bare + _ESCAPE.sub(_unescape, double) + single.replace(b"\\'", b"'"))
        at = match.end()
    return found


def split(line: bytes, telnet: bool) -> list[bytes]:
    """A line as it came off the wire."""
    if telnet and b"\xff" in line:
        line = _TELNET.sub(rb"\1", line)
    line = line.removeprefix(_BYTE_ORDER_MARK)
    if _HTTP.match(line):
        raise ProtocolError("this is sketchd, which does not speak HTTP")
    return words(line.rstrip(b"\r\n").removesuffix(b"\r\0"))


@functools.lru_cache(1024)
def _printable(character: str) -> str:
    return character if character.isprintable() else json.dumps(character)[1:-1]


def _string(text: str) -> str:
    quoted = json.dumps(text, ensure_ascii=False)
    if quoted.isprintable():
        return quoted
    return "".join(map(_printable, quoted))


def to_json(reply: Reply) -> str:
    """One printable line. A byte that is not UTF-8 becomes \\udcXX, as in Python's file names."""
    match reply:
        case bytes():
            return _string(reply.decode(errors="surrogateescape"))
        case str():
            return _string(reply)
        case Joined():
            return to_json(b"".join(reply.pieces))
        case list() | tuple():
            return "[" + ", ".join(map(to_json, reply)) + "]"
        case dict():
            return "{" + ", ".join(f"{to_json(k)}: {to_json(v)}" for k, v in reply.items()) + "}"
        case SketchError():
            return to_json({"error": error_line(reply)})
        case float() if not math.isfinite(reply):
            return "null" if math.isnan(reply) else _string(repr(reply))
        case bool():
            return "true" if reply else "false"
        case int() | float() if type(reply) in (int, float):
            return repr(reply)
    return json.dumps(reply)


def _weight(reply: Reply, most: int) -> int:
    """Roughly its size. Counting stops past `most`."""
    if isinstance(reply, bytes | str):
        return _VALUE_BYTES + len(reply)
    if isinstance(reply, Joined):
        return _VALUE_BYTES + reply.size
    if isinstance(reply, SketchError):
        return _VALUE_BYTES + len(str(reply))
    if not isinstance(reply, list | tuple | dict):
        return _VALUE_BYTES // 4
    total = _VALUE_BYTES
    for part in reply.items() if isinstance(reply, dict) else reply:
        if (total := total + _weight(part, most - total)) > most:
            break
    return total


def checked_json(reply: Reply) -> str:
    """`to_json` for the server, which first makes sure that it has the time and the memory."""
    if (weight := _weight(reply, limits.TEXT_REPLY_BYTES)) > limits.TEXT_REPLY_BYTES:
        raise too_large(limits.TEXT_REPLY_BYTES)
    if weight * _WORKING_FACTOR > limits.SPARE_BUFFER_BYTES:
        working.require(weight * _WORKING_FACTOR)
    return to_json(reply)


def simplified(reply: Reply) -> Reply:
    """A reply that is easy to read when it is written in RESP: a line, or a page."""
    if isinstance(reply, Page):
        return "\r\n".join(reply.splitlines()).encode()
    if isinstance(reply, str):
        return str(reply)
    if isinstance(reply, SketchError) or type(reply) is int:
        return reply
    return checked_json(reply)
