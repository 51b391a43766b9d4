"""The arrays that a fitting pass fills, one slot for each fit."""

cimport numpy as cnp
from libc.stdint cimport int8_t, int32_t, int64_t, uint64_t

from fastfit._kernels.inputs cimport MAX_AXES, Inputs

cnp.import_array()

STATUS_MISSING = MISSING
STATUS_DEFERRED = DEFERRED
KEEP_NOTHING, KEEP_ROOT, KEEP_ALL = NO_DETAILS, ROOT, ALL_DETAILS
FIELDS = (
    "coef", "se", "status", "model", "details", "rss", "sigma", "r2", "checksum", "n_obs", "rank"
)

cdef enum:
    HUGE_PAGE = 2 << 20
    SMALL_BLOCK = 512


def detail(details, str name, Py_ssize_t p):
    """One part of the `details` field, as a view."""
    cdef dict starts = details_for(p, ALL_DETAILS)
    cdef Py_ssize_t start = starts[name]
    if name in ("total", "unit"):
        return details[..., start]
    if name in ("root", "factor", "inner"):
        return details[..., start:start + p * p].reshape(*details.shape[:details.ndim - 1], p, p)
    return details[..., start:start + p]


def details_size(Py_ssize_t p, int level):
    return details_for(p, level).size


def empty_block(Py_ssize_t count):
    """An uninitialised vector of doubles, in whole huge pages if it is large."""
    cdef cnp.ndarray block = new_block(8 * count)
    cdef Py_ssize_t start = <char*>start_of(block) - cnp.PyArray_BYTES(block)
    return block[start:start + 8 * count].view("f8")


cdef cnp.ndarray new_block(Py_ssize_t size):
    cdef cnp.npy_intp padded = size + (2 * HUGE_PAGE if size >= HUGE_PAGE else 0)
    return cnp.PyArray_EMPTY(1, &padded, cnp.NPY_UINT8, False)


cdef double* start_of(cnp.ndarray block) noexcept:
    """A large block's data lie in whole huge pages.

    The small pages at the ends of an ordinary array take longer to fault in than all the rest.
    """
    cdef char* data = cnp.PyArray_BYTES(block)
    if cnp.PyArray_DIM(block, 0) >= HUGE_PAGE:
        data += -<size_t>data % HUGE_PAGE
    return <double*>data


cdef class Estimates:
    """A mapping of names to read-only arrays, with the batch's shape in front."""

    def __cinit__(self, Inputs inputs not None, int level):
        cdef Slots* slots = &self.slots
        cdef Py_ssize_t p = inputs.plan.p, m = inputs.plan.n_outer * inputs.plan.n_groups
        cdef Py_ssize_t extra, size
        slots.level, slots.parts = level, details_for(p, level)
        extra = slots.parts.size
        self.shape, self.p, self.model_size = inputs.shape, p, model_size(&inputs.plan)
        size = m * (8 * (self.model_size + extra + 5) + 4 + 1)
        if size < SMALL_BLOCK:
            self.coef_block = self.se_block = self.block = new_block(size + 16 * m * p)
            slots.coef = start_of(self.block)
            slots.se, slots.model = slots.coef + m * p, slots.coef + 2 * m * p
        else:
            # Users keep coef and se, and should not keep the rest alive by that.
            self.coef_block, self.se_block = new_block(8 * m * p), new_block(8 * m * p)
            self.block = new_block(size)
            slots.coef, slots.se = start_of(self.coef_block), start_of(self.se_block)
            slots.model = start_of(self.block)
        slots.details = slots.model + m * self.model_size
        slots.rss = slots.model + m * (self.model_size + extra)
        slots.sigma = slots.rss + m
        slots.r2 = slots.sigma + m
        slots.checksum = <uint64_t*>(slots.r2 + m)
        slots.n_obs = <int64_t*>(slots.checksum + m)
        slots.rank = <int32_t*>(slots.n_obs + m)
        slots.status = <int8_t*>(slots.rank + m)

    cdef object view(self, block, void* data, int dtype, Py_ssize_t length, bint is_vector):
        cdef cnp.npy_intp shape[MAX_AXES + 2]
        cdef int axis, n = len(self.shape)
        for axis in range(n):
            shape[axis] = self.shape[axis]
        shape[n] = length
        array = cnp.PyArray_SimpleNewFromData(n + is_vector, shape, dtype, data)
        cnp.set_array_base(array, block)
        cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
        return array

    def __getitem__(self, str name):
        cdef const Slots* slots = &self.slots
        if name == "coef":
            return self.view(self.coef_block, slots.coef, cnp.NPY_DOUBLE, self.p, 1)
        if name == "se":
            return self.view(self.se_block, slots.se, cnp.NPY_DOUBLE, self.p, 1)
        if name == "status":
            return self.view(self.block, slots.status, cnp.NPY_INT8, 0, 0)
        if name == "model":
            return self.view(self.block, slots.model, cnp.NPY_DOUBLE, self.model_size, 1)
        if name == "details":
            return self.view(self.block, slots.details, cnp.NPY_DOUBLE, slots.parts.size, 1)
        if name == "rss":
            return self.view(self.block, slots.rss, cnp.NPY_DOUBLE, 0, 0)
        if name == "sigma":
            return self.view(self.block, slots.sigma, cnp.NPY_DOUBLE, 0, 0)
        if name == "r2":
            return self.view(self.block, slots.r2, cnp.NPY_DOUBLE, 0, 0)
        if name == "checksum":
            return self.view(self.block, slots.checksum, cnp.NPY_UINT64, 0, 0)
        if name == "n_obs":
            return self.view(self.block, slots.n_obs, cnp.NPY_INT64, 0, 0)
        if name == "rank":
            return self.view(self.block, slots.rank, cnp.NPY_INT32, 0, 0)
        raise KeyError(name)

    def writable(self, str name):
        array = self[name]
        cnp.PyArray_ENABLEFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
        return array
