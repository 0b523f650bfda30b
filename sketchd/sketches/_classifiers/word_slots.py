"""Hashing words, with no Python object for each."""

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.sketchd.runtime.c import p_bytes, p_u64, u32, u64
from cython.cimports.sketchd.runtime.hash import murmur

SLOT_BITS = 32
SPACE = cython.declare(cython.uchar, ord(" "))


def word_slots(texts: list, features: u64, seed: u32):
    """For each word between spaces, as i64: its text's number × 2^SLOT_BITS + its slot."""
    text: bytes
    most: cython.size_t = sum([len(text) // 2 + 1 for text in texts])
    found: bytes = PyBytes_FromStringAndSize(cython.NULL, 8 * most)
    out: p_u64 = cython.cast(p_u64, PyBytes_AS_STRING(found))
    count: cython.size_t = 0
    owner: u64 = 0
    next_owner: u64 = 1 << SLOT_BITS
    for text in texts:
        at: p_bytes = cython.cast(p_bytes, PyBytes_AS_STRING(text))
        end: p_bytes = at + len(text)
        while at < end:
            start: p_bytes = at
            while at < end and at[0] != SPACE:
                at += 1
            if at != start:
                out[count] = owner | murmur(start, at - start, seed).low % features
                count += 1
            at += 1
        owner += next_owner
    return memoryview(found)[: 8 * count]
