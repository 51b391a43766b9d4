# One turn of a reweighted fit: judge the trial, and choose the next.
#
# The step is -inv(X'WX) g, from the core's factor and its gradient in double-double. Its `gain` is
# what it would take off the objective. A likelihood or a power shortens a step that leaves the
# valid means or raises the objective. A robust fit has no fixed objective, since its scale moves.

from libc.math cimport INFINITY, NAN

from fastfit._kernels.compensated cimport add, two_sum
from fastfit._kernels.estimates cimport BAD_VALUES, NOT_CONVERGED, SEPARATED
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.refine cimport solve_step
from fastfit._kernels.rule cimport (
    LIKELIHOOD, MEDIAN, MODE, NOISE, OBJECTIVE, POWER, ROBUST, SCALE, SMOOTHED, SMOOTHING,
    THETA_INFORMATION, THETA_SCORE, TYPICAL, Loop, Rule,
)
from fastfit._kernels.simd cimport (
    at_most, choose, equal, every_lane, fmadd, less, mask, nonzero, only, put, routine, splat, vabs,
    vec, vmax, vmin, vsqrt,
)
from fastfit._kernels.state cimport OPEN, Fit, Sums


cdef extern from *:
    """
    #define LEAST_SHARE 0x1p-30
    #define NEAR_ENOUGH 1e-8  /* a gain, beside its reference, that may be left if no step helps */
    /* On separated data the gain dwindles by a steady factor, while the steps stay long and
       carry every row that still has weight to its own side. A steep but finite fit does not. */
    #define SLOW_FALL 0.05
    #define VANISHED_GAIN 1e-12
    #define LONG_STEP 0.02
    #define LITTLE_AGAINST 1e-3
    #define MOST_GROWTH 100.0  /* of the working weights, in a step with no objective to beat */
    #define POISSON_THETA 1e100  /* stands for infinity */
    """
    const double LEAST_SHARE, NEAR_ENOUGH, MOST_GROWTH, POISSON_THETA
    const double SLOW_FALL, VANISHED_GAIN, LONG_STEP, LITTLE_AGAINST


