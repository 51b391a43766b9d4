# One worker's solver, and which code each of its stages runs.

from fastfit._kernels.estimates cimport Slots
from fastfit._kernels.gram cimport MOST_CONDITION, factor_gram
from fastfit._kernels.influence cimport Diagnosis
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Panel, block_length, take
from fastfit._kernels.passes cimport fetch_block, visit
from fastfit._kernels.recall cimport Known, recall
from fastfit._kernels.results cimport store_identity, store_results
from fastfit._kernels.reweighing cimport visit_reweighing
from fastfit._kernels.reweighted cimport advance_loop, begin_loop, store_reweighted
from fastfit._kernels.rule cimport Loop, Rule
from fastfit._kernels.scan cimport checksums_of
from fastfit._kernels.simd cimport W, any_lane, at_most, bits, routine, splat, vec, vsqrt, write_vec
from fastfit._kernels.solver cimport advance
from fastfit._kernels.state cimport DONE, FACTOR, GRAM, SCAN, Fit, Sums


cdef struct Gaps:
    # The rows of a lent design whose response is missing. See borrowing.pxd.
    bits* rows  # a bit for each row of the block
    Panel panel
    vec* hi  # their X'WX
    vec* lo
    bint altered  # the factor in hand is not the lender's


cdef struct Solver:
    Panel panel
    Fit fit
    Sums sums
    Diagnosis diagnosis
    Loop loop
    Gaps gaps


cdef struct Orders:
    # What is the same for all of a job's solvers.
    const Plan* plan
    const Slots* slots
    Known known
    Rule rule


cdef inline void lay_out_diagnosis(Solver* s, Arena* arena, Py_ssize_t p) noexcept nogil:
    s.diagnosis.Z = take(arena, p * s.panel.ld)
    s.diagnosis.h = take(arena, s.panel.ld)
    s.diagnosis.inverse = take(arena, s.panel.ld)
    s.diagnosis.deleted_ratio = take(arena, s.panel.ld)
    s.diagnosis.value = take(arena, s.panel.ld)
    s.diagnosis.h_kept = False


cdef inline routine visit_rows(
    Solver* s, const Solver* lead, Sums* sums, const Orders* orders, Py_ssize_t first,
    Py_ssize_t stop,
) noexcept nogil:
    """Do some rows of the lead's fits in this solver's panel."""
    if lead.fit.stage > DONE:
        visit_reweighing(
            &s.panel, &lead.fit, &s.loop, &lead.loop, sums, orders.plan, &orders.rule, first, stop
        )
    else:
        visit(&s.panel, &lead.fit, sums, orders.plan, first, stop)


cdef inline routine next_loop_stage(Solver* s, const Orders* orders) noexcept nogil:
    advance_loop(&s.panel, &s.fit, &s.loop, &s.sums, orders.plan, &orders.rule)
    if s.fit.stage == DONE:
        store_reweighted(&s.fit, &s.loop, &s.sums, orders.plan, &orders.rule, orders.slots)


cdef inline void sound_out(Solver* s, const Orders* orders) noexcept nogil:
    """Spare a long fit its pass for X'WX, if its first block shows that it would be in vain."""
    cdef Py_ssize_t block = block_length(&s.panel)
    if orders.plan.across and s.fit.lanes.longest > 8 * block:
        visit_rows(s, s, &s.sums, orders, 0, block)
        factor_gram(&s.fit, s.sums.factor.U, orders.plan)
        if not any_lane(s.fit.benign | at_most(s.fit.condition, splat(2 * MOST_CONDITION))):
            s.fit.stage = FACTOR


cdef inline routine next_stage(Solver* s, const Orders* orders) noexcept nogil:
    cdef const Plan* plan = orders.plan
    cdef Fit* fit = &s.fit
    cdef bits checksums
    cdef bint ready, scanned = fit.stage == SCAN
    if fit.stage > DONE:
        next_loop_stage(s, orders)
        return
    advance(&s.panel, fit, &s.sums, plan)
    if fit.stage == GRAM:
        sound_out(s, orders)
    if fit.stage == DONE and plan.recalled:
        recall(fit, &orders.known, plan)
    # If the scan fails every fit, there is nothing to reweigh.
    ready = fit.stage == FACTOR if plan.likelihood else fit.stage == DONE and not scanned
    if plan.reweighted and ready:
        begin_loop(fit, &s.loop, &s.sums, plan, &orders.rule)
    elif fit.stage == DONE and plan.recalled and not plan.reweighted:
        checksums = checksums_of(&s.sums.census, plan.across)
        store_identity(orders.slots, &fit.lanes, fit.status, checksums)
    elif fit.stage == DONE:
        store_results(orders.slots, fit, &s.sums.census, plan)


cdef inline routine export_rows(
    Solver* s, const Plan* plan, Py_ssize_t first, double[::1, :] out
) noexcept nogil:
    cdef Panel* panel = &s.panel
    cdef Py_ssize_t i, j, row = 0, length = block_length(panel), n = s.fit.lanes.longest
    while row + length <= out.shape[0] and first + row < n:
        fetch_block(panel, &s.fit, &s.sums, plan, first + row, min(first + row + length, n))
        for i in range(panel.rows):
            panel.e_hi[i] = vsqrt(panel.weight[i])
        for j in range(plan.p):
            for i in range(panel.rows):
                write_vec(&out[row + i * W, j], panel.e_hi[i] * panel.X[j * panel.ld + i])
        row += length
