# Cython takes `vec` for a double and `mask` for an integer, and so passes a*b + c and m & ~n
# to the C compiler unchanged. A scalar needs an explicit splat.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "simd.h" nogil:
    enum:
        W
        TILE

    ctypedef void routine "ROUTINE"
    ctypedef double vec
    ctypedef unsigned int mask
    ctypedef unsigned long long bits

    vec splat(double a)
    bits splat_bits(uint64_t a)
    vec lane_numbers()
    double first_lane(vec a)
    void write_vec(double* to, vec a)
    void write_part(double* to, vec a, int count)
    void write_pairs(double* to, vec a, vec b)
    void write_integers(void* to, bits a, int size)

    vec choose(mask m, vec a, vec b)
    vec only(mask m, vec a)
    bint any_lane(mask m)
    mask every_lane(bint truth)
    mask less(vec a, vec b)
    mask at_most(vec a, vec b)
    mask equal(vec a, vec b)
    mask unequal(vec a, vec b)
    mask is_nan(vec a)
    mask nonzero(vec a)
    bint rarely(mask m)
    bint rarely_not(mask m)
    vec unless(mask m, vec a)

    vec vabs(vec a)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vsqrt(vec a)
    vec fmadd(vec a, vec b, vec c)
    vec product_minus(vec a, vec b, vec c)
    vec exponent(vec a)
    vec nearest(vec a)
    bits to_integers(vec a)
    vec scaled(vec a, vec e)
    bits as_bits(vec a)
    vec as_vec(bits a)
    vec flip_sign(vec a, vec b)
    vec polynomial_at(vec x, ...)

    bits scramble(vec a, bits key)
    vec mix(vec hash, vec a)
    bits only_bits(mask m, bits a)

    vec sum_lanes(vec a)
    vec min_lanes(vec a)
    vec max_lanes(vec a)
    void transpose(vec* t)
    int lowest_bit(uint64_t a)
    void prefetch(const char* address)
    void prefetch_near(const void* address)


cdef extern from "elements.h" nogil:
    double read_one(const char* address, char kind, int size, bint swapped)
    vec read_each(const char** places, Py_ssize_t offset, char kind, int size, bint swapped)
    vec read_vec(const char* address, char kind, int size)


cdef inline double* lanes_of(const vec* a) noexcept nogil:
    return <double*>a


cdef inline int64_t* integers_of(const bits* a) noexcept nogil:
    return <int64_t*>a


cdef inline vec entry(const vec* a, Py_ssize_t i, bint compact) noexcept nogil:
    """a[i]. A compact array is the same in every lane, and stores each value once."""
    if compact:
        return splat(lanes_of(a)[i])
    return a[i]


cdef inline const vec* skip(const vec* a, Py_ssize_t count, bint compact) noexcept nogil:
    """The address of a[count]."""
    if compact:
        return <const vec*>(lanes_of(a) + count)
    return a + count


cdef inline vec total(vec a, bint across) noexcept nogil:
    """Complete a sum over rows, which for one fit laid across the lanes spans them all."""
    if across:
        return sum_lanes(a)
    return a


cdef inline void fill(vec* a, Py_ssize_t count, double value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i] = splat(value)


cdef inline Py_ssize_t tile_width(Py_ssize_t columns, Py_ssize_t most) noexcept nogil:
    """How many of these columns the next loop takes, so that no loop is left very narrow."""
    if columns <= most:
        return columns
    if columns < 2 * most:
        return (columns + 1) >> 1
    return most


cdef inline void put(vec* a, mask lanes, vec value) noexcept nogil:
    a[0] = choose(lanes, value, a[0])
