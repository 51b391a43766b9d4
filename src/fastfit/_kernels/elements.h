/* Reading NumPy's real dtypes as doubles, at any alignment and in either byte order. */
#ifndef FASTFIT_ELEMENTS_H
#define FASTFIT_ELEMENTS_H

#include <stddef.h>

#include "simd.h"

#define AS(type, raw) ({ type value; memcpy(&value, raw, sizeof value); value; })

OP double from_half(uint16_t h) {
    /* Widen the fields in place; the product then corrects the exponent's bias. */
    uint64_t sign = (uint64_t)(h & 0x8000) << 48, rest = h & 0x7FFF, wide = sign | rest << 42;
    if (rest < 0x400) return (sign ? -0x1p-24 : 0x1p-24) * (int)rest;
    if (rest >= 0x7C00) wide |= (uint64_t)0x7FF << 52;
    return AS(double, &wide) * 0x1p1008;
}

/* `kind` is NumPy's letter. With constant arguments this is one load and one conversion. */
OP double read_one(const char *from, char kind, int size, int swapped) {
    if (size > 8) return AS(long double, from);
    if (size == 1) return kind == 'i' ? AS(int8_t, from) : AS(uint8_t, from);
    if (size == 2) {
        uint16_t raw = swapped ? __builtin_bswap16(AS(uint16_t, from)) : AS(uint16_t, from);
        return kind == 'f' ? from_half(raw) : kind == 'i' ? (int16_t)raw : raw;
    }
    if (size == 4) {
        uint32_t raw = swapped ? __builtin_bswap32(AS(uint32_t, from)) : AS(uint32_t, from);
        return kind == 'f' ? (double)AS(float, &raw) : kind == 'i' ? (double)(int32_t)raw : raw;
    }
    uint64_t raw = swapped ? __builtin_bswap64(AS(uint64_t, from)) : AS(uint64_t, from);
    return kind == 'f' ? AS(double, &raw) : kind == 'i' ? (double)(int64_t)raw : (double)raw;
}

/* One element from each of W places. */
OP vec read_each(const char *const *from, ptrdiff_t offset, char kind, int size, int swapped) {
#define AT(l) read_one(from[l] + offset, kind, size, swapped)
#if W == 8
    return (vec){AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};
#elif W == 4
    return (vec){AT(0), AT(1), AT(2), AT(3)};
#else
    return (vec){AT(0), AT(1)};
#endif
#undef AT
}

/* W consecutive elements in native byte order. */
OP vec read_vec(const char *from, char kind, int size) {
    if (kind == 'f' && size == 8) {
        vec a = AS(vec, from);
#if W > 2
        __asm__("" : "+v"(a)); /* or GCC loads it again for each use, across two cache lines */
#endif
        return a;
    }
#if W > 2
#if W == 8
#define WIDEN(name, raw) _mm256_##name(raw)
    typedef __m256 floats;
    typedef __m256i integers;
#else
#define WIDEN(name, raw) _mm_##name(raw)
    typedef __m128 floats;
    typedef __m128i integers;
#endif
    if (kind == 'f' && size == 4) return X86(cvtps_pd)(AS(floats, from));
    if (kind == 'i' && size == 4) return X86(cvtepi32_pd)(AS(integers, from));
    if (kind != 'f' && size <= 2) {
        __m128i raw = W * size == 16  ? AS(__m128i, from)
                      : W * size == 8 ? _mm_cvtsi64_si128(AS(int64_t, from))
                                      : _mm_cvtsi32_si128(AS(int32_t, from));
        return X86(cvtepi32_pd)(
            size == 1 ? (kind == 'i' ? WIDEN(cvtepi8_epi32, raw) : WIDEN(cvtepu8_epi32, raw))
                      : (kind == 'i' ? WIDEN(cvtepi16_epi32, raw) : WIDEN(cvtepu16_epi32, raw)));
    }
#endif
    vec a;
    for (int l = 0; l < W; l++) a[l] = read_one(from + l * size, kind, size, 0);
    return a;
}

#endif
