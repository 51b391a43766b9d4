# Evaluate a tile of a lattice on a block of rows.
#
# A lane is a fit and a point: W fits at one point, or one fit at W points. Either way it adds its
# rows in order, so the two give the same bits. A tile is some consecutive lines of `width` points.
# The parameters that vary along a line are *promoted*: the tape has them as variables, and so
# hoists all that depends on them and x alone. That is why a tile is swept a column at a time.
#
# A sum only grows. So a point is abandoned, and its key is NaN, once it has reached the key of
# any earlier point: it cannot be an improvement.

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.lp cimport (
    ANY_POWER, FIRST_POWER, LEAST_SUM, MOST_SUM, ROUGH_EXCESS, ROUGH_THREE_HALVES, SQUARE,
    THREE_HALVES, Sums, add_rows, are_plain, rescue,
)
from fastfit._kernels.machine cimport (
    Machine, Tape, lay_out_machine, run_hoisted, run_rows, run_uniform
)
from fastfit._kernels.panel cimport Lanes, Panel, lay_out_panel, take
from fastfit._kernels.scaling cimport Scaling
from fastfit._kernels.simd cimport (
    W, any_lane, bits, choose, equal, first_lane, integers_of, lane_numbers, lanes_of, less, mask,
    min_lanes, nearest, rarely, routine, splat, to_integers, unless, vec, vmax, vmin,
)


cdef enum:
    # The rows between two looks at whether to abandon.
    LEAST_STRIDE = 8
    MOST_STRIDE = 128


cdef struct Lattice:
    const Tape* tape  # NULL if the caller evaluates the model
    Py_ssize_t p, n_points, n_promoted
    const int64_t* sizes
    const double* table  # the values of each parameter, one parameter after another
    Py_ssize_t table_size
    const int64_t* promoted
    Py_ssize_t pace  # points in a vector: 1 or W
    Py_ssize_t lines, width, columns  # of a tile; its columns are vectors
    double power
    bint exhaustive  # no point is abandoned

    # Without a tape: the model at all the fit's rows, for each point from `first_supplied` on.
    const double* supplied
    Py_ssize_t first_supplied


cdef struct Fits:
    Lanes lanes
    Scaling scaling
    bint dirty
    mask active
    vec count
    vec* origin  # a parameter is origin + scale * its entry in the table
    vec* scale
    vec best, best_point, n_improvements


cdef struct Desk:
    # One worker's block of rows, and its work space.
    Panel panel
    Py_ssize_t block, first_row  # the block's number is -1 while there is none
    Machine machine
    vec* variables  # x, then the promoted parameters
    vec* hoisted
    Py_ssize_t ready  # rows of those two that hold for the column in hand
    Py_ssize_t needed  # rows that the last points took, which is a guess for their neighbours
    vec* theta  # the parameters of each line, and last those of the column
    vec* bounds  # for each line, the least key up to its column in hand
    vec bound  # the least key before the tile


cdef inline void lay_out_desk(
    Desk* desk, Arena* arena, const Plan* plan, const Lattice* g, Py_ssize_t capacity
) noexcept nogil:
    lay_out_panel(&desk.panel, arena, plan, capacity, 0)
    desk.needed = 0
    desk.variables = take(arena, (plan.k + g.n_promoted) * desk.panel.ld)
    desk.theta, desk.bounds = take(arena, (g.lines + 1) * g.p), take(arena, g.lines)
    if g.tape:
        lay_out_machine(&desk.machine, arena, g.tape)
        desk.hoisted = take(arena, g.tape.n_hoisted * desk.panel.ld)


