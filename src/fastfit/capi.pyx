"""Line and linear fits and leverages for Cython, Numba and C, with no GIL and no allocation.

The functions are declared in ``capi.pxd``, beside this module, and are not callable from Python.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer

from fastfit._kernels.request cimport Entries, Request

from fastfit._kernels.dispatch import fitting as _fitting

cdef Entries core = (<Entries*>PyCapsule_GetPointer(_fitting.ENTRIES, NULL))[0]

cdef enum:
    MOST_COLUMNS = 4096  # keeps a panel's positions within an int

cdef double zero = 0


cdef bint in_range(Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    return n >= 0 and 0 <= k <= MOST_COLUMNS


cdef int forward(const Request* request, void* workspace, size_t size) noexcept nogil:
    cdef Py_ssize_t n = request.n, k = request.k
    if not in_range(n, k) or k + request.intercept == 0 or workspace == NULL:
        return BAD_CALL
    if n and (request.y == NULL or (k and request.X == NULL)):
        return BAD_CALL
    return core.serve(request, workspace, size)


cdef size_t workspace_size(Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    return core.most_bytes(n, k) if in_range(n, k) else 0


cdef int line(
    Py_ssize_t n, const double* x, const double* y, const double* weights,
    double* coef, double* se, double* rss, Py_ssize_t* rank, Py_ssize_t* n_obs,
    void* workspace, size_t size,
) noexcept nogil:
    return linear(n, 1, x, 1, 1, True, y, weights, coef, se, rss, rank, n_obs, workspace, size)


cdef int linear(
    Py_ssize_t n, Py_ssize_t k, const double* X, Py_ssize_t row_step, Py_ssize_t column_step,
    bint intercept, const double* y, const double* weights,
    double* coef, double* se, double* rss, Py_ssize_t* rank, Py_ssize_t* n_obs,
    void* workspace, size_t size,
) noexcept nogil:
    cdef Request request = Request(
        n, k, X, row_step, column_step, 1 if intercept else 0, y, 1, weights,
        coef, se, rss, rank, n_obs, NULL,
    )
    return forward(&request, workspace, size)


cdef int leverages(
    Py_ssize_t n, Py_ssize_t k, const double* X, Py_ssize_t row_step, Py_ssize_t column_step,
    bint intercept, const double* weights, double* leverage, void* workspace, size_t size,
) noexcept nogil:
    cdef Request request = Request(
        n, k, X, row_step, column_step, 1 if intercept else 0, &zero, 0, weights,
        NULL, NULL, NULL, NULL, NULL, leverage,
    )
    return forward(&request, workspace, size)
