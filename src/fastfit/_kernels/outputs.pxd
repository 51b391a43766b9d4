# The caller's arrays for the results of one fit: quick checks that accept the usual ones.

cimport numpy as cnp
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t


cdef struct Span:
    # `count` items of `size` bytes, `step` bytes apart. An array that was not given has none.
    char* data
    Py_ssize_t count, size, step


cdef inline Span span_of(array) noexcept:
    """Of an array with at most one axis."""
    cdef cnp.ndarray a = <cnp.ndarray>array
    cdef Span span = Span(cnp.PyArray_BYTES(a), 1, cnp.PyArray_ITEMSIZE(a), 0)
    if cnp.PyArray_NDIM(a):
        span.count, span.step = cnp.PyArray_DIM(a, 0), cnp.PyArray_STRIDE(a, 0)
    return span


cdef inline bint take_array(Span* span, value, Py_ssize_t count, bint integer) noexcept:
    cdef cnp.ndarray a = <cnp.ndarray>value
    if not (
        type(value) is cnp.ndarray and cnp.PyArray_NDIM(a) <= 1 and cnp.PyArray_ISBEHAVED(a)
        and (cnp.PyArray_ISINTEGER(a) if integer else cnp.PyArray_TYPE(a) == cnp.NPY_DOUBLE)
    ):
        return False
    span[0] = span_of(value)
    return span.count == count and (count == 1 or span.step != 0)


cdef inline bint take_number(Span* span, value, bint integer) noexcept:
    span.count = 0
    return value is None or take_array(span, value, 1, integer)


cdef inline bint take_vector(Span* span, value, Py_ssize_t count) noexcept:
    span.count = 0
    return value is None or (
        take_array(span, value, count, False) and cnp.PyArray_NDIM(<cnp.ndarray>value) == 1
    )


cdef inline bint touches(const Span* a, const Span* b) noexcept:
    """Whether they share a byte. Columns of one matrix interleave, but do not."""
    cdef Py_ssize_t i, start, last, step = max(b.step, -b.step), reach = (b.count - 1) * step
    cdef const char* lowest = b.data - (reach if b.step < 0 else 0)
    for i in range(a.count):
        start = a.data + i * a.step - lowest
        last = start + a.size - 1
        if last >= 0 and start < reach + b.size:
            if step == 0 or start < last // step * step + b.size:
                return True
    return False


cdef inline bint are_apart(const Span* spans, int count) noexcept:
    """It is quickest if the longest comes last."""
    cdef int i, j
    for j in range(1, count):
        for i in range(j if spans[j].count else 0):
            if spans[i].count and touches(spans + i, spans + j):
                return False
    return True


cdef inline void write_doubles(const Span* span, const double* values) noexcept:
    cdef Py_ssize_t i
    for i in range(span.count):
        (<double*>(span.data + i * span.step))[0] = values[i]


cdef inline void write_integer(const Span* span, int8_t value) noexcept:
    if span.count == 0:
        return
    if span.size == 1:
        (<int8_t*>span.data)[0] = value
    elif span.size == 2:
        (<int16_t*>span.data)[0] = value
    elif span.size == 4:
        (<int32_t*>span.data)[0] = value
    else:
        (<int64_t*>span.data)[0] = value
