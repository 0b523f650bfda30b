# Counts by integer key, in the order of the keys. Only keys that were opened take room.
#
#     page | page | ... | count i64 | count i64 | ...
#
# A page stands for the 64 keys from 64 × number. Its mask has a bit for each that is open, and
# their counts follow one another from index `first`. So keys 3, 5 and 70 have the pages
# {0b101000, 0, 0} and {0b1000000, 1, 2}, and key 5 has index 0 + popcount(0b101000 & 0b11111) = 1.

from libc.string cimport memmove

from sketchd.runtime.c cimport (
    add_overflows, i64, leading_zeros, p_i64, p_u64, popcount, trailing_zeros, u32, u64,
)
from sketchd.runtime.memory cimport Table

ctypedef struct Page:
    u64 mask
    int number
    u32 first

ctypedef Page *p_page

ctypedef struct Buckets:
    Table table
    u32 pages
    u32 size

ctypedef Buckets *p_buckets


cdef inline size_t bytes_for(size_t pages, size_t size) noexcept:
    return pages * sizeof(Page) + size * sizeof(i64)


cdef inline size_t room_for(size_t pages, size_t size) noexcept:
    # The table's size: rounded up by an eighth at most, and never dependent on its history.
    cdef size_t used = bytes_for(pages, size)
    cdef size_t step = <size_t>1 << (60 - leading_zeros(used | 256))
    return (used + step - 1) & ~(step - 1)


cdef inline p_page pages_of(p_buckets buckets) noexcept:
    return <p_page>buckets.table.data


cdef inline p_i64 counts_of(p_buckets buckets) noexcept:
    return <p_i64>(pages_of(buckets) + buckets.pages)


cdef inline u64 _bit(i64 key) noexcept:
    return <u64>1 << (key & 63)


cdef inline size_t _page_near(p_buckets buckets, i64 key) noexcept:
    # The last page that is not past the key's, or else the first. There must be one.
    cdef p_page pages = pages_of(buckets)
    cdef size_t left = buckets.pages, half
    cdef size_t at = left - 1 - (pages[left - 1].number - (key >> 6))  # right unless there are gaps
    if at < left and pages[at].number == key >> 6:
        return at
    at = 0
    while left > 1:
        half = left >> 1
        at += half if pages[at + half].number <= key >> 6 else 0
        left -= half
    return at


cdef inline i64 find(p_buckets buckets, i64 key) noexcept:
    # The index of its count, or -1.
    if not buckets.pages:
        return -1
    cdef p_page page = pages_of(buckets) + _page_near(buckets, key)
    if page.number != key >> 6 or not page.mask & _bit(key):
        return -1
    return page.first + popcount(page.mask & (_bit(key) - 1))


cdef inline size_t keys_below(p_buckets buckets, i64 key) noexcept:
    if not buckets.pages:
        return 0
    cdef p_page page = pages_of(buckets) + _page_near(buckets, key)
    if page.number == key >> 6:
        return page.first + popcount(page.mask & (_bit(key) - 1))
    return page.first + popcount(page.mask) if page.number < key >> 6 else 0


cdef inline bint has_page(p_buckets buckets, i64 key) noexcept:
    return buckets.pages and pages_of(buckets)[_page_near(buckets, key)].number == key >> 6


cdef inline void insert(p_buckets buckets, i64 key) noexcept:
    # Open a new key, with a count of 0. The table has the room.
    cdef p_page pages = pages_of(buckets)
    cdef size_t index = keys_below(buckets, key), at = 0, later
    if buckets.pages:
        at = _page_near(buckets, key)
        at += pages[at].number < key >> 6
    if not has_page(buckets, key):
        memmove(pages + at + 1, pages + at, bytes_for(buckets.pages - at, buckets.size))
        pages[at] = Page(0, key >> 6, index)
        buckets.pages += 1
    pages[at].mask |= _bit(key)
    for later in range(at + 1, buckets.pages):
        pages[later].first += 1
    cdef p_i64 count = counts_of(buckets) + index
    memmove(count + 1, count, bytes_for(0, buckets.size - index))
    count[0] = 0
    buckets.size += 1


cdef inline i64 key_at(p_buckets buckets, size_t index) noexcept:
    cdef p_page page = pages_of(buckets)
    cdef size_t left = buckets.pages, half, _
    while left > 1:
        half = left >> 1
        page += half if page[half].first <= index else 0
        left -= half
    cdef u64 mask = page.mask
    for _ in range(index - page.first):
        mask &= mask - 1
    return 64 * <i64>page.number + trailing_zeros(mask)


cdef inline void list_keys(p_buckets buckets, p_i64 keys) noexcept:
    cdef size_t at
    cdef u64 mask
    for at in range(buckets.pages):
        mask = pages_of(buckets)[at].mask
        while mask:
            keys[0] = 64 * <i64>pages_of(buckets)[at].number + trailing_zeros(mask)
            keys += 1
            mask &= mask - 1


# Many keys are opened at once by marking them in masks for a whole range of pages, from `lowest`.

cdef inline void mark(p_u64 masks, i64 lowest, i64 key) noexcept:
    masks[(key >> 6) - lowest] |= _bit(key)


cdef inline Buckets measure(p_u64 masks, size_t count) noexcept:
    # Its table is still to be made.
    cdef Buckets buckets = Buckets(Table(NULL, 0), 0, 0)
    cdef size_t i
    for i in range(count):
        if masks[i]:
            buckets.pages += 1
            buckets.size += popcount(masks[i])
    return buckets


cdef inline void lay_out(p_buckets buckets, p_u64 masks, i64 lowest, size_t count) noexcept:
    cdef p_page page = pages_of(buckets)
    cdef size_t i, first = 0
    for i in range(count):
        if masks[i]:
            page[0] = Page(masks[i], lowest + <i64>i, first)
            first += popcount(masks[i])
            page += 1


cdef inline i64 checked_total(p_buckets buckets) noexcept:
    # For a loaded table: the sum of the counts, or -1 if it is not one that adds could give.
    cdef p_page pages = pages_of(buckets)
    cdef p_i64 counts = counts_of(buckets)
    cdef size_t i, size = 0
    cdef i64 total = 0
    for i in range(buckets.pages):
        if not pages[i].mask or pages[i].first != size:
            return -1
        if i and pages[i].number <= pages[i - 1].number:
            return -1
        size += popcount(pages[i].mask)
    for i in range(buckets.size):
        if counts[i] <= 0 or add_overflows(total, counts[i], &total):
            return -1
    return total if size == buckets.size else -1
