"""Finding keys a page at a time, in steps too short for the server's other clients to notice."""

import re
import time
from typing import Any

from sketchd.ui.reader import Reader, Word
from sketchd.ui.text import identifier

_PAGE = 100
_LONGEST_STEP = 2000  # keys that one SCAN visits
_SECONDS = 0.4  # then the page is told how far the search has come, and asks for the rest


def search(reader: Reader, text: bytes, family: str, cursor: int) -> dict[str, Any]:
    """Keys that hold `text`, or that match it if it has a * or a ?. The cursor is 0 at the end."""
    filters: list[Word] = ["TYPE", family] if family else []
    if re.search(rb"[*?]", text):
        filters += ["MATCH", text]
    elif text:
        filters += ["MATCH", b"*" + re.sub(rb"[][\\]", rb"\\\g<0>", text) + b"*"]
    # A key that is named in full comes at once, wherever it lies among a million.
    found = [text] if text and not cursor and reader.ask("TYPE", text) != "none" else []
    deadline, step, visited = time.monotonic() + _SECONDS, _PAGE, 0
    while True:
        cursor, keys = reader.ask("SCAN", cursor, "COUNT", step, *filters)
        found += [key for key in keys if not text or key != text]
        visited += step
        if not cursor or len(found) >= _PAGE or time.monotonic() > deadline:
            break
        step = min(2 * step, _LONGEST_STEP)
    rows = [
        {"id": identifier(key), "name": key, "family": kind}
        for key, kind in zip(found, reader.families(found), strict=True)
        if kind != "none" and family in ("", kind)
    ]
    return {"keys": rows, "cursor": str(cursor), "visited": visited}
