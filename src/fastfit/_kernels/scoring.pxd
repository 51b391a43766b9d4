# The search for a curve's parameters by maximum likelihood: marquardt.pxd's, in stages.
#
# A deviance is not quadratic in the linear parameters, so the factor only says nearly what
# solving for them would save. Trials are therefore judged by their own deviance. One that fails
# for want of that solution is repeated with it, and a point that is far from it takes steps in
# the linear parameters alone, which is the generalized linear fit inside the search.
#
# The stages are: an opening by weighted least squares; Fisher's scoring, which is the better from
# afar; Newton's method with the observed information; and a closing turn at the answer, with the
# expected information. A change to what is minimised *renews* the search: the next trial has
# nothing to beat.

from libc.math cimport INFINITY

from fastfit._kernels.marquardt cimport (
    STALE, accept, adjust_radius, drop_idle, reason_to_stop, solve_start, sum_up, take_last_step
)
from fastfit._kernels.ranges cimport rescale, restart_if_drifted
from fastfit._kernels.search cimport (
    BAD_START, CONVERGED, MAX_ITERATIONS, ROUNDING, STALLED, Family, Point, Rules, Scoring, Search,
    Tally, put_all, put_mask,
)
from fastfit._kernels.simd cimport (
    any_lane, at_most, choose, equal, every_lane, exponent, fmadd, less, mask, nearest, nonzero,
    only, put, scaled, splat, vabs, vec, vmax, vmin, vsqrt,
)
from fastfit._kernels.step cimport back_substitute, find_newton, plan_step


cdef extern from *:
    """
    #define OPENED 0.5  /* a gain, beside the objective, at which the opening ends */
    #define LONGEST_OPENING 30
    #define NEARBY 0.1  /* and one below which the observed information is used */
    #define FIRST_STIFFNESS 1e4  /* the expected information at a mean of the size over this */
    #define STIFFENING 1e5
    #define MOST_STIFFENINGS 8
    #define MOST_SHIFT 3e4  /* margins */
    #define FIRST_NEARNESS 0.01
    #define LEAST_NEARNESS 1e-128  /* the observed information overflows not far below */
    #define MARGIN 1e-16  /* of eta's size: no mean is nearer an edge for the standard errors */
    #define VANISHED 1e-10  /* a gain, beside the objective, too small for a long step */
    #define AS_POISSON 1e100  /* a theta that stands for infinity */
    """
    const double OPENED, LONGEST_OPENING, NEARBY, FIRST_STIFFNESS, STIFFENING, MOST_STIFFENINGS
    const double FIRST_NEARNESS, LEAST_NEARNESS, MARGIN, MOST_SHIFT, VANISHED, AS_POISSON


cdef inline void begin_scoring(
    Search* s, const Rules* rules, const Family* family, mask lanes
) noexcept nogil:
    cdef Scoring* g = &s.scoring
    cdef vec zero = splat(0), one = splat(1)
    # The sizes of the mean and of eta. Counts may be rates, in any units.
    cdef vec size = one if family.shares else choose(nonzero(s.data.largest), s.data.largest, one)
    cdef vec unit = scaled(one, nearest(splat(family.power) * (exponent(size) - exponent(one))))
    cdef bint far_anchors = family.identity and family.counts and not family.shares
    put_mask(&g.opening, lanes, every_lane(family.identity or rules.n_unstarted))
    g.observed &= ~lanes
    g.closing &= ~lanes
    g.renewed &= ~lanes
    g.moved &= ~lanes
    g.separated &= ~lanes
    put(&g.stiffness, lanes, splat(FIRST_STIFFNESS) * size / (unit * unit))
    put(&g.former, lanes, g.stiffness)
    put(&g.reward, lanes, splat(4) * (size / unit) * (size / unit))
    put(&g.margin, lanes, splat(MARGIN) * unit)
    put(&g.floor, lanes, only(every_lane(family.counts and family.zero_side), vmin(size, one)))
    put(&g.nearness, lanes, splat(FIRST_NEARNESS * (0.01 if far_anchors else 1)))
    put(&g.tolerance, lanes, splat(family.tolerance))
    # A level that fits one count alone is 1/n.
    put(&g.steepest, lanes, fmadd(splat(4), s.data.n, splat(100)))
    put(&g.share, lanes, one)
    put(&g.stiffenings, lanes, zero)
    put(&g.shift, lanes, zero)
    put(&g.last_gain, lanes, zero)
    put(&g.theta_step, lanes, zero)


