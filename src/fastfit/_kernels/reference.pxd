# A second pass for windows whose fit is nearly exact, or whose columns are nearly dependent.
#
# A *reference* is the fit of one such window. Its neighbours' rows are changed, in double-double,
# to Z = X V, which is nearly orthogonal, and y - Z c, which is small. Those are merged and solved
# without loss, and the change is undone. It is refinement at a cost for each row, not each window.

from fastfit._kernels.compensated cimport add, add_product, two_sum
from fastfit._kernels.covariance cimport polish_inverse
from fastfit._kernels.inputs cimport OFFSET, Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Panel, take
from fastfit._kernels.refine cimport find_raw, is_negligible, unless_negligible
from fastfit._kernels.running cimport Running
from fastfit._kernels.simd cimport (
    at_most, equal, every_lane, fill, fmadd, less, mask, nonzero, only, put, routine, splat, vec,
    vmax, vmin, vsqrt,
)
from fastfit._kernels.state cimport Fit
from fastfit._kernels.verdict cimport describe_scaling


cdef extern from *:
    """
    /* All are squares: of the most by which a fit may magnify rounding before it is doubted, */
    #define MOST_GROWTH 0x1p30
    /* of the rounding of the merges, and of the least response that is clear of underflow. */
    #define MERGE_NOISE 0x1p-100
    #define LEAST_RESPONSE 0x1p-500
    """
    const double MOST_GROWTH, MERGE_NOISE, LEAST_RESPONSE


cdef struct Reference:
    vec* scale  # and origin, as in a Running
    vec* origin
    vec* d  # and U, V and S, as in a Fit
    vec* U
    vec* V
    vec* S
    vec* c
    vec* hi  # room for a row
    vec* lo


cdef inline vec* zeros(Arena* arena, Py_ssize_t count) noexcept nogil:
    """A lane with no window in doubt still takes part in its neighbours' pass."""
    cdef vec* values = take(arena, count)
    fill(values, count if arena.base else 0, 0)
    return values


cdef inline void lay_out_reference(Reference* r, Arena* arena, Py_ssize_t m) noexcept nogil:
    r.scale, r.origin, r.d, r.c = zeros(arena, m), zeros(arena, m), zeros(arena, m), zeros(arena, m)
    r.U, r.V, r.S = zeros(arena, m * m), zeros(arena, m * m), zeros(arena, m * m)
    r.hi, r.lo = take(arena, m), take(arena, m)


cdef inline routine remember(
    const Reference* r, const Fit* fit, const Running* s, const Plan* plan, const mask* lanes
) noexcept nogil:
    cdef Py_ssize_t i, j, p = plan.p
    cdef vec c
    for j in range(1, s.m):
        put(r.scale + j, lanes[0], s.scale[j])
        put(r.origin + j, lanes[0], s.origin[j] if plan.intercept else splat(0))
    for j in range(p):
        c = splat(0)
        for i in range(j, p):
            c = fmadd(fit.factor.U[j * p + i], fit.b_hi[i], c)
            put(r.U + j * p + i, lanes[0], fit.factor.U[j * p + i])
            put(r.V + i * p + j, lanes[0], fit.judge.V[i * p + j])
            put(r.S + i * p + j, lanes[0], fit.S[i * p + j])
        put(r.c + j, lanes[0], c)
        put(r.d + j, lanes[0], fit.factor.d[j])


cdef inline vec bounded(vec value, mask used) noexcept nogil:
    """What has overflowed stays large, which keeps its windows from being accepted."""
    return only(used, vmax(vmin(value, splat(2.0 ** 100)), splat(-2.0 ** 100)))


cdef inline routine change_rows(const Reference* r, Panel* panel, const Plan* plan) noexcept nogil:
    """Those of a panel that has been taken in."""
    cdef Py_ssize_t i, j, row, p = plan.p, m = plan.k + 2, ld = panel.ld, skip = not plan.intercept
    cdef vec* x
    cdef vec hi, lo, y_hi, y_lo
    cdef mask used
    r.hi[0], r.lo[0] = splat(1), splat(0)
    for row in range(panel.rows):
        x, used = panel.ones + skip * ld + row, nonzero(panel.weight[row])
        for j in range(1 - skip, p + 1):
            two_sum(x[j * ld] * r.scale[j + skip], -r.origin[j + skip], r.hi + j, r.lo + j)
        y_hi, y_lo = r.hi[p], r.lo[p]
        if plan.present[OFFSET]:
            y_lo, panel.y_lo[row] = fmadd(panel.y_lo[row], r.scale[m - 1], y_lo), splat(0)
        for j in range(p):
            hi, lo = r.hi[j], r.lo[j]
            for i in range(j):
                add_product(&hi, &lo, r.V[j * p + i], r.hi[i], r.lo[i])
            two_sum(hi, lo, &hi, &lo)
            add_product(&y_hi, &y_lo, -r.c[j], hi, lo)
            if j or skip:
                x[j * ld] = bounded(hi, used)
        x[p * ld] = bounded(y_hi + y_lo, used)


