# Weighted modified Gram-Schmidt without square roots: X = Q U with Q'WQ = diag(d).
#
#   U  unit upper triangular, by rows; the usual R is sqrt(d) U
#   V  the inverse of U, by columns, so that inv(X'WX) = V diag(1/d) V'
#
# The rows of U with weights d have the same X'WX as the data. So the factors of blocks of rows
# are merged by stacking them and factoring again.

from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Upcoming, fetch_ahead, take
from fastfit._kernels.products cimport MAX_TILE, Columns, add_dots, to_fetch
from fastfit._kernels.simd cimport (
    TILE, W, equal, fill, fmadd, lanes_of, less, mask, only, routine, splat, tile_width, total,
    vec,
)


cdef extern from *:
    """
    /* A column is aliased when what is left of it could be rounding: that of the arithmetic, on
       the scale of the columns it depends on, or that of the caller's values, on the scale of
       their distance from zero. These are the squares of the two relative tolerances. */
    #define ARITHMETIC_NOISE 0x1p-84
    #define VALUE_NOISE 0x1p-102
    /* Rounding of rounding can shrink a pivot until its reciprocal overflows. */
    #define LEAST_PIVOT 0x1p-700
    """
    const double ARITHMETIC_NOISE, VALUE_NOISE, LEAST_PIVOT


cdef struct Factor:
    bint empty
    vec* U
    vec* d
    vec* inverse_d  # zero, like d, for an aliased column


cdef struct Judge:
    # What deciding the rank needs, and what it finds on the way.
    const vec* origin  # each column's shift
    bint powers
    Py_ssize_t count  # later columns are responses, and are never aliased
    double tolerance  # the squared relative rounding of the columns' values
    vec* V
    vec* size  # each column's weighted sum of squares
    vec* noise


cdef struct Sweep:
    # One step: take q from the columns, and multiply the first of them by all.
    const vec* source
    vec* target
    const vec* q
    const vec* pivot
    const vec* w
    const vec* along_q
    vec* dots
    Upcoming upcoming
    Py_ssize_t rows, ld
    bint across


cdef inline void lay_out_factor(Factor* factor, Arena* arena, Py_ssize_t p) noexcept nogil:
    factor.U = take(arena, p * p)
    factor.d = take(arena, p)
    factor.inverse_d = take(arena, p)


cdef inline void lay_out_judge(Judge* judge, Arena* arena, Py_ssize_t p) noexcept nogil:
    judge.V = take(arena, p * p)
    judge.size = take(arena, p)
    judge.noise = take(arena, p)
    judge.count, judge.tolerance = p, ARITHMETIC_NOISE


cdef inline void sweep_tile(
    const Sweep* step, Py_ssize_t first, int width, bint has_pivot
) noexcept nogil:
    cdef vec sums[MAX_TILE]
    cdef vec along[MAX_TILE]
    cdef vec a[MAX_TILE]
    cdef Py_ssize_t i, t, ld = step.ld
    cdef const vec* source = step.source + first * ld
    cdef vec* target = step.target + first * ld
    cdef vec weighted
    for t in range(width):
        sums[t], along[t] = splat(0), -step.along_q[first + t]
    for i in range(step.rows):
        if has_pivot:
            fetch_ahead(step.upcoming, i)
        for t in range(width):
            a[t] = fmadd(along[t], step.q[i], source[t * ld + i])
        weighted = step.w[i] * (a[0] if has_pivot else step.pivot[i])
        for t in range(width):
            target[t * ld + i] = a[t]
            sums[t] = fmadd(weighted, a[t], sums[t])
    for t in range(width):
        step.dots[first + t] = total(sums[t], step.across)


cdef inline Py_ssize_t sweep_some(
    const Sweep* step, Py_ssize_t first, Py_ssize_t p, bint has_pivot
) noexcept nogil:
    cdef Py_ssize_t width = tile_width(p - first, TILE)
    if width == 1:
        sweep_tile(step, first, 1, has_pivot)
    elif width == 2:
        sweep_tile(step, first, 2, has_pivot)
    elif width == 3:
        sweep_tile(step, first, 3, has_pivot)
    elif width == 4 or TILE == 4:
        sweep_tile(step, first, 4, has_pivot)
    elif width == 5:
        sweep_tile(step, first, 5, has_pivot)
    else:
        sweep_tile(step, first, 6, has_pivot)
    return first + width


