# From a running factor to a fit: decide the rank as `linear` does, and solve.

from fastfit._kernels.covariance cimport invert_factor
from fastfit._kernels.estimates cimport BAD_VALUES, OK, TOO_FEW_POINTS
from fastfit._kernels.factor cimport Factor, Judge, factor_columns, is_independent
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.merging cimport Bench, empty_columns, stack_about
from fastfit._kernels.products cimport Columns
from fastfit._kernels.refine cimport find_raw
from fastfit._kernels.running cimport MOST_SCALED, Running
from fastfit._kernels.scaling cimport Affine
from fastfit._kernels.simd cimport (
    any_lane, choose, equal, every_lane, exponent, fmadd, is_nan, less, mask, only, put, routine,
    splat, vec,
)
from fastfit._kernels.state cimport Fit


cdef extern from *:
    """
    /* An rss below this share of y's sum of squares is the rounding of the merges. */
    #define RSS_NOISE 0x1p-100
    """
    const double RSS_NOISE


cdef inline vec status_of(const Running* s, Py_ssize_t least_rows) noexcept nogil:
    cdef vec status = only(less(s.count[0], splat(least_rows)), splat(TOO_FEW_POINTS))
    return choose(is_nan(s.log_weight[0]), splat(BAD_VALUES), status)


cdef inline mask judge_in_place(Fit* fit, const Running* s, Py_ssize_t p) noexcept nogil:
    """Take the factor as it is, and return the lanes in which no column is aliased."""
    cdef Py_ssize_t i, j
    cdef mask whole = every_lane(True)
    for j in range(p):
        for i in range(j, p):
            fit.factor.U[j * p + i] = s.U[j * (p + 1) + i]
        fit.factor.d[j], fit.factor.inverse_d[j] = s.d[j], splat(1) / s.d[j]
        fit.b_hi[j] = s.U[j * (p + 1) + p]
        whole &= is_independent(&fit.judge, &fit.factor, j, p, s.d[j])
    fit.rss = s.d[p]
    return whole


cdef inline routine judge_again(
    Fit* fit, const Running* s, Bench* bench, Judge* judge, bint intercept, const mask* lanes
) noexcept nogil:
    """In these lanes, factor the model's columns and y again, without those that are aliased."""
    cdef Columns X = empty_columns(bench)
    cdef const Factor* new = &bench.factor
    cdef Py_ssize_t i, j, p = s.m - 2 + intercept, ld = p + 1
    for j in range(s.m):
        bench.origin[j] = s.origin[j] if intercept else splat(0)
    stack_about(&X, bench, s, bench.origin)
    if not intercept:
        X.values, X.count = X.values + X.ld, X.count - 1
    judge.origin, judge.powers, judge.count = bench.origin, False, p
    factor_columns(&bench.factor, &X, bench.w, False, <vec*>X.values, bench.scratch, judge)
    for j in range(p):
        for i in range(j, p):
            put(fit.factor.U + j * p + i, lanes[0], new.U[j * ld + i])
            put(fit.judge.V + i * p + j, lanes[0], judge.V[i * ld + j])
        put(fit.factor.d + j, lanes[0], new.d[j])
        put(fit.factor.inverse_d + j, lanes[0], new.inverse_d[j])
        put(fit.judge.size + j, lanes[0], judge.size[j])
        put(fit.b_hi + j, lanes[0], new.U[j * ld + p])
    put(&fit.rss, lanes[0], new.d[p])


cdef inline void describe_scaling(
    Fit* fit, const Running* s, bint intercept, Py_ssize_t m
) noexcept nogil:
    cdef Py_ssize_t j, skipped = not intercept
    cdef vec origin, e, one = splat(1)
    cdef Affine* affine
    fit.scaling.w_exponent = one - exponent(s.scale[0])
    fit.scaling.origin[0], fit.scaling.exponent[0], fit.scaling.reach[0] = splat(0), splat(0), one
    for j in range(1, m):
        origin, e = s.origin[j] if intercept else splat(0), one - exponent(s.scale[j])
        affine = fit.scaling.x + (j - 1) if j < m - 1 else &fit.scaling.y
        affine.shift, affine.scale, affine.exponent = origin / s.scale[j], s.scale[j], e
        if j < m - 1:
            fit.scaling.origin[j - skipped], fit.scaling.exponent[j - skipped] = origin, e
            fit.scaling.reach[j - skipped] = splat(2 * MOST_SCALED)


cdef inline void solve(
    Fit* fit, const Running* s, Bench* bench, Judge* judge, const Plan* plan, Py_ssize_t least_rows
) noexcept nogil:
    """Bring the fit to where the least-squares core stores its results."""
    cdef Py_ssize_t i, j, p = plan.p
    cdef vec b, tss
    cdef mask again = every_lane(True)
    describe_scaling(fit, s, plan.intercept, plan.k + 2)
    fit.n, fit.status = s.count[0], status_of(s, least_rows)
    if plan.intercept:
        again = ~judge_in_place(fit, s, p) & equal(fit.status, splat(OK))
    if any_lane(again):
        judge_again(fit, s, bench, judge, plan.intercept, &again)
    tss = fit.rss
    for j in range(p - 1, -1, -1):
        b = fit.b_hi[j]
        if j >= plan.intercept:
            tss = fmadd(b * fit.factor.d[j], b, tss)
        for i in range(p - 1, j, -1):
            b = fmadd(-fit.factor.U[j * p + i], fit.b_hi[i], b)
        fit.b_hi[j], fit.b_lo[j] = b, splat(0)
    invert_factor(fit, plan)
    find_raw(fit, plan)
    fit.ill = every_lane(False)  # there are no rows to polish with
    fit.tss, fit.rss = tss, only(less(splat(RSS_NOISE) * tss, fit.rss), fit.rss)
