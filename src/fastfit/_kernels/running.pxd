# What is known of the rows so far: the triangular factor of [1, x, y], as in factor.pxd.
#
# Column j is held as u = x * scale[j] - origin[j], and there are m = k + 2 of them. The origin
# follows the weighted mean, and row 0 of U is what is left of that mean, so the two are a
# double-double and distance from zero costs no digit. A model without an intercept drops the
# constant only when it is solved.
#
# A scale is a power of 2^64, and falls when a larger value arrives: ordinary data are never
# rescaled. scale[0] belongs to the roots of the weights.
#
# A row of weight zero changes no bit, which is why a lane cannot feel its neighbours.

from fastfit._kernels.compensated cimport two_sum
from fastfit._kernels.factor cimport LEAST_PIVOT, Factor
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport take
from fastfit._kernels.simd cimport (
    any_lane, choose, exponent, fill, fmadd, less, mask, nearest, nonzero, only, put, routine,
    scaled, splat, unequal, unless, vec, vmax, vmin,
)


cdef extern from *:
    """
    #define FIRST_SCALE 0x1p960
    #define MOST_SCALED 0x1p32
    """
    const double FIRST_SCALE, MOST_SCALED


cdef struct Running:
    Py_ssize_t m
    vec* count
    vec* log_weight  # the sum over the rows; NaN once one of them had a bad value
    vec* scale
    vec* origin
    vec* d
    vec* U


cdef inline Py_ssize_t running_size(Py_ssize_t m) noexcept nogil:
    return 2 + m * (3 + m)


cdef inline Running running_at(vec* at, Py_ssize_t m) noexcept nogil:
    return Running(m, at, at + 1, at + 2, at + 2 + m, at + 2 + 2 * m, at + 2 + 3 * m)


cdef inline Factor factor_of(const Running* s) noexcept nogil:
    return Factor(False, s.U, s.d, NULL)


cdef inline routine clear(const Running* s) noexcept nogil:
    cdef Py_ssize_t j
    fill(s.count, running_size(s.m), 0)
    for j in range(s.m):
        s.scale[j], s.U[j * s.m + j] = splat(FIRST_SCALE), splat(1)


cdef inline void lay_out_running(Running* s, Arena* arena, Py_ssize_t m) noexcept nogil:
    s[0] = running_at(take(arena, running_size(m)), m)
    if arena.base:
        clear(s)


cdef inline void copy(const Running* to, const Running* s, Py_ssize_t m) noexcept nogil:
    """The diagonal of U is left out: `to` must have been cleared once."""
    cdef Py_ssize_t i, j
    for i in range(2 + 3 * m):
        to.count[i] = s.count[i]
    for i in range(m - 1):
        for j in range(i + 1, m):
            to.U[i * m + j] = s.U[i * m + j]


cdef inline void eliminate(
    const Running* s, vec* row, vec w, Py_ssize_t first, Py_ssize_t m
) noexcept nogil:
    """Merge one row, which is zero before column `first`, into the factor.

    This is Gram-Schmidt on the stacked rows without its products of zeros (Gentleman's rotation).
    """
    cdef Py_ssize_t i, j
    cdef vec* U = s.U
    cdef vec* d = s.d
    cdef vec x, weighted, pivot, inverse, old, share, left
    cdef mask kept, outweighs
    for j in range(first, m - 1):
        x = row[j]
        weighted = w * x
        pivot = fmadd(weighted, x, d[j])
        kept = less(splat(LEAST_PIVOT), pivot)
        inverse = only(kept, splat(1) / pivot)
        old, share = choose(kept, d[j] * inverse, splat(1)), weighted * inverse
        d[j], w = only(kept, pivot), w * old
        # A correction leaves exact multiples exact, but would cancel if the row outweighs U's.
        outweighs = less(old, splat(0.5))
        old = choose(outweighs, old, splat(1))
        for i in range(j + 1, m):
            left = fmadd(-x, U[j * m + i], row[i])
            U[j * m + i] = fmadd(share, choose(outweighs, row[i], left), old * U[j * m + i])
            row[i] = left
    d[m - 1] = fmadd(w * row[m - 1], row[m - 1], d[m - 1])


cdef inline routine rescale(const Running* s, vec* scale, vec* row) noexcept nogil:
    """Take these scales, which are no larger. They are overwritten.

    A pivot may underflow, so a row whose pivot changes is taken out and merged again.
    """
    cdef Py_ssize_t i, j, m = s.m
    cdef vec* ratio = scale
    cdef vec w
    cdef mask moved
    for j in range(m):
        ratio[j], s.scale[j] = scale[j] / s.scale[j], scale[j]
    for j in range(m - 1, 0, -1):
        moved = unequal(ratio[0] * ratio[j], splat(1))
        for i in range(j + 1, m):
            row[i] = s.U[j * m + i] * ratio[i]
            s.U[j * m + i] = unless(moved, row[i])
        row[j], w = ratio[j], only(moved, s.d[j] * ratio[0] * ratio[0])
        s.d[j] = unless(moved, s.d[j])
        if any_lane(nonzero(w)):
            eliminate(s, row, w, j, m)
        s.origin[j] *= ratio[j]
        s.U[j] *= ratio[j]
    s.d[0] = s.d[0] * ratio[0] * ratio[0]


cdef inline mask is_too_large(vec size, vec scale) noexcept nogil:
    return less(splat(MOST_SCALED), size * scale)


cdef inline routine make_room(const Running* s, vec* size, vec* row) noexcept nogil:
    """Rescale for values of these sizes, which are overwritten."""
    cdef Py_ssize_t j
    cdef vec e
    for j in range(s.m):
        e = vmax(vmin(nearest(exponent(size[j]) * splat(1.0 / 64)), splat(15)), splat(-15))
        e = scaled(splat(1), splat(-64) * e)
        size[j] = choose(is_too_large(size[j], s.scale[j]), e, s.scale[j])
    rescale(s, size, row)


cdef inline routine adopt(const Running* s, const Factor* factor, const vec* added) noexcept nogil:
    """Take a new factor where some weight was added, and move the origin to its mean.

    Inlined, its mask crashes GCC 12 for SSE2.
    """
    cdef Py_ssize_t i, j, m = s.m
    cdef mask lanes = nonzero(added[0])
    for i in range(m):
        put(s.d + i, lanes, factor.d[i])
        for j in range(i + 1, m):
            put(s.U + i * m + j, lanes, factor.U[i * m + j])
    for j in range(1, m):
        two_sum(s.origin[j], s.U[j], s.origin + j, s.U + j)
