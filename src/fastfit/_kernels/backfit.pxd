# The nonlinear parts g of several smooths: g[j] = N[j] (y - the others), where N[j] is term j's
# smoother between two removals of the line in its variates.
#
# A sweep updates each in turn, and is an affine map of all parts but the first. Repeating it
# creeps when the variates are correlated, so GMRES finds its fixed point. The map has only about
# as many slow directions as the terms have degrees of freedom.

from fastfit._kernels.local cimport run_local
from fastfit._kernels.simd cimport (
    any_lane, choose, every_lane, fill, fmadd, less, mask, only, prefetch, routine, splat, vec,
    vsqrt,
)
from fastfit._kernels.smoother cimport LINE_SIZE, Points, Rows
from fastfit._kernels.spline cimport run_spline


cdef enum:
    AHEAD = 24  # rows, for a prefetch
    MOST_DIRECTIONS = 120


cdef struct System:
    Py_ssize_t n, m, depth  # rows, terms, and the directions before a restart
    bint adjoint
    Rows* rows
    Points* points
    const double* w
    vec* y
    vec* rest  # y less all the parts
    vec* sorted
    vec* spare  # for the rows or the vertices of any term
    vec* parts  # m arrays
    vec* lines  # for each term, what was taken from its smooth
    vec* directions  # depth + 1 of them, each of m - 1 arrays
    vec* H  # the sweep in their terms, by columns of `depth`, rotated to a triangle


cdef inline void find_line(
    const Rows* rows, const vec* y, vec* line, Py_ssize_t d
) noexcept nogil:
    cdef vec sums[LINE_SIZE]
    cdef Py_ssize_t i, j
    cdef vec value
    fill(sums, LINE_SIZE, 0)
    for i in range(rows.n):
        value = splat(rows.w[i]) * y[i]
        sums[0] += value
        for j in range(d):
            sums[j + 1] = fmadd(splat(rows.line[j * rows.ld + i]), value, sums[j + 1])
    for j in range(LINE_SIZE):
        line[j] = sums[j] / splat(rows.n)


cdef inline vec less_line(
    const Rows* rows, const vec* line, vec value, Py_ssize_t i, Py_ssize_t d
) noexcept nogil:
    cdef Py_ssize_t j
    value -= line[0]
    for j in range(d):
        value = fmadd(splat(-rows.line[j * rows.ld + i]), line[j + 1], value)
    return value


cdef inline routine update(System* s, Py_ssize_t term, bint fresh) noexcept nogil:
    """Smooth one term's partial residuals. If `fresh`, its part is not yet in `rest`."""
    cdef const Rows* rows = s.rows + term
    cdef vec* part = s.parts + term * s.n
    cdef vec* line = s.lines + term * LINE_SIZE
    cdef Py_ssize_t i, n = s.n
    for i in range(0 if fresh else n):
        s.rest[i] += part[i]
    for i in range(n):
        prefetch(<char*>(s.rest + rows.order[min(i + AHEAD, n - 1)]))
        s.sorted[i] = s.rest[rows.order[i]]
    if rows.degree:
        if s.adjoint:  # a local regression keeps a line as it is, but its adjoint does not
            find_line(rows, s.sorted, line, rows.d)
            for i in range(n):
                s.sorted[i] = less_line(rows, line, s.sorted[i], i, rows.d)
        run_local(rows, s.points + term, s.sorted, s.spare, s.adjoint)
        find_line(rows, s.sorted, line, rows.d)
        for i in range(n):
            part[rows.order[i]] = less_line(rows, line, s.sorted[i], i, rows.d)
    else:
        run_spline(rows, <vec*>rows.gains, True, s.sorted, s.sorted, s.spare)
        find_line(rows, s.sorted, line, 1)
        for i in range(n):
            prefetch(<char*>(part + rows.order[min(i + AHEAD, n - 1)]))
            part[rows.order[i]] = less_line(rows, line, s.sorted[i], i, 1)
    for i in range(n):
        s.rest[i] -= part[i]


