"""Redis's glob patterns, matched in one pass with no backtracking (shift-and).

Bit i of the state says that the pattern's first i characters, stars aside, match the bytes so far.
A byte moves each bit up by one if the next character takes it, and a bit before a star also stays.

Example: `a*b` on "axb" goes through the states 001, 010, 010 and 110, and bit 2 is the end.
"""

import re

import cython
from cython.cimports.cpython.bytes import PyBytes_AS_STRING
from cython.cimports.sketchd.runtime.c import p_bytes, p_u64, u64

from sketchd import limits
from sketchd.errors import LimitError

_TOKEN = re.compile(rb"\\.|\[(\^?)((?:\\.|[^\]])*+)\]?|.", re.DOTALL)
_MEMBER = re.compile(rb"\\(.)|(.)-(.)|(.)", re.DOTALL)


def _taken_by(token):
    """The bytes that one character of a pattern stands for."""
    if token[2] is None:
        return bytes(range(256)) if token[0] == b"?" else token[0][-1:]
    members = set()
    for escaped, first, last, plain in _MEMBER.findall(token[2]):
        ends = escaped + first + last + plain
        members.update(range(min(ends), max(ends) + 1))
    return bytes(set(range(256)) - members if token[1] else members)


@cython.final
@cython.cclass
class Glob:
    extra_steps = cython.declare(u64, visibility="readonly")  # so far, beyond one for each byte

    _length: cython.size_t  # characters other than stars
    _words: cython.size_t  # in a row of bits
    _rows: bytearray
    _takes: p_u64  # a row for each byte: the characters that take it
    _stays: p_u64
    _state: p_u64

    def __cinit__(self, pattern: bytes):
        byte: cython.uchar
        if len(pattern) > limits.PATTERN_BYTES:
            raise LimitError(f"a pattern may have {limits.PATTERN_BYTES:,} bytes")
        tokens = list(_TOKEN.finditer(pattern))
        self._words = sum([token[0] != b"*" for token in tokens]) // 64 + 1
        self._rows = bytearray(8 * self._words * (256 + 2))
        self._takes = cython.cast(p_u64, cython.cast(cython.p_char, self._rows))
        self._stays = self._takes + 256 * self._words
        self._state = self._stays + self._words
        for token in tokens:
            is_star: cython.bint = token[0] == b"*"
            self._length += not is_star
            bit: u64 = cython.cast(u64, 1) << self._length % 64
            if is_star:
                self._stays[self._length // 64] |= bit
            else:
                for byte in cython.cast(bytes, _taken_by(token)):
                    self._takes[byte * self._words + self._length // 64] |= bit

    def match(self, name: bytes):
        """Does the whole name fit the pattern?"""
        data: p_bytes = cython.cast(p_bytes, PyBytes_AS_STRING(name))
        size: cython.size_t = len(name)
        state: p_u64 = self._state
        last: cython.size_t = self._length // 64
        end: u64 = cython.cast(u64, 1) << self._length % 64
        final: u64 = self._stays[last] & end  # after a closing star, the rest does not matter
        reached: cython.size_t = 1  # the words that have had a bit
        i: cython.size_t
        word: cython.size_t
        if size < self._length:
            return False
        for word in range(self._words):
            state[word] = word == 0
        for i in range(size):
            takes: p_u64 = self._takes + data[i] * self._words
            carry: u64 = 0
            alive: u64 = 0
            reached += reached <= last and state[reached - 1] >> 63
            self.extra_steps += reached - 1
            for word in range(reached):
                before: u64 = state[word]
                state[word] = (before << 1 | carry) & takes[word] | before & self._stays[word]
                carry = before >> 63
                alive |= state[word]
            if not alive or state[last] & final:
                break
        return state[last] & end != 0
