# A design that many responses share is standardised and factored once, and lent to the workers.
#
# It is solved as a lone fit with a y of zeros, and kept compact: each value once, by columns.
# If the fits have weights or selections of their own, only the x columns are lent.

from fastfit._kernels.driver cimport Orders, Solver, visit_rows
from fastfit._kernels.estimates cimport OK
from fastfit._kernels.gram cimport factor_gram
from fastfit._kernels.inputs cimport N_ROLES, OFFSET, SELECTION, WEIGHT, Plan, Source, Tasks
from fastfit._kernels.job cimport Arena
from fastfit._kernels.moments cimport form_gram
from fastfit._kernels.panel cimport (
    Panel, assign, block_length, lay_out_panel, take, vectors_for
)
from fastfit._kernels.passes cimport fetch_block
from fastfit._kernels.scan cimport Census, checksums_of
from fastfit._kernels.simd cimport (
    W, any_lane, bits, equal, fill, first_lane, lanes_of, nonzero, only, routine, splat_bits, vec
)
from fastfit._kernels.solver cimport after_scan, finish_factor
from fastfit._kernels.state cimport FACTOR, SCAN, lay_out_fit, lay_out_sums
from fastfit._kernels.store cimport store_rows
from fastfit._kernels.task cimport panel_rows, spare_rows


cdef struct Loan:
    Solver lender
    Plan plan  # the lender's
    bits checksum
    bint benign  # the factor came from X'WX
    # One array, with a row of zeros after the last.
    double* X
    double* w
    double* X_lo
    Py_ssize_t ld
    Py_ssize_t ends[2]  # rows with a polynomial's least and greatest x
    Source* borrowed  # the sources that the workers read, numbered as if there were no x


cdef inline Py_ssize_t count_columns(const Plan* plan) noexcept nogil:
    return plan.p + 1 + plan.powers * plan.p


