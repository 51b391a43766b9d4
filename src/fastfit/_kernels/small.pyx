"""Short cuts for the calls that hot code makes: one small fit, or a new y for a kept factor.

Checking a general call costs many times what such a fit does. Anything unusual, and any fit that
is not OK, is left to the general route, which alone raises and warns.
"""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

from fastfit._kernels.estimates cimport ALIASED, DEFERRED, NO_DETAILS, OK, Estimates, Slots
from fastfit._kernels.inputs cimport RESPONSE, Inputs, Source
from fastfit._kernels.job cimport Job
from fastfit._kernels.outputs cimport (
    Span, are_apart, span_of, take_number, take_vector, write_doubles, write_integer
)

from fastfit._kernels.dispatch import fitting
from fastfit._kernels.schedule import (
    MOST_COLUMNS, Way, finish_tall, most_resident_rows, routes, workers_for
)

cnp.import_array()

cdef enum:
    BRIEF_VALUES = 1 << 14  # a solve of fewer is over before another thread could use the GIL

cdef object fit_at_once = fitting.fit_at_once
cdef list most_rows = [most_resident_rows(p) if p else -1 for p in range(MOST_COLUMNS + 1)]


cdef bint is_plain(value, int most_axes, Py_ssize_t n) noexcept:
    """Whether it is an array of n rows of real numbers, and no subclass."""
    cdef cnp.ndarray array = <cnp.ndarray>value
    return (
        type(value) is cnp.ndarray
        and 1 <= cnp.PyArray_NDIM(array) <= most_axes
        and cnp.PyArray_DIM(array, 0) == n
        and cnp.PyArray_TYPE(array) <= cnp.NPY_DOUBLE
    )


cdef object operand(value, str name):
    """A copy, so that the caller may go on to change the array."""
    cdef cnp.ndarray copy, array = <cnp.ndarray>value
    if value is None:
        return None
    if not cnp.PyArray_IS_C_CONTIGUOUS(array) or cnp.PyArray_ISBYTESWAPPED(array):
        return cnp.PyArray_NewCopy(array, cnp.NPY_ANYORDER), None, name
    copy = cnp.PyArray_SimpleNew(
        cnp.PyArray_NDIM(array), cnp.PyArray_DIMS(array), cnp.PyArray_TYPE(array)
    )
    memcpy(cnp.PyArray_DATA(copy), cnp.PyArray_DATA(array), cnp.PyArray_NBYTES(array))
    return copy, None, name


def solve_small(
    x, y, degree, weights, y_err, where, intercept, offset, by, axis, missing, threads, progress
):
    """The fields of the Problem as bare tuples, and the estimates; or None."""
    cdef Py_ssize_t n, k, p
    cdef cnp.ndarray columns
    cdef Estimates estimates
    if not (
        by is None and progress is False and (weights is None or y_err is None)
        and type(intercept) is bool and type(axis) is int and axis == -1
        and type(missing) is str and missing == "drop"
        and (threads is None or (type(threads) is int and threads > 0))
        and type(y) is cnp.ndarray and cnp.PyArray_NDIM(y) == 1
    ):
        return None
    n = cnp.PyArray_DIM(y, 0)
    for vector in (y, weights, y_err, offset, where):
        if vector is not None and not is_plain(vector, 1, n):
            return None
    if where is not None and cnp.PyArray_TYPE(where) != cnp.NPY_BOOL:
        return None
    if not is_plain(x, 2 if degree is None else 1, n):
        return None
    columns = x if cnp.PyArray_NDIM(x) == 2 else x[:, None]
    k = cnp.PyArray_DIM(columns, 1)
    p = <bint>intercept + (k if degree is None else <Py_ssize_t>degree)
    if p >= len(most_rows) or n > <Py_ssize_t>most_rows[p]:
        return None

    others = (
        operand(y, "y"),
        operand(weights, "weights") if y_err is None else operand(y_err, "y_err"),
        operand(offset, "offset"),
        operand(where, "where"),
        None,
    )
    model = (k, p, intercept, degree is not None and degree != 1, False)
    problem = (
        (operand(columns, "x"),), others, (), n, model, y_err is not None, False, None, None, None,
        degree is None,
    )
    estimates = fit_at_once(Inputs.__new__(Inputs, problem), n)
    return (problem, estimates) if estimates.slots.status[0] == OK else None


