# The fixed point of backfitting.
#
# A sweep is an affine map of all parts but the first. Repeating it creeps when the variates are
# correlated, so GMRES finds its fixed point. The map has only about as many slow directions as the
# terms have degrees of freedom.

from libc.math cimport fabs, frexp, ldexp

from fastfit._kernels.backfit cimport System, sweep
from fastfit._kernels.job cimport stopping
from fastfit._kernels.simd cimport (
    W, any_lane, choose, entry, every_lane, fmadd, lanes_of, less, mask, max_lanes, only, routine,
    splat, total, vabs, vec, vmax, vsqrt,
)
from fastfit._kernels.smoother cimport LINE_SIZE


cdef enum:
    MOST_DIRECTIONS = 120


cdef inline vec product(
    const System* s, const vec* a, const vec* b, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef vec sums = splat(0)
    for j in range(count):
        for i in range(s.n):
            sums = fmadd(entry(s.w, i, not s.across) * a[j * s.n + i], b[j * s.n + i], sums)
    return total(sums, s.across)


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
        if not any_lane(active) or stopping():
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


cdef inline Py_ssize_t direction_room(Py_ssize_t n) noexcept nogil:
    """Vectors for each part of the directions. Long systems restart sooner, to save memory."""
    return max(min(MOST_DIRECTIONS * n, 1 << 23), 12 * n)


cdef inline Py_ssize_t system_vectors(Py_ssize_t m, Py_ssize_t n, Py_ssize_t spare) noexcept nogil:
    cdef Py_ssize_t search = MOST_DIRECTIONS**2 + (m - 1) * (2 * n + direction_room(n))
    return (m + 3) * n + max(n, spare) + m * LINE_SIZE + (m > 1) * search


cdef inline void lay_out(System* s, Progress* now, Py_ssize_t spare, vec* work) noexcept nogil:
    cdef Py_ssize_t n = s.n, m = s.m
    s.y, s.rest, s.sorted, s.parts = work, work + n, work + 2 * n, work + 3 * n
    s.lines = s.parts + m * n
    s.spare = s.lines + m * LINE_SIZE
    s.H, s.depth = s.spare + max(n, spare), direction_room(n) // n
    now.x = s.H + MOST_DIRECTIONS**2
    s.directions = now.x + (m - 1) * n


cdef inline vec normalise(System* s) noexcept nogil:
    """Divide each side by a power of two, so that its squares are in range, and return that."""
    cdef Py_ssize_t i
    cdef vec unit = splat(2.0 ** -1000)
    cdef int power
    for i in range(s.n):
        unit = vmax(vabs(s.y[i]), unit)
    if s.across:
        unit = max_lanes(unit)
    for i in range(W):
        frexp(fabs(lanes_of(&unit)[i]), &power)
        lanes_of(&unit)[i] = ldexp(0.5, power)
    rescale(s.y, splat(1) / unit, s.n)
    return unit
