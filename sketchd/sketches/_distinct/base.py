# distutils: define_macros = 'CYTHON_INLINE=inline __attribute__((always_inline))'
"""What the two distinct counts share: Flajolet-Martin bitmaps, and HyperLogLog as ExaLogLog.

Both record which cells the items have hit. The hash's high half picks a bucket. Its low half picks
a level, z × 2^t + r, where r is its lowest t bits and z the trailing zeros of the rest, at most
63 − t. The levels with one z are an octave, and each octave is half as likely as the one before.

- Flajolet-Martin has t=0, and a bucket is a u64 with a bit for each level.
- ExaLogLog's bucket is a u32 register: 0 if empty, else (highest level + 1) << 24, and in bits 23
  down to 0 whether each of the 24 levels below that was hit.

A sketch starts sparse, as sorted u32 tokens: place << 8 | level. Places split the buckets evenly
into up to 2^24, so items rarely share a token. It is dense once the items make more tokens than
1,024, or than would fill half the buckets' bytes. So the bytes depend only on the set of items.

Example, for HyperLogLog: a low half ...101000|11 has r=3 and z=3: level 15, in octave 3.
Its bucket's register goes from 0 to 16 << 24. Level 13 then sets bit 22, two below the top:

    31      24 23                     0
    [   16    | 0 1 0 0 0 ...        0 ]

Payload: the number of tokens as i32, then the tokens; or -1, then the buckets.
"""

from __future__ import annotations

import cython
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Malloc
from cython.cimports.libc.string import memcpy, memmove, memset
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import Batch, Op, Shape, p_item
from cython.cimports.sketchd.runtime.c import (
    leading_zeros,
    load32,
    nothing,
    p_bytes,
    p_u8,
    p_u32,
    p_u64,
    prefetch,
    scale,
    u8,
    u32,
    u64,
)
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.hash import Hash, murmur
from cython.cimports.sketchd.runtime.memory import Table, charge, require_bytes
from cython.cimports.sketchd.sketches._distinct.buckets import (
    BITMAP,
    REGISTER,
    forgotten_levels,
    join,
    level_of,
    mark,
    tally_bitmap,
    tally_register,
)
from cython.cimports.sketchd.sketches._distinct.likelihood import OCTAVES, Tally, likeliest

from sketchd.runtime import memory
from sketchd.runtime.answers import Estimate
from sketchd.runtime.lock import LOCK
from sketchd.sketches._distinct import estimates

MOST_TOKENS = cython.declare(cython.size_t, 1024)  # an insertion moves half of them
SUMMARY_FROM = cython.declare(cython.size_t, 4096)  # bytes of buckets; fewer are quick to read
TALLIED_ITEMS = cython.declare(cython.size_t, 64)  # a larger add lets the tally go stale
STALE = cython.declare(u8, 0)
TALLIED = cython.declare(u8, 1)
COUNTED = cython.declare(u8, 2)