cdef inline Py_ssize_t lines_from(const Lattice* g, Py_ssize_t first) noexcept nogil:
    return min(g.lines, (g.n_points - first + g.width - 1) // g.width)


cdef inline vec points_at(
    const Lattice* g, Py_ssize_t first, Py_ssize_t line, Py_ssize_t column
) noexcept nogil:
    """The numbers of a vector's points, in the tile from `first`. Spare lanes repeat the last."""
    cdef vec along = splat(column * g.pace) + vmin(lane_numbers(), splat(g.pace - 1))
    along = vmin(along, splat(g.width - 1))
    return vmin(splat(first + line * g.width) + along, splat(g.n_points - 1))


cdef inline routine find_parameters(
    const Lattice* g, const Fits* fits, vec points, vec* theta
) noexcept nogil:
    cdef const double* table = g.table + g.table_size
    cdef vec rest
    cdef bits digit
    cdef Py_ssize_t j, lane
    for j in range(g.p - 1, -1, -1):
        table -= g.sizes[j]
        rest = nearest((points + 0.5) * splat(1.0 / g.sizes[j]) - 0.5)
        digit, points = to_integers(points - rest * splat(g.sizes[j])), rest
        for lane in range(W):
            lanes_of(theta + j)[lane] = table[integers_of(&digit)[lane]]
        theta[j] = fits.origin[j] + fits.scale[j] * theta[j]


cdef inline routine make_ready(Desk* desk, const Lattice* g, Py_ssize_t stop) noexcept nogil:
    """Hoisting waits until some point needs the rows."""
    cdef Py_ssize_t i, j, ld = desk.panel.ld, first = desk.ready
    cdef vec* column = desk.variables + (g.tape.n_variables - g.n_promoted) * ld
    cdef vec value
    for j in range(g.n_promoted):
        value = desk.theta[g.lines * g.p + g.promoted[j]]
        for i in range(first, stop):
            column[j * ld + i] = value
    run_hoisted(&desk.machine, desk.variables + first, desk.hoisted + first, ld, stop - first)
    desk.ready = stop


cdef inline void copy_supplied(
    Desk* desk, const Lattice* g, const Fits* fits, vec points
) noexcept nogil:
    cdef Py_ssize_t i, lane, n = <Py_ssize_t>first_lane(fits.lanes.length)
    cdef const double* values
    for lane in range(W):
        values = g.supplied + (<Py_ssize_t>lanes_of(&points)[lane] - g.first_supplied) * n
        for i in range(desk.panel.rows):
            lanes_of(desk.panel.A + i)[lane] = values[desk.first_row + i]


cdef inline vec find_keys(
    Desk* desk, const Lattice* g, mask active, vec before, vec bound, int kind
) noexcept nogil:
    """The keys of one vector of points, whose earlier blocks have the keys `before`."""
    cdef Panel* panel = &desk.panel
    cdef Py_ssize_t stop, first = 0, stride = 7 * desk.needed >> 3
    cdef vec keys = splat(0), never = splat(INFINITY)
    cdef Sums sums = Sums(keys, keys)
    cdef mask alive
    # Only plain sums can be compared while they grow, and an overflow proves nothing.
    bound = choose(less(bound, splat(MOST_SUM / 2)), vmax(bound, splat(LEAST_SUM)), never)
    before = unless(less(before, splat(LEAST_SUM)), before)
    alive = active & less(before, bound)
    if kind == ROUGH_THREE_HALVES:
        bound = bound * ROUGH_EXCESS
    while first < panel.rows and any_lane(alive):
        stop = min(first + min(max(stride & ~3, LEAST_STRIDE), MOST_STRIDE), panel.rows)
        if g.tape:
            if desk.ready < stop:
                make_ready(desk, g, stop)
            run_rows(
                &desk.machine, desk.variables + first, desk.hoisted + first, panel.A + first,
                panel.ld, stop - first,
            )
        sums = add_rows(sums, panel, first, stop, g.power, kind)
        keys = sums.even + sums.odd
        alive &= less(before + keys, bound) | equal(keys, never)
        first = desk.needed = stop
        stride = stop >> 1
    if kind == ROUGH_THREE_HALVES and any_lane(alive):
        sums = add_rows(Sums(splat(0), splat(0)), panel, 0, panel.rows, g.power, THREE_HALVES)
        keys = sums.even + sums.odd
    if rarely(alive & ~are_plain(keys)):
        rescue(&keys, alive & ~are_plain(keys), panel, g.power)
    return choose(alive, keys, splat(NAN))


cdef inline void sweep_tile(
    Desk* desk, const Lattice* g, const Fits* fits, Py_ssize_t first, const vec* before,
    vec* keys, int kind,
) noexcept nogil:
    cdef Py_ssize_t j, at, line, column, p = g.p, lines = lines_from(g, first)
    cdef bint learning = desk.panel.rows == fits.lanes.longest and not g.exhaustive
    cdef vec key, bound = desk.bound
    for line in range(lines):
        find_parameters(g, fits, points_at(g, first, line, 0), desk.theta + line * p)
        desk.bounds[line] = bound
    for column in range(g.columns):
        if g.n_promoted:
            find_parameters(g, fits, points_at(g, first, 0, column), desk.theta + g.lines * p)
            desk.ready = 0
        bound = desk.bound
        for line in range(lines):
            if g.tape:
                for j in range(p):
                    desk.machine.uniform[j] = desk.theta[line * p + j]
                run_uniform(&desk.machine)
            else:
                copy_supplied(desk, g, fits, points_at(g, first, line, column))
            at, bound = line * g.columns + column, vmin(desk.bounds[line], bound)
            key = find_keys(desk, g, fits.active, before[at] if before else splat(0), bound, kind)
            if learning and any_lane(less(key, bound)):
                bound = min_lanes(vmin(key, bound)) if g.pace > 1 else vmin(key, bound)
            keys[at], desk.bounds[line] = key, bound
    desk.bound = bound


cdef inline routine sweep(
    Desk* desk, const Lattice* g, const Fits* fits, Py_ssize_t first, const vec* before, vec* keys
) noexcept nogil:
    """Fill the keys of the tile from point `first`. Before a fit's first block, pass NULL."""
    if g.power == 2:
        sweep_tile(desk, g, fits, first, before, keys, SQUARE)
    elif g.power == 1.5 and (g.exhaustive or desk.panel.rows < fits.lanes.longest):
        sweep_tile(desk, g, fits, first, before, keys, THREE_HALVES)
    elif g.power == 1.5:
        # Rough sums rule out most points of a fit that has one block.
        sweep_tile(desk, g, fits, first, before, keys, ROUGH_THREE_HALVES)
    elif g.power == 1:
        sweep_tile(desk, g, fits, first, before, keys, FIRST_POWER)
    else:
        sweep_tile(desk, g, fits, first, before, keys, ANY_POWER)
