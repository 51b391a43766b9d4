# Where a curve's search gets each fit's starting values, and where it writes what it found.

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, int32_t, uint8_t

from fastfit._kernels.estimates cimport ALIASED, BAD_VALUES, NOT_CONVERGED, OK, SEPARATED, Slots
from fastfit._kernels.factor cimport invert_column
from fastfit._kernels.search cimport BAD_START, MAX_ITERATIONS, STALLED, Data, Rules, Search
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, choose, equal, fill, fmadd, integers_of, lanes_of, less, mask, nonzero,
    only, put, routine, scaled, splat, vabs, vec, vsqrt,
)
from fastfit._kernels.step cimport back_substitute


cdef struct PerFit:
    # A value for each fit and parameter. The strides, in bytes, may be zero.
    const char* data
    Py_ssize_t fit_stride, stride


cdef struct Outcome:
    PerFit start, lower, upper
    Slots slots
    int32_t* iterations
    int8_t* stop
    # If not NULL: for each fit, `trace_length` lines of step, sigma, radius and the parameters.
    double* trace
    Py_ssize_t trace_length
    uint8_t* won  # if not NULL, only an answer that beats the stored one is stored, and marked
    bint errors
    # For a likelihood, whose trace has the deviance and theta in place of sigma and the radius.
    PerFit theta
    double* extras  # for each fit: Pearson's statistic, theta, whether on an edge, and the margin
    uint8_t* diverging


cdef inline PerFit per_fit(const double[:, :] values) noexcept:
    return PerFit(<const char*>&values[0, 0], values.strides[0], values.strides[1])


cdef inline double value_of(const PerFit* values, Py_ssize_t slot, Py_ssize_t j) noexcept nogil:
    return (<const double*>(values.data + slot * values.fit_stride + j * values.stride))[0]


cdef inline void read_theta(Data* data, const Outcome* outcome) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(W):
        lanes_of(&data.theta)[lane] = value_of(&outcome.theta, integers_of(&data.slot)[lane], 0)


cdef inline bint read_start(
    Search* s, const Rules* rules, const Outcome* outcome, Py_ssize_t lane
) noexcept nogil:
    """Give a lane its fit's starting values and bounds, and say whether they are valid."""
    cdef Py_ssize_t j, slot = integers_of(&s.data.slot)[lane]
    cdef double theta, lower = -INFINITY, upper = INFINITY
    cdef bint valid = True
    for j in range(rules.n_parameters):
        lanes_of(s.trial.theta + j)[lane] = theta = value_of(&outcome.start, slot, rules.order[j])
        valid &= j < rules.n_unstarted or -DBL_MAX <= theta <= DBL_MAX
        if j >= rules.p:
            continue
        if rules.bounded:
            lower = value_of(&outcome.lower, slot, rules.order[j])
            upper = value_of(&outcome.upper, slot, rules.order[j])
        lanes_of(s.lower + j)[lane], lanes_of(s.upper + j)[lane] = lower, upper
        valid &= lower <= upper if j < rules.n_unstarted else lower <= theta <= upper
    return valid


cdef inline void store_failure(
    const Outcome* outcome, const Rules* rules, const Data* data, Py_ssize_t lane, int status,
    int stop,
) noexcept nogil:
    cdef const Slots* slots = &outcome.slots
    cdef Py_ssize_t j, slot = integers_of(&data.slot)[lane], count = rules.n_parameters
    if outcome.won:
        return
    for j in range(slot * count, (slot + 1) * count):
        slots.coef[j] = slots.se[j] = slots.model[j] = NAN
    for j in range(slots.parts.size):
        slots.details[slot * slots.parts.size + j] = NAN
    slots.rss[slot] = slots.sigma[slot] = slots.r2[slot] = NAN
    slots.n_obs[slot], slots.rank[slot] = <Py_ssize_t>lanes_of(&data.n)[lane], 0
    slots.checksum[slot] = integers_of(&data.checksum)[lane]
    slots.status[slot], outcome.stop[slot], outcome.iterations[slot] = status, stop, 0


