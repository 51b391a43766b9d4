# The standardised design in a panel, as operands for the products.

from fastfit._kernels.inputs cimport WEIGHT, Plan
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.products cimport Columns
from fastfit._kernels.simd cimport lanes_of, skip, vec
from fastfit._kernels.state cimport Fit


cdef inline Columns columns_of(
    const Panel* panel, const vec* values, Py_ssize_t count
) noexcept nogil:
    return Columns(values, panel.rows, count, panel.ld, panel.across, False, NULL, 0)


cdef inline Columns design_of(
    const Panel* panel, const Fit* fit, const Plan* plan, bint low_parts
) noexcept nogil:
    cdef Columns X = columns_of(panel, panel.X_lo if low_parts else panel.X, plan.p)
    if panel.lent_ld:
        X.ld, X.compact = panel.lent_ld, True
    elif fit.kept and not panel.across:
        X.values, X.compact = skip(panel.A, low_parts * plan.p * panel.ld, True), True
    return X


cdef inline void fetch_during(
    Columns* X, Panel* panel, const Plan* plan, Py_ssize_t loops, Py_ssize_t later
) noexcept nogil:
    """Have each of this many loops over X fetch an input column that no other loop does.

    Leave some for `later` loops, since a loop that fetches too fast only waits for the memory.
    """
    cdef Py_ssize_t left = plan.k + 1 + plan.present[WEIGHT] - panel.fetched
    left = max(left - later * plan.resident, 0 if panel.fetched else 1)
    X.upcoming = panel.upcoming + panel.fetched
    X.n_upcoming = min(loops, left)
    panel.fetched += X.n_upcoming


cdef inline void compact_design(Panel* panel, const Plan* plan) noexcept nogil:
    """Keep one lane of a shared design in A, where it takes far less of the cache."""
    cdef Py_ssize_t i, j, size = plan.p * panel.ld
    for j in range(plan.p):
        for i in range(j * panel.ld, j * panel.ld + panel.rows):
            lanes_of(panel.A)[i] = lanes_of(panel.X + i)[0]
            if plan.powers:
                lanes_of(panel.A)[size + i] = lanes_of(panel.X_lo + i)[0]
