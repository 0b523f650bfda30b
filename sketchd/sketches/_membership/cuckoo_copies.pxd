# The copies of cuckoo fingerprints that have no slot: a hash table with linear probing.
# It is at most three quarters full. Its order depends on a random salt, and is never saved.

from sketchd.runtime.c cimport i64, u64
from sketchd.runtime.hash cimport avalanche
from sketchd.runtime.memory cimport Table

ctypedef struct Copy:
    u64 bucket  # the lower of the two, above the ten bits of the layer
    u64 fingerprint
    i64 count  # 0 in a free entry

ctypedef Copy *p_copy

ctypedef struct Copies:
    Table table
    u64 entries  # a power of two, or 0
    u64 used
    u64 salt


cdef inline u64 entries_for(u64 used) noexcept nogil:
    cdef u64 entries = 4 if used else 0
    while entries // 4 * 3 < used:
        entries *= 2
    return entries


cdef inline p_copy copy_at(Copies *copies, u64 index) noexcept nogil:
    return <p_copy>copies.table.data + (index & (copies.entries - 1))


cdef inline p_copy find_copy(Copies *copies, Copy name) noexcept nogil:
    # Its entry, or the free one that it would take. The table has entries.
    cdef u64 index = avalanche(avalanche(name.bucket ^ copies.salt) + name.fingerprint)
    cdef p_copy entry = copy_at(copies, index)
    while entry.count and (entry.bucket != name.bucket or entry.fingerprint != name.fingerprint):
        index += 1
        entry = copy_at(copies, index)
    return entry


cdef inline i64 copies_of(Copies *copies, Copy name) noexcept nogil:
    return find_copy(copies, name).count if copies.used else 0


cdef inline void put_copies(Copies *copies, Copy more) noexcept nogil:
    cdef p_copy entry = find_copy(copies, more)
    copies.used += not entry.count
    more.count += entry.count
    entry[0] = more


cdef inline bint take_copy(Copies *copies, Copy name) noexcept nogil:
    # One of them, if there is any.
    cdef Copy moved
    if not copies.used:
        return False
    cdef p_copy entry = find_copy(copies, name)
    cdef u64 index = entry - <p_copy>copies.table.data + 1
    if not entry.count:
        return False
    entry.count -= 1
    if not entry.count:
        copies.used -= 1
        # The entries after the gap are put in again, so that no search stops short of them.
        while copy_at(copies, index).count:
            moved = copy_at(copies, index)[0]
            copy_at(copies, index).count = 0
            find_copy(copies, moved)[0] = moved
            index += 1
    return True
