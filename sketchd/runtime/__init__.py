"""Internal: what every sketch stands on: the hash, the memory budget, batches, numbers, dumps."""
