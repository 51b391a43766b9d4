# A curve's likelihood as weighted squares: each row's working weight and working residual.
#
# The family and the link are two tapes, from _losses/curve_likelihood.py. Where the link can give
# a mean outside the family's range, a row's deviance is continued by a parabola beyond a limit, so
# that every trial can be judged and none has to be cut back. The limit of a y that lies on the
# edge of the range, such as a count of 0, is the edge itself, and the parabola is a penalty. That
# of any other y is a little way in from the edge. scoring.pxd tightens both until no row is
# outside. An opening uses the parabola about a mean near y in every row.

from libc.math cimport INFINITY

from fastfit._kernels.design cimport columns_of
from fastfit._kernels.factor cimport Factor, Judge, factor_columns, stack
from fastfit._kernels.inputs cimport OFFSET, SELECTION, TRIALS, Plan
from fastfit._kernels.jacobian cimport Bench, scale_columns
from fastfit._kernels.machine cimport Machine, run_rows, run_uniform
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.products cimport Columns
from fastfit._kernels.search cimport Data, Family, Limit, Scoring, Search, Tally
from fastfit._kernels.simd cimport (
    any_lane, at_most, choose, equal, exponent, fmadd, less, mask, max_lanes, nonzero, only, put,
    routine, splat, total, unless, vabs, vec, vmax, vmin,
)


cdef extern from *:
    """
    #define LEAST_CURVATURE 0.01  /* of the expected, which keeps the weights positive */
    #define CANCELLED 1e-12  /* of the expected: an observed curvature that may be rounding */
    #define RUNNING 1e-3  /* a long step of eta, beside 10 + |eta| */
    """
    const double LEAST_CURVATURE, CANCELLED, RUNNING


cdef enum:
    # The outputs of the tape of the rows, each for a unit weight and half the deviance.
    EXPECTED  # second derivative by eta
    OBSERVED
    SCORE  # less the first derivative
    DEVIANCE  # not halved
    BY_THETA  # the score of log(theta), if that is estimated


cdef inline void run_family(Machine* machine, Bench* bench, const Data* data) noexcept nogil:
    cdef Panel* panel = &bench.panel
    machine.uniform[0], machine.uniform[1] = data.theta, data.largest
    run_uniform(machine)
    run_rows(machine, panel.y, NULL, bench.terms, panel.ld, panel.rows)


cdef inline vec* anchors_of(const Panel* panel) noexcept nogil:
    """The column that holds each row's eta at a mean near its y."""
    return panel.y + SELECTION * panel.ld


cdef inline routine prepare_response(
    Bench* bench, const Data* data, const Plan* plan
) noexcept nogil:
    """Make y a share of its trials, or NaN if it is out of range, and find the anchors."""
    cdef Panel* panel = &bench.panel
    cdef vec* anchor = anchors_of(panel)
    cdef const vec* trials = panel.y + TRIALS * panel.ld
    cdef Py_ssize_t i
    run_family(&bench.opening, bench, data)
    for i in range(panel.rows):
        panel.y[i], anchor[i] = bench.terms[i], bench.terms[panel.ld + i]
    for i in range(panel.rows if plan.present[TRIALS] else 0):
        panel.w[i] = only(nonzero(panel.w[i]), panel.w[i] * trials[i])


cdef inline void keep_within(
    Bench* bench, const vec* eta, const Scoring* g, const Limit* limit, bint upper, bint first
) noexcept nogil:
    """Bring the points of expansion within a limit, and see how far its edge is overstepped."""
    cdef const Panel* panel = &bench.panel
    cdef Py_ssize_t i
    cdef const vec* anchor = anchors_of(panel)
    cdef const vec* y = panel.y
    cdef const vec* w = panel.w
    cdef vec* at = panel.e_hi
    cdef vec own, point, inner = splat(limit.inner), outer = splat(limit.outer), worst = outer
    cdef vec edge_y = splat(limit.y), near = g.nearness, base = inner - near * inner
    cdef vec shifted = inner - g.shift if upper else inner + g.shift
    cdef mask edge, opening = g.opening
    for i in range(panel.rows):
        edge = equal(y[i], edge_y) & nonzero(w[i])
        own = choose(edge, shifted, fmadd(near, anchor[i], base))
        point = choose(opening, anchor[i], eta[i]) if first else at[i]
        at[i] = vmin(point, own) if upper else vmax(point, own)
        own = choose(edge, eta[i], outer)
        worst = vmax(own, worst) if upper else vmin(own, worst)
    worst = vabs(worst - outer)
    worst = vmax(max_lanes(worst) if panel.across else worst, bench.tally.farthest[upper])
    bench.tally.farthest[upper], bench.tally.outside = worst, vmax(worst, bench.tally.outside)


