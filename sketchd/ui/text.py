"""Keys, items and replies, which may hold any bytes, in forms that JSON and a reader can take."""

import math
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote_from_bytes

from sketchd._text import printable, quote
from sketchd.ui.reader import Word

_LONGEST_LABEL = 300
_NEEDS_NO_QUOTES = re.compile(rb"[\w:/.@=+,%-]+")


def label(data: bytes) -> str:
    text = printable(data[:_LONGEST_LABEL].decode(errors="backslashreplace"))
    return text + "…" * (len(data) > _LONGEST_LABEL) if data else '""'


def identifier(data: bytes) -> str:
    """What the page hands back to name a key or a group; `unquote_to_bytes` undoes it."""
    return quote_from_bytes(data, safe=":/")


def command(words: Iterable[Word]) -> str:
    """As one would type it into `sketchd cli`."""
    encoded = (word if isinstance(word, bytes) else str(word).encode() for word in words)
    return " ".join(w.decode() if _NEEDS_NO_QUOTES.fullmatch(w) else quote(w) for w in encoded)


def for_json(value: Any) -> Any:
    match value:
        case bytes():
            return label(value)
        case float() if not math.isfinite(value):
            return None
        case dict():
            return {name: for_json(inner) for name, inner in value.items()}
        case list() | tuple():
            return [for_json(inner) for inner in value]
    return value
