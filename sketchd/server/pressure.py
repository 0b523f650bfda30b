"""Connections that hold memory between their turns, and closing them when they hold too much."""

import asyncio
import logging
import time
from typing import Protocol

from sketchd import limits
from sketchd.errors import LimitError, OutOfMemoryError, SketchError
from sketchd.runtime import working

log = logging.getLogger("sketchd")

_TICK_SECONDS = 0.25
_WARNING_SECONDS = 60
_MARGIN = limits.WORKING_BYTES // 16  # freed beyond the need, so that the sorting is rare


class Holder(Protocol):
    active_at: float  # when its client last sent or took bytes, on the monotonic clock

    @property
    def held(self) -> int:
        """The bytes that dropping it would free."""

    @property
    def waits_for_client(self) -> bool: ...
    def drop(self, reason: SketchError) -> None: ...


class Pressure:
    def __init__(self) -> None:
        self.holders: set[Holder] = set()  # and, until the next tick, those that were
        self._warned_at = -float("inf")

    def relieve(self, wanted: int = 0) -> bool:
        """Have this much room. Those go first that hold the most, and have been idle longest."""
        if working.room() >= wanted:
            return True
        now = time.monotonic()
        if self.holders and now > self._warned_at + _WARNING_SECONDS:
            self._warned_at = now
            log.warning("closing connections whose buffers do not fit in --max-memory")
        for holder in sorted(self.holders, key=lambda each: each.held * (each.active_at - now - 1)):
            if working.room() >= wanted + _MARGIN or not holder.held:
                break
            self.holders.discard(holder)
            holder.drop(
                OutOfMemoryError(
                    "the server has no memory for this connection's buffers; send less at a time,"
                    " delete keys or raise --max-memory"
                )
            )
        return working.room() >= wanted

    def admits(self, size: int) -> bool:
        """Is there memory for a new connection, with some left for those that are open?"""
        return self.relieve(size + 2 * _MARGIN)

    async def watch(self) -> None:
        """Drop the holders that have stalled, until cancelled."""
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            since = time.monotonic() - limits.STALLED_SECONDS
            for holder in list(self.holders):
                if not holder.held:
                    self.holders.discard(holder)
                elif holder.active_at < since and holder.waits_for_client:
                    self.holders.discard(holder)
                    holder.drop(
                        LimitError(
                            f"the rest of the request did not come in {limits.STALLED_SECONDS}"
                            " seconds"
                        )
                    )
            working.give_back()
