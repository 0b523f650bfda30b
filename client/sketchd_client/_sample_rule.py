"""A keyed sample's decision, made without the server."""

from dataclasses import dataclass
from typing import Any

import mmh3

from ._protocol import plain

_SEED_OFFSET = 9001


@dataclass(frozen=True)
class SampleRule:
    """Which ids a keyed sample takes: `id in rule`. Get one from `ksrule`.

    A sample's threshold only falls as it fills, so an old rule drops nothing that the sample would
    keep. Get a new one after the key is cleared, replaced or made again.
    """

    threshold: int
    seed: int

    def __contains__(self, id: object) -> bool:
        low, _ = mmh3.mmh3_x64_128_utupledigest(_item_bytes(id), _SEED_OFFSET + self.seed)
        return low <= self.threshold


def _item_bytes(item: Any) -> bytes:
    item = plain(item)
    if isinstance(item, str):
        return item.encode()
    if isinstance(item, bytes | bytearray | memoryview):
        return bytes(item)
    if isinstance(item, int) and not isinstance(item, bool):
        return b"%d" % item
    raise TypeError(f"an id is a str, bytes or an int, not {type(item).__name__}")