cdef inline mask repeat_if_promising(
    Search* s, const Rules* rules, const Tally* tally, mask lanes
) noexcept nogil:
    """Of these failed trials, return those that better linear parameters may save, and set them.

    What those promised at the best point does not count if it lay beyond an edge.
    """
    cdef Point* trial = &s.trial
    cdef Py_ssize_t j
    cdef mask overshot = less(s.scoring.tally.outside, tally.outside)
    cdef vec goal = s.best.rss - only(~overshot, s.best.linear_gain + s.slack)
    lanes &= less(trial.rss - trial.linear_gain, goal) & (overshot | ~s.refreshing)
    lanes &= less(s.repeats, splat(3))
    s.repeats = only(lanes, s.repeats + splat(1))
    if any_lane(lanes):
        back_substitute(trial.factor.U, rules.p + 1, 0, rules.q, rules.q, s.scratch)
        for j in range(rules.q):
            put(trial.theta + j, lanes, fmadd(s.scratch[j], s.unit[j], trial.theta[j]))
    return lanes


cdef inline mask tighten(Search* s, mask lanes, mask settled, vec gain) noexcept nogil:
    """Move the limits of the rows that are outside, once the search is near enough. Say where."""
    cdef Scoring* g = &s.scoring
    cdef vec beyond = g.tally.outside + g.shift, shift = splat(4) * beyond
    cdef vec most = splat(MOST_SHIFT) * g.margin
    cdef vec growth = choose(less(most, shift), splat(STIFFENING), splat(1))
    cdef mask stiffer = lanes & nonzero(g.tally.outside)
    cdef mask nearer = lanes & nonzero(g.tally.astray) & less(splat(LEAST_NEARNESS), g.nearness)
    nearer &= settled | at_most(gain, splat(VANISHED) * s.best.rss)
    put(&g.nearness, nearer, vmax(g.nearness * g.nearness, splat(LEAST_NEARNESS)))
    stiffer &= settled | at_most(gain, splat(0.3) * g.stiffness * beyond * beyond)
    stiffer &= less(g.stiffenings, splat(MOST_STIFFENINGS))
    put(&g.stiffness, stiffer, g.stiffness * growth)
    g.stiffenings += only(stiffer, splat(1))
    # A penalty leaves a row just outside. Once that is by very little, the edge moves in by more.
    put(&g.shift, stiffer, only(at_most(shift, growth * most), shift / growth))
    return stiffer | nearer


cdef inline mask move_theta(Search* s, mask lanes, mask settled, vec gain) noexcept nogil:
    """Take a secant step on the score of log(theta) where that is due. Say where."""
    cdef Scoring* g = &s.scoring
    cdef vec one = splat(1), theta = s.data.theta, score = g.tally.theta_score, step, most
    cdef vec information = g.tally.theta_information, own = score * score / information
    cdef vec secant = (g.theta_score - score) / g.theta_step
    cdef vec error = vmax(splat(2.0 ** -46) * (theta + one), splat(0.1) * g.tolerance)
    lanes &= less(theta, splat(AS_POISSON)) & less(error * error * s.best.rss, own)
    lanes &= settled | less(gain, vmin(own, splat(NEARBY) * s.best.rss))
    most = splat(1e4) * information  # with few rows, that is a poor guess of the curvature
    put(&information, less(information, splat(1e3) * secant) & less(secant, most), secant)
    step = vmax(vmin(score / information, splat(3)), splat(-3))
    theta = choose(less(step, splat(0)), theta / (one - step), theta * (one + step))
    # The same limit as a generalized linear fit's.
    most = fmadd(splat(1e3), s.data.largest, splat(1e5) * vsqrt(s.data.largest + one))
    put(&s.data.theta, lanes, choose(less(theta, most), theta, splat(AS_POISSON)))
    put(&g.theta_score, lanes, score)
    put(&g.theta_step, lanes, step)
    return lanes


