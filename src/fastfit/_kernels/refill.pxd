# Give a lane that has finished the next fit, from a panel of fits that were loaded together.

from fastfit._kernels.inputs cimport OFFSET, Plan
from fastfit._kernels.jacobian cimport Bench
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.search cimport Data, Search
from fastfit._kernels.simd cimport (
    W, any_lane, bits, fill, first_lane, integers_of, lanes_of, less, mask, max_lanes, only, splat,
    vec,
)
from fastfit._kernels.working cimport anchors_of


cdef struct Occupancy:
    vec rows  # that each lane's fit came with
    vec used  # of those


cdef struct Move:
    Py_ssize_t source, lane
    Py_ssize_t own, before  # the rows of the new fit, and of the longest that is there already


cdef inline Py_ssize_t free_lane(const Search* s) noexcept nogil:
    cdef vec busy = only(s.live, splat(1))
    cdef Py_ssize_t lane = 0
    while lanes_of(&busy)[lane]:
        lane += 1
    return lane


cdef inline void move_columns(
    vec* to, const vec* values, Py_ssize_t count, Py_ssize_t ld, Move move
) noexcept nogil:
    cdef double* target
    cdef const double* origin
    cdef Py_ssize_t i, j
    for j in range(count):
        fill(to + j * ld + move.before, move.own - move.before, 0)
        target, origin = lanes_of(to + j * ld) + move.lane, lanes_of(values + j * ld) + move.source
        for i in range(move.own):
            target[i * W] = origin[i * W]
        for i in range(move.own, move.before):
            target[i * W] = 0


cdef inline void admit(
    Bench* bench, Data* data, Occupancy* occupancy, Py_ssize_t lane, const Bench* waiting,
    const Data* next_data, Py_ssize_t source, mask live, const Plan* plan,
) noexcept nogil:
    """Copy lane `source` of the waiting fits. Rows beyond a fit's own have a weight of zero."""
    cdef Panel* panel = &bench.panel
    cdef const Panel* origin = &waiting.panel
    cdef Py_ssize_t j, ld = panel.ld, own = origin.rows
    cdef Py_ssize_t before = <Py_ssize_t>first_lane(max_lanes(only(live, occupancy.rows)))
    cdef Py_ssize_t rows = max(before, own)
    cdef Move move = Move(source, lane, own, before)
    move_columns(panel.x, origin.x, plan.k, ld, move)
    move_columns(bench.hoisted, waiting.hoisted, bench.machine.tape.n_hoisted, ld, move)
    move_columns(panel.y, origin.y, 1, ld, move)
    move_columns(panel.w, origin.w, 1, ld, move)
    if plan.likelihood:
        move_columns(panel.y_lo, origin.y_lo, plan.present[OFFSET], ld, move)
        move_columns(anchors_of(panel), anchors_of(origin), 1, ld, move)
    for j in range(<Py_ssize_t>(sizeof(Data) // sizeof(vec))):
        integers_of(<bits*>data + j)[lane] = integers_of(<const bits*>next_data + j)[source]

    lanes_of(&occupancy.rows)[lane] = own
    lanes_of(&occupancy.used)[lane] = 0 if origin.masked else own
    panel.rows = rows
    panel.masked = origin.masked or own < rows or any_lane(live & less(occupancy.used, splat(rows)))
