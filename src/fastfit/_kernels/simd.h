/* The vector types of the kernels, and the few operations that C has no operator for.
 *
 * `vec` holds W doubles and `mask` W truth values. The build defines TARGET_AVX512 or
 * TARGET_AVX2; with neither, W is 2 (SSE2, NEON, or whatever the compiler makes of it).
 */
#ifndef FASTFIT_SIMD_H
#define FASTFIT_SIMD_H

#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define OP static inline __attribute__((always_inline))

/* The return type of a function that is compiled once, with all its helpers inlined. Helpers
 * take constants that select a loop, so they must be inlined; and in a function that holds too
 * many loops the compiler gives up keeping their sums in registers. */
#define ROUTINE __attribute__((noinline, flatten)) void

#if defined(TARGET_AVX512)
#define W 8
#define X86(name) _mm512_##name
#elif defined(TARGET_AVX2)
#define W 4
#define X86(name) _mm256_##name
#else
#define W 2
#if defined(__x86_64__)
#define X86(name) _mm_##name
#endif
#endif

/* Columns that a step of Gram-Schmidt keeps in registers: of 32, or of 16. */
#if W == 8 || defined(__aarch64__)
#define TILE 6
#else
#define TILE 4
#endif

typedef double vec __attribute__((vector_size(8 * W)));
typedef uint64_t bits __attribute__((vector_size(8 * W)));

OP vec splat(double a) { return a - (vec){0}; }
OP bits splat_bits(uint64_t a) { return a + (bits){0}; }
OP vec lane_numbers(void) {
    vec a;
    for (int l = 0; l < W; l++) a[l] = l;
    return a;
}
OP vec vabs(vec a) { return (vec)((bits)a & (UINT64_MAX >> 1)); }
OP double first_lane(vec a) { return a[0]; }
OP void write_vec(double *to, vec a) { memcpy(to, &a, sizeof a); }

/* Store the first `count` lanes, from 1 to W. */
OP void write_part(double *to, vec a, int count) {
#if W == 8
    _mm512_mask_storeu_pd(to, (1 << count) - 1, a);
#else
    for (int l = 0; l < W; l++)
        if (l < count) to[l] = a[l];
#endif
}

/* Store a[0], b[0], a[1], b[1], ... */
OP void write_pairs(double *to, vec a, vec b) {
#if W == 8
    write_vec(to, _mm512_permutex2var_pd(a, _mm512_set_epi64(11, 3, 10, 2, 9, 1, 8, 0), b));
    write_vec(to + W, _mm512_permutex2var_pd(a, _mm512_set_epi64(15, 7, 14, 6, 13, 5, 12, 4), b));
#elif W == 4
    vec even = _mm256_unpacklo_pd(a, b), odd = _mm256_unpackhi_pd(a, b);
    write_vec(to, _mm256_permute2f128_pd(even, odd, 0x20));
    write_vec(to + W, _mm256_permute2f128_pd(even, odd, 0x31));
#else
    to[0] = a[0], to[1] = b[0], to[2] = a[1], to[3] = b[1];
#endif
}

/* Store W integers, each cut to `size` bytes: 1, 4 or 8. */
OP void write_integers(void *to, bits a, int size) {
    typedef uint8_t bytes __attribute__((vector_size(W)));
    typedef uint32_t words __attribute__((vector_size(4 * W)));
    bytes b = __builtin_convertvector(a, bytes);
    words w = __builtin_convertvector(a, words);
    memcpy(to, size == 1 ? (void *)&b : size == 4 ? (void *)&w : (void *)&a, W * size);
}

/* ---- Masks ---- */

#if W == 8
typedef __mmask8 mask;
#define COMPARE(a, op, b, code) _mm512_cmp_pd_mask(a, b, code)
OP vec choose(mask m, vec a, vec b) { return _mm512_mask_blend_pd(m, b, a); }
OP vec only(mask m, vec a) { return _mm512_maskz_mov_pd(m, a); }
OP int any_lane(mask m) { return m != 0; }
#else
typedef int64_t mask __attribute__((vector_size(8 * W)));
#define COMPARE(a, op, b, code) ((mask)(a op b))
OP vec only(mask m, vec a) { return (vec)(m & (mask)a); }
#if W == 4
OP vec choose(mask m, vec a, vec b) { return _mm256_blendv_pd(b, a, (vec)m); }
#else
OP vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
#endif
#ifdef X86
OP int any_lane(mask m) { return X86(movemask_pd)((vec)m) != 0; }
#else
OP int any_lane(mask m) { return (m[0] | m[1]) != 0; }
#endif
#endif

OP mask less(vec a, vec b) { return COMPARE(a, <, b, _CMP_LT_OQ); }
OP mask at_most(vec a, vec b) { return COMPARE(a, <=, b, _CMP_LE_OQ); }
OP mask equal(vec a, vec b) { return COMPARE(a, ==, b, _CMP_EQ_OQ); }
OP mask unequal(vec a, vec b) { return COMPARE(a, !=, b, _CMP_NEQ_UQ); }
OP mask is_nan(vec a) { return unequal(a, a); }
OP mask nonzero(vec a) { return unequal(a, splat(0)); }
OP mask every_lane(int truth) { return nonzero(splat(truth)); }