cdef inline void begin_closing(Search* s, const Rules* rules, mask lanes) noexcept nogil:
    cdef Scoring* g = &s.scoring
    cdef Py_ssize_t j, q = rules.q, p = rules.p
    cdef mask failed = lanes & less(splat(ROUNDING), s.stop)
    take_last_step(s, rules, lanes)
    put_all(s.trial.theta, failed, s.best.theta, p)
    for j in range(q, p):
        s.scratch[j] = s.best.newton[j]
    back_substitute(s.best.factor.U, p + 1, 0, q, p, s.scratch)
    for j in range(p):
        put(g.move + j, lanes, s.scratch[j] * s.unit[j])
    put(&g.last_gain, lanes, s.best.gain + s.best.linear_gain)
    put_mask(&g.moved, lanes, ~failed)
    put_mask(&g.pressed, lanes, nonzero(g.shift))
    put(&g.shift, lanes, g.margin)
    g.closing |= lanes
    g.renewed |= lanes
    g.observed &= ~lanes
    g.opening &= ~lanes


cdef inline mask end_closing(
    Search* s, const Rules* rules, mask lanes, const vec* norms
) noexcept nogil:
    """Return the lanes that are done. However loose the tolerance, a separation is followed."""
    cdef Scoring* g = &s.scoring
    cdef mask running = lanes & nonzero(norms[rules.p]), onward
    g.separated |= running & at_most(g.last_gain, splat(VANISHED) * (s.best.rss + g.floor))
    onward = running & ~g.separated & less(splat(1e-6), g.tolerance)
    onward &= equal(s.stop, splat(CONVERGED))
    put(&g.tolerance, onward, splat(1e-6))
    put(&g.shift, onward, splat(0))
    # The likelihood rises towards a mean that is not valid.
    put(&s.stop, lanes & nonzero(g.tally.astray) & at_most(s.stop, splat(ROUNDING)), splat(STALLED))
    g.closing &= ~lanes
    # Counts that are all 0 are fitted exactly, but for the edge's shift.
    put(&s.noise, lanes & equal(s.data.largest, splat(0)), vmax(s.best.rss, s.noise))
    drop_idle(s, rules, lanes & ~onward)
    return lanes & ~onward


cdef inline mask next_stage(
    Search* s, const Rules* rules, const Family* family, mask lanes, mask fine, mask steady
) noexcept nogil:
    """Set the reason to stop, or change the stage. Return the lanes that are renewed."""
    cdef Scoring* g = &s.scoring
    cdef vec rss = vabs(g.tally.deviance), gain = s.best.gain + s.best.linear_gain
    cdef vec stop = reason_to_stop(s, rules, fine)
    # The step is taken, so what counts is the next, which is shorter at about the last rate.
    cdef vec rate = choose(steady, vmax(vmin(gain / g.last_gain, splat(1)), splat(0.01)), splat(1))
    cdef mask settled, opened, renewed, spent = at_most(splat(rules.max_iterations), s.iterations)
    settled = at_most(gain * rate, g.tolerance * g.tolerance * (rss + g.floor))
    put(&stop, settled, splat(CONVERGED))
    settled = nonzero(stop)
    opened = settled | at_most(gain, splat(OPENED) * rss)
    opened = lanes & g.opening & (opened | less(splat(LONGEST_OPENING), s.iterations))
    renewed = lanes & less(g.former, g.stiffness)  # this turn was not the whole penalty's
    put(&g.former, lanes, g.stiffness)
    renewed |= opened | tighten(s, lanes & ~g.opening & ~renewed, settled, gain)
    if family.estimates_theta:
        renewed |= move_theta(s, lanes & ~g.opening, settled, gain)
    put(&stop, settled & nonzero(g.tally.astray + g.tally.outside), splat(STALLED))
    put(&stop, renewed, only(spent, splat(MAX_ITERATIONS)))
    if family.gives_up:
        spent |= nonzero(g.stiffenings)
        put(&stop, nonzero(g.stiffenings), splat(STALLED))
    put(&s.stop, lanes, stop)
    g.observed |= lanes & ~g.opening & (at_most(gain, splat(NEARBY) * rss) | nonzero(s.failures))
    g.opening &= ~opened
    return renewed & ~spent


cdef inline void plan_trial(
    Search* s, const Rules* rules, mask lanes, mask better, mask steady
) noexcept nogil:
    """As `plan_step`, with only a share of the linear parameters' own correction."""
    cdef Scoring* g = &s.scoring
    cdef Py_ssize_t j
    cdef vec rest = splat(1) - g.share
    cdef mask short = lanes & nonzero(rest)
    plan_step(s, rules, lanes, better & ~s.refreshing)
    s.predicted += only(lanes, s.best.linear_gain * (splat(1) - rest * rest))
    s.whole &= ~(short | (lanes & s.refreshing))
    s.has_previous &= ~lanes | steady
    if any_lane(short):
        back_substitute(s.best.factor.U, rules.p + 1, 0, rules.q, rules.q, s.scratch)
        for j in range(rules.q):
            s.trial.theta[j] -= only(short, rest * s.scratch[j] * s.unit[j])