cdef inline void find_running(
    Bench* bench, const Scoring* g, const Family* family, Py_ssize_t p
) noexcept nogil:
    """Add to the norms what the last step does to the rows that it takes far to their own side."""
    cdef Panel* panel = &bench.panel
    cdef Py_ssize_t i, j, ld = panel.ld
    cdef vec change, side, sums
    cdef vec* running = panel.e_lo
    for i in range(panel.rows):
        change = splat(0)
        for j in range(p):
            change = fmadd(panel.A[j * ld + i], g.move[j], change)
        side = only(at_most(panel.y[i], splat(0)), splat(family.zero_side))
        put(&side, at_most(splat(1), panel.y[i]), splat(family.one_side))
        side = side * change - splat(RUNNING) * (splat(10) + vabs(panel.A[p * ld + i]))
        running[i] = only(less(splat(0), side) & nonzero(panel.w[i]) & g.closing, vabs(change))
    for j in range(p + 1):
        sums = splat(0)
        for i in range(panel.rows):
            change = panel.A[j * ld + i] * g.move[j] if j < p else running[i]
            sums += only(nonzero(running[i]), vabs(change))
        bench.norms[j] += total(sums, panel.across)


cdef inline void add_rare_sums(Bench* bench, const Scoring* g, const Family* family) noexcept nogil:
    """Those that only a closing turn, or an estimated theta, needs."""
    cdef const Panel* panel = &bench.panel
    cdef Py_ssize_t i, ld = panel.ld
    cdef const vec* terms = bench.terms
    cdef vec value, pearson = splat(0), score = pearson, information = pearson
    for i in range(panel.rows if any_lane(g.closing) else 0):
        value = terms[SCORE * ld + i]
        value *= panel.w[i] * value / terms[EXPECTED * ld + i]
        pearson += only(nonzero(panel.w[i]) & nonzero(terms[EXPECTED * ld + i]), value)
    for i in range(panel.rows if family.estimates_theta else 0):
        value = only(nonzero(panel.w[i]), terms[BY_THETA * ld + i])
        score = fmadd(panel.w[i], value, score)
        information = fmadd(panel.w[i] * value, value, information)
    bench.tally.pearson += total(pearson, panel.across)
    bench.tally.theta_score += total(score, panel.across)
    bench.tally.theta_information += total(information, panel.across)


cdef inline vec in_a_tail(vec observed, vec usual) noexcept nogil:
    """The information of a row whose mean may be far below its y.

    Such a mean is in a tail, whose own curvature cancels all but about one part in the logarithm
    of their ratio. With the whole, each step would only double the mean.
    """
    cdef vec doublings = vmax(exponent(observed / usual), splat(0))
    return observed / fmadd(splat(0.35), only(less(usual, observed), doublings), splat(1))


