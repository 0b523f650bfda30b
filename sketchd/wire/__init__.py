"""Internal: bytes to requests, and replies to bytes. No sockets."""
