# Responses on a lent design, W at a time. Only their own inputs pass through the panel.
#
#   complete   the lender's factor, and X'Wy in double-double
#   with gaps  the same, after the missing rows are taken out of X'WX and that is factored again
#   weighted   X'WX and X'Wy in working precision, then the refinement
#   wide       a preset factor, and X'Wy in working precision, then the refinement
#
# A fit whose own X'WX is not benign is deferred to a job that reads its x for itself.

from libc.stdint cimport uint64_t

from fastfit._kernels.driver cimport Gaps, Orders, Solver, next_stage
from fastfit._kernels.estimates cimport DEFERRED, OK
from fastfit._kernels.gram cimport factor_gram
from fastfit._kernels.inputs cimport OFFSET, WEIGHT, Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.lending cimport Loan
from fastfit._kernels.load cimport load
from fastfit._kernels.moments cimport correct_by_moments, form_gram, form_moments, standardises_y
from fastfit._kernels.panel cimport MAX_LANES, Panel, aim, take
from fastfit._kernels.passes cimport gram_block, project_block, refine_block, reset_sums
from fastfit._kernels.refine cimport first_solution
from fastfit._kernels.results cimport store_results
from fastfit._kernels.scaling cimport (
    choose_affine, choose_weight_scaling, standardise_response, standardise_weights
)
from fastfit._kernels.scan cimport (
    Census, choose_weight, measure, rescan, reset_census, scan, subtract_offset, survey_inputs
)
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, bits, choose, equal, every_lane, fill, integers_of, is_nan, lowest_bit,
    mask, nonzero, only, only_bits, read_each, routine, splat, splat_bits, unless, vec, vmax, vmin,
)
from fastfit._kernels.solver cimport first_status
from fastfit._kernels.state cimport DONE, FACTOR, GRAM, REFINE, SCAN, Fit


cdef enum:
    WORD = 64
    GAP_WORDS = 8  # the gaps of this many words of rows are gathered at a time
    MOST_TRACE = 1 << 24  # of inv(X'WX / n); beyond it, the design's scales do not suit the fit


cdef inline void lay_out_gaps(
    Gaps* gaps, Arena* arena, const Plan* plan, Py_ssize_t ld
) noexcept nogil:
    cdef Panel* panel = &gaps.panel
    cdef Py_ssize_t p = plan.p
    panel.ld, panel.across, panel.ones = ld, False, NULL
    panel.X, panel.X_lo = take(arena, p * ld), take(arena, plan.powers * p * ld)
    panel.e_hi, panel.e_lo = take(arena, ld), take(arena, ld)
    panel.weight = panel.w = take(arena, ld) if plan.present[WEIGHT] else NULL
    gaps.hi, gaps.lo = take(arena, p * p), take(arena, p * p)
    if arena.base:
        fill(gaps.hi, p * p, 0)
        fill(gaps.lo, p * p, 0)


