# Copy a block of the caller's arrays into a panel, as doubles.
#
# The loops are written once. They are called with each dtype as a constant, and the C
# compiler makes a version for each.

from libc.math cimport NAN
from libc.stdint cimport int64_t

from fastfit._kernels.inputs cimport WEIGHT, Plan, Source
from fastfit._kernels.panel cimport MAX_LANES, Lanes, Panel, Upcoming
from fastfit._kernels.simd cimport (
    W, any_lane, bits, choose, first_lane, integers_of, lane_numbers, lanes_of, nonzero, prefetch,
    read_each, read_one, read_vec, routine, splat, to_integers, transpose, unequal, vec,
)


cdef enum:
    GATHER_AHEAD = 64


cdef struct Feed:
    # Element (i, j) of lane l is at data + offset[l] + i * row_stride + j * column_stride.
    bits offset, start
    const char* data
    const int64_t* order  # if not NULL, order[start[l] + i] stands for i
    const int64_t* order_end
    Py_ssize_t rows, columns, row_stride, column_stride
    Py_ssize_t lane_stride  # -1 where the lanes are unevenly spaced
    Py_ssize_t ahead  # bytes to the likely next block
    vec* to
    Py_ssize_t ld
    const int* spot


cdef inline const char* column_of(const Feed* feed, Py_ssize_t lane, Py_ssize_t j) noexcept nogil:
    return feed.data + integers_of(&feed.offset)[lane] + j * feed.column_stride


cdef inline void read_squares(
    const Feed* feed, Py_ssize_t j, Py_ssize_t count, vec* to, const int* spot,
    char kind, int size, bint fetching,
) noexcept nogil:
    """Each lane is a run of at least W consecutive elements: transpose it square by square."""
    cdef vec square[MAX_LANES]
    cdef const char* base[MAX_LANES]
    cdef Py_ssize_t lane, t, done = 0, ahead = feed.ahead
    for lane in range(W):
        base[lane] = column_of(feed, lane, j)
    while done < count:
        t = min(done, count - W)
        for lane in range(W):
            square[lane] = read_vec(base[lane] + t * size, kind, size)
            if fetching:
                prefetch(base[lane] + t * size + ahead)
        transpose(square)
        for lane in range(W):
            to[spot[t + lane] if spot else t + lane] = square[lane]
        done += W


cdef inline void read_runs(
    const Feed* feed, Py_ssize_t j, Py_ssize_t count, vec* to, const int* spot, char kind, int size
) noexcept nogil:
    if feed.ahead or size != 8:
        read_squares(feed, j, count, to, spot, kind, size, True)
    else:
        read_squares(feed, j, count, to, spot, kind, size, False)


cdef inline void read_rows(const Feed* feed, char kind, int size) noexcept nogil:
    """The lanes are neighbours in memory, as pixels are."""
    cdef Py_ssize_t i, j, stride = feed.row_stride
    cdef const char* address
    cdef vec* to
    for j in range(feed.columns):
        address, to = column_of(feed, 0, j), feed.to + j * feed.ld
        for i in range(feed.rows):
            to[i] = read_vec(address + i * stride, kind, size)
            prefetch(address + i * stride + 128)


cdef inline void read_scattered(
    const Feed* feed, char kind, int size, bint swapped
) noexcept nogil:
    cdef Py_ssize_t i, j, lane, stride = feed.row_stride, rows = feed.rows
    cdef const char* base[MAX_LANES]
    cdef const int64_t* index
    cdef vec* to
    for j in range(feed.columns):
        to = feed.to + j * feed.ld
        for lane in range(W):
            base[lane] = column_of(feed, lane, j)
        if feed.order:
            for lane in range(W):
                index = feed.order + integers_of(&feed.start)[lane]
                for i in range(rows):
                    if index + i + GATHER_AHEAD < feed.order_end:
                        prefetch(base[lane] + index[i + GATHER_AHEAD] * stride)
                    lanes_of(to + i)[lane] = read_one(
                        base[lane] + index[i] * stride, kind, size, swapped
                    )
        elif feed.lane_stride == 0:
            for i in range(rows):
                to[i] = splat(read_one(base[0] + i * stride, kind, size, swapped))
        else:
            for i in range(rows):
                to[i] = read_each(base, i * stride, kind, size, swapped)


cdef inline void read_native(const Feed* feed, char kind, int size) noexcept nogil:
    cdef Py_ssize_t j, k = feed.columns
    cdef bint direct = feed.order == NULL and feed.lane_stride != 0
    cdef bint packed = feed.column_stride == size and feed.row_stride == k * size
    if direct and feed.lane_stride == size:
        read_rows(feed, kind, size)
    elif direct and feed.row_stride == size and feed.rows >= W:
        for j in range(k):
            read_runs(feed, j, feed.rows, feed.to + j * feed.ld, NULL, kind, size)
    elif direct and packed and feed.spot and feed.rows * k >= W:
        read_runs(feed, 0, feed.rows * k, feed.to, feed.spot, kind, size)
    else:
        read_scattered(feed, kind, size, False)


