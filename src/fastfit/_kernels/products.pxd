# Products of a block of columns with one vector, in working precision and in double-double.
#
# A loop over the rows keeps the sums of up to six columns in registers. Its width and flags are
# constants at each call, so the C compiler unrolls it. Each sum takes the rows in order, whatever
# the width, which keeps the results the same to the bit.

from fastfit._kernels.compensated cimport add, add_anchored, add_finer, two_sum
from fastfit._kernels.panel cimport Upcoming, fetch_ahead
from fastfit._kernels.simd cimport (
    entry, fmadd, mask, only, product_minus, routine, skip, splat, tile_width, total, vabs,
    vec,
)


cdef enum:
    MAX_TILE = 6

cdef enum:
    # The precision of a product, and of its vector.
    PLAIN
    EXACT
    EXACT_WITH_LO


cdef struct Columns:
    const vec* values
    Py_ssize_t rows, count, ld
    bint across, compact
    const Upcoming* upcoming  # inputs to fetch meanwhile
    Py_ssize_t n_upcoming


cdef struct Product:
    # X'v, to be added to (g_hi, g_lo).
    const vec* v_hi
    const vec* v_lo
    vec anchor
    mask lanes
    vec* g_hi
    vec* g_lo


cdef inline Upcoming to_fetch(const Columns* X, Py_ssize_t j) noexcept nogil:
    return X.upcoming[j] if j < X.n_upcoming else Upcoming(<char*>X.values, 0)


cdef inline void product_tile(
    const Columns* X, const Product* job, Py_ssize_t first, int width, bint compact, int exact
) noexcept nogil:
    cdef vec hi[MAX_TILE]
    cdef vec lo[MAX_TILE]
    cdef Py_ssize_t i, t, ld = X.ld
    cdef const vec* values = skip(X.values, first * ld, compact)
    cdef Upcoming upcoming = to_fetch(X, first)
    cdef vec x
    for t in range(width):
        hi[t], lo[t] = job.anchor if exact else splat(0), splat(0)
    for i in range(X.rows):
        fetch_ahead(upcoming, i)
        for t in range(width):
            x = entry(values, t * ld + i, compact)
            if exact == EXACT_WITH_LO:
                lo[t] += fmadd(x, job.v_lo[i], add_anchored(hi + t, x, job.v_hi[i]))
            elif exact:
                lo[t] += add_anchored(hi + t, x, job.v_hi[i])
            else:
                hi[t] = fmadd(x, job.v_hi[i], hi[t])
    for t in range(width):
        if exact:
            # Lanes that share an anchor hold multiples of one unit, so their total is exact.
            add(
                job.g_hi + first + t, job.g_lo + first + t,
                only(job.lanes, total(hi[t] - job.anchor, X.across)),
                only(job.lanes, total(lo[t], X.across)),
            )
        else:
            job.g_hi[first + t] += total(hi[t], X.across)


cdef inline void product_tiles(
    const Columns* X, const Product* job, bint compact, int exact
) noexcept nogil:
    cdef Py_ssize_t width, first = 0
    while first < X.count:
        width = tile_width(X.count - first, MAX_TILE)
        if width == 1:
            product_tile(X, job, first, 1, compact, exact)
        elif width == 2:
            product_tile(X, job, first, 2, compact, exact)
        elif width == 3:
            product_tile(X, job, first, 3, compact, exact)
        elif width == 4:
            product_tile(X, job, first, 4, compact, exact)
        elif width == 5:
            product_tile(X, job, first, 5, compact, exact)
        else:
            product_tile(X, job, first, 6, compact, exact)
        first += width


cdef inline routine add_dots(const Columns* X, const vec* v, vec* g) noexcept nogil:
    """g += X'v."""
    cdef Product job
    job.v_hi, job.g_hi = v, g
    if X.compact:
        product_tiles(X, &job, True, PLAIN)
    else:
        product_tiles(X, &job, False, PLAIN)


cdef inline routine add_exact_dots(
    const Columns* X, const vec* v_hi, const vec* v_lo, vec size, mask lanes, vec* g_hi,
    vec* g_lo,
) noexcept nogil:
    """g += X'v in double-double in these lanes, given |X| <= 1 and sum(|v|) <= size.

    v_lo may be NULL.
    """
    cdef Product job
    job.v_hi, job.v_lo, job.g_hi, job.g_lo = v_hi, v_lo, g_hi, g_lo
    job.anchor, job.lanes = splat(4) * size, lanes
    if v_lo and X.compact:
        product_tiles(X, &job, True, EXACT_WITH_LO)
    elif v_lo:
        product_tiles(X, &job, False, EXACT_WITH_LO)
    elif X.compact:
        product_tiles(X, &job, True, EXACT)
    else:
        product_tiles(X, &job, False, EXACT)


