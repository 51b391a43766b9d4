"""What the processor can run. Compiled for the baseline, so it is safe to import anywhere."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define HAS(feature) 0
    #endif
    #define HAS_AVX2 (HAS("avx2") && HAS("fma"))
    #define HAS_AVX512 (HAS_AVX2 && HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl"))
    #ifndef ONLY_SIMD
    #define ONLY_SIMD ""
    #endif
    """
    bint HAS_AVX2, HAS_AVX512
    const char* ONLY_SIMD


def supported():
    """The instruction sets that were built and work here, best first."""
    found = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "baseline": True}
    only = ONLY_SIMD.decode()
    if only and not found[only]:
        raise ImportError(
            f"fastfit was built for {only} alone, which this processor lacks. "
            "Build it again without the simd option."
        )
    return (only,) if only else tuple([name for name, works in found.items() if works])
