# A problem as the kernels see it: where each input lies in memory, and what to fit to it.
#
# Inputs are numbered by column: 0 to k - 1 are the x columns, and k + role the others.

from libc.stdint cimport int64_t


cdef enum:
    MAX_AXES = 64

cdef enum:
    RESPONSE
    WEIGHT
    OFFSET
    SELECTION
    TRIALS
    N_ROLES


cdef struct Source:
    const char* data
    char kind
    int size
    bint swapped
    bint hides  # a mask: where it is set, the column loaded before it is missing
    bint in_design  # part of X'WX, unlike the response and the offset
    Py_ssize_t column, n_columns
    Py_ssize_t row_stride, column_stride
    Py_ssize_t batch_stride[MAX_AXES]


cdef struct Plan:
    Source* sources
    Py_ssize_t n_sources
    bint present[N_ROLES]
    bint errors  # the weight column holds standard errors
    bint strict  # a missing value fails its fit
    bint shared  # one design serves every fit

    Py_ssize_t k, p  # x columns, and coefficients
    bint intercept, powers
    bint linearised  # x is the Jacobian of a fit that is done, and y its residuals

    # How a job goes about it, set in the job's own copy.
    bint across  # one fit lies across the lanes
    bint resident  # the rows fit in the panel, and are loaded once
    bint sharing  # the design is factored once; fits that lack a response for it are deferred
    bint preset  # the factor was made elsewhere
    bint reweighted
    bint likelihood  # y is kept apart from the offset
    bint recalled  # the coefficients are known, and only the factor is wanted
    bint resumed  # so is the factor: the fit goes straight to its diagnosis
    bint by_moments  # the first correction comes from X'WX and X'Wy in double-double
    bint by_gram  # the factor comes from X'WX where that is well-conditioned
    Py_ssize_t lent  # x columns that are prepared elsewhere, and that k leaves out

    # The batch axes, in the order in which they are walked. A slot is a place in the results.
    int n_axes
    Py_ssize_t* axis_size
    Py_ssize_t* slot_stride
    Py_ssize_t n_outer, n_rows

    # Group g is positions starts[g] to starts[g + 1], and position i is row order[i].
    const int64_t* starts  # NULL without groups
    const int64_t* order  # NULL when position and row are the same
    Py_ssize_t n_groups, n_positions


cdef struct Tasks:
    # Task t is the fit of group members[t % n_members] at batch position t // n_members.
    const int64_t* members  # NULL for every group in turn
    Py_ssize_t n_members, count
    const int64_t* slots  # if not NULL, task t is instead the fit in slots[t]; not for groups


cdef class Inputs:
    cdef Plan plan
    cdef Py_ssize_t axis_size[MAX_AXES]
    cdef Py_ssize_t slot_stride[MAX_AXES]
    cdef readonly tuple shape
    cdef object owners

    cdef int add_source(self, array, Py_ssize_t column, bint hides, tuple batch) except -1
    cdef int add_axes(self, tuple batch) except -1
    cdef Tasks tasks(self, const int64_t[::1] listed) noexcept
