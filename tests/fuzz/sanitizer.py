"""Takes away the slack around inputs, in which AddressSanitizer would not see an overrun.

The product does the same for its own allocations: see `runtime/sanitizer.h`.
"""

import contextlib
import ctypes
from pathlib import Path

from sketchd.runtime import memory

ACTIVE = b"__asan_init" in Path(memory.__file__).read_bytes()


def _mark(function, address, size):
    if ACTIVE:
        getattr(ctypes.pythonapi, function)(ctypes.c_void_p(address), ctypes.c_size_t(size))


@contextlib.contextmanager
def _poisoned(address, size):
    _mark("__asan_poison_memory_region", address, size)
    try:
        yield
    finally:
        _mark("__asan_unpoison_memory_region", address, size)


def without_terminator(data):
    """Python keeps a zero after the contents of every `bytes`. The shortest ones are shared."""
    if not ACTIVE or len(data) < 2:
        return contextlib.nullcontext()
    address = ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p).value
    return _poisoned(address + len(data), 1)


@contextlib.contextmanager
def inbox_cut_to(inbox, before, size):
    """Only the bytes that have arrived, and room before them for an unfinished request."""
    address = ctypes.addressof(ctypes.c_char.from_buffer(inbox))
    headroom = len(inbox.obj) - len(inbox)
    with (
        _poisoned(address - headroom, max(0, headroom - before)),
        _poisoned(address + size, len(inbox) - size),
    ):
        yield
