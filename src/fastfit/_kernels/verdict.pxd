# From a running factor to a fit: decide the rank as `linear` does, and solve.

from fastfit._kernels.covariance cimport invert_factor
from fastfit._kernels.estimates cimport BAD_VALUES, TOO_FEW_POINTS
from fastfit._kernels.factor cimport Judge, factor_columns
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.merging cimport Bench, empty_columns, stack_about
from fastfit._kernels.products cimport Columns
from fastfit._kernels.refine cimport find_raw
from fastfit._kernels.running cimport Running
from fastfit._kernels.scaling cimport Affine
from fastfit._kernels.simd cimport (
    at_most, choose, equal, every_lane, exponent, fmadd, is_nan, less, mask, only, routine, splat,
    vec, vmax,
)
from fastfit._kernels.state cimport Fit


cdef extern from *:
    """
    /* An rss below this share of y's sum of squares is the rounding of the merges. */
    #define RSS_NOISE 0x1p-100
    /* The square of the most by which a fit may magnify rounding before it is doubted. */
    #define MOST_GROWTH 0x1p30
    """
    const double RSS_NOISE, MOST_GROWTH


cdef inline vec status_of(const Running* s, Py_ssize_t least_rows) noexcept nogil:
    cdef vec status = only(less(s.count[0], splat(least_rows)), splat(TOO_FEW_POINTS))
    return choose(is_nan(s.log_weight[0]), splat(BAD_VALUES), status)


cdef inline routine judge_again(
    const Running* s, Bench* bench, Judge* judge, bint intercept
) noexcept nogil:
    """Leave on the bench the factor of the model's columns and y, without those that are aliased.

    Without an intercept, the columns are about zero.
    """
    cdef Columns X = empty_columns(bench)
    cdef Py_ssize_t j
    for j in range(s.m):
        bench.origin[j] = s.origin[j] if intercept else splat(0)
    stack_about(&X, bench, s, bench.origin)
    if not intercept:
        X.values, X.count = X.values + X.ld, X.count - 1
    judge.origin, judge.powers, judge.count = bench.origin, False, X.count - 1
    factor_columns(&bench.factor, &X, bench.w, False, <vec*>X.values, bench.scratch, judge)


cdef inline void describe_scaling(
    Fit* fit, const Running* s, const vec* origin, const Plan* plan
) noexcept nogil:
    cdef Py_ssize_t j, skipped = not plan.intercept
    cdef vec one = splat(1)
    cdef Affine* affine
    fit.scaling.w_exponent = one - exponent(s.scale[0])
    fit.scaling.origin[0], fit.scaling.exponent[0], fit.scaling.reach[0] = splat(0), splat(0), one
    for j in range(1, s.m):
        affine = fit.scaling.x + (j - 1) if j < s.m - 1 else &fit.scaling.y
        affine[0] = Affine(origin[j] / s.scale[j], s.scale[j], one - exponent(s.scale[j]))
        if j < s.m - 1:
            fit.scaling.origin[j - skipped] = origin[j]
            fit.scaling.exponent[j - skipped] = affine.exponent
            fit.scaling.reach[j - skipped] = splat(2.0 ** 33)


cdef inline routine solve(
    Fit* fit, const Running* s, Bench* bench, Judge* judge, const Plan* plan
) noexcept nogil:
    """Bring the fit to where the least-squares core stores its results."""
    cdef Py_ssize_t i, j, p = plan.p, ld = p + 1
    cdef const vec* U = bench.factor.U
    cdef const vec* d = bench.factor.d
    cdef vec b, tss
    judge_again(s, bench, judge, plan.intercept)
    describe_scaling(fit, s, bench.origin, plan)
    tss = d[p]
    for j in range(p - 1, -1, -1):
        b = U[j * ld + p]
        if j >= plan.intercept:
            tss = fmadd(b * d[j], b, tss)
        for i in range(j, p):
            fit.factor.U[j * p + i], fit.judge.V[i * p + j] = U[j * ld + i], judge.V[i * ld + j]
            if i > j:
                b = fmadd(-U[j * ld + i], fit.b_hi[i], b)
        fit.b_hi[j], fit.b_lo[j], fit.judge.size[j] = b, splat(0), judge.size[j]
        fit.factor.d[j], fit.factor.inverse_d[j] = d[j], bench.factor.inverse_d[j]
    invert_factor(fit, plan)
    find_raw(fit, plan)
    fit.ill = every_lane(False)  # there are no rows to polish with
    fit.n, fit.status = s.count[0], status_of(s, p)
    fit.tss, fit.rss = tss, only(less(splat(RSS_NOISE) * tss, d[p]), d[p])


cdef inline mask is_doubtful(const Fit* fit, Py_ssize_t p) noexcept nogil:
    """Whether rounding may have left fewer than 11 digits, of a coefficient or its error."""
    cdef Py_ssize_t j
    cdef vec size = fit.tss, df = fit.n - fit.rank, most = splat(MOST_GROWTH), error, mean_square
    cdef mask sure = at_most(fit.condition, most)
    # Rounding moves the fitted values by a share of the terms, which may be far larger than y.
    for j in range(p):
        size += fit.b_hi[j] * fit.b_hi[j] * fit.judge.size[j]
    sure &= at_most(size, splat(4) * most * fit.rss) | at_most(df, splat(0))
    error, mean_square = fmadd(fit.condition, fit.rss, size), fit.rss / vmax(df, splat(1))
    for j in range(p):
        size = fmadd(fit.raw_hi[j], fit.raw_hi[j], mean_square * fit.variance[j])
        sure &= at_most(error * fit.variance[j], most * size) | equal(fit.factor.d[j], splat(0))
    return ~sure
