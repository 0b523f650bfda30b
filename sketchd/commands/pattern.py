"""A glob pattern as a command's argument."""

from sketchd import limits
from sketchd.commands.arguments import Value
from sketchd.commands.readers import as_bytes
from sketchd.errors import LimitError
from sketchd.keyspace import Keyspace
from sketchd.runtime import working
from sketchd.runtime.glob import Glob

_PAGE = 100  # keys copied at a time
_LISTED_KEY_BYTES = 64  # Python's own, for each


def as_pattern(name: str, value: Value) -> Glob:
    return Glob(as_bytes(name, value))


def matching_keys(
    keyspace: Keyspace,
    pattern: Glob | None,
    family: bytes | None = None,
    cursor: int = 0,
    count: int = 2**62,
) -> tuple[int, list[bytes]]:
    """Look at about `count` keys. Returns the next cursor, or 0 at the end, and those that fit."""
    found: list[bytes] = []
    while True:
        cursor, rows = keyspace.scan(cursor, min(count, _PAGE))
        page = [
            key
            for key, sketch, _ in rows
            if (pattern is None or pattern.match(key))
            and (family is None or family == sketch.family.encode())
        ]
        if page:
            working.claim(_LISTED_KEY_BYTES * len(page) + sum(map(len, page)))
            found += page
        if pattern is not None and pattern.extra_steps > limits.PATTERN_STEPS:
            raise LimitError(
                "so long a pattern takes too long on these keys; use SCAN with a small COUNT"
            )
        count -= _PAGE
        if count <= 0 or not cursor:
            return cursor, found