@cython.final
cdef class Factored:
    """A job for a shared design, whose responses come one at a time. For one thread at a time.

    The problem is a single fit, and its y only holds the place. The first solve leaves the factor
    in the job, as the first fit of a batch would. A wide design comes with its factor.
    """

    cdef Inputs inputs
    cdef Estimates estimates
    cdef Job job
    cdef Source* response
    cdef Py_ssize_t n, p, tall_workers
    cdef bint is_small
    cdef public Py_ssize_t rank  # the design's

    def __cinit__(self, problem, preset, threads):
        cdef Inputs inputs = Inputs(problem)
        self.inputs, self.estimates = inputs, Estimates(inputs, NO_DETAILS)
        self.n, self.p = inputs.plan.n_rows, inputs.plan.p
        self.is_small = self.p < len(most_rows) and self.n <= most_rows[self.p]
        self.response = inputs.plan.sources + inputs.plan.n_sources - 1
        while self.response.column != inputs.plan.k + RESPONSE:
            self.response -= 1

        inputs.plan.shared = True  # the job takes a copy of the plan, but not of its sources
        way, resident, _, _ = routes(inputs, self.n, None)[0]
        if way is Way.TALL:
            job = fitting.Tall(inputs, self.estimates, None, self.n, preset is not None)
            self.tall_workers = workers_for(job.n_parts, threads)
            job.reserve(self.tall_workers)
            if preset is not None:
                job.adopt(preset)
        else:
            job = fitting.Batch(inputs, self.estimates, None, self.n, True, resident, preset)
            job.reserve(1)
        self.job, inputs.plan.shared = job, False

    cdef Estimates run(self, cnp.ndarray y, Estimates estimates):
        """Solve into the job's slots, which are those of these estimates, and return them.

        A y with gaps needs a factor of its own. A small one gets it, and new estimates.
        """
        cdef Source* source = self.response
        source.data, source.row_stride = cnp.PyArray_BYTES(y), cnp.PyArray_STRIDE(y, 0)
        source.kind, source.size = y.descr.kind, cnp.PyArray_ITEMSIZE(y)
        source.swapped = cnp.PyArray_ISBYTESWAPPED(y)
        if self.tall_workers:
            (<object>self.job).start(0)
            finish_tall(self.job, self.tall_workers, None)
        elif self.n * self.p < BRIEF_VALUES:
            self.job.run(0, 0)
        else:
            with nogil:
                self.job.run(0, 0)
        if estimates.slots.status[0] == DEFERRED and self.is_small:
            estimates = fit_at_once(self.inputs, self.n)
        return estimates

    def estimate(self, cnp.ndarray y not None, int level):
        """New estimates for a checked y, with this level of details; or None if it is deferred."""
        cdef Slots own = self.estimates.slots
        cdef Estimates estimates = Estimates.__new__(Estimates, self.inputs, level)
        self.estimates.slots = estimates.slots
        try:
            estimates = self.run(y, estimates)
        finally:
            self.estimates.slots = own
        return None if estimates.slots.status[0] == DEFERRED else estimates

    def solve(self, y, out, se, rss, status):
        """The coefficients, with the given arrays filled; or None, with nothing written."""
        cdef Span spans[5]
        cdef Estimates estimates
        cdef const Slots* slots
        cdef cnp.npy_intp p = self.p
        if not is_plain(y, 1, self.n):
            return None
        if out is None:
            out = cnp.PyArray_EMPTY(1, &p, cnp.NPY_DOUBLE, False)
        spans[4] = span_of(y)
        if not (
            take_vector(spans, out, p) and take_vector(spans + 1, se, p)
            and take_number(spans + 2, rss, False) and take_number(spans + 3, status, True)
            and are_apart(spans, 5)
        ):
            return None
        estimates = self.run(y, self.estimates)
        slots = &estimates.slots
        # Aliasing that the design has for every y was reported when it was prepared.
        if not OK <= slots.status[0] <= ALIASED or slots.rank[0] != self.rank:
            return None
        write_doubles(spans, slots.coef)
        write_doubles(spans + 1, slots.se)
        write_doubles(spans + 2, slots.rss)
        write_integer(spans + 3, slots.status[0])
        return out
