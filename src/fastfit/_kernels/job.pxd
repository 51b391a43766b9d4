cdef extern from * nogil:
    """
    #define fetch_add(counter, n) __atomic_fetch_add(counter, n, __ATOMIC_RELAXED)

    #ifdef FASTFIT_FENCES
    #include <sanitizer/asan_interface.h>
    #define FENCE_BYTES 256
    #define put_fence(address) __asan_poison_memory_region(address, FENCE_BYTES)
    #define lift_fence(address) __asan_unpoison_memory_region(address, FENCE_BYTES)
    #else
    #define FENCE_BYTES 0
    #define put_fence(address) ((void)0)
    #define lift_fence(address) ((void)0)
    #endif
    """
    Py_ssize_t fetch_add(Py_ssize_t* counter, Py_ssize_t n)

    # AddressSanitizer sees a work space as one block, unless its arrays are fenced apart.
    const Py_ssize_t FENCE_BYTES
    void put_fence(void* address)
    void lift_fence(void* address)


cdef struct Arena:
    # The workers' memory. It is laid out twice: first without a base, to measure it.
    char* base
    Py_ssize_t used
    void* block


cdef inline void* take_bytes(Arena* arena, Py_ssize_t size) noexcept nogil:
    cdef char* start = arena.base + arena.used if arena.base else NULL
    arena.used += size + FENCE_BYTES
    if arena.block:  # a caller's memory must not stay fenced
        put_fence(start + size)
    return start


cdef bint stopping() noexcept nogil


cdef enum:
    MAX_REGIONS = 32


cdef class Job:
    cdef Py_ssize_t claimed[MAX_REGIONS]
    cdef Py_ssize_t n_regions
    cdef readonly Py_ssize_t n_chunks, finished
    cdef Arena arena

    cdef void begin(self, Py_ssize_t n_chunks) noexcept
    cpdef reserve(self, Py_ssize_t workers)
    cdef void lay_out(self, Py_ssize_t workers) noexcept
    cdef Py_ssize_t claim(self, Py_ssize_t worker) noexcept nogil
    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil
