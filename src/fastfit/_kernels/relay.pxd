# A tall fit whose rows lie in other processes. Its state goes to them and their sums come back.
#
# Both travel as plain doubles. A fit that lies across the lanes has the same value in each, so one
# is enough, and the two ends need not share an instruction set. One routine serves both directions.

from fastfit._kernels.driver cimport Solver
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.rule cimport MOST_OUTPUTS, N_PARAMETERS
from fastfit._kernels.scaling cimport Scaling
from fastfit._kernels.scan cimport Census, join_lanes
from fastfit._kernels.simd cimport (
    equal, first_lane, lane_numbers, mask, nonzero, only, routine, splat, splat_bits, vec
)
from fastfit._kernels.state cimport SCAN, Fit, Stage, Sums


cdef struct Ferry:
    double* at
    bint outward


cdef inline Py_ssize_t cargo_size(const Plan* plan) noexcept nogil:
    """Room for a state or for sums."""
    return plan.p * (plan.p + 7) + 3 * plan.k + MOST_OUTPUTS + N_PARAMETERS + 16


cdef inline routine carry(Ferry* ferry, vec* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if ferry.outward:
            ferry.at[i] = first_lane(values[i])
        else:
            values[i] = splat(ferry.at[i])
    ferry.at += count


cdef inline int carry_number(Ferry* ferry, int number) noexcept nogil:
    cdef vec value = splat(number)
    carry(ferry, &value, 1)
    return <int>first_lane(value)


cdef inline mask carry_mask(Ferry* ferry, mask lanes) noexcept nogil:
    cdef vec value = only(lanes, splat(1))
    carry(ferry, &value, 1)
    return nonzero(value)


cdef inline void carry_scaling(Ferry* ferry, Scaling* scaling, const Plan* plan) noexcept nogil:
    carry(ferry, <vec*>scaling.x, 3 * plan.k)
    carry(ferry, <vec*>&scaling.y, 3)
    carry(ferry, &scaling.lead_scale, 1)
    carry(ferry, &scaling.w_scale, 1)
    carry(ferry, &scaling.w_exponent, 1)


cdef inline routine carry_state(Ferry* ferry, Solver* s, const Plan* plan) noexcept nogil:
    """All that `visit_rows` reads of its lead."""
    cdef Fit* fit = &s.fit
    fit.stage = <Stage>carry_number(ferry, fit.stage)
    if fit.stage == SCAN:
        return
    fit.dirty = carry_number(ferry, fit.dirty)
    fit.corrections = carry_number(ferry, fit.corrections)
    fit.active, fit.ill = carry_mask(ferry, fit.active), carry_mask(ferry, fit.ill)
    carry_scaling(ferry, &fit.scaling, plan)
    carry(ferry, &fit.mean, 1)
    carry(ferry, fit.b_hi, plan.p)
    carry(ferry, fit.b_lo, plan.p)
    carry(ferry, fit.factor.inverse_d, plan.p)
    carry(ferry, fit.judge.V, plan.p * plan.p)
    if plan.reweighted:
        s.loop.looping = carry_mask(ferry, s.loop.looping)
        carry(ferry, s.loop.parameters, N_PARAMETERS)
        carry(ferry, s.loop.step, plan.p)


cdef inline void carry_count(Ferry* ferry, vec* count) noexcept nogil:
    """The lanes of a count are added up after the scan, so only one may keep it."""
    carry(ferry, count, 1)
    count[0] = only(equal(lane_numbers(), splat(0)), count[0])


cdef inline void carry_census(Ferry* ferry, Census* census, const Plan* plan) noexcept nogil:
    if ferry.outward:
        join_lanes(census, plan, True)
    carry_count(ferry, &census.count)
    carry_count(ferry, &census.gaps)
    carry_count(ferry, &census.lost)
    census.dirty = carry_number(ferry, census.dirty)
    census.design_checksum = census.response_checksum = splat_bits(0)
    carry(ferry, census.low, plan.k + 2)
    carry(ferry, census.high, plan.k + 2)


cdef inline routine carry_sums(
    Ferry* ferry, Sums* sums, const Fit* fit, const Plan* plan
) noexcept nogil:
    """All that `merge_sums` reads of a part."""
    if fit.stage == SCAN:
        carry_census(ferry, &sums.census, plan)
        return
    sums.factor.empty = carry_number(ferry, sums.factor.empty)
    carry(ferry, sums.factor.U, plan.p * plan.p)
    carry(ferry, sums.factor.d, plan.p)
    carry(ferry, sums.g_hi, plan.p)
    carry(ferry, sums.g_lo, plan.p)
    carry(ferry, sums.g_tail, plan.p)
    carry(ferry, &sums.rss, 1)
    carry(ferry, &sums.tss, 1)
    carry(ferry, sums.tally, MOST_OUTPUTS)
    carry(ferry, &sums.largest, 1)
    carry(ferry, &sums.moved, 1)
    carry(ferry, &sums.against, 1)
