"""The passing of time between requests: the keyspace's clock, and freeing the keys that expire."""

import asyncio
import logging
import time

from sketchd.keyspace import Keyspace, free_flushed

log = logging.getLogger("sketchd")

_TICK_SECONDS = 0.1
_STEP = 2000  # buckets looked at, or keys freed
_STRIDE = 20  # buckets
_PACE = 0.99  # of a clock that is ahead of the system's, so that the two meet again
_NOTICED_MICROSECONDS = 2_000_000


def free_all_expired(keyspace: Keyspace) -> None:
    """In one go, so only while there are no clients."""
    keyspace.sweep(2**32)
    while free_flushed():
        pass


def _sweep_step(keyspace: Keyspace) -> int:
    """Keys are counted too: a table that shrinks in mid-sweep crowds the rest into few buckets."""
    freed = 0
    for _ in range(_STEP // _STRIDE):
        if freed < _STEP:
            freed += keyspace.sweep(_STRIDE)
    return freed


async def keep_time(keyspace: Keyspace) -> None:
    """Advance the clock, and sweep in bounded steps, until cancelled.

    When the system's clock is set back, ours cannot follow. Nor may it stand and wait, perhaps for
    years, since no key would expire and no window would slide.
    """
    earliest, warned = 0, False
    while True:
        system, started = time.time_ns() // 1000, time.monotonic()
        keyspace.advance(max(system, earliest))
        now = keyspace.now
        if now - system > _NOTICED_MICROSECONDS and not warned:
            seconds = f"{(now - system) // 10**6:,}"
            log.warning("the system's clock is %s s behind the data's, which runs on", seconds)
            warned = True
        elif now == system and warned:
            log.info("the system's clock has caught up")
            warned = False
        busy = free_flushed() or _sweep_step(keyspace) > _STEP // 100
        await asyncio.sleep(0.001 if busy else _TICK_SECONDS)
        earliest = now + int((time.monotonic() - started) * _PACE * 1e6)
