# Merge a row, a block of rows or another running factor into a running factor.
#
# Blocks and factors are stacked on it and factored again, as the parts of a tall fit are.

from fastfit._kernels.compensated cimport two_sum
from fastfit._kernels.factor cimport Factor, factor_columns, lay_out_factor, stack, stacked_rows
from fastfit._kernels.inputs cimport OFFSET, Plan
from fastfit._kernels.intake cimport is_marked
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Panel, take
from fastfit._kernels.products cimport Columns
from fastfit._kernels.running cimport (
    Running, adopt, copy, eliminate, factor_of, is_too_large, lay_out_running, make_room, rescale
)
from fastfit._kernels.simd cimport (
    any_lane, choose, equal, every_lane, fill, fmadd, lane_numbers, less, mask, max_lanes,
    min_lanes, nonzero, only, rarely, routine, splat, total, unequal, vabs, vec, vmax, vmin, vsqrt,
)


cdef enum:
    FEW_ROWS = 4  # are quicker one by one than as a block


cdef struct Bench:
    # Room to work in: m columns and their weights, and the factor that comes of them.
    Py_ssize_t m, ld
    bint across
    vec* A
    vec* w
    vec* scratch
    Factor factor
    vec* row
    vec* size
    vec* origin
    Running spare


cdef inline void lay_out_bench(
    Bench* bench, Arena* arena, Py_ssize_t m, Py_ssize_t rows, bint across
) noexcept nogil:
    cdef Py_ssize_t stacked = stacked_rows(m, across), ld = (max(rows, stacked) + stacked) | 1
    bench.m, bench.ld, bench.across = m, ld, across
    bench.A, bench.w, bench.scratch = take(arena, m * ld), take(arena, ld), take(arena, ld)
    bench.row, bench.size, bench.origin = take(arena, m), take(arena, m), take(arena, m)
    lay_out_factor(&bench.factor, arena, m)
    lay_out_running(&bench.spare, arena, m)


cdef inline Columns empty_columns(const Bench* bench) noexcept nogil:
    return Columns(bench.A, 0, bench.m, bench.ld, bench.across, False, NULL, 0)


cdef inline void stack_about(
    Columns* X, const Bench* bench, const Running* s, const vec* origin
) noexcept nogil:
    """Append the factor's rows, as they are about another origin."""
    cdef Factor factor = factor_of(s)
    cdef vec* means = bench.A + X.rows
    cdef mask first = equal(lane_numbers(), splat(0)) | every_lane(not bench.across)
    cdef Py_ssize_t j
    stack(X, bench.w, &factor)
    for j in range(1, bench.m):
        means[j * bench.ld] += only(first, s.origin[j] - origin[j])


cdef inline vec scaled_weight(vec w, vec scale, const Plan* plan) noexcept nogil:
    return (w * scale) * (w * scale if plan.errors else scale)


cdef inline vec root_weight(vec w, const Plan* plan) noexcept nogil:
    return w if plan.errors else vsqrt(w)


cdef inline void add_row(
    const Running* s, Bench* bench, const Panel* panel, Py_ssize_t i, const Plan* plan,
    vec* row, Py_ssize_t m,
) noexcept nogil:
    """`row` is room for m values."""
    cdef Py_ssize_t j, ld = panel.ld
    cdef const vec* x = panel.ones + i
    cdef vec u, low, weight, inverse, old, share, w = panel.weight[i]
    cdef mask outweighs, large = less(splat(2.0 ** 63), scaled_weight(w, s.scale[0], plan))
    for j in range(1, m):
        large |= is_too_large(vabs(x[j * ld]), s.scale[j])
    if rarely(large):
        for j in range(m):
            bench.size[j] = vabs(x[j * ld]) if j else root_weight(w, plan)
        make_room(s, bench.size, bench.row)
    if is_marked(panel):
        s.count[0] += panel.e_hi[i]
        s.log_weight[0] += panel.e_lo[i]
    else:
        s.count[0] += splat(1)

    w = scaled_weight(w, s.scale[0], plan)
    weight = s.d[0] + w
    inverse = only(nonzero(w), splat(1) / vmax(weight, splat(2.0 ** -1000)))
    old, share, outweighs = s.d[0] * inverse, w * inverse, less(s.d[0], w)
    s.d[0] = weight
    # The new mean is reached from the heavier side, by the shorter step.
    share = choose(outweighs, -old, share)
    for j in range(1, m):
        u, low = x[j * ld] * s.scale[j], splat(0)
        row[j] = (u - s.origin[j]) - s.U[j]
        if j == m - 1 and plan.present[OFFSET]:
            low = panel.y_lo[i] * s.scale[j]
            row[j] += low
        two_sum(
            choose(outweighs, u, s.origin[j]),
            fmadd(share, row[j], choose(outweighs, low, s.U[j])), s.origin + j, s.U + j,
        )
    eliminate(s, row, w * old, 1, m)