cdef inline void weigh(
    Bench* bench, vec* eta, const Scoring* g, const Family* family, int limits, bint masked
) noexcept nogil:
    """Replace eta by the working residuals, and the expected curvatures by the working weights.

    There are 0 `limits`, or 1 that is low, or 2.
    """
    cdef const Panel* panel = &bench.panel
    cdef Py_ssize_t i, ld = panel.ld
    cdef const vec* w = panel.w
    cdef const vec* y = panel.y
    cdef const vec* at = panel.e_hi
    cdef vec* terms = bench.terms
    cdef vec zero = splat(0), deviance = zero, size = zero, mass = zero, edges = zero, astray = zero
    cdef vec expected, observed, score, d, weight, gap, z, prior, square
    cdef vec least = choose(g.observed, splat(LEAST_CURVATURE), splat(1)), stiffness = g.stiffness
    cdef vec low_y = splat(family.low.y), high_y = splat(family.high.y), steepest = g.steepest
    # The expected information of a y on an edge is unbounded there, and would stop the search with
    # a false verdict of convergence.
    cdef vec most = choose(g.closing, splat(INFINITY), stiffness)
    # A new stiffness first draws in only the farthest row of each side, which the others usually
    # follow. To draw them all to the edge at once would flatten the curve.
    cdef vec lowest = splat(1e-9 - 1) * bench.tally.farthest[0]
    cdef vec highest = splat(1 - 1e-9) * bench.tally.farthest[1]
    cdef mask edge, outside, pressed, searching = ~(g.opening | g.closing), closing = g.closing
    cdef mask use_observed = g.observed, opened = ~g.opening
    for i in range(panel.rows):
        prior, gap, square = w[i], eta[i] - at[i], eta[i] * eta[i]
        expected, observed = terms[i], terms[OBSERVED * ld + i]
        score, d = terms[SCORE * ld + i], terms[DEVIANCE * ld + i]
        weight = fmadd(least, expected, splat(1e-300))
        if limits:
            edge, outside = equal(y[i], low_y), nonzero(gap) & opened
            pressed = edge
            if limits == 2:
                pressed = (edge & less(gap, zero)) | (equal(y[i], high_y) & less(zero, gap))
                edge |= equal(y[i], high_y)
            put(&weight, edge, vmin(weight, most))
            z = fmadd(splat(-CANCELLED), expected, observed)
            if any_lane(less(steepest * expected, z)):
                z = in_a_tail(z, steepest * expected)
            weight = vmax(only(use_observed | (edge & searching), z), weight)
            if any_lane(outside):
                z = choose(less(lowest, gap) & less(gap, highest), g.former, stiffness)
                z = choose(pressed, z, vmax(observed, expected))
                put(&weight, outside & searching, z)
                astray += only(outside & ~pressed, prior)
                gap = unless(closing, gap)
            edges += only(edge, prior)
        else:
            weight = vmax(only(use_observed, observed), weight)
        z = fmadd(-weight, gap, score)
        d = fmadd(-gap, score + z, d)
        z = z / weight
        if masked:
            weight, z = only(nonzero(prior), weight), only(nonzero(prior), z)
            d, square = only(nonzero(prior), d), only(nonzero(prior), square)
        weight *= prior
        deviance += choose(opened, prior * d, weight * z * z)
        mass += weight
        size = fmadd(weight, square, size)
        terms[i], eta[i] = weight, z
    bench.tally.deviance += total(deviance, panel.across)
    bench.tally.size += total(size, panel.across)
    bench.tally.mass += total(mass, panel.across)
    bench.tally.edges += total(only(searching, edges), panel.across)
    bench.tally.astray += total(astray, panel.across)


cdef inline void merge_tally(Tally* tally, const Tally* part) noexcept nogil:
    cdef Py_ssize_t j
    cdef vec outside = vmax(part.outside, tally.outside)
    for j in range(<Py_ssize_t>(sizeof(Tally) // sizeof(vec))):
        (<vec*>tally)[j] += (<const vec*>part)[j]
    tally.outside = outside


cdef inline routine factor_working(
    Bench* bench, const Search* s, const Family* family, Factor* factor, const Judge* judge,
    const Plan* plan,
) noexcept nogil:
    """As `factor_trial`, for a likelihood. It also adds to the bench's tally."""
    cdef Panel* panel = &bench.panel
    cdef const Scoring* g = &s.scoring
    cdef Py_ssize_t i, p = plan.p - 1
    cdef Columns X = columns_of(panel, panel.A, plan.p)
    cdef const vec* anchor = anchors_of(panel)
    cdef vec* eta = panel.A + p * panel.ld
    for i in range(panel.rows if plan.present[OFFSET] else 0):
        eta[i] += panel.y_lo[i]
    if family.low.present:
        keep_within(bench, eta, g, &family.low, False, True)
    else:
        for i in range(panel.rows):
            panel.e_hi[i] = choose(g.opening, anchor[i], eta[i])
    if family.high.present:
        keep_within(bench, eta, g, &family.high, True, False)
    run_family(&bench.rows, bench, &s.data)
    if (family.zero_side or family.one_side) and any_lane(g.closing):
        find_running(bench, g, family, p)
    add_rare_sums(bench, g, family)
    if family.high.present:
        weigh(bench, eta, g, family, 2, True)
    elif not family.low.present:
        weigh(bench, eta, g, family, 0, True)
    elif panel.masked:
        weigh(bench, eta, g, family, 1, True)
    else:
        weigh(bench, eta, g, family, 1, False)
    scale_columns(bench, s, p, bench.terms)
    if judge == NULL:
        stack(&X, bench.terms, factor)
    factor_columns(factor, &X, bench.terms, False, panel.A, panel.e_lo, judge)
