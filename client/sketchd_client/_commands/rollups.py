"""Roll-ups, and unions of keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from datetime import datetime, timedelta, tzinfo
from itertools import zip_longest
from typing import Any, Literal, TypedDict, Unpack

from .. import _chunks, _columns
from .._batch import Batch
from .._protocol import plain
from ..replies import RollupRow
from ._sending import Sending
from ._sending import options as _options
from ._typing import Creation, Item, Items, Key, command

Time = float | datetime
Times = Time | Iterable[Any] | None
Seconds = float | timedelta


class Selection(TypedDict, total=False):
    """One `group`, or those that `match` a glob pattern; and the periods that overlap `start` up
    to `end`, or the `last` seconds by the server's clock."""

    group: Item | None
    match: str | bytes | None
    start: Time | None
    end: Time | None
    last: Seconds | None


def _selection(given: Mapping[str, Any]) -> list[Any]:
    for keyword in given.keys() - Selection.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {keyword!r}")
    start, end = (_columns.unix_seconds(given.get(name)) for name in ("start", "end"))
    times = {"from": start, "to": end, "last": _columns.seconds(given.get("last"))}
    return _options(group=given.get("group"), match=given.get("match"), **times)


def _with(given: Mapping[str, Any] | None) -> list[Any]:
    words = _options(**given or {})
    return words and ["WITH", *words]


def _rows(reply: list[list[Any]]) -> list[RollupRow]:
    return list(map(RollupRow._make, reply))


def _interleaved(columns: list[Any]) -> Iterator[list[Any]]:
    """Chunks of rows. The second column has the times, and a single value goes in every row."""
    width, row = len(columns), list(columns)
    sources = {
        at: (_chunks.of_times if at == 1 else _chunks.of_items)(column)
        for at, column in enumerate(columns)
        if not _chunks.is_one(column)
    }
    for chunks in zip_longest(*sources.values(), fillvalue=list[Any]()):
        if len(set(map(len, chunks))) > 1:
            raise ValueError("the columns differ in length")
        words = row * len(chunks[0])
        for at, chunk in zip(sources, chunks, strict=True):
            words[at::width] = chunk
        yield words


class _KeptBatch(Batch):
    def _record(self, places: Sequence[int], reply: Any) -> None:
        if isinstance(reply, int):
            self._value += reply


class Rollups(Sending):
    def _add_rows(self, name: str, key: Key, groups: Any, times: Any, *rest: Any) -> Any:
        if _chunks.is_one(times):
            times = "*" if times is None else _columns.unix_seconds(times)
        row = [groups, times, *rest]
        columns = [column for column in row if not _chunks.is_one(column)]
        if not columns:
            return self._call((name, key, *row))
        if len(lengths := {len(column) for column in columns if isinstance(column, Sized)}) > 1:
            raise ValueError(f"the columns differ in length: {min(lengths)} and {max(lengths)}")
        row = [plain(part) if _chunks.is_one(part) else part for part in row]
        return self._run(_KeptBatch(name, key, _interleaved(row), len(row), 0))

    @command
    def rollcreate(
        self,
        key: Key,
        family: str,
        *,
        every: Seconds | None = None,
        keep: int | None = None,
        groups: int | None = None,
        options: Mapping[str, Any] | None = None,
        **common: Unpack[Creation],
    ) -> str:
        """Create a sketch of this family for each group, and each period of `every` seconds.

        The newest `keep` periods that hold data stay. Past `groups` groups in a period, new ones go
        to "(other)". `options` are those of the family's own create, such as {"error": 0.02}.
        """
        for keyword in common.keys() - Creation.__annotations__.keys():
            raise TypeError(f"rollcreate() got an unexpected keyword argument {keyword!r}")
        own = _options(every=_columns.seconds(every), keep=keep, groups=groups, **common)
        return self._call(("ROLLCREATE", key, family, *own, *_with(options)))

    @command
    def rolladd(self, key: Key, groups: Items, times: Times, values: Any) -> int:
        """Add rows, in any order of time. Each argument is a column, or one value for all rows.

        A time is Unix seconds or a datetime, which without a zone is in UTC; `times=None` is the
        server's clock. Returns how many rows were kept.
        """
        return self._add_rows("ROLLADD", key, groups, times, values)

    @command
    def rollincr(self, key: Key, groups: Items, times: Times, items: Items, counts: Any = 1) -> int:
        """As `rolladd`, in a roll-up of cms or topk, with each item `counts` times."""
        return self._add_rows("ROLLINCR", key, groups, times, items, counts)

    @command
    def rollquery(
        self,
        key: Key,
        *ask: Any,
        by: Literal["group"] | None = None,
        step: Seconds | Literal["day", "week", "month"] | None = None,
        zone: str | tzinfo | None = None,
        top: int | None = None,
        **selection: Unpack[Selection],
    ) -> list[RollupRow]:
        """Merge the selected cells, and answer `ask`: a read and its arguments, without the key.

        There is a row for each group with `by="group"`, and for each `step`: seconds, or a calendar
        unit in `zone`. `top` keeps the groups with the largest answers. Select by `group` or
        `match`, and by `start`, `end` or `last`. `pandas.DataFrame(rows)` is a table.
        """
        words = _options(by=by, step=_columns.seconds(step), zone=zone and str(zone), top=top)
        words += ["ASK", *ask] if ask else []
        return self._call(("ROLLQUERY", key, *_selection(selection), *words), _rows)

    @command
    def rollstore(self, dest: Key, key: Key, **selection: Unpack[Selection]) -> str:
        """Put the merge of the cells, selected as in `rollquery`, in place of what `dest` held."""
        return self._call(("ROLLSTORE", dest, key, *_selection(selection)))

    @command
    def rolldel(self, key: Key, **selection: Unpack[Selection]) -> int:
        """Drop the cells, selected as in `rollquery`. Returns how many they were."""
        return self._call(("ROLLDEL", key, *_selection(selection)))

    @command
    def union(self, keys: Key | Iterable[Key], command: str, *arguments: Any) -> Any:
        """The reply that a read, given without its key, would have on the keys' merge."""
        named = [keys] if _chunks.is_one(keys) else [k for c in _chunks.of_items(keys) for k in c]
        return self._call(("UNION", len(named), *named, "ASK", command, *arguments))