cdef inline mask advance_scoring(
    Search* s, const Rules* rules, const Family* family, const Tally* tally, const vec* norms,
    mask* accepted,
) noexcept nogil:
    """As `advance`, given also the sums of the trial's rows."""
    cdef Scoring* g = &s.scoring
    cdef Point* trial = &s.trial
    cdef const Point* best = &s.best
    cdef mask finite = sum_up(trial, rules)
    cdef mask starting = s.live & equal(best.rss, splat(INFINITY)), observed = g.observed
    cdef mask lanes = s.live, fine = less(s.predicted, s.slack), better, judged, done, linear
    finite &= less(vabs(tally.deviance) + tally.size, splat(INFINITY))
    # A penalty lets a deviance fall below zero, by less than this.
    trial.rss = vmax(tally.deviance + g.reward * tally.edges / g.stiffness, splat(0))
    if any_lane(starting):
        lanes &= ~rescale(s, rules, starting, norms)
        judged = lanes & s.unstarted
        solve_start(s, rules, judged)
        g.opening &= ~judged | every_lane(family.identity)
        lanes &= ~judged

    # A step that was taken unseen, and led astray, is taken back.
    judged = lanes & g.renewed & g.moved & (~finite | (g.closing & nonzero(tally.outside)))
    put_all(trial.theta, judged, best.theta, rules.p if any_lane(judged) else 0)
    g.moved &= ~judged
    lanes &= ~judged

    find_newton(s, trial, rules)
    judged = lanes & ~starting & ~g.renewed
    better = less(trial.rss, best.rss)
    put_mask(
        &better, fine & less(vabs(trial.rss - best.rss), s.slack),
        less(trial.gain + trial.linear_gain, best.gain + best.linear_gain) | ~s.whole,
    )
    better = (better | ~judged) & finite & lanes
    lanes &= ~repeat_if_promising(s, rules, tally, judged & finite & ~better)
    judged &= lanes
    s.iterations += only(lanes & ~starting & ~g.closing, splat(1))

    linear = ~better & less(best.gain, best.linear_gain)  # to blame for the failure
    adjust_radius(s, judged & ~s.mixed & ~s.refreshing & ~linear, better, fine)
    put(&s.radius, starting, splat(0.5))
    put(&s.edge, judged & ~finite, s.length)
    put(&s.failures, better & (~judged | s.whole | ~fine), splat(0))
    s.failures += only(judged & ~better, splat(1))
    put(&g.share, judged & ~better & ~s.mixed, splat(0.3) * g.share)
    put(&g.share, better, choose(judged, vmin(splat(4) * g.share, splat(1)), splat(1)))
    put(&g.last_gain, judged & better, best.gain + best.linear_gain)
    put(&g.theta, better, s.data.theta)
    put(&s.data.yy, better, tally.size + (splat(0) if family.power else tally.mass))
    put_all(<vec*>&g.tally, better, <const vec*>tally, sizeof(Tally) // sizeof(vec))
    accept(s, rules, better)
    s.slack += only(better, splat(2.0 ** -46) * best.rss)
    lanes &= ~restart_if_drifted(s, rules, better & judged)
    accepted[0] = better & lanes & ~g.opening

    done = lanes & ~judged & ~finite
    put(&s.stop, done, splat(BAD_START))
    g.closing &= ~done
    if any_lane(lanes & g.closing):
        done |= end_closing(s, rules, lanes & g.closing, norms)
    s.live &= ~done
    lanes &= ~done
    observed &= better
    judged = next_stage(s, rules, family, lanes, fine, observed & judged & s.whole)
    put_mask(&g.renewed, lanes, judged)
    g.moved |= lanes
    if any_lane(lanes & nonzero(s.stop)):
        begin_closing(s, rules, lanes & nonzero(s.stop))
        lanes &= ~g.closing

    # Far from their best values, the linear parameters spoil the others' columns.
    linear |= better & less(best.gain, best.linear_gain) & less(
        splat(STALE) * (g.tally.size if family.power else g.tally.mass), best.linear_gain
    )
    put_mask(&s.refreshing, lanes, linear)
    plan_trial(s, rules, lanes, better, observed & ~g.renewed & ~linear)
    return done