cdef inline routine sweep(System* s, const vec* given, bint with_y) noexcept nogil:
    """Update every part, from these values of all but the first, or from none."""
    cdef Py_ssize_t i, j, n = s.n
    cdef vec value
    for i in range(n):
        value = s.y[i] if with_y else splat(0)
        for j in range(s.m - 1 if given else 0):
            s.parts[(j + 1) * n + i] = given[j * n + i]
            value -= given[j * n + i]
        s.rest[i] = value
    for j in range(s.m):
        update(s, j, j == 0 or given == NULL)


cdef inline vec product(
    const System* s, const vec* a, const vec* b, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef vec total = splat(0)
    for j in range(count):
        for i in range(s.n):
            total = fmadd(splat(s.w[i]) * a[j * s.n + i], b[j * s.n + i], total)
    return total


cdef inline void add_multiple(vec* a, vec factor, const vec* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i] = fmadd(factor, b[i], a[i])


cdef inline void rescale(vec* a, vec factor, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        a[i] *= factor


cdef inline routine improve(
    System* s, vec* x, vec length, vec limit, mask active, vec* sweeps, double most_sweeps
) noexcept nogil:
    """One cycle of GMRES, from the first direction, which is the change that a sweep makes to x.

    A lane that is done gets directions of zero, so that the others alter none of its bits.
    """
    cdef vec* h
    cdef vec cosine[MOST_DIRECTIONS]
    cdef vec sine[MOST_DIRECTIONS]
    cdef vec along[MOST_DIRECTIONS]
    cdef Py_ssize_t i, j, k = 0, size = (s.m - 1) * s.n
    cdef vec* v = s.directions
    cdef vec miss = length, pivot
    while k < s.depth:
        active &= less(sweeps[0], splat(most_sweeps))
        if not any_lane(active):
            break
        rescale(v, only(active, splat(1) / length), size)
        sweep(s, v, False)
        sweeps[0] += only(active, splat(1))
        for i in range(size):
            v[size + i] = v[i] - s.parts[s.n + i]
        v, h = v + size, s.H + k * s.depth
        for j in range(k + 1):
            h[j] = product(s, v, s.directions + j * size, s.m - 1)
            add_multiple(v, -h[j], s.directions + j * size, size)
        length = vsqrt(product(s, v, v, s.m - 1))
        for j in range(k):
            h[j], h[j + 1] = (
                cosine[j] * h[j] + sine[j] * h[j + 1],
                cosine[j] * h[j + 1] - sine[j] * h[j],
            )
        pivot = vsqrt(h[k] * h[k] + length * length)
        active &= less(splat(2.0 ** -40), pivot)  # else two terms can take the same shape
        pivot = choose(active, pivot, splat(1))
        cosine[k], sine[k], h[k] = h[k] / pivot, length / pivot, pivot
        along[k], miss = only(active, cosine[k] * miss), -sine[k] * miss
        active &= less(limit * limit, splat(4) * miss * miss)
        k += 1
    for j in range(k - 1, -1, -1):
        h = s.H + j * s.depth
        along[j] /= h[j]
        for i in range(j):
            along[i] -= h[i] * along[j]
        add_multiple(x, along[j], s.directions + j * size, size)


cdef struct Progress:
    vec* x  # the present values of all parts but the first
    vec limit, length, sweeps
    mask active


cdef inline void begin(System* s, Progress* now, double tolerance) noexcept nogil:
    cdef Py_ssize_t i
    sweep(s, NULL, True)
    now.sweeps, now.active, now.length, now.limit = splat(1), every_lane(True), splat(0), splat(0)
    if s.m > 1:
        for i in range((s.m - 1) * s.n):
            now.x[i], s.directions[i] = splat(0), s.parts[s.n + i]
        now.limit = splat(tolerance) * vsqrt(product(s, s.y, s.y, 1))
        now.length = vsqrt(product(s, s.directions, s.directions, s.m - 1))


cdef inline void resume(System* s, Progress* now, double most_sweeps) noexcept nogil:
    """A cycle, and a sweep that gives the parts and shows how far they still move."""
    cdef Py_ssize_t i
    improve(s, now.x, now.length, now.limit, now.active, &now.sweeps, most_sweeps)
    sweep(s, now.x, True)
    for i in range((s.m - 1) * s.n):
        s.directions[i] = s.parts[s.n + i] - now.x[i]
    now.length = vsqrt(product(s, s.directions, s.directions, s.m - 1))
