# The nonlinear parts g of several smooths: g[j] = N[j] (y - the others), where N[j] is term j's
# smoother between two removals of the line in its variates. A sweep updates each in turn.
#
# The lanes hold W right-hand sides. A long system of splines is bound by its scattered reads
# instead, so there one side lies across the lanes, and its arrays are W times as small.

from fastfit._kernels.local cimport run_local
from fastfit._kernels.simd cimport (
    entry, fill, fmadd, lanes_of, prefetch, routine, skip, splat, vec
)
from fastfit._kernels.smoother cimport AHEAD, LINE_SIZE, Points, Rows, dot, keep
from fastfit._kernels.spline cimport run_spline


cdef struct System:
    Py_ssize_t n, m, depth  # vectors in an array, terms, and the directions before a restart
    bint adjoint, across, lone
    Rows* rows
    Points* points
    const vec* w  # compact, unless the side lies across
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


cdef inline void smooth_locally(System* s, Py_ssize_t term, vec* part, vec* line) noexcept nogil:
    cdef const Rows* rows = s.rows + term
    cdef Py_ssize_t i
    for i in range(s.n):
        prefetch(<char*>(s.rest + rows.order[min(i + AHEAD, s.n - 1)]))
        s.sorted[i] = s.rest[rows.order[i]]
    if s.adjoint:  # a local regression keeps a line as it is, but its adjoint does not
        find_line(rows, s.sorted, line, rows.d)
        for i in range(s.n):
            s.sorted[i] = less_line(rows, line, s.sorted[i], i, rows.d)
    run_local(rows, s.points + term, s.sorted, s.spare, s.adjoint, s.lone)
    find_line(rows, s.sorted, line, rows.d)
    for i in range(s.n):
        part[rows.order[i]] = less_line(rows, line, s.sorted[i], i, rows.d)


cdef inline void smooth_by_spline(
    System* s, Rows rows, vec* part, vec* line, bint across
) noexcept nogil:
    cdef Py_ssize_t i, n = rows.n
    cdef vec* f = s.sorted
    run_spline(&rows, <vec*>rows.gains, True, s.rest, f, s.spare, across)
    if across:
        fill(line, LINE_SIZE, 0)
        line[0] = splat(dot(NULL, rows.w, lanes_of(f), n) / n)
        line[1] = splat(dot(rows.line, rows.w, lanes_of(f), n) / n)
        part[s.n - 1] = splat(0)
    else:
        find_line(&rows, f, line, 1)
    for i in range(n):
        prefetch(<char*>skip(part, rows.order[min(i + AHEAD, n - 1)], across))
        keep(part, rows.order[i], less_line(&rows, line, entry(f, i, across), i, 1), across)


cdef inline routine update(System* s, Py_ssize_t term, bint fresh) noexcept nogil:
    """Smooth one term's partial residuals. If `fresh`, its part is not yet in `rest`."""
    cdef vec* part = s.parts + term * s.n
    cdef vec* line = s.lines + term * LINE_SIZE
    cdef Py_ssize_t i
    for i in range(0 if fresh else s.n):
        s.rest[i] += part[i]
    if s.rows[term].degree:
        smooth_locally(s, term, part, line)
    elif s.across:
        smooth_by_spline(s, s.rows[term], part, line, True)
    else:
        smooth_by_spline(s, s.rows[term], part, line, False)
    for i in range(s.n):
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
