# A job's tasks: the panel that they need, a whole one on one thread, and the parts of a tall one.

from fastfit._kernels.driver cimport Orders, Solver, next_stage, visit_rows
from fastfit._kernels.estimates cimport DEFERRED
from fastfit._kernels.factor cimport stacked_rows
from fastfit._kernels.influence cimport begin_diagnosis, diagnose, store_totals
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.job cimport fetch_add
from fastfit._kernels.line cimport is_line, start_lines
from fastfit._kernels.measures cimport Wanted
from fastfit._kernels.passes cimport merge_sums, reset_sums
from fastfit._kernels.results cimport store_identity
from fastfit._kernels.scan cimport Census, checksums_of, merge_census, reset_census
from fastfit._kernels.simd cimport W, any_lane, equal, lanes_of, routine, splat
from fastfit._kernels.state cimport DONE, SCAN, Fit, Sums


cdef inline Py_ssize_t spare_rows(const Plan* plan) noexcept nogil:
    """Room below a panel's rows for the factors that are merged."""
    return 0 if plan.resident or plan.preset else 2 * stacked_rows(plan.p, plan.across)


cdef inline Py_ssize_t panel_rows(const Plan* plan, Py_ssize_t longest) noexcept nogil:
    """If fits pass through the panel: few for the cache, but many beside the factor's."""
    cdef Py_ssize_t rows = max(1, (longest - 1) // W + 1 if plan.across else longest)
    if plan.resident:
        return rows
    return min(rows, max(256 // W, 3072 // (W * (plan.p + 3)), 3 * spare_rows(plan)))


cdef inline void solve_assigned(
    Solver* s, const Orders* orders, const Wanted* wanted
) noexcept nogil:
    """Solve the fits in the lanes and store their estimates, and any measures that are wanted."""
    cdef const Plan* plan = orders.plan
    s.fit.stage = SCAN
    if is_line(plan):
        start_lines(&s.panel, &s.fit, &s.sums, plan, orders.slots)
    while s.fit.stage != DONE:
        visit_rows(s, s, &s.sums, orders, 0, s.fit.lanes.longest)
        next_stage(s, orders)
    if wanted:
        begin_diagnosis(&s.fit, plan)
        diagnose(&s.panel, &s.fit, &s.diagnosis, &s.sums, plan, wanted, 0, s.fit.lanes.longest)
        store_totals(&s.fit, &s.sums, wanted)


cdef inline void count_deferred(const Fit* fit, Py_ssize_t* total) noexcept nogil:
    cdef Py_ssize_t lane, count = 0
    if any_lane(equal(fit.status, splat(DEFERRED))):
        for lane in range(fit.lanes.count):
            count += lanes_of(&fit.status)[lane] == DEFERRED
        fetch_add(total, count)


cdef inline routine merge_parts(
    Solver* s, const Sums* parts, Py_ssize_t count, const Plan* plan
) noexcept nogil:
    """The sums of a tall fit's pass."""
    cdef Py_ssize_t part
    reset_sums(&s.sums, &s.fit, plan)
    for part in range(count):
        merge_sums(&s.sums, parts + part, &s.panel, &s.fit, plan)


cdef inline void finish_diagnosis(
    Solver* s, const Sums* parts, Py_ssize_t count, const Orders* orders, const Wanted* wanted
) noexcept nogil:
    """Store a tall fit's totals, and its checksum if this was its only pass."""
    cdef Census* census = &s.sums.census
    cdef Py_ssize_t part
    s.sums.rss = s.sums.tss = s.sums.yy_hi = splat(0)
    for part in range(count):
        s.sums.yy_hi += parts[part].yy_hi
        s.sums.rss += parts[part].rss
        s.sums.tss += parts[part].tss
    store_totals(&s.fit, &s.sums, wanted)
    if orders.plan.resumed:
        reset_census(census, orders.plan, True)
        for part in range(count):
            merge_census(census, &parts[part].census, orders.plan)
        store_identity(orders.slots, &s.fit.lanes, s.fit.status, checksums_of(census, True))
