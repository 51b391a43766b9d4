# One fit from plain pointers, for `fastfit.capi`. What a job keeps in Python objects is on the
# stack here, and its arena is the caller's workspace.

from libc.stdint cimport int8_t, int32_t, int64_t, uint64_t
from libc.string cimport memset

from fastfit._kernels.driver cimport Orders, Solver, lay_out_diagnosis
from fastfit._kernels.estimates cimport NO_DETAILS, Slots
from fastfit._kernels.inputs cimport RESPONSE, WEIGHT, Plan, Source, Tasks
from fastfit._kernels.job cimport Arena
from fastfit._kernels.line cimport is_line
from fastfit._kernels.measures cimport LEVERAGE, Wanted
from fastfit._kernels.panel cimport assign, lay_out_panel, take, vectors_for
from fastfit._kernels.request cimport NO_ROOM, Request
from fastfit._kernels.simd cimport routine
from fastfit._kernels.state cimport lay_out_fit, lay_out_sums
from fastfit._kernels.task cimport panel_rows, solve_assigned, spare_rows


cdef enum:
    ALIGNMENT = 64
    RESIDENT_VALUES = 1 << 16  # as in schedule.py


cdef inline Py_ssize_t resident_rows(Py_ssize_t p) noexcept nogil:
    return RESIDENT_VALUES // (2 * p + 6)


cdef inline void plan_alone(Plan* plan, Py_ssize_t n, Py_ssize_t k, int intercept) noexcept nogil:
    memset(plan, 0, sizeof(Plan))
    plan.k, plan.p, plan.intercept = k, k + intercept, intercept
    plan.n_outer = plan.n_groups = 1
    plan.n_rows = plan.n_positions = n
    plan.across, plan.resident = True, n <= resident_rows(plan.p)
    plan.by_moments = is_line(plan)
    plan.by_gram = not plan.by_moments


cdef inline void add_doubles(
    Plan* plan, const double* data, Py_ssize_t column, Py_ssize_t count, Py_ssize_t row_step,
    Py_ssize_t column_step,
) noexcept nogil:
    cdef Source* source = plan.sources + plan.n_sources
    cdef int size = sizeof(double)
    plan.n_sources += 1
    source.data, source.kind, source.size = <const char*>data, b"f", size
    source.swapped = source.hides = False
    source.in_design = column != plan.k + RESPONSE
    source.column, source.n_columns = column, count
    source.row_stride, source.column_stride = row_step * size, column_step * size
    if column >= plan.k:
        plan.present[column - plan.k] = True


cdef inline routine lay_out_alone(
    Solver* s, Slots* slots, Arena* arena, const Plan* plan
) noexcept nogil:
    lay_out_panel(&s.panel, arena, plan, panel_rows(plan, plan.n_rows), spare_rows(plan))
    lay_out_fit(&s.fit, arena, plan)
    lay_out_sums(&s.sums, arena, plan)
    slots.coef = <double*>take(arena, vectors_for(plan.p * sizeof(double)))
    slots.se = <double*>take(arena, vectors_for(plan.p * sizeof(double)))
    slots.model = <double*>take(arena, vectors_for(plan.p * sizeof(double)))
    lay_out_diagnosis(s, arena, plan.p)


cdef inline size_t bytes_for(const Plan* plan) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0, NULL)
    cdef Solver s
    cdef Slots slots
    lay_out_alone(&s, &slots, &arena, plan)
    return arena.used + ALIGNMENT


cdef inline size_t most_bytes(Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """A smaller problem can need more, by being resident. So take the largest of all."""
    cdef Plan plan
    cdef size_t most = 0
    cdef Py_ssize_t columns
    cdef int intercept
    for columns in range(k + 1):
        for intercept in range(2):
            plan_alone(&plan, n, columns, intercept)
            most = max(most, bytes_for(&plan))
            plan_alone(&plan, min(n, resident_rows(plan.p)), columns, intercept)
            most = max(most, bytes_for(&plan))
    return most


cdef inline int serve(const Request* request, void* workspace, size_t size) noexcept nogil:
    cdef Plan plan
    cdef Source sources[3]
    cdef Tasks tasks = Tasks(NULL, 1, 1, NULL)
    cdef Arena arena = Arena(<char*>workspace + -<size_t>workspace % ALIGNMENT, 0, NULL)
    cdef Solver s
    cdef Slots slots
    cdef Orders orders
    cdef Wanted wanted
    cdef double rss, sigma, r2
    cdef int64_t n_obs
    cdef int32_t rank
    cdef int8_t status
    cdef uint64_t checksum

    plan_alone(&plan, request.n, request.k, request.intercept)
    if size < bytes_for(&plan):
        return NO_ROOM
    plan.sources = sources
    if plan.k:
        add_doubles(&plan, request.X, 0, plan.k, request.row_step, request.column_step)
    add_doubles(&plan, request.y, plan.k + RESPONSE, 1, request.y_step, 0)
    if request.weights:
        add_doubles(&plan, request.weights, plan.k + WEIGHT, 1, 1, 0)

    lay_out_alone(&s, &slots, &arena, &plan)
    if request.coef:
        slots.coef = request.coef
    if request.se:
        slots.se = request.se
    slots.rss, slots.sigma, slots.r2 = request.rss if request.rss else &rss, &sigma, &r2
    slots.n_obs, slots.rank, slots.status, slots.checksum = &n_obs, &rank, &status, &checksum
    slots.level = NO_DETAILS
    orders.plan, orders.slots = &plan, &slots
    if request.leverage:
        memset(&wanted, 0, sizeof(Wanted))
        wanted.out[LEVERAGE] = request.leverage

    assign(&s.fit.lanes, &plan, &tasks, 0, 1)
    solve_assigned(&s, &orders, &wanted if request.leverage else NULL)
    if request.rank:
        request.rank[0] = rank
    if request.n_obs:
        request.n_obs[0] = n_obs
    return status