/* Tests for a branch that is kept out of the way: is m true anywhere, or false anywhere? */
OP int rarely(mask m) { return __builtin_expect(any_lane(m), 0); }
#if W == 4
/* Given ~m, GCC makes a blend, which is slower. */
OP int rarely_not(mask m) { return __builtin_expect(_mm256_movemask_pd((vec)m) != 15, 0); }
OP vec unless(mask m, vec a) { return _mm256_andnot_pd((vec)m, a); }
#else
OP int rarely_not(mask m) { return rarely(~m); }
OP vec unless(mask m, vec a) { return only(~m, a); }
#endif

/* ---- Arithmetic. vmin and vmax give b where a is NaN. ---- */

#if defined(X86)
OP vec vmin(vec a, vec b) { return X86(min_pd)(a, b); }
OP vec vmax(vec a, vec b) { return X86(max_pd)(a, b); }
OP vec vsqrt(vec a) { return X86(sqrt_pd)(a); }
#elif defined(__aarch64__)
OP vec vmin(vec a, vec b) { return (vec)vminnmq_f64((float64x2_t)a, (float64x2_t)b); }
OP vec vmax(vec a, vec b) { return (vec)vmaxnmq_f64((float64x2_t)a, (float64x2_t)b); }
OP vec vsqrt(vec a) { return (vec)vsqrtq_f64((float64x2_t)a); }
#else
OP vec vmin(vec a, vec b) { return choose(less(a, b), a, b); }
OP vec vmax(vec a, vec b) { return choose(less(b, a), a, b); }
OP vec vsqrt(vec a) { return (vec){__builtin_sqrt(a[0]), __builtin_sqrt(a[1])}; }
#endif

/* fmadd is a*b + c, fused where the processor can. product_minus is a*b - c with the
 * product exact on every processor, for a c close to a*b. */
#if W > 2
OP vec fmadd(vec a, vec b, vec c) { return X86(fmadd_pd)(a, b, c); }
OP vec product_minus(vec a, vec b, vec c) { return X86(fmsub_pd)(a, b, c); }
#elif defined(__aarch64__)
OP vec fmadd(vec a, vec b, vec c) {
    return (vec)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
}
OP vec product_minus(vec a, vec b, vec c) { return fmadd(a, b, -c); }
#else
OP vec fmadd(vec a, vec b, vec c) { return a * b + c; }
/* Dekker's product. The halves come from the bits, because Veltkamp's split overflows. */
OP vec upper_half(vec a) { return (vec)(((bits)a + (1 << 26)) & (UINT64_MAX << 27)); }
OP vec product_minus(vec a, vec b, vec c) {
    vec a1 = upper_half(a), a2 = a - a1, b1 = upper_half(b), b2 = b - b1, p = a * b;
    return (p - c) + (((a1 * b1 - p) + a1 * b2 + a2 * b1) + a2 * b2);
}
#endif

OP bits as_bits(vec a) { return (bits)a; }
OP vec as_vec(bits a) { return (vec)a; }

/* a, negated where b has its sign bit set. */
OP vec flip_sign(vec a, vec b) { return (vec)((bits)a ^ ((bits)b & ~(UINT64_MAX >> 1))); }

/* c[0] + c[1] x + ... for n >= 3. Odd and even powers go in separate chains, because too few
 * vectors are in flight to hide the latency of one. c[0] comes last, and is rounded once. */
OP vec power_series(vec x, const double *c, int n) {
    vec square = x * x, chain[2];
    chain[(n - 1) & 1] = splat(c[n - 1]);
    chain[n & 1] = splat(c[n - 2]);
#pragma GCC unroll 32
    for (int i = n - 3; i > 0; i--) chain[i & 1] = fmadd(chain[i & 1], square, splat(c[i]));
    return fmadd(fmadd(chain[0], x, chain[1]), x, splat(c[0]));
}
#define polynomial_at(x, ...) \
    power_series(x, (const double[]){__VA_ARGS__}, sizeof((double[]){__VA_ARGS__}) / sizeof(double))

/* ---- Powers of two. Exponents are whole numbers held in doubles. ---- */

#define INTEGER_BIAS 0x1p52

/* The least e, from -1022 up, with |a| < 2^e. */
OP vec exponent(vec a) {
    return (vec)((bits)vabs(a) >> 52 | (bits)splat(INTEGER_BIAS)) - (INTEGER_BIAS + 1022);
}

OP vec nearest(vec a) { return (a + 1.5 * INTEGER_BIAS) - 1.5 * INTEGER_BIAS; }

/* Whole numbers of magnitude below 2^51 as integers. */
OP bits to_integers(vec a) {
    return (bits)(a + 1.5 * INTEGER_BIAS) - (bits)splat(1.5 * INTEGER_BIAS);
}

