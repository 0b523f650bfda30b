"""Growable bytes that count against the memory limit."""

import cython
from cython.cimports.cpython.buffer import PyBuffer_FillInfo
from cython.cimports.libc.stdlib import free, realloc
from cython.cimports.sketchd.runtime import working
from cython.cimports.sketchd.runtime.c import leading_zeros, nothing, p_u8
from cython.cimports.sketchd.runtime.sanitizer import SANITIZED

from sketchd import limits
from sketchd.errors import LimitError
from sketchd.runtime.memory import AllocationError

SPARE_BYTES = cython.declare(cython.size_t, limits.SPARE_BUFFER_BYTES)
KEPT_BYTES = cython.declare(cython.size_t, 2 * limits.TURN_REPLY_BYTES)  # by one that is reused


def too_large(most):
    return LimitError(
        f"the reply is too large to send: it may have {most:,} bytes; ask for less at a time"
    )


@cython.final
@cython.cclass
class Buffer:
    def __dealloc__(self):
        self.empty(0)

    def __getbuffer__(self, view: cython.pointer[cython.Py_buffer], flags: cython.int):
        PyBuffer_FillInfo(view, self, self.data, self.size, True, flags)

    @cython.cfunc
    def grow(self, needed: cython.size_t) -> nothing:
        """Capacities are fixed, four to a doubling, so a refusal does not depend on how the bytes
        were cut into reads."""
        step: cython.size_t = cython.cast(cython.size_t, 1) << (61 - leading_zeros(needed | 256))
        capacity: cython.size_t = needed if SANITIZED else (needed + step - 1) & -step
        if self.most and needed > SPARE_BYTES + 1:
            if needed > self.most:
                raise too_large(self.most)
            capacity = min(capacity, self.most)
            working.require(capacity - self.capacity)
        data: cython.p_void = realloc(self.data, capacity)
        if data == cython.NULL:
            raise AllocationError(f"the system refused {capacity:,} bytes")
        working.hold(capacity - self.capacity)
        self.data = cython.cast(p_u8, data)
        self.capacity = capacity

    @cython.cfunc
    @cython.exceptval(check=False)
    def empty(self, keep: cython.size_t) -> cython.void:
        """Drop the contents, and the memory too if it is more than `keep` bytes."""
        self.size = 0
        if self.capacity > keep:
            free(self.data)
            working.hold(-self.capacity)
            self.data = cython.NULL
            self.capacity = 0

    @cython.cfunc
    def take(self) -> bytes:
        contents = cython.cast(cython.p_char, self.data)[: self.size] if self.size else b""
        self.empty(KEPT_BYTES)
        return contents

    @cython.cfunc
    def hand_over(self):
        """As `take`, but much is not copied: it comes as a view, and counts while that lives."""
        if self.size <= KEPT_BYTES:
            return self.take()
        heir: Buffer = Buffer.__new__(Buffer)
        heir.data, heir.size, heir.capacity = self.data, self.size, self.capacity
        self.data, self.size, self.capacity = cython.NULL, 0, 0
        return memoryview(heir)
