# Least-squares fits that one thread takes from start to end, and the panel that they need.

from fastfit._kernels.driver cimport Orders, Solver, next_stage, visit_rows
from fastfit._kernels.factor cimport stacked_rows
from fastfit._kernels.influence cimport begin_diagnosis, diagnose, store_totals
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.line cimport is_line, start_lines
from fastfit._kernels.measures cimport Wanted
from fastfit._kernels.simd cimport W
from fastfit._kernels.state cimport DONE, SCAN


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