/* a * 2^e, also where 2^e is itself out of range. */
#if W == 8
OP vec scaled(vec a, vec e) { return _mm512_scalef_pd(a, e); }
#else
OP vec power_of_two(vec e) { return (vec)((bits)(e + (INTEGER_BIAS + 1023)) << 52); }
OP vec scaled(vec a, vec e) {
    mask far = less(splat(1022), vabs(e));
    if (__builtin_expect(!any_lane(far), 1)) return a * power_of_two(e);
    vec whole = vmin(vmax(e, splat(-2040)), splat(2040)), half = only(far, nearest(0.5 * whole));
    return a * power_of_two(half) * power_of_two(whole - half);
}
#endif

/* ---- Checksums ---- */

OP bits halves_multiplied(bits t) {
#if W == 8
    return (bits)_mm512_mul_epu32((__m512i)t, (__m512i)(t >> 32));
#elif W == 4
    return (bits)_mm256_mul_epu32((__m256i)t, (__m256i)(t >> 32));
#elif defined(X86)
    return (bits)_mm_mul_epu32((__m128i)t, (__m128i)(t >> 32));
#elif defined(__aarch64__)
    return (bits)vmull_u32(vmovn_u64((uint64x2_t)t), vshrn_n_u64((uint64x2_t)t, 32));
#else
    return (t & UINT32_MAX) * (t >> 32);
#endif
}

/* The term of the NH hash. Keys rise evenly, so without the last xor the changes that negating
 * some round values makes could cancel in the sum. */
OP bits scramble(vec a, bits key) {
    bits t = (bits)a ^ key;
    return halves_multiplied(t) ^ t;
}

/* Fold a value into a 64-bit hash. For one value it is a bijection. */
OP vec mix(vec hash, vec a) {
    bits t = ((bits)hash ^ (bits)a) * 0xBF58476D1CE4E5B9ULL;
    t = (t ^ t >> 29) * 0x94D049BB133111EBULL;
    return (vec)(t ^ t >> 32);
}

OP bits only_bits(mask m, bits a) { return (bits)only(m, (vec)a); }

/* ---- Across the lanes. Every lane gets the same result, to the bit. ---- */

#if W == 8
#define BUTTERFLY(a, op)                          \
    a = op(a, _mm512_shuffle_f64x2(a, a, 0x4E));  \
    a = op(a, _mm512_shuffle_f64x2(a, a, 0xB1));  \
    return op(a, _mm512_permute_pd(a, 0x55))
#elif W == 4
#define BUTTERFLY(a, op)                          \
    a = op(a, _mm256_permute2f128_pd(a, a, 1));   \
    return op(a, _mm256_permute_pd(a, 5))
#else
#define BUTTERFLY(a, op) return op(a, ((vec){a[1], a[0]}))
#endif

OP vec plus(vec a, vec b) { return a + b; }
OP vec sum_lanes(vec a) { BUTTERFLY(a, plus); }
OP vec min_lanes(vec a) { BUTTERFLY(a, vmin); }
OP vec max_lanes(vec a) { BUTTERFLY(a, vmax); }

/* Transpose the W x W matrix t in place. */
OP void transpose(vec *t) {
#if W == 2
    vec first = {t[0][0], t[1][0]}, second = {t[0][1], t[1][1]};
    t[0] = first, t[1] = second;
#else
    vec u[W];
    for (int i = 0; i < W; i += 2) {
        u[i] = X86(unpacklo_pd)(t[i], t[i + 1]);
        u[i + 1] = X86(unpackhi_pd)(t[i], t[i + 1]);
    }
    for (int i = 0; i < 2; i++) {
#if W == 4
        t[i] = _mm256_permute2f128_pd(u[i], u[i + 2], 0x20);
        t[i + 2] = _mm256_permute2f128_pd(u[i], u[i + 2], 0x31);
#else
        vec a = _mm512_shuffle_f64x2(u[i], u[i + 2], 0x88);
        vec b = _mm512_shuffle_f64x2(u[i], u[i + 2], 0xDD);
        vec c = _mm512_shuffle_f64x2(u[i + 4], u[i + 6], 0x88);
        vec d = _mm512_shuffle_f64x2(u[i + 4], u[i + 6], 0xDD);
        t[i] = _mm512_shuffle_f64x2(a, c, 0x88);
        t[i + 2] = _mm512_shuffle_f64x2(b, d, 0x88);
        t[i + 4] = _mm512_shuffle_f64x2(a, c, 0xDD);
        t[i + 6] = _mm512_shuffle_f64x2(b, d, 0xDD);
#endif
    }
#endif
}

OP int lowest_bit(uint64_t a) { return __builtin_ctzll(a); }
/* Into the second level of the cache, and into the first. */
OP void prefetch(const char *address) { __builtin_prefetch(address, 0, 2); }
OP void prefetch_near(const void *address) { __builtin_prefetch(address, 0, 3); }

#endif