cdef inline void lay_out_borrower(
    Solver* s, Arena* arena, const Plan* plan, const Loan* loan
) noexcept nogil:
    cdef const Fit* lender = &loan.lender.fit
    cdef Fit* fit = &s.fit
    s.gaps.altered = loan.benign
    s.gaps.rows = <bits*>take(arena, s.panel.capacity // WORD + 1)
    s.panel.lent_ld = loan.ld
    fit.scaling, fit.judge.origin = lender.scaling, lender.judge.origin
    if not loan.benign:
        fit.factor, fit.judge, fit.S, fit.V2 = lender.factor, lender.judge, lender.S, lender.V2
        fit.gram_hi, fit.gram_lo, fit.S_weight = lender.gram_hi, lender.gram_lo, lender.S_weight
        fit.variance, fit.rank, fit.trace = lender.variance, lender.rank, lender.trace
        fit.condition, fit.ill, fit.benign = lender.condition, lender.ill, lender.benign
    elif plan.shared:
        lay_out_gaps(&s.gaps, arena, plan, min(GAP_WORDS * WORD, s.panel.capacity) | 1)


cdef inline vec mark_gaps(Panel* panel, const double* lent, bits* gaps) noexcept nogil:
    """Take the lender's weights, but zero where the response is missing. Count those rows."""
    cdef Py_ssize_t i, word, rows = panel.rows
    cdef const vec* y = panel.y
    cdef vec* weight = panel.w
    cdef vec w, lost = splat(0)
    cdef bits bit, found
    cdef mask gap
    for word in range((rows + WORD - 1) // WORD):
        bit, found = splat_bits(1), splat_bits(0)
        for i in range(word * WORD, min(rows, (word + 1) * WORD)):
            w = splat(lent[i])
            gap = is_nan(y[i]) & nonzero(w)
            weight[i] = unless(gap, w)
            lost += only(gap, splat(1))
            found |= only_bits(gap, bit)
            bit += bit
        gaps[word] = found
    return lost


cdef inline routine fetch_responses(
    Solver* s, const Loan* loan, const Plan* plan, Py_ssize_t first
) noexcept nogil:
    """Load the block that starts at this row, and in the first stage add it to the census."""
    cdef Panel* panel = &s.panel
    cdef bint dirty = s.fit.dirty, scanning = s.fit.stage == SCAN
    cdef Census* census = &s.sums.census
    cdef vec lost = splat(0)
    aim(panel, &s.fit.lanes, plan, first, min(first + panel.capacity, plan.n_rows))
    panel.X, panel.X_lo = <vec*>(loan.X + first), <vec*>(loan.X_lo + first)
    load(panel, &s.fit.lanes, plan, True, plan.resident or not scanning)
    if not plan.shared:
        if scanning:
            scan(panel, census, plan, True)
        else:
            rescan(panel, plan, dirty)
        return
    if scanning:
        dirty = not survey_inputs(panel, census, plan, False) or loan.lender.fit.dirty
    if plan.present[OFFSET]:
        subtract_offset(panel)
    choose_weight(panel, plan, dirty)
    if panel.weight == panel.w:
        lost = mark_gaps(panel, loan.w + first, s.gaps.rows)
    if scanning:
        if loan.lender.fit.dirty or plan.present[OFFSET]:
            measure(panel, 0)
        census.dirty |= dirty
        census.lost += lost
        census.low[0] = vmin(panel.low[0], census.low[0])
        census.high[0] = vmax(panel.high[0], census.high[0])


cdef inline void defer(Fit* fit, mask lanes) noexcept nogil:
    fit.status = choose(fit.active & lanes, splat(DEFERRED), fit.status)
    fit.active &= ~lanes


cdef inline void scan_responses(Solver* s, const Loan* loan, const Plan* plan) noexcept nogil:
    cdef const Solver* lender = &loan.lender
    cdef Fit* fit = &s.fit
    cdef Census* census = &s.sums.census
    cdef Py_ssize_t end, first = 0
    cdef mask spanning = every_lane(True)
    fit.stage = SCAN
    reset_census(census, plan, True)
    census.design_checksum = loan.checksum
    while first < plan.n_rows:
        fetch_responses(s, loan, plan, first)
        for end in range(2 if plan.powers else 0):
            if 0 <= loan.ends[end] - first < s.panel.rows:
                spanning &= nonzero(s.panel.weight[loan.ends[end] - first])
        first += s.panel.capacity
    if plan.shared:
        census.count = lender.fit.n - census.lost
        census.low[WEIGHT] = census.high[WEIGHT] = splat(1)  # the lender found them sound
    else:
        choose_weight_scaling(&fit.scaling, census, plan)
    fit.n, fit.dirty = census.count, census.dirty
    fit.status = first_status(census, plan, 1 if plan.linearised else plan.p)
    fit.active = equal(fit.status, splat(OK))
    # A polynomial is stored about the middle of its own rows, where every later pass expects it.
    defer(fit, ~spanning)
    choose_affine(&fit.scaling.y, census.low[0], census.high[0], plan.intercept, False)


cdef inline vec gather(const char** places, Py_ssize_t offset) noexcept nogil:
    return read_each(places, offset, b"f", 8, False)


cdef inline void gather_absent(
    Panel* absent, const Loan* loan, const Plan* plan, Py_ssize_t first, bits gaps
) noexcept nogil:
    """Append the design's rows that each lane has a bit for. A lane with none left gets zeros."""
    cdef const char* places[MAX_LANES]
    cdef uint64_t rest[MAX_LANES]
    cdef uint64_t pending = 0
    cdef Py_ssize_t j, lane, row, i = absent.rows, ld = absent.ld, step = loan.ld * sizeof(double)
    for lane in range(W):
        rest[lane] = integers_of(&gaps)[lane]
        pending |= rest[lane]
    while pending:
        pending = 0
        for lane in range(W):
            # Arithmetic chooses the row, since a branch could not be predicted.
            row = first + lowest_bit(rest[lane] | <uint64_t>1 << (WORD - 1))
            row += (rest[lane] == 0) * (plan.n_rows - row)
            places[lane] = <const char*>(loan.X + row)
            rest[lane] &= rest[lane] - 1
            pending |= rest[lane]
        for j in range(plan.p):
            absent.X[j * ld + i] = gather(places, j * step)
        for j in range(plan.p if plan.powers else 0):
            absent.X_lo[j * ld + i] = gather(places, (plan.p + 1 + j) * step)
        if absent.weight:
            absent.w[i] = gather(places, plan.p * step)
        i += 1
    absent.rows = i


cdef inline routine add_absent_rows(
    Solver* s, const Loan* loan, const Plan* plan, Py_ssize_t first
) noexcept nogil:
    cdef Gaps* gaps = &s.gaps
    cdef Py_ssize_t word, words = (s.panel.rows + WORD - 1) // WORD
    gaps.panel.rows = 0
    for word in range(words):
        gather_absent(
            &gaps.panel, loan, plan, first + word * WORD, only_bits(s.fit.active, gaps.rows[word])
        )
        if gaps.panel.rows and (word == words - 1 or (word + 1) % GAP_WORDS == 0):
            form_gram(&gaps.panel, plan, loan.lender.fit.n, gaps.hi, gaps.lo)
            gaps.panel.rows = 0


cdef inline void visit_responses(
    Solver* s, const Loan* loan, const Plan* plan, bint with_gaps
) noexcept nogil:
    """The pass of the first solution, or of a refinement."""
    cdef Panel* panel = &s.panel
    cdef const Fit* fit = &s.fit
    cdef Py_ssize_t first = 0
    reset_sums(&s.sums, fit, plan)
    while first < plan.n_rows:
        if not plan.resident:
            fetch_responses(s, loan, plan, first)
        if fit.stage != REFINE or not plan.resident:
            if fit.stage == REFINE or not standardises_y(plan):
                standardise_response(panel, &fit.scaling, plan)
            if not plan.shared:
                standardise_weights(panel, &fit.scaling, plan)
        if fit.stage == REFINE:
            refine_block(panel, fit, &s.sums, plan)
        elif fit.stage == GRAM:
            gram_block(panel, fit, &s.sums, plan)
        elif plan.by_moments:
            form_moments(panel, fit, &s.sums, plan)
        else:
            project_block(panel, fit, &s.sums, plan)
        if with_gaps:
            add_absent_rows(s, loan, plan, first)
        first += panel.capacity


cdef inline void subtract_absent(Solver* s, const Loan* loan, Py_ssize_t p) noexcept nogil:
    """Leave each lane's X'WX in the fit, and rounded in the sums. Clear that of the gaps."""
    cdef const Fit* lender = &loan.lender.fit
    cdef Py_ssize_t i, j, at
    cdef vec hi, lo
    for j in range(p):
        for i in range(j + 1):
            at = j * p + i
            # The high parts are multiples of one unit, so their difference is exact.
            hi, lo = lender.gram_hi[at] - s.gaps.hi[at], lender.gram_lo[at] - s.gaps.lo[at]
            s.fit.gram_hi[at], s.fit.gram_lo[at], s.sums.factor.U[i * p + j] = hi, lo, hi + lo
            s.gaps.hi[at] = s.gaps.lo[at] = splat(0)


cdef inline void solve_first(Solver* s, const Loan* loan, const Plan* plan) noexcept nogil:
    cdef Fit* fit = &s.fit
    cdef vec n = loan.lender.fit.n
    cdef mask own = fit.active & nonzero(s.sums.census.lost) if plan.shared else fit.active
    cdef bint with_gaps = plan.shared and any_lane(own)
    fit.stage = FACTOR if plan.shared else GRAM
    visit_responses(s, loan, plan, with_gaps)
    if any_lane(own) or s.gaps.altered:
        # A complete response gets the same bits from this each time, whatever its neighbours lack.
        if plan.shared:
            subtract_absent(s, loan, plan.p)
        factor_gram(fit, s.sums.factor.U, plan)
        defer(fit, own & ~(fit.benign & at_most(n * fit.trace, splat(MOST_TRACE))))
        s.gaps.altered = with_gaps
    first_solution(fit, &s.sums, plan)
    if plan.by_moments:
        correct_by_moments(fit, &s.sums, plan, n)


cdef inline routine solve_borrowed(
    Solver* s, const Loan* loan, const Orders* orders
) noexcept nogil:
    """Solve the fits in the lanes and store their estimates."""
    cdef const Plan* plan = orders.plan
    cdef Fit* fit = &s.fit
    scan_responses(s, loan, plan)
    if not loan.benign:
        defer(fit, nonzero(s.sums.census.lost))
    if any_lane(fit.active):
        solve_first(s, loan, plan)
    if not any_lane(fit.active):
        store_results(orders.slots, fit, &s.sums.census, plan)
        return
    fit.stage = REFINE
    while fit.stage != DONE:
        visit_responses(s, loan, plan, False)
        next_stage(s, orders)
