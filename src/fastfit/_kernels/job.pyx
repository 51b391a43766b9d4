"""Work cut into chunks, which any number of threads claim without taking the GIL."""

from libc.stdlib cimport free, malloc
from libc.string cimport memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef struct Spell:
    # One call of `work`.
    const Py_ssize_t* n_regions
    double seconds, next_look
    bint interrupted


cdef extern from "Python.h":
    int run_signal_handlers "PyErr_CheckSignals" ()  # leaves their exception set
    int PyThread_tss_create(Py_tss_t* key)
    void* PyThread_tss_get(Py_tss_t* key) nogil
    int PyThread_tss_set(Py_tss_t* key, void* value) nogil


# Each thread's spell. C's own thread-local variables abort the process if memory runs out.
cdef Py_tss_t spells
if PyThread_tss_create(&spells):
    raise MemoryError


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef bint stopping() noexcept nogil:
    """Whether to abandon the chunk in hand. One that can take long asks now and then."""
    cdef Spell* spell = <Spell*>PyThread_tss_get(&spells)
    if spell == NULL:
        return False
    if not spell.interrupted and now() > spell.next_look:
        with gil:
            spell.interrupted = run_signal_handlers() != 0
        spell.next_look = now() + spell.seconds
    return spell.interrupted or spell.n_regions[0] == 0


cdef int pass_on_interrupt(const Spell* spell) except -1:
    return -1 if spell.interrupted else 0


cdef class Job:
    """What a chunk computes must not depend on the worker that runs it."""

    def __dealloc__(self):
        free(self.arena.block)

    cdef void begin(self, Py_ssize_t n_chunks) noexcept:
        self.n_chunks, self.finished = n_chunks, 0
        memset(self.claimed, 0, sizeof(self.claimed))

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        """Take what this many workers need from the arena."""

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        """Do one chunk."""

    cpdef reserve(self, Py_ssize_t workers):
        """Prepare for this many workers. Call it once, before `work`."""
        self.n_regions = min(workers, MAX_REGIONS)
        self.lay_out(workers)
        self.arena.block = malloc(self.arena.used + 64)
        if self.arena.block == NULL:
            raise MemoryError
        self.arena.base = <char*>((<size_t>self.arena.block + 63) & ~<size_t>63)
        self.arena.used = 0
        self.lay_out(workers)

    cdef Py_ssize_t claim(self, Py_ssize_t worker) noexcept nogil:
        """A chunk of the worker's own region, then of the others', then -1.

        Workers that keep apart do not stall on the same fresh page of the results.
        """
        cdef Py_ssize_t turn, region, chunk, n = self.n_regions
        for turn in range(n):
            region = (worker + turn) % n
            chunk = self.n_chunks * region // n + fetch_add(self.claimed + region, 1)
            if chunk < self.n_chunks * (region + 1) // n:
                return chunk
        return -1

    def work(self, Py_ssize_t worker, double seconds):
        """Run chunks for about this long, and say whether to call again."""
        cdef Py_ssize_t chunk
        cdef double deadline = now() + seconds
        cdef Spell spell = Spell(&self.n_regions, seconds, deadline, False)
        cdef void* outer = PyThread_tss_get(&spells)  # a signal's handler may itself fit
        with nogil:
            PyThread_tss_set(&spells, &spell)
            chunk = self.claim(worker)
            while chunk >= 0:
                self.run(chunk, worker)
                fetch_add(&self.finished, 1)
                if now() > deadline or spell.interrupted:
                    break
                chunk = self.claim(worker)
            PyThread_tss_set(&spells, outer)
        pass_on_interrupt(&spell)
        return chunk >= 0

    def cancel(self):
        """Hand out no more chunks, ever, and tell the long ones in hand to stop."""
        self.n_regions = 0
