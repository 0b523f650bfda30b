"""Internal: the live page. It reads a server through the client, from a process of its own.

The Python here turns replies into plain descriptions of pictures, and `static/` draws them.
"""
