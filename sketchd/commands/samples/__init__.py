"""Fair samples of a stream."""
