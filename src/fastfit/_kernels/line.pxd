# The solver's first two stages, compiled again for a straight line with an intercept.
#
# A short line has so little work in its rows that separate loops, and loops over the columns,
# would double its time. So one loop standardises the rows and forms their moments, and the rest
# is the solver's own code with the sizes as constants. Most lines are then done; the others
# carry on in the solver.

from fastfit._kernels.compensated cimport add_anchored, add_product
from fastfit._kernels.design cimport columns_of
from fastfit._kernels.estimates cimport Slots
from fastfit._kernels.factor cimport orthogonalise, set_pivot
from fastfit._kernels.inputs cimport OFFSET, TRIALS, WEIGHT, Plan
from fastfit._kernels.load cimport load
from fastfit._kernels.panel cimport Panel, Upcoming, aim, fetch_ahead
from fastfit._kernels.products cimport Columns
from fastfit._kernels.results cimport store_results
from fastfit._kernels.scaling cimport standardise_weights, used
from fastfit._kernels.scan cimport reset_census, scan
from fastfit._kernels.simd cimport (
    any_lane, choose, fmadd, less, mask, product_minus, routine, splat, total, vec
)
from fastfit._kernels.solver cimport after_scan, needs_polish, start_refinement
from fastfit._kernels.state cimport DONE, POLISH, Fit, Sums


cdef inline void add_weighted(
    vec* hi, vec* lo, vec a, vec w, vec b, bint weighted
) noexcept nogil:
    """(hi, lo) += a w b, for an anchored sum."""
    if weighted:
        lo[0] += fmadd(a, product_minus(w, b, w * b), add_anchored(hi, a, w * b))
    else:
        lo[0] += add_anchored(hi, a, b)


cdef inline void line_rows(
    Panel* panel, const Fit* fit, vec* hi, vec* lo, bint masked, bint weighted
) noexcept nogil:
    cdef vec x_shift = fit.scaling.x.shift, x_scale = fit.scaling.x.scale
    cdef vec y_shift = fit.scaling.y.shift, y_scale = fit.scaling.y.scale
    cdef vec u, v, one = splat(1), w = one
    cdef Py_ssize_t i
    cdef Upcoming next_x = panel.upcoming[0], next_y = panel.upcoming[1], next_w = panel.upcoming[2]
    for i in range(panel.rows):
        fetch_ahead(next_x, i)
        fetch_ahead(next_y, i)
        panel.x[i] = u = used(panel.w, i, (panel.x[i] - x_shift) * x_scale, masked)
        panel.y[i] = v = used(panel.w, i, (panel.y[i] - y_shift) * y_scale, masked)
        if weighted:
            fetch_ahead(next_w, i)
            w = panel.w[i]
            add_weighted(hi, lo, one, one, w, False)
        add_weighted(hi + 1, lo + 1, w, one, u, False)
        add_weighted(hi + 2, lo + 2, w, one, v, False)
        add_weighted(hi + 3, lo + 3, u, w, u, weighted)
        add_weighted(hi + 4, lo + 4, u, w, v, weighted)
        add_weighted(hi + 5, lo + 5, v, w, v, weighted)


cdef inline routine form_line_moments(
    Panel* panel, Fit* fit, Sums* sums, bint weighted
) noexcept nogil:
    """Standardise x and y, and in the same loop sum w times 1, x, y, x^2, x y and y^2."""
    cdef vec hi[6]
    cdef vec lo[6]
    cdef vec anchor = splat(4) * fit.n
    cdef Py_ssize_t t
    for t in range(6):
        hi[t], lo[t] = anchor, splat(0)
    if weighted:
        line_rows(panel, fit, hi, lo, True, True)
    elif panel.masked:
        line_rows(panel, fit, hi, lo, True, False)
    else:
        line_rows(panel, fit, hi, lo, False, False)
    for t in range(6):
        hi[t], lo[t] = total(hi[t] - anchor, panel.across), total(lo[t], panel.across)
    fit.gram_hi[0], fit.gram_lo[0] = hi[0] if weighted else fit.n, lo[0]
    fit.gram_hi[2], fit.gram_lo[2] = hi[1], lo[1]
    fit.gram_hi[3], fit.gram_lo[3] = hi[3], lo[3]
    sums.g_hi[0], sums.g_lo[0], sums.g_hi[1], sums.g_lo[1] = hi[2], lo[2], hi[4], lo[4]
    sums.yy_hi, sums.yy_lo = hi[5], lo[5]


cdef inline void factor_moments(Panel* panel, Fit* fit, bint weighted) noexcept nogil:
    """The moments give the second pivot as accurately as the rows would, unless it is tiny.

    Only weights can make it so. Without them, the shifted x is far from constant or is exactly so.
    """
    cdef Columns X = columns_of(panel, panel.X, 2)
    cdef vec* U = fit.factor.U
    cdef vec hi = fit.gram_hi[3], lo = fit.gram_lo[3], mean, left
    cdef vec count = fit.gram_hi[0] + fit.gram_lo[0], sum_x = fit.gram_hi[2] + fit.gram_lo[2]
    cdef mask tiny
    U[0], U[1] = count, sum_x
    set_pivot(&fit.factor, 0, 2, &fit.judge)
    mean = U[1]
    left = fit.gram_lo[2] - product_minus(mean, fit.gram_hi[0], fit.gram_hi[2])
    if weighted:
        left -= mean * fit.gram_lo[0]
    add_product(&hi, &lo, -mean, fit.gram_hi[2], fit.gram_lo[2] + left)
    left = hi + lo
    tiny = less(left, splat(2.0 ** -40) * fit.n * fit.n)
    if weighted and any_lane(tiny & fit.active):
        U[0], U[1] = count, sum_x
        orthogonalise(&fit.factor, &X, panel.weight, panel.A, &fit.judge)
        left = choose(tiny, fit.factor.d[1], left)
    U[3] = left
    set_pivot(&fit.factor, 1, 2, &fit.judge)


cdef inline bint is_line(const Plan* plan) noexcept nogil:
    return (
        plan.p == 2 and plan.intercept and not plan.powers and not plan.present[OFFSET]
        and plan.resident and not plan.sharing and not plan.reweighted and plan.k == 1
    )


cdef inline routine start_lines(
    Panel* panel, Fit* fit, Sums* sums, const Plan* whole, const Slots* slots
) noexcept nogil:
    cdef Plan plan = whole[0]
    plan.k, plan.p = 1, 2
    plan.intercept = plan.resident = plan.by_moments = True
    plan.powers = plan.present[OFFSET] = plan.sharing = plan.preset = plan.recalled = False
    plan.likelihood = plan.present[TRIALS] = plan.by_gram = False

    reset_census(&sums.census, &plan, True)
    aim(panel, &fit.lanes, whole, 0, fit.lanes.longest)
    load(panel, &fit.lanes, whole, True, True)
    scan(panel, &sums.census, &plan, True)
    after_scan(fit, &sums.census, &plan)
    if fit.stage != DONE:
        standardise_weights(panel, &fit.scaling, &plan)
        form_line_moments(panel, fit, sums, plan.present[WEIGHT])
        factor_moments(panel, fit, plan.present[WEIGHT])
        if needs_polish(panel, fit, sums, &plan):
            fit.stage = POLISH
        else:
            start_refinement(panel, fit, sums, &plan)
    if fit.stage == DONE:
        store_results(slots, fit, &sums.census, &plan)
