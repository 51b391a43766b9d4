# Write vectors back to the caller's layout: a value for each fit, or for each row.

from libc.math cimport NAN
from libc.stdint cimport int8_t, int32_t, int64_t

from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.panel cimport MAX_LANES, Lanes, Panel
from fastfit._kernels.simd cimport (
    W, bits, choose, integers_of, lanes_of, mask, nonzero, only, prefetch, routine, splat,
    to_integers, transpose, vec, write_integers, write_pairs, write_part, write_vec,
)


cdef inline void store(
    double* field, Py_ssize_t width, Py_ssize_t j, const Lanes* lanes, mask valid, vec values
) noexcept nogil:
    cdef Py_ssize_t lane
    values = choose(valid, values, splat(NAN))
    if not lanes.consecutive:
        for lane in range(lanes.count):
            field[integers_of(&lanes.slot)[lane] * width + j] = lanes_of(&values)[lane]
        return
    field += integers_of(&lanes.slot)[0] * width + j
    if width == 1:
        write_vec(field, values)
    else:
        for lane in range(W):
            field[lane * width] = lanes_of(&values)[lane]


cdef inline vec known(mask valid, const vec* kept, const vec* values, Py_ssize_t j) noexcept nogil:
    return choose(valid & nonzero(kept[j]) if kept else valid, values[j], splat(NAN))


cdef inline void store_vectors(
    double* field, Py_ssize_t width, const Lanes* lanes, mask valid, const vec* kept,
    const vec* values,
) noexcept nogil:
    """A vector for each fit, with NaN where `kept`, which may be NULL, is zero."""
    cdef vec square[MAX_LANES]
    cdef const int64_t* slots = integers_of(&lanes.slot)
    cdef Py_ssize_t t, count, j = 0
    if width == 2 and lanes.consecutive:
        write_pairs(
            field + 2 * slots[0], known(valid, kept, values, 0), known(valid, kept, values, 1)
        )
    elif width <= 2 or lanes.count < W:
        for j in range(width):
            store(field, width, j, lanes, valid, known(valid, kept, values, j))
    else:
        while j < width:
            count = min(W, width - j)
            for t in range(W):
                square[t] = known(valid, kept, values, j + min(t, count - 1))
            transpose(square)
            for t in range(W):
                write_part(field + slots[t] * width + j, square[t], count)
            j += W


cdef inline void store_integers(
    void* field, int size, const Lanes* lanes, bits values
) noexcept nogil:
    cdef Py_ssize_t lane, slot = integers_of(&lanes.slot)[0]
    if lanes.consecutive:
        write_integers(<char*>field + slot * size, values, size)
        return
    for lane in range(lanes.count):
        slot = integers_of(&lanes.slot)[lane]
        if size == 1:
            (<int8_t*>field)[slot] = <int8_t>integers_of(&values)[lane]
        elif size == 4:
            (<int32_t*>field)[slot] = <int32_t>integers_of(&values)[lane]
        else:
            (<int64_t*>field)[slot] = integers_of(&values)[lane]


cdef inline routine mark_row(
    const Panel* panel, const Lanes* lanes, const Plan* plan, Py_ssize_t i, mask chosen, int mark,
    unsigned char* out,
) noexcept nogil:
    cdef Py_ssize_t lane, line, position
    cdef vec flags = only(chosen, splat(1))
    for lane in range(W):
        if lanes_of(&flags)[lane]:
            line = integers_of(&lanes.slot)[lane] // plan.n_groups
            position = <Py_ssize_t>lanes_of(&panel.start)[lane] + i
            out[line * plan.n_rows + (plan.order[position] if plan.order else position)] = mark


cdef inline routine store_rows(
    const Panel* panel, const Lanes* lanes, const Plan* plan, const vec* values, double* out
) noexcept nogil:
    """Write a column to the rows that it was loaded from."""
    cdef double* line[MAX_LANES]
    cdef double* to
    cdef vec square[MAX_LANES]
    cdef Py_ssize_t i, lane, position, done = 0
    cdef bits start = to_integers(panel.start)
    for lane in range(W):
        position = integers_of(&lanes.slot)[lane]
        line[lane] = out + (position // plan.n_groups if plan.starts else position) * plan.n_rows
    if plan.order == NULL and not panel.ragged and panel.rows >= W:
        while done < panel.rows:
            i = min(done, panel.rows - W)
            for lane in range(W):
                square[lane] = values[i + lane]
            transpose(square)
            for lane in range(W):
                to = line[lane] + integers_of(&start)[lane] + i
                write_vec(to, square[lane])
                prefetch(<const char*>(to + W * panel.rows))  # where the next panel's would go
            done += W
        return
    for lane in range(W):
        for i in range(<int>lanes_of(&panel.begin)[lane], <int>lanes_of(&panel.end)[lane]):
            position = integers_of(&start)[lane] + i
            if plan.order:
                position = plan.order[position]
            line[lane][position] = lanes_of(values + i)[lane]
