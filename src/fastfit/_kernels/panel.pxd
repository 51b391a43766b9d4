# A panel is the block of rows that a thread works on, a column of vectors for each variable.
#
# Its lanes hold W fits side by side or, with `across`, W stretches of the rows of one fit.
# Every lane has the same number of rows. One that needs fewer reads on into its neighbours'
# data, or starts early at the end of the array, and the surplus gets a weight of zero.

from libc.stdint cimport int64_t

from fastfit._kernels.inputs cimport (
    MAX_AXES, N_ROLES, OFFSET, RESPONSE, WEIGHT, Plan, Tasks
)
from fastfit._kernels.job cimport Arena, take_bytes
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, bits, fill, first_lane, integers_of, lane_numbers, lanes_of, less, mask,
    max_lanes, prefetch_near, read_vec, routine, splat, to_integers, unequal, vec, vmax, vmin,
)


cdef enum:
    MAX_LANES = 8


cdef struct Upcoming:
    # Where an input column's next block lies. A loop with arithmetic to spare fetches `pace`
    # bytes of it for each row, so that the memory works while the processor does.
    const char* address
    Py_ssize_t pace


cdef struct Lanes:
    # The fits in hand. Spare lanes repeat the last one. Doubles hold the whole numbers, because
    # every instruction set can multiply and compare those.
    vec first, length
    bits slot
    Py_ssize_t count, longest
    bint consecutive  # the slots are W in a row
    vec coordinate[MAX_AXES]


cdef struct Panel:
    bint across
    Py_ssize_t capacity, ld  # most rows of data, and the distance between columns

    # The block in hand. A lane starts at position `start`, and its own rows are begin to end.
    Py_ssize_t rows
    bint ragged
    bint whole  # the block is all the rows that there are, so surplus rows repeat others
    vec start, begin, end
    bits place  # of the block's first row within its fit

    bint masked  # some row has weight zero
    vec* ones
    vec* x  # the inputs, by column number; the ones come just before
    vec* y
    vec* y_lo
    vec* w
    vec* weight  # w, or the ones
    vec* X  # the design, which for a linear model is the ones and x themselves
    vec* X_lo  # low parts of powers, or NULL
    Py_ssize_t lent, lent_ld  # a lent design's x columns, and the distance in its compact X
    vec* A  # room for p columns
    vec* e_hi
    vec* e_lo
    vec* low  # extents of the input columns in this block
    vec* high
    Upcoming* upcoming  # by column number
    Py_ssize_t fetched  # how many of those some loop has taken on
    int* spot  # where element t of a packed (rows, k) array goes


cdef inline vec* take(Arena* arena, Py_ssize_t count) noexcept nogil:
    return <vec*>take_bytes(arena, count * sizeof(vec))


cdef inline void fetch_ahead(Upcoming upcoming, Py_ssize_t i) noexcept nogil:
    prefetch_near(upcoming.address + i * upcoming.pace)


cdef inline Py_ssize_t vectors_for(size_t size) noexcept nogil:
    return (size + sizeof(vec) - 1) // sizeof(vec)


cdef inline void lay_out_panel(
    Panel* panel, Arena* arena, const Plan* plan, Py_ssize_t capacity, Py_ssize_t spare
) noexcept nogil:
    # An odd distance spreads the columns over the sets of the cache.
    cdef Py_ssize_t i, j, k = plan.k, p = 0 if plan.lent else plan.p, ld = (capacity + spare) | 1
    panel.across, panel.capacity, panel.ld, panel.whole = plan.across, capacity, ld, False
    panel.ones = take(arena, (k + N_ROLES + 2) * ld)  # with x and e_hi
    panel.x = panel.ones + ld if arena.base else NULL
    panel.e_lo = take(arena, ld)
    panel.A = take(arena, max(p, k, 1) * ld)
    panel.X = panel.ones if plan.intercept else panel.x
    panel.X_lo, panel.lent, panel.lent_ld, panel.fetched = NULL, plan.lent, 0, 0
    if plan.powers:
        panel.X = take(arena, p * ld)
        panel.X_lo = take(arena, p * ld)
    panel.low = take(arena, k + N_ROLES)
    panel.high = take(arena, k + N_ROLES)
    panel.spot = <int*>take(arena, vectors_for(capacity * k * sizeof(int)))
    panel.upcoming = <Upcoming*>take(arena, vectors_for((k + N_ROLES) * sizeof(Upcoming)))
    if arena.base == NULL:
        return
    panel.e_hi = panel.x + (k + N_ROLES) * ld  # a reweighted fit's tapes take it for one more input
    panel.y = panel.x + (k + RESPONSE) * ld
    panel.y_lo = panel.x + (k + OFFSET) * ld
    panel.w = panel.x + (k + WEIGHT) * ld
    fill(panel.ones, ld, 1)
    for j in range(k + N_ROLES):
        panel.upcoming[j] = Upcoming(<char*>panel.ones, 0)
    for i in range(capacity):
        for j in range(k):
            panel.spot[i * k + j] = j * ld + i