cdef inline vec size_of_terms(const Fit* fit, Py_ssize_t p) noexcept nogil:
    """Rounding moves the fitted values by a share of the terms, which may be far larger than y."""
    cdef Py_ssize_t j
    cdef vec size = fit.tss
    for j in range(p):
        size += fit.b_hi[j] * fit.b_hi[j] * fit.judge.size[j]
    return size


cdef inline mask is_sure(const Fit* fit, Py_ssize_t p, vec size, bint changed) noexcept nogil:
    """Whether rounding has left 11 digits of rss, the errors and the coefficients.

    A coefficient near zero is measured against the error that 256 of its rows would give it.
    """
    cdef Py_ssize_t j
    cdef vec df = fit.n - fit.rank, most = splat(MOST_GROWTH), square, bound
    cdef vec error = fmadd(fit.condition, fit.rss, size)
    cdef vec mean_square = fit.rss / vmin(vmax(df, splat(1)), splat(256))
    cdef mask good, sure = at_most(size, splat(4) * most * fit.rss) | at_most(df, splat(0))
    if changed:
        sure |= equal(unless_negligible(fit, fmadd(splat(MERGE_NOISE), size, fit.rss)), splat(0))
    for j in range(p):
        square = error * fit.variance[j]
        bound = most * fmadd(fit.raw_hi[j], fit.raw_hi[j], mean_square * fit.variance[j])
        good = at_most(square, bound) | equal(fit.factor.d[j], splat(0))
        if changed:
            good |= is_negligible(fit, j, splat(MERGE_NOISE) * square)
        sure &= good
    return sure & at_most(fit.condition, most)


cdef inline vec uncentre(Fit* fit, Py_ssize_t p) noexcept nogil:
    """Z was rounded about zero, not about its mean. Return the size of the terms."""
    cdef Py_ssize_t j
    cdef vec origin, extra, weight = fit.factor.d[0]
    for j in range(1, p):
        origin = fit.scaling.origin[j]
        extra = weight * origin * origin
        fit.factor.U[j] += origin
        fit.judge.size[j] += extra
        fit.condition = fmadd(extra, fit.variance[j], fit.condition)
    return fmadd(weight * fit.scaling.y.shift, fit.scaling.y.shift, size_of_terms(fit, p))


cdef inline void change_estimates(const Reference* r, Fit* fit, const Plan* plan) noexcept nogil:
    cdef Py_ssize_t i, j, p = plan.p
    cdef vec hi, lo, effect
    fit.tss = fit.rss
    for j in range(p - 1, -1, -1):
        add(fit.raw_hi + j, fit.raw_lo + j, r.c[j], splat(0))
        hi, lo = fit.raw_hi[j], fit.raw_lo[j]
        effect = hi
        for i in range(j + 1, p):
            add_product(&hi, &lo, r.V[i * p + j], fit.raw_hi[i], fit.raw_lo[i])
            effect = fmadd(fit.factor.U[j * p + i], fit.raw_hi[i], effect)
        two_sum(hi, lo, fit.b_hi + j, fit.b_lo + j)
        if j >= plan.intercept:
            fit.tss = fmadd(effect * fit.factor.d[j], effect, fit.tss)
    find_raw(fit, plan)


cdef inline void change_factor(const Reference* r, Fit* fit, Py_ssize_t p) noexcept nogil:
    """The factor of Z polishes the reference's, as in covariance.pxd."""
    cdef Py_ssize_t i, j, t
    cdef vec* U = fit.factor.U
    cdef vec u, size
    for j in range(p):
        for i in range(j + 1):
            fit.S[j * p + i], fit.judge.V[j * p + i] = r.S[j * p + i], r.V[j * p + i]
    fit.ill = every_lane(True)
    polish_inverse(fit, &fit.factor, p)
    for j in range(p - 1, -1, -1):
        u = fit.scaling.origin[j]
        size = fmadd(u * fit.factor.d[0], u, fit.factor.d[j])
        for i in range(j):
            u = U[i * p + j]
            for t in range(i, j):
                u = fmadd(U[i * p + t], r.U[t * p + j], u)
            U[i * p + j], size = u, fmadd(u * fit.factor.d[i], u, size)
        fit.scaling.reach[j] = vsqrt(size / fit.n)


cdef inline routine change_back(
    const Reference* r, Fit* fit, const Running* s, const Plan* plan, mask* lanes
) noexcept nogil:
    """From the solved fit of changed rows to that of the caller's. Keep the lanes that are sure.

    The factor must have started with scales of 1 for its columns.
    """
    cdef Py_ssize_t j, p = plan.p
    cdef Running frame = Running(s.m, NULL, NULL, r.scale, r.origin, NULL, NULL)
    cdef vec size = uncentre(fit, p)
    for j in range(1, s.m):
        lanes[0] &= equal(s.scale[j], splat(1))
    for j in range(p):
        lanes[0] &= ~(nonzero(fit.factor.d[j]) ^ nonzero(r.d[j]))
    r.scale[0] = s.scale[0]
    describe_scaling(fit, &frame, plan.intercept, s.m)
    change_estimates(r, fit, plan)
    change_factor(r, fit, p)
    lanes[0] &= less(splat(LEAST_RESPONSE), fit.tss) & is_sure(fit, p, size, True)