cdef inline void read_sized(const Feed* feed, char kind, int size, bint swapped) noexcept nogil:
    if swapped and size > 1:
        read_scattered(feed, kind, size, True)
    elif size == (2 if kind == b"f" else 8):
        read_scattered(feed, kind, size, False)  # no vector instruction converts these
    else:
        read_native(feed, kind, size)


cdef inline void read_integers(const Feed* feed, char kind, const Source* s) noexcept nogil:
    if s.size == 1:
        read_sized(feed, kind, 1, False)
    elif s.size == 2:
        read_sized(feed, kind, 2, s.swapped)
    elif s.size == 4:
        read_sized(feed, kind, 4, s.swapped)
    else:
        read_sized(feed, kind, 8, s.swapped)


cdef inline routine read_signed(const Feed* feed, const Source* s) noexcept nogil:
    read_integers(feed, b"i", s)


cdef inline routine read_unsigned(const Feed* feed, const Source* s) noexcept nogil:
    read_integers(feed, b"u", s)


cdef inline routine read_doubles(const Feed* feed, const Source* s) noexcept nogil:
    read_sized(feed, b"f", 8, s.swapped)


cdef inline routine read_other_floats(const Feed* feed, const Source* s) noexcept nogil:
    if s.size == 4:
        read_sized(feed, b"f", 4, s.swapped)
    elif s.size == 2:
        read_sized(feed, b"f", 2, s.swapped)
    else:
        read_scattered(feed, b"f", 16, False)


cdef inline void read_any(const Feed* feed, const Source* s) noexcept nogil:
    if s.kind == b"f" and s.size == 8:
        read_doubles(feed, s)
    elif s.kind == b"f":
        read_other_floats(feed, s)
    elif s.kind == b"i":
        read_signed(feed, s)
    else:
        read_unsigned(feed, s)


cdef inline void connect(
    Feed* feed, const Source* source, const Panel* panel, const Lanes* lanes, const Plan* plan
) noexcept nogil:
    cdef bint indexed = plan.order != NULL and source.row_stride != 0
    cdef vec offset = panel.start * splat(0 if indexed else source.row_stride)
    cdef double step
    cdef int axis
    for axis in range(plan.n_axes):
        offset += lanes.coordinate[axis] * splat(source.batch_stride[axis])
    step = lanes_of(&offset)[1] - first_lane(offset)
    feed.data, feed.offset = source.data, to_integers(offset)
    feed.order, feed.start = plan.order if indexed else NULL, to_integers(panel.start)
    feed.order_end = plan.order + plan.n_positions if indexed else NULL
    feed.lane_stride = <Py_ssize_t>step
    if any_lane(unequal(offset, splat(first_lane(offset)) + splat(step) * lane_numbers())):
        feed.lane_stride = -1
    feed.ahead = <Py_ssize_t>(lanes_of(&offset)[W - 1] - first_lane(offset) + step)
    feed.rows, feed.columns = panel.rows, source.n_columns
    feed.row_stride, feed.column_stride = source.row_stride, source.column_stride
    feed.ld = panel.ld
    feed.spot = panel.spot if source.n_columns == plan.k else NULL


cdef inline void foresee(
    Feed* feed, const Source* source, Upcoming* upcoming, bint overlap
) noexcept nogil:
    """Leave fetching the next block to later loops, if it is a dense stretch of memory."""
    cdef Py_ssize_t j, pace = W * source.size, length = pace * feed.rows
    cdef bint packed = feed.row_stride == feed.columns * source.size
    cdef Py_ssize_t step = length if packed else feed.column_stride
    overlap &= (
        feed.order == NULL and (packed or feed.row_stride == source.size)
        and 0 < feed.ahead <= length * (feed.columns if packed else 1)
    )
    for j in range(feed.columns):
        upcoming[j].address = column_of(feed, 0, 0) + (feed.ahead + j * step if overlap else 0)
        upcoming[j].pace = pace if overlap else 0
    if overlap:
        feed.ahead = 0


cdef inline void load(
    Panel* panel, const Lanes* lanes, const Plan* plan, bint with_design, bint overlap
) noexcept nogil:
    """Fill the input columns with the rows that the panel is aimed at. Masked values are NaN.

    With `overlap`, later loops will fetch the next block of x, y and the weights.
    """
    cdef Feed feed
    cdef const Source* source
    cdef vec* values
    cdef Py_ssize_t s, i, j
    panel.fetched = 0
    for s in range(plan.n_sources):
        source = plan.sources + s
        if source.in_design and not with_design:
            continue
        connect(&feed, source, panel, lanes, plan)
        feed.to = values = panel.x + source.column * panel.ld
        if source.hides:
            feed.to = panel.A if source.in_design else panel.e_hi
        elif source.column <= plan.k + WEIGHT:
            foresee(&feed, source, panel.upcoming + source.column, overlap)
        read_any(&feed, source)
        if source.hides:
            for j in range(source.n_columns):
                for i in range(j * panel.ld, j * panel.ld + panel.rows):
                    values[i] = choose(nonzero(feed.to[i]), splat(NAN), values[i])
