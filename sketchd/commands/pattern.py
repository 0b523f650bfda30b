"""Redis's glob patterns, as regular expressions that cannot backtrack far."""

import re

from sketchd.commands.arguments import Value
from sketchd.commands.readers import as_bytes
from sketchd.errors import LimitError

_LONGEST = 1024
_TOKEN = re.compile(rb"\\.|\[(\^?)((?:\\.|[^\]])*+)\]?|.", re.DOTALL)
_MEMBER = re.compile(rb"\\(.)|(.)-(.)|(.)", re.DOTALL)


def _one_of(negated: bytes, members: bytes) -> bytes:
    spans = []
    for escaped, first, last, plain in _MEMBER.findall(members):
        ends = escaped + first + last + plain
        spans.append(b"\\x%02x-\\x%02x" % (min(ends), max(ends)))
    if not spans:
        return b"." if negated else b"(?!)"
    return b"[%s%s]" % (negated, b"".join(spans))


def as_pattern(name: str, value: Value) -> re.Pattern[bytes]:
    glob = as_bytes(name, value)
    if len(glob) > _LONGEST:
        raise LimitError(f"a pattern may have {_LONGEST:,} bytes")
    runs = [b""]  # what lies between the stars
    for token in _TOKEN.finditer(glob):
        if token[0] == b"*":
            runs.append(b"")
        elif token[2] is not None:
            runs[-1] += _one_of(token[1], token[2])
        else:
            runs[-1] += b"." if token[0] == b"?" else re.escape(token[0][-1:])
    # A middle run may as well match at its first chance, so that choice is never undone.
    middle = b"".join(b"(?>.*?%s)" % run for run in runs[1:-1] if run)
    ending = b".*" + runs[-1] if len(runs) > 1 else b""
    return re.compile(runs[0] + middle + ending + rb"\Z", re.DOTALL)
