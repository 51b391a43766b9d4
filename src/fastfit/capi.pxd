# Least squares for compiled code. These declarations never change; see docs/hot-code.md.
#
# No function allocates, touches Python or keeps any state. Each thread needs a workspace of its
# own, at any address and with any contents.
#
#   X        n rows of k columns, with no column of ones: X[i * row_step + j * column_step]
#   weights  n relative precisions, or NULL. A weight of 0, or a NaN anywhere, drops its row
#   coef, se k values each, after that of the intercept if there is one. NaN if aliased
#
# Any output may be NULL. None may overlap an input or the workspace.

cdef enum:
    # What the functions return. From 0 up, these are the values of fastfit.Status.
    BAD_CALL = -1  # a size out of range, a NULL input or too little workspace; nothing is written
    OK = 0
    ALIASED = 1
    TOO_FEW_POINTS = 2
    BAD_VALUES = 3
    NOT_CONVERGED = 4

# Enough bytes for any call with at most n rows and k columns; 0 if n or k is out of range.
cdef size_t workspace_size(Py_ssize_t n, Py_ssize_t k) noexcept nogil

# y = coef[0] + coef[1] * x. Its workspace is that of k = 1.
cdef int line(
    Py_ssize_t n, const double* x, const double* y, const double* weights,
    double* coef, double* se, double* rss, Py_ssize_t* rank, Py_ssize_t* n_obs,
    void* workspace, size_t size,
) noexcept nogil

cdef int linear(
    Py_ssize_t n, Py_ssize_t k, const double* X, Py_ssize_t row_step, Py_ssize_t column_step,
    bint intercept, const double* y, const double* weights,
    double* coef, double* se, double* rss, Py_ssize_t* rank, Py_ssize_t* n_obs,
    void* workspace, size_t size,
) noexcept nogil

# The n diagonal elements of the hat matrix, with NaN for a row that is dropped.
cdef int leverages(
    Py_ssize_t n, Py_ssize_t k, const double* X, Py_ssize_t row_step, Py_ssize_t column_step,
    bint intercept, const double* weights, double* leverage, void* workspace, size_t size,
) noexcept nogil
