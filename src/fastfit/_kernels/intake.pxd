# Make a loaded block fit to be merged into a running factor.
#
# Afterwards x and y are finite in every row, and zero where `weight` is. `weight` holds the
# caller's weights, or the reciprocals of their errors. If `is_marked`, e_hi is 1 in the rows that
# count, and e_lo has the logarithms of their weights, or NaN for a row with a bad value.

from libc.math cimport INFINITY, NAN

from fastfit._kernels.exponential cimport vlog
from fastfit._kernels.inputs cimport OFFSET, SELECTION, WEIGHT, Plan
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.scan cimport Census, mark_rows, subtract_offset
from fastfit._kernels.simd cimport (
    any_lane, choose, is_nan, less, mask, nonzero, only, routine, splat, vabs, vec, vmax
)


cdef inline bint is_marked(const Panel* panel) noexcept nogil:
    return panel.weight != panel.ones


cdef inline bint is_finite(const Panel* panel, Py_ssize_t columns) noexcept nogil:
    """False too for values so large that their sum is not."""
    cdef Py_ssize_t i, j, t, rows = panel.rows
    cdef const vec* values
    cdef vec sums[4]
    for t in range(4):
        sums[t] = splat(0)
    for j in range(columns):
        values = panel.x + j * panel.ld
        for i in range(rows >> 2):
            for t in range(4):
                sums[t] += values[4 * i + t]
        for i in range(rows & ~3, rows):
            sums[0] += values[i]
    sums[0] += sums[1] + (sums[2] + sums[3])
    return not any_lane(is_nan(sums[0] - sums[0]))


cdef inline routine mark(Panel* panel, const Plan* plan, vec* missing) noexcept nogil:
    cdef Py_ssize_t i, j, ld = panel.ld, k = plan.k
    cdef vec w, size, log = splat(0), one = splat(1)
    cdef mask chosen, good
    cdef Census census
    census.count = census.gaps = census.lost = splat(0)
    mark_rows(panel, &census, plan)
    missing[0] += census.gaps + census.lost
    for i in range(panel.rows):
        size = w = panel.w[i]
        chosen = nonzero(w)
        if plan.errors:
            w = one / w
        for j in range(k + 1):
            size = vmax(vabs(panel.x[j * ld + i]), size)
        good = chosen & less(splat(0), w) & less(vmax(size, w), splat(INFINITY))
        for j in range(k + 1):
            panel.x[j * ld + i] = only(good, panel.x[j * ld + i])
        if plan.present[OFFSET]:
            panel.y_lo[i] = only(good, panel.y_lo[i])
        if plan.present[WEIGHT]:
            log = splat(1 + plan.errors) * vlog(choose(good, w, one))
        panel.w[i], panel.e_hi[i] = only(good, w), only(chosen, one)
        panel.e_lo[i] = choose(chosen & ~good, splat(NAN), log)
    panel.weight = panel.w


cdef inline void take_in(Panel* panel, const Plan* plan, vec* missing) noexcept nogil:
    """Also add to `missing` the chosen rows that lack a value."""
    if plan.present[OFFSET]:
        subtract_offset(panel)
    panel.weight = panel.ones
    if (
        panel.ragged or plan.present[WEIGHT] or plan.present[SELECTION]
        or not is_finite(panel, plan.k + 1)
    ):
        mark(panel, plan, missing)
