# The rows of W stretches of series, one in each lane, read a page at a time.
#
# Rows are counted from the start of the stretch, and may be negative. A row outside its series
# has weight zero, so all lanes follow one schedule, which no lane's own length or place changes.

from fastfit._kernels.inputs cimport N_ROLES, Plan
from fastfit._kernels.intake cimport take_in
from fastfit._kernels.job cimport stopping
from fastfit._kernels.load cimport load
from fastfit._kernels.merging cimport FEW_ROWS, Bench, add_block, add_rows
from fastfit._kernels.panel cimport Lanes, Panel
from fastfit._kernels.reference cimport Reference, change_rows
from fastfit._kernels.running cimport Running
from fastfit._kernels.scan cimport Census, checksums_of, survey_inputs
from fastfit._kernels.simd cimport (
    W, any_lane, as_vec, lanes_of, routine, splat, splat_bits, unequal, vec, vmax, vmin
)


cdef enum:
    PAGE_BITS = 8
    PAGE = 256


cdef struct Stretches:
    Lanes series
    vec first, count  # the row of its series at which each starts, and its number of windows
    Py_ssize_t latest, longest  # the largest of each
    vec missing
    const Reference* reference  # in a second pass


cdef struct Reader:
    # Its row i is row i - lag of the stretches. No row from `stop` on is asked for.
    Panel panel
    Py_ssize_t lag, stop, page
    bint loaded


cdef inline void slide(
    Panel* panel, const Plan* plan, Py_ssize_t lane, Py_ssize_t by
) noexcept nogil:
    """Move a lane's own rows to their places, after it was loaded from `by` rows later."""
    cdef Py_ssize_t i, j, row
    cdef Py_ssize_t begin = <Py_ssize_t>lanes_of(&panel.begin)[lane]
    cdef Py_ssize_t end = <Py_ssize_t>lanes_of(&panel.end)[lane]
    cdef vec* column
    for j in range(plan.k + N_ROLES):
        column = panel.x + j * panel.ld
        for i in range(end - begin if j < plan.k or plan.present[j - plan.k] else 0):
            row = end - 1 - i if by > 0 else begin + i
            lanes_of(column + row)[lane] = lanes_of(column + row - by)[lane]


cdef inline void sign_rows(Panel* panel, const Plan* plan) noexcept nogil:
    """Leave in A the checksum that each row would have as a fit of its own."""
    cdef Panel row = panel[0]
    cdef Census census
    cdef Py_ssize_t i
    row.rows, row.ragged, row.place = 1, False, splat_bits(0)
    for i in range(panel.rows):
        census.design_checksum = census.response_checksum = splat_bits(0)
        row.x = panel.x + i
        survey_inputs(&row, &census, plan, True)
        panel.A[i] = as_vec(checksums_of(&census, False))


cdef inline routine turn_to(
    Reader* reader, Stretches* at, const Plan* plan, Py_ssize_t page
) noexcept nogil:
    cdef Panel* panel = &reader.panel
    cdef Py_ssize_t lane, rows = min(<Py_ssize_t>PAGE, reader.stop - page * PAGE)
    cdef vec row = at.first + splat(page * PAGE - reader.lag), wanted = at.series.first + row, by
    reader.page, reader.loaded = page, True
    panel.begin, panel.end = vmax(-row, splat(0)), vmin(at.series.length - row, splat(rows))
    panel.ragged = any_lane(unequal(panel.end - panel.begin, splat(rows)))
    # A lane that would read beyond the arrays starts within them, and is then moved.
    panel.rows = min(rows, plan.n_positions)
    panel.start = vmax(vmin(wanted, splat(plan.n_positions - panel.rows)), splat(0))
    load(panel, &at.series, plan, True, False)
    by, panel.rows = panel.start - wanted, rows
    for lane in range(W):
        if lanes_of(&by)[lane]:
            slide(panel, plan, lane, <Py_ssize_t>lanes_of(&by)[lane])
    if reader.lag == 0 and page >= 0:
        sign_rows(panel, plan)
    take_in(panel, plan, &at.missing)
    if at.reference:
        change_rows(at.reference, panel, plan)


cdef inline Py_ssize_t find_row(
    Reader* reader, Stretches* at, const Plan* plan, Py_ssize_t row
) noexcept nogil:
    """Have the row in the panel, and return its place there."""
    if not reader.loaded or reader.page != row >> PAGE_BITS:
        turn_to(reader, at, plan, row >> PAGE_BITS)
    return row & (PAGE - 1)


cdef inline bint is_before(
    const Reader* reader, const Stretches* at, Py_ssize_t stop
) noexcept nogil:
    """Whether the rows before `stop` are before every series."""
    return stop - reader.lag + at.latest <= 0


cdef inline void add_range(
    const Running* s, Bench* bench, Reader* reader, Stretches* at, const Plan* plan,
    Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    """Merge these rows, from the last page back."""
    cdef Py_ssize_t start, place
    while first < stop and not is_before(reader, at, stop):
        start = max(first, (stop - 1) & -<Py_ssize_t>PAGE)
        place = find_row(reader, at, plan, start)
        if stop - start <= FEW_ROWS:
            add_rows(s, bench, &reader.panel, place, stop - start, plan)
        else:
            add_block(s, bench, &reader.panel, place, stop - start, plan)
        stop = start
        if stop - first > PAGE and stopping():
            return
