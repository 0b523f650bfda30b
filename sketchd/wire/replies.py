"""What a command may answer with.

None, bool, int, float, list and dict stand for themselves. A str is the server's own word, and
bytes are a user's. A SketchError is an error, also inside a list. The types below cover the rest.
"""

from typing import Any

from sketchd.errors import SketchError

Reply = Any


class Page(str):
    """The server's own text, of several lines."""


class Word(str):
    """The server's own word, where Redis sends a bulk string and not a status."""


class Joined:
    """Bytes in pieces, which are copied only once: into the reply."""

    def __init__(self, pieces: list[bytes | memoryview]) -> None:
        self.pieces = pieces
        self.size = sum(memoryview(piece).nbytes for piece in pieces)


def error_line(error: SketchError) -> str:
    """Always one line. Some of Redis's errors have no code."""
    return " ".join(f"{error.code} {error}".strip().splitlines())
