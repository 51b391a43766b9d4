# Running factors as they are kept between jobs: an array of (tiles, fields, fits of a tile).
#
# The fields are those of a Running, less origin[0] and with only the part of U above the diagonal.
# They mean the same on every machine, and are what an accumulator pickles.

from fastfit._kernels.panel cimport Lanes
from fastfit._kernels.running cimport Running
from fastfit._kernels.simd cimport (
    W, integers_of, lane_numbers, lanes_of, read_vec, routine, splat, to_integers, vec, vmin,
    write_vec,
)


cdef enum:
    TILE_FITS = 8  # or 1


cdef struct Shelf:
    double* data
    Py_ssize_t fields, tile


cdef inline Shelf shelf_of(const double[:, :, ::1] states) noexcept:
    cdef double* data = <double*>&states[0, 0, 0] if states.shape[0] else NULL
    return Shelf(data, states.shape[1], states.shape[2])


cdef inline double* place_of(Shelf shelf, Py_ssize_t slot) noexcept nogil:
    if shelf.tile == 1:
        return shelf.data + slot * shelf.fields
    return shelf.data + slot // TILE_FITS * TILE_FITS * shelf.fields + slot % TILE_FITS


cdef inline void move_one(vec* value, double* at, int lane, bint storing) noexcept nogil:
    """Lane -1 stands for all, which then lie side by side."""
    if lane < 0 and storing:
        write_vec(at, value[0])
    elif lane < 0:
        value[0] = read_vec(<char*>at, b"f", 8)
    elif storing:
        at[0] = lanes_of(value)[lane]
    else:
        lanes_of(value)[lane] = at[0]


cdef inline void move_fields(
    const Running* s, double* at, Py_ssize_t step, int lane, bint storing, Py_ssize_t m
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(2 + 3 * m):
        if i != 2 + m:
            move_one(s.count + i, at, lane, storing)
            at += step
    for i in range(m - 1):
        for j in range(i + 1, m):
            move_one(s.U + i * m + j, at, lane, storing)
            at += step


cdef inline void move(
    const Running* s, Shelf shelf, const Lanes* lanes, bint storing, Py_ssize_t m
) noexcept nogil:
    cdef Py_ssize_t lane, slot = integers_of(&lanes.slot)[0]
    if lanes.consecutive and shelf.tile == TILE_FITS and slot % TILE_FITS + W <= TILE_FITS:
        move_fields(s, place_of(shelf, slot), TILE_FITS, -1, storing, m)
        return
    for lane in range(lanes.count if storing else W):
        slot = integers_of(&lanes.slot)[lane]
        move_fields(s, place_of(shelf, slot), shelf.tile, lane, storing, m)


cdef inline routine fetch(const Running* s, Shelf shelf, const Lanes* lanes) noexcept nogil:
    move(s, shelf, lanes, False, s.m)


cdef inline routine keep(const Running* s, Shelf shelf, const Lanes* lanes) noexcept nogil:
    move(s, shelf, lanes, True, s.m)


cdef inline void choose_slots(Lanes* lanes, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    lanes.count, lanes.consecutive = count, count == W
    lanes.slot = to_integers(splat(first) + vmin(lane_numbers(), splat(count - 1)))
