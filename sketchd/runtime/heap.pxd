# Returns free pages to the system, where the allocator does not do so by itself.

cdef extern from *:
    """
    #ifdef __GLIBC__
    #include <malloc.h>
    #define sk_trim_heap() malloc_trim(0)
    #else
    #define sk_trim_heap()
    #endif
    """
    void trim_heap "sk_trim_heap" ()
