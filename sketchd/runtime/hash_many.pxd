# Apart from hash.pxd, because the header takes the compiler a while in each module that has it.

from sketchd.runtime.batch cimport p_item
from sketchd.runtime.c cimport u32
from sketchd.runtime.hash cimport Hash, absorb, finish

cdef extern from "sketchd/runtime/hash_many.h":
    # Hashes as many of the first items as it can, and returns their number.
    size_t _eights "sk_murmur_eights" (p_item items, size_t step, size_t count, u32 seed, Hash *out)


cdef inline void murmur_many(p_item items, size_t step, size_t count, u32 seed, Hash *out) noexcept:
    # Of `count` items, or with a `step` of 2 of the first of each pair.
    if count == 1:
        out[0] = finish(absorb(items.data, items.size, seed))
        return
    cdef size_t i, done = _eights(items, step, count, seed, out)
    for i in range(done, count):  # in two loops, the processor overlaps more items
        out[i] = absorb(items[i * step].data, items[i * step].size, seed)
    for i in range(done, count):
        out[i] = finish(out[i])
