"""The lock that lets threads share sketches.

Compiled code keeps pointers across calls into Python, where another thread could run and free what
they point to. One lock serves all sketches: kernels hold the interpreter's lock anyway, and a small
key has no bytes to spare. Never run a caller's iterator under it, as that may wait for a thread.
"""

import os
import threading

LOCK = threading.RLock()
os.register_at_fork(before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release)
