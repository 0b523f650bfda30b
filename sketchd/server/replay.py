"""Runs journal frames again, on an engine of their own, so that they stay out of the statistics."""

import functools
from typing import Any, cast

from sketchd import limits
from sketchd.commands.context import Context
from sketchd.keyspace import Keyspace
from sketchd.runtime import memory
from sketchd.server.clock import free_all_expired
from sketchd.server.engine import Engine
from sketchd.server.watch import Watch


class Replayer:
    """As much of a `Host` as writes use."""

    def __init__(self, keyspace: Keyspace) -> None:
        self.keyspace = keyspace
        self.engine = Engine(keyspace, Watch())
        self._context = Context(cast(Any, self))
        self.run = functools.partial(self.engine.replay, self._context)  # with no sweeping
        self._sweep_above = 0  # bytes in use

    def fresh_seed(self) -> int:
        return self.engine.fresh_seed()

    def __call__(self, clock: int, seed: int, requests: bytes) -> None:
        # A short journal can make more keys than memory holds, if they expired as it went on.
        # Sweeping only after growth by a share keeps the whole replay linear.
        if memory.used() > self._sweep_above:
            self.keyspace.advance(clock)
            free_all_expired(self.keyspace)
            self._sweep_above = memory.used() + max(limits.MIB, memory.used() // 16)
        self.run(clock, seed, requests)
