# The bounds that also size a kernel's arrays on the stack, and so must be known when it is compiled.

cdef enum:
    BLOOM_AHEAD = 128  # items hashed and prefetched before they are applied
    DEEPEST = 1024  # Count-Min's DEPTH, and how many counters it locates at a time
    POSITIONS = 256  # of a counting Bloom filter, found and prefetched at a time
    MOST_KICKS = 500  # of one add to a cuckoo filter
    STAMPS = 1024  # of ones that DGIM pushes at a time
