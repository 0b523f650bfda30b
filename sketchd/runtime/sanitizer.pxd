cdef extern from "sketchd/runtime/sanitizer.h" nogil:
    const bint SANITIZED "SK_SANITIZED"  # a constant, so that a normal build pays nothing
    void poison "sk_poison" (const void *at, size_t size)
