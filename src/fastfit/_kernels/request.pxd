# What `fastfit.capi` asks of the core. Nothing here depends on the instruction set.

cdef enum:
    NO_ROOM = -1  # the workspace is too small: capi's BAD_CALL


cdef struct Request:
    # Steps count doubles. The weights and any of the outputs may be NULL.
    Py_ssize_t n, k
    const double* X
    Py_ssize_t row_step, column_step
    int intercept
    const double* y
    Py_ssize_t y_step
    const double* weights

    double* coef
    double* se
    double* rss
    Py_ssize_t* rank
    Py_ssize_t* n_obs
    double* leverage


cdef struct Entries:
    size_t (*most_bytes)(Py_ssize_t n, Py_ssize_t k) noexcept nogil
    int (*serve)(const Request* request, void* workspace, size_t size) noexcept nogil
