"""The page's only way to the server: reads alone, one at a time, with rests between them."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sketchd_client import Client, ReplyTimeoutError

Word = str | bytes | int | float

# Named one by one, because some commands that write no key, such as SHUTDOWN, are no reads either.
READS = frozenset(
    {
        *("INFO", "SCAN", "TYPE", "TTL", "DESCRIBE", "ROLLQUERY"),
        *("BFEXISTS", "CBFEXISTS", "CFEXISTS", "WBFEXISTS", "CMSQUERY", "TOPKLIST", "WTOPLIST"),
        *("HLLCOUNT", "FMCOUNT", "WDCOUNT", "DGIMCOUNT", "WSTATGET", "AMSMOMENT"),
        *("TDQUANTILE", "DDQUANTILE", "RESGET", "KSGET", "NBPREDICT", "ROCPREDICT"),
    }
)
# As multiples of the time that a read took, and at most so many seconds.
_REST, _LONGEST_REST = 4, 1.0
_REUSE, _LONGEST_REUSE = 50, 30.0
_PATIENCE = 5.0  # seconds to wait for a turn, so that a silent server does not gather threads


class Reader:
    """Shared by every open tab, so that more tabs mean slower tabs and not a busier server."""

    def __init__(self, client: Client) -> None:
        self.url = client.url
        self._client = client
        self._lock = threading.Lock()
        self._rest_until = 0.0
        self._round_trip = math.inf  # the quickest so far, which is the network's share
        self._took = 0.0
        self._recent: dict[tuple[Word, ...], tuple[float, Any]] = {}

    def ask(self, *words: Word) -> Any:
        with self._turn():
            return self._send(words)

    def recent(self, *words: Word, keep: Callable[[Any], bool] = lambda reply: True) -> Any:
        """As `ask`, but the longer a reply took to make, the longer it is used again."""
        with self._turn():
            now = time.monotonic()
            self._recent = {asked: kept for asked, kept in self._recent.items() if kept[0] > now}
            if words not in self._recent:
                reply = self._send(words)
                reuse = min(_REUSE * self._took, _LONGEST_REUSE) if keep(reply) else 0
                self._recent[words] = (time.monotonic() + reuse, reply)
            return self._recent[words][1]

    def families(self, keys: Sequence[bytes]) -> list[str]:
        with self._turn(), self._paced():
            pipeline = self._client.pipeline()
            for key in keys:
                pipeline.type(key)
            return pipeline.run()

    def _send(self, words: tuple[Word, ...]) -> Any:
        if words[0] not in READS:
            raise PermissionError(f"the page may not send {words[0]!r}")
        with self._paced():
            return self._client.execute(*words)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=_PATIENCE):
            raise ReplyTimeoutError(f"{self.url} has not answered for {_PATIENCE:g} s")
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def _paced(self) -> Iterator[None]:
        time.sleep(max(0.0, self._rest_until - time.monotonic()))
        began = time.monotonic()
        yield
        ended = time.monotonic()
        self._round_trip = min(self._round_trip, ended - began)
        self._took = ended - began - self._round_trip
        self._rest_until = ended + min(_REST * self._took, _LONGEST_REST)
