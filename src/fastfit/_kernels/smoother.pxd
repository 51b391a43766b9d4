# What a smooth term knows of its rows, and of the points at which it is wanted.
#
# A *system* is a set of rows with their weights. The systems of a batch lie end to end, and in
# each the rows are sorted by the first variate. The lanes hold W right-hand sides of one system.

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from fastfit._kernels.simd cimport (
    W, first_lane, fmadd, lanes_of, read_vec, splat, sum_lanes, vec
)


cdef enum:
    MOST_VARIATES = 4
    LINE_SIZE = 5  # the coefficients of a constant and of each variate
    MOST_LOCAL = 15  # those of a quadratic in four variates
    N_GAINS = 7
    AHEAD = 32  # rows, for a prefetch


cdef struct Rows:
    Py_ssize_t n, d, ld  # rows, variates, and the distance between the variates' arrays
    int degree  # of a local regression; 0 for a spline
    const int64_t* starts  # of each system
    const int64_t* order  # each sorted row's place in its system
    const double* x
    const double* w  # with a mean of 1
    const double* line  # the variates, centred and with a weighted mean product of 0 or 1
    double* gains  # a spline's, N_GAINS to a row


cdef struct Points:
    Py_ssize_t n, ld
    const int64_t* starts
    const double* x
    # A local regression is fitted at vertices. A point has one of its own, or lies in a cell that
    # has a grid of them.
    Py_ssize_t n_vertices, vertex_ld
    const int64_t* vertex_starts
    const double* vertex
    const double* radius
    const int64_t* anchor  # the nearest row, about which the local polynomial is written
    double* coef  # of the polynomial that multiplies each row's weight to give its share
    const int64_t* node  # the point's first vertex
    const double* place  # where it is in its cell, from -1 to 1; NaN at its own vertex
    const double* nodes  # where the vertices are along an axis, then their Lagrange factors


cdef inline Py_ssize_t local_size(Py_ssize_t d, int degree) noexcept nogil:
    return (d + 1) * (d + 2) // 2 if degree == 2 else d + 1


cdef inline Rows rows_of(const Rows* whole, Py_ssize_t system) noexcept nogil:
    cdef Rows rows = whole[0]
    cdef Py_ssize_t first = whole.starts[system]
    rows.n = whole.starts[system + 1] - first
    rows.order += first
    rows.x += first
    rows.w += first
    rows.line += first
    if not rows.degree:
        rows.gains += N_GAINS * first
    return rows


cdef inline Points points_of(
    const Points* whole, const Rows* rows, Py_ssize_t system
) noexcept nogil:
    cdef Points points = whole[0]
    cdef Py_ssize_t first = whole.starts[system]
    points.n = whole.starts[system + 1] - first
    points.x += first
    if rows.degree:
        points.node += first
        points.place += first
        first = whole.vertex_starts[system]
        points.n_vertices = whole.vertex_starts[system + 1] - first
        points.vertex += first
        points.radius += first
        points.anchor += first
        points.coef += first * local_size(rows.d, rows.degree)
    return points


cdef struct Sides:
    # The right-hand sides in the lanes: where each starts. Spare lanes repeat the last.
    const int64_t* start
    Py_ssize_t count


cdef inline void read_sides(
    vec* to, const double* values, Sides sides, Py_ssize_t n
) noexcept nogil:
    cdef const double* source[W]
    cdef Py_ssize_t i, lane
    cdef vec row = splat(0)
    for lane in range(W):
        source[lane] = values + sides.start[min(lane, sides.count - 1)]
    for i in range(n):
        for lane in range(W):
            lanes_of(&row)[lane] = source[lane][i]
        to[i] = row


cdef inline void read_across(vec* to, const double* values, Py_ssize_t n) noexcept nogil:
    to[(n - 1) // W] = splat(0)
    memcpy(to, values, n * sizeof(double))


cdef inline void write_lane(
    double* to, const vec* values, Py_ssize_t lane, Py_ssize_t step, double factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        to[i] = factor * lanes_of(values)[lane + i * step]


cdef inline void keep(vec* a, Py_ssize_t i, vec value, bint compact) noexcept nogil:
    """Set what `entry` reads."""
    if compact:
        lanes_of(a)[i] = first_lane(value)
    else:
        a[i] = value


cdef inline vec load(const double* a) noexcept nogil:
    return read_vec(<char*>a, b"f", 8)


cdef inline double dot(
    const double* a, const double* w, const double* b, Py_ssize_t n
) noexcept nogil:
    """The sum of a w b, or of w b if there is no a."""
    cdef vec sums = splat(0)
    cdef double rest = 0
    cdef Py_ssize_t i, whole = n // W
    for i in range(whole):
        sums = fmadd((load(a + i * W) if a else splat(1)) * load(w + i * W), load(b + i * W), sums)
    for i in range(whole * W, n):
        rest += (a[i] if a else 1) * w[i] * b[i]
    return first_lane(sum_lanes(sums)) + rest
