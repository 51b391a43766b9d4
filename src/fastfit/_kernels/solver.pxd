# The least-squares core: a few passes over the rows, and a little algebra after each.
#
#   SCAN    find the rows to use and the extents of the data
#   GRAM    standardise, and form X'WX and X'W y for the first solution
#   FACTOR  factor the design itself, unless X'WX is well-conditioned
#   POLISH  factor X V, if the design is too ill-conditioned for accurate variances
#   REFINE  form the gradient in double-double; repeated until the coefficients are settled
#
# The passes are in passes.pxd. Here, `advance` takes their sums and chooses the next stage.

from libc.math cimport INFINITY

from fastfit._kernels.covariance cimport invert_factor, polish_inverse
from fastfit._kernels.design cimport compact_design
from fastfit._kernels.estimates cimport BAD_VALUES, DEFERRED, MISSING, OK, TOO_FEW_POINTS
from fastfit._kernels.gram cimport copy_factor, factor_gram, square_condition
from fastfit._kernels.inputs cimport WEIGHT, Plan
from fastfit._kernels.moments cimport correct_by_moments, form_gram
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.passes cimport first_sums, merge_factors
from fastfit._kernels.refine cimport correct, first_solution
from fastfit._kernels.scaling cimport choose_affine, choose_design_scaling
from fastfit._kernels.scan cimport Census, join_lanes
from fastfit._kernels.simd cimport (
    any_lane, at_most, choose, equal, every_lane, fill, less, mask, nonzero, only, splat, vec, vmax
)
from fastfit._kernels.state cimport DONE, FACTOR, GRAM, POLISH, REFINE, SCAN, Fit, Sums


cdef inline vec first_status(
    const Census* census, const Plan* plan, Py_ssize_t least_rows
) noexcept nogil:
    cdef Py_ssize_t c, k = plan.k
    cdef mask bad
    cdef vec reach = splat(0)
    cdef vec status = only(less(census.count, splat(least_rows)), splat(TOO_FEW_POINTS))
    for c in range(k + 1 + plan.present[WEIGHT]):
        reach = vmax(vmax(-census.low[c], census.high[c]), reach)
    bad = equal(reach, splat(INFINITY))
    if plan.present[WEIGHT]:
        bad |= at_most(census.low[k + WEIGHT], splat(0))
    status = choose(bad, splat(BAD_VALUES), status)
    if plan.strict:
        status = choose(nonzero(census.gaps + census.lost), splat(MISSING), status)
    return status


cdef inline void after_scan(Fit* fit, Census* census, const Plan* plan) noexcept nogil:
    if plan.across:
        join_lanes(census, plan, not fit.kept)
    fit.n, fit.dirty = census.count, census.dirty
    fit.status = first_status(census, plan, 1 if plan.linearised else plan.p)
    if plan.sharing:
        fit.status = choose(nonzero(census.lost), splat(DEFERRED), fit.status)
    fit.active = equal(fit.status, splat(OK))
    if not fit.kept:
        choose_design_scaling(&fit.scaling, census, plan)
    choose_affine(&fit.scaling.y, census.low[plan.k], census.high[plan.k], plan.intercept, False)
    fit.stage = first_sums(plan) if any_lane(fit.active) else DONE


cdef inline void keep_design(Panel* panel, Fit* fit, const Plan* plan) noexcept nogil:
    """Let later fits use this factor, and if it is resident the design itself."""
    if plan.by_moments:
        fill(fit.gram_hi, plan.p * plan.p, 0)
        fill(fit.gram_lo, plan.p * plan.p, 0)
        form_gram(panel, plan, fit.n, fit.gram_hi, fit.gram_lo)
    if plan.resident and not panel.across:
        compact_design(panel, plan)
    fit.factored, fit.kept = True, plan.resident


cdef inline void start_refinement(
    Panel* panel, Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    if plan.sharing and not fit.kept:
        keep_design(panel, fit, plan)
    if plan.recalled:
        fit.stage = DONE
        return
    first_solution(fit, sums, plan)
    if plan.by_moments:
        correct_by_moments(fit, sums, plan, fit.n)
    fit.stage = REFINE if any_lane(fit.active) else DONE


cdef inline bint needs_polish(Panel* panel, Fit* fit, Sums* sums, const Plan* plan) noexcept nogil:
    """Finish a new factor, and say whether it is too ill-conditioned."""
    if not plan.resident:
        merge_factors(&fit.factor, &sums.factor, NULL, &fit.judge, panel, plan)
    if plan.by_gram and not plan.across:
        copy_factor(
            &fit.factor, &fit.judge, &fit.benign_factor, &fit.benign_judge, fit.benign, plan.p
        )
    invert_factor(fit, plan)
    if plan.by_gram:
        square_condition(fit)
    return any_lane(fit.ill & fit.active)


cdef inline bint finish_factor(Panel* panel, Fit* fit, Sums* sums, const Plan* plan) noexcept nogil:
    """Say whether this stage has completed the factor. If not, choose the next."""
    if fit.stage == GRAM:
        factor_gram(fit, sums.factor.U, plan)
        if not any_lane(fit.active & ~fit.benign):
            return True
        if not plan.across:
            copy_factor(
                &fit.benign_factor, &fit.benign_judge, &fit.factor, &fit.judge, every_lane(True),
                plan.p,
            )
        fit.stage = FACTOR
        return False
    if fit.stage == POLISH:
        polish_inverse(fit, &sums.factor, plan.p)
    elif not fit.factored and needs_polish(panel, fit, sums, plan):
        fit.stage = POLISH
        return False
    return True


cdef inline void advance(Panel* panel, Fit* fit, Sums* sums, const Plan* plan) noexcept nogil:
    """Finish the stage, given its sums over all rows, and choose the next."""
    cdef Py_ssize_t j
    if fit.stage == SCAN:
        after_scan(fit, &sums.census, plan)
    elif fit.stage == REFINE:
        for j in range(plan.p):
            sums.g_hi[j], sums.g_lo[j] = sums.g_hi[j] + sums.g_lo[j], sums.g_tail[j]
        correct(fit, sums, plan, splat(0), splat(0))
        fit.stage = REFINE if any_lane(fit.active) else DONE
    elif finish_factor(panel, fit, sums, plan):
        start_refinement(panel, fit, sums, plan)