cdef inline routine add_finer_dots(
    const Columns* X, const vec* v_hi, const vec* v_lo, vec size, mask lanes, vec* g_hi,
    vec* g_lo, vec* g_tail,
) noexcept nogil:
    """As add_exact_dots, with the low parts anchored in their turn, for a third word.

    The gradient's error reaches the coefficients times the square of the condition number.
    """
    cdef Py_ssize_t i, j
    cdef vec anchor = splat(4) * size, one = splat(1), x, product, hi, middle, lo
    # Ample for any block, and the same for all, so that a lane does not feel its neighbours.
    cdef vec second_anchor = splat(2.0 ** -32) * anchor
    for j in range(X.count):
        hi, middle, lo = anchor, second_anchor, splat(0)
        for i in range(X.rows):
            x = entry(X.values, j * X.ld + i, X.compact)
            product = x * v_hi[i]
            lo += add_anchored(&middle, one, add_anchored(&hi, one, product))
            lo += add_anchored(&middle, one, product_minus(x, v_hi[i], product))
            lo += add_anchored(&middle, x, v_lo[i])
        add_finer(
            g_hi + j, g_lo + j, g_tail + j, only(lanes, total(hi - anchor, X.across)),
            only(lanes, total(middle - second_anchor, X.across)), only(lanes, total(lo, X.across)),
        )


cdef struct Misfit:
    # e = X b - y. The sum of each row starts at start_hi + start_lo, which is the anchor plus
    # the terms of the columns before `first`.
    const vec* b
    const vec* y
    Py_ssize_t first
    Upcoming upcoming
    vec anchor, start_hi, start_lo
    vec* e_hi
    vec* e_lo


cdef inline void misfit_rows(
    const Columns* X, const Misfit* job, Py_ssize_t i, int height, bint compact
) noexcept nogil:
    cdef vec hi[4]
    cdef vec lo[4]
    cdef vec e
    cdef Py_ssize_t j, t
    for t in range(height):
        fetch_ahead(job.upcoming, i + t)
        hi[t] = job.start_hi - job.y[i + t]
        lo[t] = job.start_lo + ((job.start_hi - hi[t]) - job.y[i + t])
    for j in range(job.first, X.count):
        for t in range(height):
            lo[t] += add_anchored(hi + t, entry(X.values, j * X.ld + i + t, compact), job.b[j])
    for t in range(height):
        # hi is a multiple of the anchor's last place, so the short form of two_sum is exact.
        hi[t] -= job.anchor
        job.e_hi[i + t] = e = hi[t] + lo[t]
        job.e_lo[i + t] = lo[t] - (e - hi[t])


cdef inline void misfit_blocks(const Columns* X, const Misfit* job, bint compact) noexcept nogil:
    cdef Py_ssize_t i, rows = X.rows
    for i in range(rows >> 2):
        misfit_rows(X, job, 4 * i, 4, compact)
    for i in range(rows & ~3, rows):
        misfit_rows(X, job, i, 1, compact)


cdef inline routine exact_misfit(
    const Columns* X, bint ones_first, const vec* b, const vec* y, vec* e_hi, vec* e_lo
) noexcept nogil:
    """e = X b - y in double-double, given |X| <= 1 and |y| <= 1. y may be e_hi."""
    cdef Misfit job
    cdef vec size = splat(1), constant = b[0] if ones_first else splat(0)
    cdef Py_ssize_t j
    for j in range(X.count):
        size += vabs(b[j])
    job.b, job.y, job.first, job.e_hi, job.e_lo = b, y, ones_first, e_hi, e_lo
    job.anchor, job.upcoming = splat(4) * size, to_fetch(X, 0)
    job.start_hi = job.anchor + constant
    job.start_lo = constant - (job.start_hi - job.anchor)
    if X.compact:
        misfit_blocks(X, &job, True)
    else:
        misfit_blocks(X, &job, False)


cdef inline void small_rows(
    const Columns* X, const vec* b, vec* e_hi, vec* e_lo, Py_ssize_t i, int height, bint compact
) noexcept nogil:
    cdef vec lo[4]
    cdef Py_ssize_t j, t
    for t in range(height):
        lo[t] = e_lo[i + t]
    for j in range(X.count):
        for t in range(height):
            lo[t] = fmadd(entry(X.values, j * X.ld + i + t, compact), b[j], lo[t])
    for t in range(height):
        two_sum(e_hi[i + t], lo[t], e_hi + i + t, e_lo + i + t)


cdef inline routine add_small_terms(
    const Columns* X, const vec* b, vec* e_hi, vec* e_lo
) noexcept nogil:
    """e += X b, where X or b consists of low parts and working precision is enough."""
    cdef Py_ssize_t i, t, rows = X.rows
    cdef Upcoming upcoming = to_fetch(X, 0)
    for i in range(rows >> 2):
        for t in range(4):
            fetch_ahead(upcoming, 4 * i + t)
        if X.compact:
            small_rows(X, b, e_hi, e_lo, 4 * i, 4, True)
        else:
            small_rows(X, b, e_hi, e_lo, 4 * i, 4, False)
    for i in range(rows & ~3, rows):
        small_rows(X, b, e_hi, e_lo, i, 1, X.compact)
