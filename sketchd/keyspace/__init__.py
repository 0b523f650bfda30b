"""Internal: the keys, their sketches and their expiry times."""

from sketchd.keyspace.table import NEVER, Keyspace, free_flushed

__all__ = ["NEVER", "Keyspace", "free_flushed"]