cdef inline routine add_rows(
    const Running* s, Bench* bench, const Panel* panel, Py_ssize_t first, Py_ssize_t rows,
    const Plan* plan,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(first, first + rows):
        add_row(s, bench, panel, i, plan, bench.row, s.m)


cdef inline vec extreme(const vec* values, Py_ssize_t rows, bint across) noexcept nogil:
    """The value that is farthest from zero."""
    cdef Py_ssize_t i
    cdef vec a, b, low = values[rows - 1], high = low
    for i in range(rows >> 1):
        a, b = values[2 * i], values[2 * i + 1]
        low, high = vmin(vmin(a, b), low), vmax(vmax(a, b), high)
    if across:
        low, high = min_lanes(low), max_lanes(high)
    return choose(less(high, -low), low, high)


cdef inline vec sum_about(
    const vec* values, const vec* w, Py_ssize_t rows, vec scale, vec origin
) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec even = splat(0), odd = even
    for i in range(rows >> 1):
        even = fmadd(w[2 * i], fmadd(values[2 * i], scale, -origin), even)
        odd = fmadd(w[2 * i + 1], fmadd(values[2 * i + 1], scale, -origin), odd)
    if rows & 1:
        even = fmadd(w[rows - 1], fmadd(values[rows - 1], scale, -origin), even)
    return even + odd


cdef inline vec weigh_block(
    const Running* s, Bench* bench, const Panel* panel, Py_ssize_t first, Py_ssize_t rows,
    const Plan* plan,
) noexcept nogil:
    """Count the rows, and leave their scaled weights on the bench. Return the sum of those."""
    cdef Py_ssize_t i
    cdef vec w = scaled_weight(splat(1), s.scale[0], plan)
    cdef vec weight = splat(0), count = weight, logs = weight
    if is_marked(panel):
        for i in range(rows):
            bench.w[i] = w = scaled_weight(panel.w[first + i], s.scale[0], plan)
            weight += w
            count += panel.e_hi[first + i]
            logs += panel.e_lo[first + i]
    else:
        for i in range(rows):
            bench.w[i] = w
        weight, count = splat(rows) * w, splat(rows)
    s.count[0] += total(count, bench.across)
    s.log_weight[0] += total(logs, bench.across)
    return total(weight, bench.across)


cdef inline routine add_block(
    const Running* s, Bench* bench, const Panel* panel, Py_ssize_t first, Py_ssize_t rows,
    const Plan* plan,
) noexcept nogil:
    cdef Py_ssize_t i, j, m = s.m
    cdef Columns X = empty_columns(bench)
    cdef const vec* values
    cdef vec* column
    cdef vec scale, origin, step, weight
    cdef mask large = every_lane(False), outweighs
    for j in range(m):
        values = (panel.ones + j * panel.ld if j else panel.weight) + first
        bench.origin[j] = origin = extreme(values, rows, bench.across)
        bench.size[j] = vabs(origin) if j else root_weight(origin, plan)
        large |= is_too_large(bench.size[j], s.scale[j])
    if rarely(large):
        make_room(s, bench.size, bench.row)
    weight = weigh_block(s, bench, panel, first, rows, plan)
    outweighs = less(s.d[0], weight)

    fill(bench.A, rows, 1)
    for j in range(1, m):
        values, column = panel.ones + j * panel.ld + first, bench.A + j * bench.ld
        scale, origin = s.scale[j], s.origin[j]
        if any_lane(outweighs):
            # Starting from one of its values, a constant column becomes exact zeros.
            origin = choose(outweighs & equal(s.d[0], splat(0)), bench.origin[j] * scale, origin)
            step = total(sum_about(values, bench.w, rows, scale, origin), bench.across)
            origin += only(outweighs, step / (s.d[0] + weight))
        bench.origin[j] = origin
        for i in range(rows):
            column[i] = fmadd(values[i], scale, -origin)
        for i in range(rows if j == m - 1 and plan.present[OFFSET] else 0):
            column[i] = fmadd(panel.y_lo[first + i], scale, column[i])

    X.rows, X.upcoming, X.n_upcoming = rows, panel.upcoming, m - 1
    stack_about(&X, bench, s, bench.origin)
    factor_columns(&bench.factor, &X, bench.w, False, bench.A, bench.scratch, NULL)
    for j in range(1, m):
        s.origin[j] = bench.origin[j]
    adopt(s, &bench.factor, &weight)


cdef inline routine merge(const Running* s, const Running* other, Bench* bench) noexcept nogil:
    cdef Py_ssize_t j, m = s.m
    cdef Columns X = empty_columns(bench)
    cdef mask differs = every_lane(False)
    s.count[0] += other.count[0]
    s.log_weight[0] += other.log_weight[0]
    if not any_lane(nonzero(other.d[0])):
        return
    for j in range(m):
        differs |= unequal(s.scale[j], other.scale[j])
    if rarely(differs):
        copy(&bench.spare, other, m)
        other = &bench.spare
        for j in range(m):
            bench.size[j] = bench.origin[j] = vmin(s.scale[j], other.scale[j])
        rescale(s, bench.size, bench.row)
        rescale(other, bench.origin, bench.row)

    for j in range(1, m):
        bench.origin[j] = choose(less(s.d[0], other.d[0]), other.origin[j], s.origin[j])
    stack_about(&X, bench, s, bench.origin)
    stack_about(&X, bench, other, bench.origin)
    factor_columns(&bench.factor, &X, bench.w, False, bench.A, bench.scratch, NULL)
    for j in range(1, m):
        s.origin[j] = bench.origin[j]
    adopt(s, &bench.factor, other.d)