cdef inline vec rank_of(const Search* s, const Rules* rules) noexcept nogil:
    cdef Py_ssize_t j
    cdef vec rank = splat(0)
    for j in range(rules.p):
        rank += only(nonzero(s.best.factor.d[j]), splat(1))
    return rank


cdef inline vec sigma_of(const Search* s, vec rss, vec rank) noexcept nogil:
    """In scaled units."""
    return choose(less(rank, s.data.n), vsqrt(rss / (s.data.n - rank)), splat(NAN))


cdef inline routine record(
    Search* s, const Rules* rules, const Outcome* outcome, mask lanes, Py_ssize_t n_lanes
) noexcept nogil:
    """Add the best point to the trace."""
    cdef Py_ssize_t j, lane, width = rules.n_parameters + 3
    cdef vec chosen = only(lanes, splat(1)), e = s.data.y_exponent + s.data.w_exponent
    cdef vec sigma = scaled(sigma_of(s, s.best.rss, rank_of(s, rules)), e)
    cdef vec radius = s.radius
    cdef Py_ssize_t q = rules.q
    cdef double* line
    if outcome.extras:
        sigma, radius, q = scaled(s.scoring.tally.deviance, e + e), s.scoring.theta, 0
    back_substitute(s.best.factor.U, rules.p + 1, 0, rules.q, rules.q, s.scratch)
    for j in range(rules.p):
        s.scratch[j] = s.best.theta[j] + (s.scratch[j] * s.unit[j] if j < q else splat(0))
    for lane in range(n_lanes):
        if not lanes_of(&chosen)[lane]:
            continue
        j = integers_of(&s.data.slot)[lane] * outcome.trace_length
        line = outcome.trace + (j + <Py_ssize_t>lanes_of(&s.iterations)[lane]) * width
        line[0], line[1], line[2] = 1, lanes_of(&sigma)[lane], lanes_of(&radius)[lane]
        for j in range(rules.n_parameters):
            line[3 + rules.order[j]] = lanes_of((s.scratch if j < rules.p else s.trial.theta) + j)[
                lane
            ]


cdef inline void find_errors(Search* s, const Rules* rules) noexcept nogil:
    """Leave a root of inv(J'WJ) in the judge's V, and the lengths of its rows in the scratch."""
    cdef Py_ssize_t i, j, ld = rules.p + 1
    cdef vec* V = s.judge.V
    cdef vec root
    fill(s.scratch, rules.p, 0)
    for j in range(rules.p):
        invert_column(s.best.factor.U, V, j, ld)
        root = vsqrt(s.best.factor.inverse_d[j])
        for i in range(j + 1):
            V[j * ld + i] = only(nonzero(root), V[j * ld + i] * root)
            s.scratch[i] = fmadd(V[j * ld + i], V[j * ld + i], s.scratch[i])
    for j in range(rules.p):
        s.scratch[j] = choose(nonzero(s.best.factor.d[j]), vsqrt(s.scratch[j]), splat(NAN))


cdef inline void store_parameters(
    const Search* s, const Rules* rules, const Slots* slots, Py_ssize_t lane, const vec* se
) noexcept nogil:
    cdef Py_ssize_t i, j, at, p = rules.p, count = rules.n_parameters
    cdef Py_ssize_t slot = integers_of(&s.data.slot)[lane]
    cdef double length
    cdef double* root = slots.details + slot * slots.parts.size
    for i in range(count):
        at = slot * count + rules.order[i]
        length = lanes_of(s.scratch + i)[lane] if i < p else NAN
        slots.model[at] = lanes_of(s.trial.theta + i)[lane]
        slots.coef[at] = NAN if i < p and length != length else slots.model[at]
        slots.se[at] = lanes_of(se + i)[lane] if i < p else NAN
        for j in range(count if slots.level else 0):
            root[rules.order[i] * count + j] = (
                lanes_of(s.judge.V + j * (p + 1) + i)[lane] if i <= j < p else 0
            ) / length