cdef inline Loan* lay_out_loan(Arena* arena, const Plan* whole) noexcept nogil:
    cdef Loan blank
    cdef Loan* loan = <Loan*>take(arena, vectors_for(sizeof(Loan)))
    cdef Plan* plan
    if arena.base == NULL:
        loan = &blank
    plan = &loan.plan
    plan[0] = whole[0]
    plan.across, plan.recalled, plan.by_moments = True, True, not whole.preset
    plan.resident = plan.sharing = plan.by_gram = plan.present[OFFSET] = False
    if not whole.shared:
        plan.present[WEIGHT] = plan.present[SELECTION] = plan.errors = False
    plan.sources = <Source*>take(arena, vectors_for(whole.n_sources * sizeof(Source)))
    loan.borrowed = <Source*>take(arena, vectors_for(2 * N_ROLES * sizeof(Source)))
    lay_out_panel(&loan.lender.panel, arena, plan, panel_rows(plan, plan.n_rows), spare_rows(plan))
    lay_out_fit(&loan.lender.fit, arena, plan)
    lay_out_sums(&loan.lender.sums, arena, plan)
    # An odd number of cache lines spreads the columns over the sets of the cache.
    loan.ld = 8 * ((plan.n_rows // 8 + 1) | 1)
    loan.X = lanes_of(take(arena, count_columns(plan) * loan.ld // W))
    if arena.base:
        loan.w = loan.X + plan.p * loan.ld
        loan.X_lo = loan.w + loan.ld
    return loan if arena.base else NULL


cdef inline void divide_sources(Loan* loan, Plan* plan) noexcept nogil:
    """Give the lender its sources, and make this the plan of the borrowers."""
    cdef const Source* source
    cdef Py_ssize_t s, count = 0
    loan.plan.n_sources = 0
    for s in range(plan.n_sources):
        source = plan.sources + s
        if source.in_design if plan.shared else source.column < plan.k:
            loan.plan.sources[loan.plan.n_sources] = source[0]
            loan.plan.n_sources += 1
        else:
            loan.borrowed[count] = source[0]
            loan.borrowed[count].column -= plan.k
            count += 1
    plan.sources, plan.n_sources = loan.borrowed, count
    plan.k, plan.lent = 0, plan.k
    plan.sharing = plan.by_gram = False
    plan.by_moments = plan.shared and not plan.preset


cdef inline void find_ends(Loan* loan) noexcept nogil:
    cdef const Panel* panel = &loan.lender.panel
    cdef const Census* census = &loan.lender.sums.census
    cdef Py_ssize_t i, end, lane
    cdef vec extreme, found
    for i in range(panel.rows):
        for end in range(2):
            extreme = census.high[0] if end else census.low[0]
            found = only(equal(panel.x[i], extreme), panel.weight[i])
            for lane in range(W if any_lane(nonzero(found)) else 0):
                if lanes_of(&found)[lane]:
                    loan.ends[end] = <Py_ssize_t>lanes_of(&panel.start)[lane] + i


cdef inline routine copy_design(Loan* loan) noexcept nogil:
    """Fill the compact arrays, and unless the factor is preset form X'WX in double-double."""
    cdef Solver* s = &loan.lender
    cdef const Plan* plan = &loan.plan
    cdef Py_ssize_t j, first = 0, p = plan.p, ld = s.panel.ld, length = block_length(&s.panel)
    fill(s.fit.gram_hi, plan.by_moments * p * p, 0)
    fill(s.fit.gram_lo, plan.by_moments * p * p, 0)
    for j in range(count_columns(plan)):
        loan.X[j * loan.ld + plan.n_rows] = 0
    while first < plan.n_rows:
        fetch_block(&s.panel, &s.fit, &s.sums, plan, first, min(first + length, plan.n_rows))
        store_rows(&s.panel, &s.fit.lanes, plan, s.panel.weight, loan.w)
        for j in range(p):
            store_rows(&s.panel, &s.fit.lanes, plan, s.panel.X + j * ld, loan.X + j * loan.ld)
            if plan.powers:
                store_rows(
                    &s.panel, &s.fit.lanes, plan, s.panel.X_lo + j * ld, loan.X_lo + j * loan.ld
                )
        if plan.powers:
            find_ends(loan)
        if plan.by_moments:
            form_gram(&s.panel, plan, s.fit.n, s.fit.gram_hi, s.fit.gram_lo)
        first += length


cdef inline bint lend(Loan* loan, Plan* whole) noexcept nogil:
    """Prepare the design. If it is unsound, return false: the fits must go their own ways."""
    cdef Solver* s = &loan.lender
    cdef const Plan* plan = &loan.plan
    cdef Tasks tasks = Tasks(NULL, 1, 1, NULL)
    cdef Py_ssize_t i, j, used = 0, p = plan.p
    cdef vec* G = s.sums.factor.U
    cdef Orders orders
    orders.plan = plan
    divide_sources(loan, whole)
    fill(s.panel.y, s.panel.ld, 0)
    assign(&s.fit.lanes, plan, &tasks, 0, 1)
    s.fit.stage, loan.benign = SCAN, False
    visit_rows(s, s, &s.sums, &orders, 0, plan.n_rows)
    after_scan(&s.fit, &s.sums.census, plan)
    s.sums.census.response_checksum = splat_bits(0)
    loan.checksum = checksums_of(&s.sums.census, True)
    if first_lane(s.fit.status) != OK or (s.fit.dirty and not whole.shared):
        return False

    copy_design(loan)
    for i in range(plan.n_rows):
        used += loan.w[i] != 0
    if used != first_lane(s.fit.n):  # a weight that has underflowed would hide a missing response
        return False
    if plan.preset:
        return True
    for j in range(p):
        for i in range(j + 1):
            G[i * p + j] = s.fit.gram_hi[j * p + i] + s.fit.gram_lo[j * p + i]
    factor_gram(&s.fit, G, plan)
    loan.benign = any_lane(s.fit.benign)
    if not (loan.benign or whole.shared):
        return False
    loan.plan.by_moments, s.fit.stage = False, FACTOR
    while not loan.benign:
        visit_rows(s, s, &s.sums, &orders, 0, plan.n_rows)
        if finish_factor(&s.panel, &s.fit, &s.sums, plan):
            break
    return True
