# One turn of a curve's search, by least squares or for a likelihood.

from libc.stdint cimport uint8_t

from fastfit._kernels.factor cimport Factor, Judge
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.jacobian cimport Bench, factor_trial
from fastfit._kernels.machine cimport Tape
from fastfit._kernels.marquardt cimport advance
from fastfit._kernels.outcome cimport Outcome, per_fit, record, store_outcome
from fastfit._kernels.scoring cimport advance_scoring
from fastfit._kernels.search cimport Family, Limit, Rules, Search, Tally
from fastfit._kernels.simd cimport W, any_lane, fill, mask, routine, vec
from fastfit._kernels.working cimport factor_working


cdef inline int read_limit(Limit* limit, values) except -1:
    limit.present = values is not None
    limit.inner, limit.outer, limit.y = values or (0, 0, float("nan"))
    return 0


cdef inline int read_likelihood(Family* family, Rules* rules, Outcome* outcome, given) except -1:
    """From a `curve_schedule.Likelihood`, which must outlive them."""
    cdef double[:, ::1] extras = given.extras
    cdef uint8_t[:, ::1] diverging = given.diverging
    family.opening = <const Tape*><size_t>given.programs[0].address
    family.rows = <const Tape*><size_t>given.programs[1].address
    read_limit(&family.low, given.limits[0])
    read_limit(&family.high, given.limits[1])
    family.zero_side, family.one_side = given.sides
    family.power, family.identity, family.counts = given.power, given.identity, given.counts
    family.shares = given.shares
    family.estimates_theta, family.gives_up = given.estimates_theta, given.gives_up
    family.tolerance, rules.tolerance = rules.tolerance, 0  # each lane has its own
    outcome.theta, outcome.extras = per_fit(given.theta), &extras[0, 0]
    outcome.diverging, outcome.errors = &diverging[0, 0], True  # so at a dispersion of 1
    return 0


cdef inline void reset_sums(Bench* bench, const Plan* plan) noexcept nogil:
    fill(bench.norms, plan.p, 0)
    if plan.likelihood:
        fill(<vec*>bench.tally, sizeof(Tally) // sizeof(vec), 0)


cdef inline void factor_block(
    Bench* bench, const Search* s, const Family* family, Factor* factor, const Judge* judge,
    const Plan* plan,
) noexcept nogil:
    if plan.likelihood:
        factor_working(bench, s, family, factor, judge, plan)
    else:
        factor_trial(bench, s, factor, judge, plan)


cdef inline routine end_turn(
    Search* s, const Rules* rules, const Family* family, const Outcome* outcome,
    const Tally* tally, const vec* norms, bint across,
) noexcept nogil:
    cdef mask accepted, done
    if family.opening:
        done = advance_scoring(s, rules, family, tally, norms, &accepted)
    else:
        done = advance(s, rules, norms, &accepted)
    if outcome.trace:
        record(s, rules, outcome, accepted, 1 if across else W)
    if any_lane(done):
        store_outcome(s, rules, outcome, done, 1 if across else W, norms)
