/* Under AddressSanitizer nothing is allocated with room to spare, where an overrun could hide. */
#ifndef SKETCHD_SANITIZER_H
#define SKETCHD_SANITIZER_H

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define SK_SANITIZED 1
#define sk_poison(at, size) __asan_poison_memory_region(at, size)
#else
#define SK_SANITIZED 0
#define sk_poison(at, size) ((void)0)
#endif

#endif
