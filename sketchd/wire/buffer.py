"""Growable bytes that count against the memory limit."""

import cython
from cython.cimports.libc.stdlib import free, realloc
from cython.cimports.sketchd.runtime.c import p_u8
from cython.cimports.sketchd.runtime.memory import charge

from sketchd.runtime.memory import AllocationError


@cython.final
@cython.cclass
class Buffer:
    def __dealloc__(self):
        self.empty(0)

    @cython.cfunc
    def grow(self, capacity: cython.size_t) -> cython.void:
        data: cython.p_void = realloc(self.data, capacity)
        if data == cython.NULL:
            raise AllocationError(f"the system refused {capacity:,} bytes")
        charge(capacity - self.capacity)
        self.data = cython.cast(p_u8, data)
        self.capacity = capacity

    @cython.cfunc
    def empty(self, keep: cython.size_t) -> cython.void:
        """Drop the contents, and the memory too if it is more than `keep` bytes."""
        self.size = 0
        if self.capacity > keep:
            free(self.data)
            charge(-self.capacity)
            self.data = cython.NULL
            self.capacity = 0

    @cython.cfunc
    def take(self) -> bytes:
        contents = cython.cast(cython.p_char, self.data)[: self.size] if self.size else b""
        self.empty(4 << 20)
        return contents
