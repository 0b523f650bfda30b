"""How often has this item been seen, and which items most?"""

from collections.abc import Iterable
from typing import Any, Unpack

from ..replies import TopItem
from ._sending import Sending, options
from ._typing import (
    Creation,
    Item,
    Items,
    Key,
    Pairs,
    WindowCreation,
    command,
    estimate,
    per_item,
)


class Frequency(Sending):
    @command
    def cmscreate(
        self,
        key: Key,
        *,
        error: float | None = None,
        failure: float | None = None,
        conservative: bool = False,
        width: int | None = None,
        depth: int | None = None,
        **common: Unpack[Creation],
    ) -> str:
        """Create a Count-Min sketch, from `error` and `failure` or `width` and `depth`."""
        return self._create(
            "CMSCREATE",
            key,
            common,
            error=error,
            failure=failure,
            conservative=conservative,
            width=width,
            depth=depth,
        )

    @per_item
    def cmsincr(self, key: Key, items: Pairs, counts: int | Iterable[int] | None = None) -> int:
        """Add a count, 1 by default, to each item. Per item: the new estimate."""
        return self._each_pair("CMSINCR", key, items, counts, 1)

    @command
    def cmsadd(self, key: Key, items: Items) -> int:
        """Count each item once. Returns the stream's total."""
        return self._total("CMSADD", key, items)

    @per_item
    def cmsquery(self, key: Key, items: Items) -> int:
        """Per item: its estimated count, never under the truth."""
        return self._each("CMSQUERY", key, items)

    @command
    def topkcreate(
        self,
        key: Key,
        *,
        k: int | None = None,
        error: float | None = None,
        **common: Unpack[Creation],
    ) -> str:
        """Create a sketch of the `k` most frequent items, with bounds `error` × the total apart."""
        return self._create("TOPKCREATE", key, common, k=k, error=error)

    @command
    def topkadd(self, key: Key, items: Items) -> int:
        """Count each item once. Returns the stream's total."""
        return self._total("TOPKADD", key, items)

    @command
    def topkincr(self, key: Key, items: Pairs, counts: int | Iterable[int] | None = None) -> int:
        """Add a count, 1 by default, to each item. Returns the stream's total."""
        return self._total_of_pairs("TOPKINCR", key, items, counts, 1)

    @command
    def topklist(self, key: Key, *, count: int | None = None) -> list[TopItem]:
        """The most frequent items, largest first."""
        return self._call(("TOPKLIST", key, *options(count=count)), _rows)

    @command
    def wtopcreate(
        self, key: Key, *, error: float | None = None, **common: Unpack[WindowCreation]
    ) -> str:
        """Create a sketch of the most frequent items in a window."""
        return self._create_window("WTOPCREATE", key, common, error=error)

    @command
    def wtopadd(self, key: Key, items: Items) -> int:
        """Add items. Returns the items seen."""
        return self._total("WTOPADD", key, items)

    @command
    def wtoplist(
        self, key: Key, *, count: int | None = None, last: float | None = None
    ) -> list[TopItem]:
        """The most frequent items of the window, largest first."""
        return self._call(("WTOPLIST", key, *options(count=count, last=last)), _rows)

    @estimate
    def wtopcount(
        self, key: Key, item: Item, *, last: float | None = None, bounds: bool = False
    ) -> int:
        """How often the item is in the window."""
        return self._call(("WTOPCOUNT", key, item, *options(last=last, bounds=bounds)))


def _rows(reply: list[list[Any]]) -> list[TopItem]:
    return list(map(TopItem._make, reply))