@cython.cclass
class DistinctSketch(Sketch):
    """What FlajoletMartin and HyperLogLog share."""

    mergeable = True
    _merge_is_union = True

    def __dealloc__(self):
        self._hold(0)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _lay_out(self, buckets: u32, form: u8) -> cython.void:
        self._buckets, self._form = buckets, form

    @cython.cfunc
    def _same_parameters(self, other: Sketch) -> cython.bint:
        that: DistinctSketch = cython.cast(DistinctSketch, other)
        same_size: cython.bint = self._buckets == that._buckets and self._error == that._error
        return same_size and self._hash_seed == that._hash_seed

    def _reset(self):
        self._hold(0)

    # Sizes

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _place_bits(self) -> cython.int:
        """A bucket has 2^this places."""
        return leading_zeros(self._buckets - 1) - 40

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _bucket_bytes(self) -> cython.size_t:
        return self._buckets * (4 if self._form == REGISTER else 8)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _most_tokens(self) -> cython.size_t:
        return min(MOST_TOKENS, self._bucket_bytes() // 8)

    @cython.cfunc
    @cython.final
    @cython.inline
    @cython.exceptval(check=False)
    def _bytes_for(self, tokens: cython.int) -> cython.size_t:
        """The size of `_data`. Tokens get room by fours, and later by an eighth or a quarter."""
        if tokens == DENSE:
            size: cython.size_t = self._bucket_bytes()
            return size if size < SUMMARY_FROM else (size + 7) // 8 * 8 + 8
        step: cython.size_t = 4 if tokens < 32 else 1 << (61 - leading_zeros(tokens))
        return 4 * ((tokens + step - 1) & -step)

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _hold(self, tokens: cython.int) -> nothing:
        """Set the number of tokens, or DENSE, and the room that goes with it."""
        table: Table = Table(self._data, self._bytes_for(self._tokens))
        if self._summary() and self._summary()[0]:
            PyMem_Free(self._summary()[0])
            charge(-cython.sizeof(Summary))
            self._summary()[0] = cython.NULL
        size: cython.size_t = self._bytes_for(tokens)
        if size != table.size:
            self._resize(cython.address(table), size)
        self._data, self._tokens, self._fresh = table.data, tokens, STALE

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _require_room(self, more: cython.size_t) -> nothing:
        """Refuse now if so many more tokens might not fit."""
        if self._tokens == DENSE:
            return 0
        tokens: cython.size_t = self._tokens + more
        size: cython.size_t = self._bytes_for(min(tokens, self._most_tokens()))
        if tokens > self._most_tokens():
            size += self._bytes_for(DENSE)
        held: cython.size_t = self._bytes_for(self._tokens)
        if size > held:
            require_bytes(size - held)

    # Adding

    @cython.cfunc
    @cython.final
    @cython.exceptval(-1, check=True)
    def _add_token(self, token: u32) -> cython.bint:
        """Did it change the sketch, in either form?"""
        if self._tokens == DENSE:
            return mark(self._data, token >> 8 >> self._place_bits(), token & 255, self._form) != 0
        tokens: p_u32 = cython.cast(p_u32, self._data)
        count: cython.size_t = self._tokens
        at: cython.size_t = 0
        left: cython.size_t = count
        while left > 1:
            at += left // 2 if tokens[at + left // 2] <= token else 0
            left -= left // 2
        if count and tokens[at] == token:
            return False
        if count and tokens[at] < token:
            at += 1
        if count == self._most_tokens():
            self._make_dense()
            self._add_token(token)
            return True
        self._hold(count + 1)
        tokens = cython.cast(p_u32, self._data)
        memmove(tokens + at + 1, tokens + at, (count - at) * 4)
        tokens[at] = token
        return True

    @cython.cfunc
    @cython.final
    def _make_dense(self) -> nothing:
        i: cython.int
        count: cython.int = self._tokens
        sparse: Table = Table(self._data, self._bytes_for(count))
        dense: Table = Table(cython.NULL, 0)
        self._resize(cython.address(dense), self._bytes_for(DENSE))
        self._data, self._tokens = dense.data, DENSE
        for i in range(count):
            self._add_token(cython.cast(p_u32, sparse.data)[i])
        self._resize(cython.address(sparse), 0)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        batch.need_items(0, 1)
        self._require_room(batch.count)
        item: p_item = batch.items
        end: p_item = item + batch.count
        seed: u32 = self._hash_seed
        form: cython.int = self._form
        changed: u64 = 0
        if self._fresh != STALE and batch.count <= TALLIED_ITEMS:
            while item != end:
                changed |= self._add_tallied(item)
                item += 1
            batch.total = changed
            return 0
        while item != end:
            hashed: Hash = murmur(item.data, item.size, seed)
            if self._tokens != DENSE:
                place: u32 = scale(hashed.high, self._buckets << self._place_bits())
                changed |= self._add_token(place << 8 | level_of(hashed.low, form))
            elif form == REGISTER:  # written out, so that each compiles to a few instructions
                bucket: u64 = scale(hashed.high, self._buckets)
                changed |= mark(self._data, bucket, level_of(hashed.low, REGISTER), REGISTER)
            else:
                bucket = scale(hashed.high, self._buckets)
                changed |= mark(self._data, bucket, level_of(hashed.low, BITMAP), BITMAP)
            item += 1
        batch.total = changed != 0
        if changed:
            self._fresh = STALE

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _add_tallied(self, item: p_item) -> cython.bint:
        """Add to a sketch that is being read, and keep its tally up to date."""
        tally: cython.pointer[Tally] = cython.address(self._summary()[0].tally)
        hashed: Hash = murmur(item.data, item.size, self._hash_seed)
        bucket: u64 = scale(hashed.high, self._buckets)
        change: u64 = mark(self._data, bucket, level_of(hashed.low, self._form), self._form)
        level: cython.int
        if not change:
            return False
        self._fresh = TALLIED
        if self._form == BITMAP:
            tally_bitmap(change, tally)
            return True
        after: u32 = cython.cast(p_u32, self._data)[bucket]
        tally_register(after ^ change, tally, -1)
        tally_register(after, tally, 1)
        for level in range(forgotten_levels(after ^ change), forgotten_levels(after)):
            tally.known[level >> REGISTER] -= 1
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        at: cython.size_t = 0
        if self._tokens != DENSE:
            at = self._tokens * 4
            prefetch(self._data)
        elif item != cython.NULL:
            at = scale(murmur(item.data, item.size, self._hash_seed).high, self._bucket_bytes())
        prefetch(cython.cast(cython.p_void, cython.cast(cython.size_t, self._data) + at))

    def add(self, items):
        """Did the sketch change? If it did, some item was surely new."""
        return self._each(Op.ADD, Shape.CHANGED, items)

    # Counting

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _summary(self) -> cython.pointer[p_summary]:
        """Where the last count's summary hangs, which is never saved; NULL in a small sketch."""
        if self._tokens != DENSE or self._bucket_bytes() < SUMMARY_FROM:
            return cython.NULL
        return cython.cast(cython.pointer[p_summary], self._data + self._bytes_for(DENSE)) - 1

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _tally(self, tally: cython.pointer[Tally]) -> cython.void:
        words: p_u32 = cython.cast(p_u32, self._data)
        forgetting = cython.declare(u32[256])  # registers, by their forgotten levels
        places: u32 = self._buckets << (0 if self._tokens == DENSE else self._place_bits())
        i: cython.int
        for i in range(OCTAVES):
            tally.hit[i], tally.known[i] = 0, places << self._form
        if self._tokens != DENSE:
            for i in range(self._tokens):
                tally.hit[(words[i] & 255) >> self._form] += 1
        elif self._form == BITMAP:
            for i in range(self._buckets):
                tally_bitmap(cython.cast(p_u64, words)[i], tally)
        else:
            memset(forgetting, 0, cython.sizeof(forgetting))
            for i in range(self._buckets):
                tally_register(words[i], tally, 1)
                forgetting[forgotten_levels(words[i])] += 1
            for i in range(256):
                places -= forgetting[i]  # those that have forgotten level i are left
                tally.known[i >> REGISTER] -= places

    @cython.cfunc
    @cython.final
    def _likeliest(self, bounds: cython.bint):
        # Two of so few tokens so rarely collide that the likeliest count rounds to their number.
        if self._tokens != DENSE and not bounds:
            return self._tokens
        passing = cython.declare(Summary)
        summary: p_summary = cython.address(passing)
        kept: cython.pointer[p_summary] = self._summary()
        fresh: u8 = self._fresh
        if kept != cython.NULL and not kept[0] and memory.has_room_for_caches():
            kept[0] = cython.cast(p_summary, PyMem_Malloc(cython.sizeof(Summary)))
            charge(cython.sizeof(Summary) if kept[0] else 0)
        if kept and kept[0]:
            summary, self._fresh = kept[0], COUNTED
        if fresh < TALLIED:
            self._tally(cython.address(summary.tally))
        if fresh < COUNTED:
            dense: cython.bint = self._tokens == DENSE
            cells: u64 = self._buckets << self._form << (0 if dense else self._place_bits())
            # Being dense proves more items than tokens, so the count never falls at the change.
            least: cython.size_t = self._most_tokens() + 1 if dense else 0
            tally = cython.address(summary.tally)
            summary.count = likeliest(tally, 63 - self._form, 1.0 / cells, least)
        if not bounds:
            return summary.count.estimate
        return Estimate(summary.count.estimate, summary.count.low, summary.count.high)

    def _scratch_union(self, others, dense=False):
        """A passing copy for a read, which must work when memory is short."""
        with memory.unlimited():
            union: DistinctSketch = type(self)(**self.parameters)
            if dense:
                union._make_dense()
            for sketch in (self, *others):
                union.merge(sketch)
        return union

    def count_union(self, others, *, bounds=False):
        """The distinct items in this sketch and the others together. None of them changes."""
        return self._scratch_union(list(others)).count(bounds=bounds)

    def overlap(self, other):
        """What two streams share. Each count's error is in proportion to their union."""
        with LOCK:
            union = self.count_union([other])
            return estimates.overlap(self.count(), other.count(), union)

    def _status(self):
        count, low, high = self._likeliest(True)
        encoding = "dense" if self._tokens == DENSE else "sparse"
        return {"items": count, "low": low, "high": high, "encoding": encoding}

    # Merging and bytes

    def _merge(self, other: DistinctSketch):
        i: cython.int
        theirs: p_u8 = other._data
        self._fresh = STALE
        if other._tokens != DENSE:
            self._require_room(other._tokens)
            for i in range(other._tokens):
                self._add_token(cython.cast(p_u32, theirs)[i])
            return
        if self._tokens != DENSE:
            self._make_dense()
        registers: p_u32 = cython.cast(p_u32, self._data)
        for i in range(self._buckets):
            if self._form == REGISTER:
                registers[i] = join(registers[i], cython.cast(p_u32, theirs)[i])
            else:
                cython.cast(p_u64, registers)[i] |= cython.cast(p_u64, theirs)[i]

    def _save(self):
        count: cython.int = self._tokens
        size: cython.size_t = self._bucket_bytes() if count == DENSE else count * 4
        return [cython.cast(cython.p_char, cython.address(count))[:4], self._view(self._data, size)]

    def _load(self, reader: Reader):
        count: cython.int = load32(reader.raw(4))
        fits: cython.bint = DENSE <= count <= cython.cast(cython.int, self._most_tokens())
        reader.check(fits, "an impossible number of tokens")
        size: cython.size_t = self._bucket_bytes() if count == DENSE else count * 4
        data: p_bytes = reader.raw(size)
        self._hold(count)
        if size:
            memcpy(self._data, data, size)
        reader.check(self._is_sound(), "no stream gives these tokens or registers")

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _is_sound(self) -> cython.bint:
        words: p_u32 = cython.cast(p_u32, self._data)
        levels: u32 = (64 - self._form) << self._form
        i: cython.int
        for i in range(self._tokens):
            if words[i] & 255 >= levels or words[i] >> 8 >> self._place_bits() >= self._buckets:
                return False
            if i and words[i] <= words[i - 1]:
                return False
        if self._tokens == DENSE and self._form == REGISTER:
            for i in range(self._buckets):
                top: u32 = words[i] >> 24
                below_level_0: u32 = 0x1FFFFFF >> max(min(top, 25), 1)
                if top > levels or words[i] & below_level_0:
                    return False
        return True