cdef inline void invert_column(const vec* U, vec* V, Py_ssize_t j, Py_ssize_t p) noexcept nogil:
    """Column j of V. Back substitution keeps U V close to I, which the refinement relies on."""
    cdef vec* column = V + j * p
    cdef Py_ssize_t i, m
    cdef vec s
    column[j] = splat(1)
    for i in range(j - 1, -1, -1):
        s = U[i * p + j]
        for m in range(j - 1, i, -1):
            s = fmadd(U[i * p + m], column[m], s)
        column[i] = -s


cdef inline mask is_independent(
    const Judge* judge, const Factor* factor, Py_ssize_t j, Py_ssize_t p, vec d
) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec size = d, noise = splat(0), value_size = noise, u
    cdef mask independent
    invert_column(factor.U, judge.V, j, p)
    for i in range(j):
        u = factor.U[i * p + j]
        size = fmadd(u * factor.d[i], u, size)
    if j:
        # How far the column moves when x moves by its own distance from zero.
        value_size = splat(j * j) * judge.size[j - 1] if judge.powers else judge.size[0]
        value_size *= judge.origin[j] * judge.origin[j]
    judge.size[j] = size
    judge.noise[j] = splat(judge.tolerance) * size + splat(VALUE_NOISE) * value_size
    for i in range(j + 1):
        u = judge.V[j * p + i]
        noise = fmadd(u * u, judge.noise[i], noise)
    independent = less(noise, d)
    if judge.powers and j:
        # Skipping a shifted power but keeping the next would not be a model in raw powers.
        independent &= ~equal(factor.d[j - 1], splat(0))
    return independent


cdef inline void set_pivot(
    Factor* factor, Py_ssize_t j, Py_ssize_t p, const Judge* judge
) noexcept nogil:
    """Finish row j of U, which holds what is left of column j times each column."""
    cdef vec* row = factor.U + j * p
    cdef vec inverse = splat(1) / row[j]
    cdef mask kept = less(splat(LEAST_PIVOT), row[j])
    cdef Py_ssize_t m
    if judge and j < judge.count:
        kept &= is_independent(judge, factor, j, p, row[j])
    factor.d[j] = only(kept, row[j])
    factor.inverse_d[j] = inverse = only(kept, inverse)
    row[j] = splat(1)
    for m in range(j + 1, p):
        row[m] *= inverse


cdef inline void orthogonalise(
    Factor* factor, const Columns* X, const vec* w, vec* A, const Judge* judge
) noexcept nogil:
    """Factor X, given the first row of X'WX in U, and with A (which may be X) to work in.

    With a judge, decide the rank column by column and leave aliased columns out.
    """
    cdef Py_ssize_t j, m, p = X.count
    cdef vec* row = factor.U
    cdef Sweep step
    step.source, step.target, step.w = X.values, A, w
    step.rows, step.ld, step.across = X.rows, X.ld, X.across
    for j in range(p):
        if j:
            step.q, step.pivot = step.source + (j - 1) * X.ld, A + j * X.ld
            step.along_q, step.upcoming = row, to_fetch(X, j - 1)
            step.dots = row = row + p
            m = sweep_some(&step, j, p, True)
            while m < p:
                m = sweep_some(&step, m, p, False)
            step.source = A
        set_pivot(factor, j, p, judge)
    factor.empty = False


cdef inline routine factor_columns(
    Factor* factor, const Columns* X, const vec* w, bint ones_first, vec* A, vec* scratch,
    const Judge* judge,
) noexcept nogil:
    cdef const vec* weighted = w
    cdef Columns quiet = X[0]
    cdef Py_ssize_t i
    quiet.n_upcoming = 0
    if not ones_first:
        for i in range(X.rows):
            scratch[i] = w[i] * X.values[i]
        weighted = scratch
    fill(factor.U, X.count, 0)
    add_dots(&quiet, weighted, factor.U)
    orthogonalise(factor, X, w, A, judge)


cdef inline Py_ssize_t stacked_rows(Py_ssize_t p, bint across) noexcept nogil:
    return (p + W - 1) // W if across else p


cdef inline routine stack(Columns* X, vec* w, const Factor* factor) noexcept nogil:
    """Append the rows of U to the block, and d to its weights."""
    cdef Py_ssize_t i, j, p = X.count, extra = stacked_rows(p, X.across)
    cdef vec* tail
    if factor.empty:
        return
    for j in range(p + 1):
        tail = (<vec*>X.values + j * X.ld if j < p else w) + X.rows
        fill(tail, extra, 0)
        for i in range(min(j + 1, p)):
            if X.across:
                lanes_of(tail)[i] = lanes_of(factor.U + i * p + j if j < p else factor.d + i)[0]
            else:
                tail[i] = factor.U[i * p + j] if j < p else factor.d[i]
    X.rows += extra