cdef inline void store_extras(
    const Search* s, const Rules* rules, const Outcome* outcome, Py_ssize_t lane, const vec* effects
) noexcept nogil:
    """Given what each parameter's last step, and all together, did to the rows that run off."""
    cdef Py_ssize_t j, slot = integers_of(&s.data.slot)[lane]
    cdef vec pearson = scaled(s.scoring.tally.pearson, s.data.w_exponent + s.data.w_exponent)
    cdef vec pressed = only(s.scoring.pressed, splat(1))
    cdef double* extras = outcome.extras + 4 * slot
    extras[0], extras[1] = lanes_of(&pearson)[lane], lanes_of(&s.data.theta)[lane]
    extras[2], extras[3] = lanes_of(&pressed)[lane], lanes_of(&s.scoring.margin)[lane]
    for j in range(rules.p):
        outcome.diverging[slot * rules.n_parameters + rules.order[j]] = (
            lanes_of(effects + j)[lane] > 1e-3 * lanes_of(effects + rules.p)[lane]
        )


cdef inline routine store_outcome(
    Search* s, const Rules* rules, const Outcome* outcome, mask lanes, Py_ssize_t n_lanes,
    const vec* norms,
) noexcept nogil:
    """Write the fits that have just stopped."""
    cdef const Slots* slots = &outcome.slots
    cdef Py_ssize_t j, lane, slot
    cdef vec* se = s.scratch + rules.p
    cdef vec e = s.data.y_exponent + s.data.w_exponent, rank = rank_of(s, rules)
    cdef vec rss = s.trial.rss, sigma = sigma_of(s, rss, rank), chosen = only(lanes, splat(1))
    cdef vec r2 = choose(nonzero(s.data.tss), splat(1) - rss / s.data.tss, splat(NAN))
    cdef vec status = only(less(rank, splat(rules.p)), splat(ALIASED))
    cdef mask failed = equal(s.stop, splat(BAD_START))
    put(
        &status, equal(s.stop, splat(MAX_ITERATIONS)) | equal(s.stop, splat(STALLED)),
        splat(NOT_CONVERGED),
    )
    put(&status, s.scoring.separated, splat(SEPARATED))
    find_errors(s, rules)
    for j in range(rules.p):
        se[j] = s.scratch[j] * (scaled(splat(1), -e) if outcome.errors else sigma) * s.unit[j]
        failed |= ~less(vabs(s.trial.theta[j]), splat(INFINITY))
    # A vast y of vanishing weight sets a scale on which the others' squares are lost.
    failed |= less(s.data.yy, splat(2.0 ** -700)) & nonzero(s.data.y_exponent)
    put(&status, failed, splat(BAD_VALUES))
    rss, sigma = scaled(rss, e + e), scaled(sigma, e)

    for lane in range(n_lanes):
        if not lanes_of(&chosen)[lane]:
            continue
        if lanes_of(&status)[lane] == BAD_VALUES:
            store_failure(outcome, rules, &s.data, lane, BAD_VALUES, <int>lanes_of(&s.stop)[lane])
            continue
        slot = integers_of(&s.data.slot)[lane]
        if outcome.won:
            outcome.won[slot] = lanes_of(&status)[lane] == OK and (
                slots.status[slot] != OK or lanes_of(&sigma)[lane] < (1 - 1e-9) * slots.sigma[slot]
            )
            if not outcome.won[slot]:
                continue
        store_parameters(s, rules, slots, lane, se)
        if outcome.extras:
            store_extras(s, rules, outcome, lane, norms)
        slots.rss[slot], slots.sigma[slot] = lanes_of(&rss)[lane], lanes_of(&sigma)[lane]
        slots.r2[slot] = lanes_of(&r2)[lane]
        slots.n_obs[slot] = <Py_ssize_t>lanes_of(&s.data.n)[lane]
        slots.rank[slot] = <int32_t>lanes_of(&rank)[lane]
        slots.checksum[slot] = integers_of(&s.data.checksum)[lane]
        slots.status[slot] = <int8_t>lanes_of(&status)[lane]
        outcome.stop[slot] = <int8_t>lanes_of(&s.stop)[lane]
        outcome.iterations[slot] = <int32_t>lanes_of(&s.iterations)[lane]
