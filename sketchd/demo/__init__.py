"""Internal: `sketchd demo`'s generated web log, the keys made from it, and its questions."""
