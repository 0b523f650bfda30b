"""Internal: the command table. Importing a module declares its commands, in the order of HELP."""

import importlib

from sketchd.commands.table import COMMANDS, GROUPS

__all__ = ["COMMANDS", "GROUPS"]

_MODULES = [
    "membership.bloom",
    "membership.counting_bloom",
    "membership.cuckoo",
    "window",
    "membership.window_bloom",
    "frequency.countmin",
    "frequency.topk",
    "frequency.window_topk",
    "distinct.counts",
    "distinct.window_distinct",
    "numeric.dgim",
    "numeric.ams",
    "numeric.window_stats",
    "numeric.tdigest",
    "numeric.ddsketch",
    "samples.reservoir",
    "samples.keyed",
    "classifiers.text",
    "rollup",
    "sketch",
    "union",
    "keys",
    "positions",
    "once",
    "commit",
    "server",
    "persistence",
    "replication",
    "help",
    "redis.session",
    "redis.transaction",
    "redis.keys",
    "redis.bloom",
    "redis.cuckoo",
    "redis.countmin",
    "redis.topk",
    "redis.distinct",
    "redis.tdigest",
]
for _module in _MODULES:
    importlib.import_module(f"{__name__}.{_module}")
