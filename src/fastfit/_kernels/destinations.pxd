# The slots that the fits of windows go to, which are not side by side.

from libc.stdint cimport int64_t

from fastfit._kernels.estimates cimport Slots
from fastfit._kernels.simd cimport prefetch


cdef inline void fetch_slot(const Slots* slots, Py_ssize_t slot, Py_ssize_t p) noexcept nogil:
    """The lanes write to more places than the processor can follow."""
    cdef Py_ssize_t j
    for j in range(0, p, 8):
        prefetch(<char*>(slots.coef + slot * p + j))
        prefetch(<char*>(slots.se + slot * p + j))
        prefetch(<char*>(slots.model + slot * p + j))
    prefetch(<char*>(slots.rss + slot))
    prefetch(<char*>(slots.sigma + slot))
    prefetch(<char*>(slots.r2 + slot))
    prefetch(<char*>(slots.checksum + slot))
    prefetch(<char*>(slots.n_obs + slot))
    prefetch(<char*>(slots.rank + slot))


cdef inline Py_ssize_t find(const int64_t[::1] slots, int64_t slot) noexcept nogil:
    """Its place among the sorted slots, or their number."""
    cdef Py_ssize_t middle, low = 0, high = slots.shape[0]
    while low < high:
        middle = (low + high) >> 1
        if slots[middle] < slot:
            low = middle + 1
        else:
            high = middle
    return low if low < slots.shape[0] and slots[low] == slot else slots.shape[0]
