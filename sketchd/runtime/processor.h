/* Which vector instructions this machine can run, found once as a module loads.
 *
 * __builtin_cpu_supports and target_clones leave that to the compiler's runtime library. Zig's,
 * which the wheels are built with, always says "none", and so would quietly make them slower. */
#ifndef SKETCHD_PROCESSOR_H
#define SKETCHD_PROCESSOR_H

#ifdef __x86_64__
#include <cpuid.h>

static int sk_has_avx2, sk_has_avx512;

__attribute__((constructor)) static void sk_ask_processor(void) {
    const unsigned avx_state = 0x06, avx512_state = 0xe6; /* in XCR0: the registers that the OS saves */
    const unsigned wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL | bit_BMI2;
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return;
    sk_has_avx2 = (saved & avx_state) == avx_state && (b & bit_AVX2);
    /* VBMI2 marks the processors that do not lower their clock much for AVX-512. */
    sk_has_avx512 =
        (saved & avx512_state) == avx512_state && (b & wide) == wide && (c & bit_AVX512VBMI2);
}
#endif

#endif