cdef inline void keep_as_best(
    Fit* fit, Loop* loop, Py_ssize_t p, mask lanes, vec objective, vec gain
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        put(loop.best_hi + j, lanes, fit.b_hi[j])
        put(loop.best_lo + j, lanes, fit.b_lo[j])
        put(loop.step + j, lanes, fit.scratch[j])
    put(&loop.objective, lanes, objective)
    put(&loop.gain, lanes, gain)
    put(&loop.share, lanes, splat(1))


cdef inline void move(Fit* fit, Loop* loop, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    cdef vec hi, lo
    for j in range(p):
        hi, lo = loop.best_hi[j], loop.best_lo[j]
        add(&hi, &lo, only(nonzero(loop.share), loop.share * loop.step[j]), splat(0))
        two_sum(hi, lo, &hi, &lo)
        put(fit.b_hi + j, loop.looping, hi)
        put(fit.b_lo + j, loop.looping, lo)


cdef inline mask judge_trial(Loop* loop, vec objective, vec gain, vec noise) noexcept nogil:
    """Return the lanes that accept it, and shorten the others' steps.

    A change that is lost in the objective's rounding is judged by the gain that is left.
    """
    cdef vec rise = objective - loop.objective, t = loop.share
    cdef vec slack = splat(8) * (vsqrt(vabs(objective) * noise) + noise)
    cdef mask accepted = less(vabs(objective) + gain, splat(INFINITY)) & loop.looping
    slack = fmadd(splat(2.0 ** -46), vabs(objective), slack)
    accepted &= less(rise, -slack) | (at_most(rise, slack) & less(gain, loop.gain))
    # The minimum of the parabola through what is known, or half.
    t = vmin(loop.gain * t * t / fmadd(splat(2) * loop.gain, t, rise), splat(0.5) * t)
    put(&loop.share, loop.looping & ~accepted, vmax(t, splat(0.1) * loop.share))
    return accepted


cdef inline mask update_theta(
    Loop* loop, const Sums* sums, const Rule* rule, mask lanes, mask close
) noexcept nogil:
    """A secant step on the score of log(theta). Return the lanes in which it is not settled."""
    cdef vec theta = loop.parameters[SCALE], score = sums.tally[THETA_SCORE], one = splat(1)
    cdef vec information = sums.tally[THETA_INFORMATION], gain = score * score / information
    cdef vec step, slope = (loop.theta_score - score) / loop.theta_step
    cdef vec most = loop.parameters[MEDIAN]
    cdef vec error = vmax(splat(2.0 ** -46) * (theta + one), splat(rule.tolerance))
    cdef mask plausible, unsettled = lanes & less(theta, splat(POISSON_THETA))
    unsettled &= less(error * error * sums.tally[OBJECTIVE], gain)
    # An exact fit's gain is the whole of its deviance to the end.
    lanes = unsettled & (close | less(loop.gain, vmin(gain, splat(0.1) * sums.tally[OBJECTIVE])))
    plausible = less(information, splat(20) * slope) & less(slope, splat(20) * information)
    put(&information, plausible, slope)
    step = vmax(vmin(score / information, splat(3)), splat(-3))
    theta = choose(less(step, splat(0)), theta / (one - step), theta * (one + step))
    # Beyond this the score is rounding, and the counts are Poisson's for all that they can show.
    most = splat(1e5) * vsqrt(most + one) + splat(1e3) * most
    put(loop.parameters + SCALE, lanes, choose(less(theta, most), theta, splat(POISSON_THETA)))
    put(&loop.theta_score, lanes, score)
    put(&loop.theta_step, lanes, step)
    put(&loop.objective, lanes, splat(INFINITY))
    return unsettled


cdef inline mask lower_smoothing(Loop* loop, vec objective, vec noise, mask lanes) noexcept nogil:
    """Follow the maximum as the count that stands for zero falls. Return the unsettled lanes.

    A mean that is pressed against the edge is in proportion to that count. Newton's step then
    overshoots by the factor of its fall, and is shortened by it.
    """
    cdef vec count = loop.parameters[SMOOTHING], one = splat(1), least
    cdef mask onward, near, fresh = lanes & less(loop.lowering, one)
    loop.pressed &= ~fresh
    loop.pressed |= fresh & less(splat(3) * count, loop.gain * loop.lowering)
    put(&loop.share, fresh & loop.pressed, loop.lowering)
    least = choose(loop.pressed, splat(1e-12) * (objective + loop.parameters[MEDIAN]), splat(0))
    onward = less(vmax(least, splat(2e-15)), count)
    near = lanes & at_most(loop.gain, fmadd(splat(0.002), count, noise))
    put(&loop.lowering, lanes, one)
    put(&loop.lowering, near & onward, choose(loop.pressed, splat(0.01), splat(1e-4)))
    put(loop.parameters + SMOOTHING, near, count * loop.lowering)
    put(&loop.objective, near & onward, splat(INFINITY))
    return onward | ~near


cdef inline vec likelihood_noise(const Fit* fit, const Sums* sums, Py_ssize_t p) noexcept nogil:
    """The gain that may be rounding: the rows', and that of the terms, which may cancel in eta."""
    cdef Py_ssize_t j
    cdef vec size = splat(0)
    for j in range(p):
        size = fmadd(fit.b_hi[j] * fit.judge.size[j], fit.b_hi[j], size)
    return fmadd(splat(2.0 ** -104), size, sums.tally[NOISE])


cdef inline mask likelihood_turn(
    Fit* fit, Loop* loop, const Sums* sums, const Plan* plan, const Rule* rule, vec gain,
    vec noise, mask* accepted,
) noexcept nogil:
    """Return the lanes that have converged.

    The linear predictor is X b plus a share of the starting means', which a full step makes zero.
    So even the first step can be shortened.
    """
    cdef vec objective = sums.tally[OBJECTIVE], before = loop.gain, mass = splat(0)
    cdef mask lanes, suspect, converged, close, full = equal(loop.share, splat(1))
    cdef mask leaning = nonzero(loop.parameters[MODE])
    cdef Py_ssize_t j
    for j in range(plan.p):
        mass += fit.judge.size[j]
    # From far up an exponential, each later step would come down by only 1.
    put(&objective, nonzero(loop.lean) & less(splat(MOST_GROWTH) * loop.mass, mass), splat(NAN))
    lanes = judge_trial(loop, objective, gain, noise)
    put(&loop.mass, lanes, mass)
    if fit.stage == OPEN:
        put(&fit.status, loop.looping & ~lanes, splat(BAD_VALUES))
        loop.looping = lanes
    keep_as_best(fit, loop, plan.p, lanes, choose(leaning, splat(INFINITY), objective), gain)
    put(&loop.lean, lanes, loop.parameters[MODE])
    accepted[0] = lanes
    lanes &= ~leaning

    suspect = at_most(splat(LONG_STEP), sums.largest) & lanes
    suspect &= at_most(sums.against, splat(LITTLE_AGAINST) * sums.moved)
    suspect &= less(splat(SLOW_FALL) * before, gain)
    converged = suspect & at_most(gain, fmadd(splat(1e7), noise, splat(VANISHED_GAIN)))
    put(&fit.status, converged, splat(SEPARATED))
    put(&loop.share, converged, splat(0))
    # The step is taken, so what counts is the next, which is shorter at least at the last rate.
    full &= less(splat(1), loop.iterations)
    gain *= choose(full, vmax(vmin(gain / before, splat(1)), splat(1e-5)), splat(1))
    lanes &= ~suspect
    # However little it gains, a long step may be the start of a separation.
    close = at_most(gain, splat(rule.tolerance * rule.tolerance) * objective)
    close = close & less(sums.largest, splat(LONG_STEP)) | at_most(loop.gain, noise)
    if rule.edged:
        close &= ~lower_smoothing(loop, objective, noise, accepted[0] & ~leaning & ~converged)
    if rule.theta == NULL:
        lanes &= ~update_theta(loop, sums, rule, lanes, close)
    return converged | lanes & close


cdef inline mask robust_turn(
    Fit* fit, Loop* loop, const Sums* sums, const Plan* plan, const Rule* rule, vec gain
) noexcept nogil:
    """Once the steps shrink along one line at a steady rate, jump to their limit (Aitken).

    A jump that does not land near a solution is taken back, since it may have passed over one.
    """
    cdef Py_ssize_t j
    cdef vec rate, along = splat(0), one = splat(1), scale = loop.parameters[SCALE]
    cdef vec tolerance = splat(max(rule.tolerance, 2.0 ** -48))
    cdef mask steady, missed = ~equal(loop.share, one) & less(splat(0.003) * loop.gain, gain)
    for j in range(plan.p):
        along = fmadd(-loop.step[j], sums.g_hi[j] + sums.g_lo[j], along)
    rate = along / loop.gain
    steady = less(splat(0.98) * gain * loop.gain, along * along) & equal(loop.share, one)
    steady &= less(vabs(rate - loop.rate), splat(0.05) * (one - rate)) & less(gain, loop.last_jump)
    loop.rate = choose(equal(loop.share, one), rate, splat(INFINITY))
    put(&loop.last_jump, steady, gain)
    keep_as_best(fit, loop, plan.p, loop.looping & ~missed, gain, gain)
    put(&loop.share, missed, one)
    put(&loop.share, steady, one / (one - rate))
    gain *= loop.share * loop.share
    return ~missed & at_most(gain, tolerance * tolerance * fit.n * scale * scale)


cdef inline mask is_cycling(Loop* loop, vec gain) noexcept nogil:
    """Brent's test. Weights that jump can lead round the same few fits for ever."""
    cdef mask again = less(vabs(gain - loop.landmark), splat(2.0 ** -40) * gain)
    cdef mask due = at_most(loop.next_landmark, loop.iterations)
    put(&loop.landmark, due, gain)
    put(&loop.next_landmark, due, splat(2) * loop.iterations)
    return again


cdef inline mask power_turn(
    Fit* fit, Loop* loop, const Sums* sums, const Plan* plan, const Rule* rule, vec gain,
    mask* accepted,
) noexcept nogil:
    """Newton's method on a power that is smoothed, or lower, and is brought to the real one."""
    cdef vec objective = sums.tally[OBJECTIVE], share = splat(0.1)
    cdef vec tolerance = splat(max(rule.tolerance, 2.0 ** -48))
    cdef vec least = tolerance * splat(0.03) * loop.parameters[MEDIAN] / loop.parameters[SCALE]
    cdef mask lanes = judge_trial(loop, objective, gain, splat(0)), near, onward, converged
    cdef mask at_once = equal(loop.objective, splat(INFINITY))
    keep_as_best(fit, loop, plan.p, lanes, objective, gain)
    accepted[0] = lanes
    if rule.power > 2:
        onward = less(loop.parameters[MODE], splat(rule.power))
        near = lanes & onward & at_most(gain, splat(0.01) * objective)
        put(loop.parameters + MODE, near, vmin(splat(2) * loop.parameters[MODE], splat(rule.power)))
        put(loop.parameters + SCALE, near, loop.largest)
        converged = at_most(gain, tolerance * tolerance * objective)
    else:
        onward = less(least, loop.parameters[SMOOTHING])
        converged = at_most(gain, tolerance * tolerance * sums.tally[TYPICAL])
        near = converged | at_most(gain * fit.n, splat(0.5) * sums.tally[SMOOTHED])
        near &= lanes & onward
        put(&share, at_once & less(splat(0), loop.iterations), splat(0.01))
        put(loop.parameters + SMOOTHING, near, share * loop.parameters[SMOOTHING])
    put(&loop.objective, near, splat(INFINITY))
    return lanes & ~onward & converged


cdef inline routine take_turn(
    Fit* fit, Loop* loop, const Sums* sums, const Plan* plan, const Rule* rule
) noexcept nogil:
    """Given the trial's sums and factor, move b, and retire the lanes that are done."""
    cdef vec gain = solve_step(fit, sums, plan), reference = vabs(loop.objective), noise = splat(0)
    cdef mask converged, stuck, failed, accepted = loop.looping
    if rule.kind == LIKELIHOOD:
        noise = likelihood_noise(fit, sums, plan.p)
        converged = likelihood_turn(fit, loop, sums, plan, rule, gain, noise, &accepted)
    elif rule.kind == POWER:
        converged = power_turn(fit, loop, sums, plan, rule, gain, &accepted)
    else:
        converged = robust_turn(fit, loop, sums, plan, rule, gain)
    converged &= loop.looping
    stuck = loop.looping & ~converged & less(vabs(loop.share), splat(LEAST_SHARE))
    reference = fmadd(splat(NEAR_ENOUGH), reference, splat(100) * noise)
    failed = stuck & ~(less(loop.gain, reference) & less(reference, splat(INFINITY)))
    failed |= accepted & ~converged & at_most(splat(rule.max_iterations), loop.iterations)
    if rule.kind == ROBUST:
        failed |= accepted & ~converged & is_cycling(loop, gain)
    put(&fit.status, failed, splat(NOT_CONVERGED))
    put(&loop.share, stuck | failed, splat(0))
    loop.iterations += only(accepted & nonzero(loop.share), splat(1))
    loop.iterations = vmin(loop.iterations, splat(rule.max_iterations))
    move(fit, loop, plan.p)
    loop.looping &= ~(converged | stuck | failed)
    if rule.kind == LIKELIHOOD:
        loop.parameters[MODE] = loop.lean * (splat(1) - loop.share)
