"""Commands for a key of any family."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from .. import _chunks
from .._batch import Batch
from . import _moving
from ._sending import Sending, options, whole_seconds
from ._typing import Key, command


class Keys(Sending):
    @command
    def describe(self, key: Key) -> dict[str, Any]:
        """The key's type, parameters, size and present error."""
        return self._call(("DESCRIBE", key))

    @command
    def merge(self, destination: Key, *sources: Key | Iterable[Key]) -> str:
        """Merge the sources into the destination, which is made if missing."""
        return self._call(("MERGE", destination, *_spread(sources)))

    @command
    def dump(self, key: Key, *, cursor: int | None = None) -> Any:
        """The sketch in its portable form, as bytes of any size, or None if the key is missing.

        With a `cursor`, at first 0, it gives the next cursor, 0 at the end, and one chunk.
        """
        if cursor is not None:
            return self._call(("DUMP", key, "CURSOR", cursor), lambda reply: reply and tuple(reply))
        return self._converse(_moving.dump(key), ("DUMP", key))

    @command
    def restore(self, key: Key, dump: bytes, *, replace: bool = False, merge: bool = False) -> str:
        """Load a dump of any size: as a new key, or to `replace` or `merge` into one that is there.

        A large one goes in chunks, and the key changes only with the last.
        """
        flags = options(replace=replace, merge=merge)
        at_once = ("RESTORE", key, dump, *flags)
        if isinstance(dump, bytes | bytearray | memoryview) and len(dump) > _moving.CHUNK_BYTES:
            return self._converse(_moving.restore(key, dump, flags), at_once)
        return self._call(at_once)

    @command
    def restorechunk(
        self,
        key: Key,
        scratch: Key,
        offset: int,
        size: int,
        chunk: bytes,
        *,
        replace: bool = False,
        merge: bool = False,
    ) -> str:
        """One step of `restore`, for a dump of `size` bytes that you would not hold whole.

        The chunks, each with its `offset`, collect under the key `scratch` until the last.
        """
        flags = options(replace=replace, merge=merge)
        return self._call(("RESTORECHUNK", key, scratch, offset, size, chunk, *flags))

    @command
    def clear(self, key: Key) -> str:
        """Empty the sketch, keeping its parameters and expiry."""
        return self._call(("CLEAR", key))

    @command
    def delete(self, *keys: Key | Iterable[Key]) -> int:
        """Delete keys. Returns how many there were."""
        return self._count("DEL", keys)

    @command
    def exists(self, *keys: Key | Iterable[Key]) -> int:
        """How many of the keys are there."""
        return self._count("EXISTS", keys)

    @command
    def type(self, key: Key) -> str:
        """The key's family, or "none"."""
        return self._call(("TYPE", key))

    @command
    def keys(self, pattern: str | bytes = "*") -> list[bytes]:
        """The keys that match a glob pattern."""
        return self._call(("KEYS", pattern))

    @command
    def scan(
        self,
        cursor: int = 0,
        *,
        match: str | bytes | None = None,
        count: int | None = None,
        type: str | None = None,
    ) -> tuple[int, list[bytes]]:
        """The next cursor, 0 at the end, and a page of keys."""
        return self._call(("SCAN", cursor, *options(match=match, count=count, type=type)), tuple)

    @command
    def rename(self, key: Key, destination: Key) -> str:
        """Give the key another name, replacing what had it."""
        return self._call(("RENAME", key, destination))

    @command
    def copy(self, key: Key, destination: Key, *, replace: bool = False) -> int:
        """Copy the key. Returns 1, or 0 if nothing was copied."""
        return self._call(("COPY", key, destination, *options(replace=replace)))

    @command
    def expire(
        self,
        key: Key,
        seconds: int | timedelta,
        *,
        nx: bool = False,
        xx: bool = False,
        gt: bool = False,
        lt: bool = False,
    ) -> int:
        """Delete the key after so many seconds. Returns 1, or 0 if missing or a condition fails."""
        conditions = options(nx=nx, xx=xx, gt=gt, lt=lt)
        return self._call(("EXPIRE", key, whole_seconds(seconds), *conditions))

    @command
    def ttl(self, key: Key) -> int:
        """The seconds left; -1 if the key has no expiry, and -2 if it is missing."""
        return self._call(("TTL", key))

    @command
    def persist(self, key: Key) -> int:
        """Remove the key's expiry. Returns 1, or 0 if it had none."""
        return self._call(("PERSIST", key))

    @command
    def dbsize(self) -> int:
        """The number of keys."""
        return self._call(("DBSIZE",))

    @command
    def flushall(self) -> str:
        """Delete every key."""
        return self._call(("FLUSHALL",))

    def _count(self, name: str, given: tuple[Any, ...]) -> Any:
        """An empty list, as from `keys`, counts 0 without a request, which would be refused."""
        keys = _spread(given)
        if given and not keys:
            return self._run(Batch(name, "", iter(()), 1, 0))
        return self._call((name, *keys))


def _spread(keys: tuple[Any, ...]) -> list[Any]:
    lists = ([[given]] if _chunks.is_one(given) else _chunks.of_items(given) for given in keys)
    return [key for chunks in lists for chunk in chunks for key in chunk]