cdef inline void locate(
    Lanes* lanes, Py_ssize_t lane, const Plan* plan, const Tasks* tasks, Py_ssize_t task
) noexcept nogil:
    cdef Py_ssize_t rest, group = task, slot = 0
    cdef int axis
    if tasks.slots:
        slot = tasks.slots[task]
        for axis in range(plan.n_axes):
            rest = slot
            if plan.n_axes > 1:
                rest = slot // plan.slot_stride[axis] % plan.axis_size[axis]
            lanes_of(lanes.coordinate + axis)[lane] = rest
    else:
        if plan.starts:
            if plan.n_axes:
                task = group // tasks.n_members
                group -= task * tasks.n_members
            slot = tasks.members[group] if tasks.members else group
            lanes_of(&lanes.first)[lane] = plan.starts[slot]
            lanes_of(&lanes.length)[lane] = plan.starts[slot + 1] - plan.starts[slot]
        for axis in range(plan.n_axes - 1, -1, -1):
            rest = task // plan.axis_size[axis] if axis else 0
            task -= rest * plan.axis_size[axis]
            lanes_of(lanes.coordinate + axis)[lane] = task
            slot += task * plan.slot_stride[axis]
            task = rest
    integers_of(&lanes.slot)[lane] = slot


cdef inline routine assign(
    Lanes* lanes, const Plan* plan, const Tasks* tasks, Py_ssize_t task, Py_ssize_t count
) noexcept nogil:
    """Give `count` tasks to the lanes."""
    cdef Py_ssize_t lane
    cdef const int64_t* slots = integers_of(&lanes.slot)
    lanes.count, lanes.longest = count, plan.n_rows
    lanes.first, lanes.length = splat(0), splat(plan.n_rows)
    if plan.n_axes == 1 and not plan.starts and not tasks.slots:
        lanes.coordinate[0] = splat(task) + vmin(lane_numbers(), splat(count - 1))
        lanes.slot = to_integers(lanes.coordinate[0])
        lanes.consecutive = count == W
        return
    lanes.consecutive = True
    if plan.n_axes == 0 and count == W and plan.starts and not tasks.members:
        lanes.slot = to_integers(splat(task) + lane_numbers())
        lanes.first = read_vec(<const char*>(plan.starts + task), b"i", 8)
        lanes.length = read_vec(<const char*>(plan.starts + task + 1), b"i", 8) - lanes.first
    else:
        for lane in range(W):
            locate(lanes, lane, plan, tasks, task + min(lane, count - 1))
            lanes.consecutive &= slots[lane] == slots[0] + lane
    if plan.starts:
        lanes.longest = <Py_ssize_t>first_lane(max_lanes(lanes.length))


cdef inline Py_ssize_t block_length(const Panel* panel) noexcept nogil:
    """The most rows of one fit that the panel holds."""
    return panel.capacity * W if panel.across else panel.capacity


cdef inline void aim(
    Panel* panel, const Lanes* lanes, const Plan* plan, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """Point the panel at rows `first` to `stop` of the fits."""
    cdef Py_ssize_t rows = (stop - first + W - 1) // W if panel.across else stop - first
    cdef vec height = splat(rows)
    cdef vec row = splat(first) + splat(rows if panel.across else 0) * lane_numbers()
    cdef vec length = vmin(height, vmin(splat(stop), lanes.length) - row)
    cdef vec early = vmax(splat(0), lanes.first + row + height - splat(plan.n_positions))
    panel.rows = rows
    panel.start = lanes.first + row - early
    panel.begin, panel.end = early, early + length
    panel.place = to_integers(row - early)
    panel.ragged = any_lane(unequal(length, height))
    panel.whole = stop - first == plan.n_positions and not any_lane(less(lanes.length, splat(stop)))


cdef inline mask own_row(const Panel* panel, Py_ssize_t i) noexcept nogil:
    """The lanes in which row i is not surplus."""
    cdef vec row = splat(i)
    return at_most(panel.begin, row) & less(row, panel.end)
