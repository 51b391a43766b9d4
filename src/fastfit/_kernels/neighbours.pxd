# The distance from a point that takes in a given number of rows.

from libc.math cimport INFINITY, fabs, floor, sqrt
from libc.stdint cimport int64_t, uint64_t

from fastfit._kernels.simd cimport W, any_lane, less, read_vec, splat, vec, write_vec
from fastfit._kernels.smoother cimport Rows
from fastfit._kernels.spline cimport rows_up_to


cdef enum:
    LEAST_SAMPLED = 400  # rows


cdef inline double smallest(double* a, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The value of rank k, from 0. Those after it in the array are then no smaller."""
    cdef Py_ssize_t i, below, most, first = 0
    cdef double pivot, value, u, v
    cdef uint64_t draw = 1
    while n - first > 1:
        # Distances fall and then rise along sorted rows, so the ends would be poor pivots.
        draw = draw * 6364136223846793005ULL + 1442695040888963407ULL
        u = a[first + ((draw >> 48) * (n - first) >> 16)]
        v = a[first + ((draw >> 32 & 0xFFFF) * (n - first) >> 16)]
        pivot = a[(first + n) >> 1]
        pivot, below = max(min(u, v), min(max(u, v), pivot)), first
        for i in range(first, n):  # without a branch, which would be mispredicted
            value, a[i] = a[i], a[below]
            a[below] = value
            below += value < pivot
        if k < below:
            n = below
        elif 8 * (below - first) > n - first:
            first = below
        else:  # perhaps because of ties
            most = below
            for i in range(below, n):
                value, a[i] = a[i], a[most]
                a[most] = value
                most += value <= pivot
            if k < most:
                return pivot
            first = most
    return a[k]


cdef inline double reach_along(const Rows* rows, double x, Py_ssize_t count) noexcept nogil:
    """The distance from x that takes in this many rows of one variate."""
    cdef Py_ssize_t first = 0, last = rows.n - count, middle
    while first < last:
        middle = (first + last) >> 1
        if x - rows.x[middle] > rows.x[middle + count] - x:
            first = middle + 1
        else:
            last = middle
    return max(x - rows.x[first], rows.x[first + count - 1] - x)


cdef inline Py_ssize_t find_squares(
    const Rows* rows, const double* x, Py_ssize_t ld, double* squares
) noexcept nogil:
    """Each row's squared distance from x, and the nearest row."""
    cdef Py_ssize_t i, j, k, nearest = 0, whole = rows.n // W
    cdef vec u, square, least = splat(INFINITY)
    cdef double lowest = INFINITY
    for i in range(whole):
        square = splat(0)
        for j in range(rows.d):
            u = read_vec(<char*>(rows.x + j * rows.ld + i * W), b"f", 8) - splat(x[j * ld])
            square += u * u
        write_vec(squares + i * W, square)
        if any_lane(less(square, least)):
            for k in range(i * W, i * W + W):
                if squares[k] < lowest:
                    lowest, nearest = squares[k], k
            least = splat(lowest)
    for k in range(whole * W, rows.n):
        squares[k] = 0
        for j in range(rows.d):
            squares[k] += (rows.x[j * rows.ld + k] - x[j * ld]) ** 2
        if squares[k] < lowest:
            lowest, nearest = squares[k], k
    return nearest


cdef inline Py_ssize_t narrow(
    const Rows* rows, const double* x, Py_ssize_t ld, Py_ssize_t* count, int64_t* anchor,
    double* squares,
) noexcept nogil:
    """Keep only the squares that a sample puts near this rank, and return how many.

    `count` becomes the rank among them. If the sample misleads, nothing is kept.
    """
    cdef Py_ssize_t i, j, first, m = 0, kept = 0, below = 0, step = <Py_ssize_t>sqrt(rows.n) // 4
    cdef double low = 0, high = INFINITY, value, rank = <double>count[0] / step
    cdef double margin = 2 + 2.5 * sqrt(rank * (1 - <double>count[0] / rows.n))
    cdef Rows slab = rows[0]
    while m * step < rows.n:
        value = 0
        for j in range(rows.d):
            value += (rows.x[j * rows.ld + m * step] - x[j * ld]) ** 2
        squares[m] = value
        m += 1
    if rank + margin < m:
        high = smallest(squares, m, <Py_ssize_t>(rank + margin))
    if rank > margin:
        low = smallest(squares, m, <Py_ssize_t>(rank - margin))
    value = 1.001 * sqrt(high) + 2.0 ** -50 * fabs(x[0]) + 2.0 ** -500
    first = rows_up_to(rows.x, rows.n, x[0] - value)
    slab.x, slab.n = rows.x + first, rows_up_to(rows.x, rows.n, x[0] + value) - first
    anchor[0] = first + find_squares(&slab, x, ld, squares)
    for i in range(slab.n):
        value = squares[i]
        squares[kept] = value
        below += value < low
        kept += (value >= low) & (value <= high)
    if not below < count[0] < below + kept:
        return 0
    count[0] -= below
    return kept


cdef inline double find_radius(
    const Rows* rows, const double* x, Py_ssize_t ld, double neighbours, int64_t* anchor,
    double* squares,
) noexcept nogil:
    """A fraction of a neighbour is part of the way to the next. Also find the nearest row."""
    cdef Py_ssize_t i, n = rows.n, count = <Py_ssize_t>min(floor(neighbours), <double>n)
    cdef Py_ssize_t rank = count, kept = 0
    cdef double radius, further = INFINITY
    if rows.d == 1:
        i = min(rows_up_to(rows.x, n, x[0]), n - 1)
        anchor[0] = i - (i > 0 and x[0] - rows.x[i - 1] <= rows.x[i] - x[0])
        radius, further = reach_along(rows, x[0], count), reach_along(rows, x[0], min(count + 1, n))
    else:
        if n >= LEAST_SAMPLED and count < n:
            kept = narrow(rows, x, ld, &rank, anchor, squares)
        if not kept:
            anchor[0], kept = find_squares(rows, x, ld, squares), n
        radius = sqrt(smallest(squares, kept, rank - 1))
        for i in range(rank, kept if neighbours > count else 0):
            further = min(further, squares[i])
        further = sqrt(further)
    if neighbours >= n:
        return radius * sqrt(neighbours / n)
    return radius + (neighbours - count) * (further - radius) if neighbours > count else radius
