"""The jobs of an accumulator, on states as in shelves.pxd. Compiled for each instruction set."""

cimport cython

from fastfit._kernels.estimates cimport Estimates
from fastfit._kernels.factor cimport Judge, lay_out_judge, stacked_rows
from fastfit._kernels.inputs cimport WEIGHT, Inputs, Plan, Source, Tasks
from fastfit._kernels.intake cimport take_in
from fastfit._kernels.job cimport Arena, Job, stopping
from fastfit._kernels.load cimport load
from fastfit._kernels.merging cimport (
    FEW_ROWS, Bench, add_block, add_row, add_rows, lay_out_bench, merge
)
from fastfit._kernels.panel cimport (
    Lanes, Panel, aim, assign, block_length, lay_out_panel, take, vectors_for
)
from fastfit._kernels.results cimport store_results
from fastfit._kernels.running cimport FIRST_SCALE, Running, clear, lay_out_running, running_at
from fastfit._kernels.scan cimport Census
from fastfit._kernels.shelves cimport (
    TILE_FITS, Shelf, choose_slots, fetch, keep, move_fields, place_of, shelf_of
)
from fastfit._kernels.simd cimport (
    W, any_lane, integers_of, lanes_of, nonzero, prefetch, routine, splat, splat_bits, vec
)
from fastfit._kernels.state cimport Fit, lay_out_fit
from fastfit._kernels.verdict cimport solve

EMPTY_SCALE, MOST_SINGLE_ROWS = FIRST_SCALE, FEW_ROWS

cdef enum:
    CHUNK_VALUES = 1 << 15
    PIECE_VALUES = 1 << 14
    MAX_PIECES = 64
    LONG_ROWS = 1 << 13  # between looks for Ctrl-C
    FITS_AHEAD = 32


cdef struct Worker:
    Lanes lanes
    Panel panel
    Bench bench
    Running state, other
    Judge judge
    Fit fit
    Py_ssize_t missing  # the first slot seen to lack a value, or -1


cdef inline void add_frame_rows(
    Worker* w, Shelf shelf, const Plan* plan, Py_ssize_t slot, const Running* s, vec* row,
    Py_ssize_t m,
) noexcept nogil:
    cdef Py_ssize_t i, j, fields = 1 + 3 * m + m * (m - 1) // 2
    cdef double* at
    for i in range(w.panel.rows):
        at = place_of(shelf, slot + i * W)
        for j in range((fields * W + 7) // 8):
            prefetch(<char*>(shelf.data + (slot + i * W + FITS_AHEAD) * fields + 8 * j))
        move_fields(s, at, TILE_FITS, -1, False, m)
        add_row(s, &w.bench, &w.panel, i, plan, row, m)
        move_fields(s, at, TILE_FITS, -1, True, m)


cdef inline routine add_frame(
    Worker* w, Shelf shelf, const Plan* plan, Py_ssize_t slot
) noexcept nogil:
    """Each row of the panel is the new row of the next W fits. Lines get their own compilation."""
    cdef vec row[3]
    cdef Running line = running_at(w.state.count, 3)
    if w.state.m == 3:
        add_frame_rows(w, shelf, plan, slot, &line, row, 3)
    else:
        add_frame_rows(w, shelf, plan, slot, &w.state, w.bench.row, w.state.m)


cdef class StateJob(Job):
    """Work on the states of a problem's fits, `per_chunk` at a time."""

    cdef object owners
    cdef Plan plan
    cdef Shelf shelf
    cdef Py_ssize_t m, capacity, per_chunk, n_workers
    cdef Worker* workers

    cdef void describe(self, Inputs inputs, states, Py_ssize_t values):
        """Each fit is this many values' worth of work."""
        cdef Py_ssize_t width = 1 if self.plan.across else TILE_FITS
        self.owners, self.shelf, self.m = [inputs, states], shelf_of(states), self.plan.k + 2
        self.per_chunk = width * max(1, CHUNK_VALUES // (width * values))
        self.begin((self.plan.n_outer + self.per_chunk - 1) // self.per_chunk)

    cdef void equip(self, Worker* w, Arena* arena) noexcept:
        """Lay out what only this job needs."""

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Worker blank
        cdef Worker* w
        cdef Py_ssize_t i
        self.workers = <Worker*>take(arena, vectors_for(workers * sizeof(Worker)))
        self.n_workers = workers
        for i in range(workers):
            w = self.workers + i if arena.base else &blank
            w.missing = -1
            lay_out_bench(&w.bench, arena, self.m, self.capacity, self.plan.across)
            lay_out_running(&w.state, arena, self.m)
            lay_out_running(&w.other, arena, self.m)
            self.equip(w, arena)
            take(arena, 16)  # keeps the workers off each other's cache lines

    cdef void visit(self, Worker* w) noexcept nogil:
        """Do the fits in the lanes, whose states are in hand."""

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef Worker* w = self.workers + worker
        cdef Py_ssize_t slot = chunk * self.per_chunk
        cdef Py_ssize_t stop = min(slot + self.per_chunk, self.plan.n_outer)
        while slot < stop:
            choose_slots(&w.lanes, slot, min(W, stop - slot))
            fetch(&w.state, self.shelf, &w.lanes)
            self.visit(w)
            slot += W


@cython.final
cdef class Update(StateJob):
    """Merge the rows of each fit into its state; or with `dry`, only look for missing values.

    A long fit is cut into pieces by its length alone. Call `finish` to merge those, in order.
    """

    cdef Tasks tasks
    cdef bint dry
    cdef Py_ssize_t pieces, per_piece
    cdef Shelf parts
    cdef Plan frame  # for one row of each fit: W fits in the lanes, and the next W in the next row

    def __cinit__(self, Inputs inputs not None, states, bint across, bint cut, bint dry):
        cdef Py_ssize_t n = inputs.plan.n_rows, m = inputs.plan.k + 2, width = W if across else 1
        self.plan, self.tasks, self.dry = inputs.plan, inputs.tasks(None), dry
        self.plan.across = across
        self.describe(inputs, states, (n + 2) * m)
        self.capacity = max(256 // W, 2048 // (W * (m + 1)), 6 * stacked_rows(m, across))
        self.capacity = max(1, min(self.capacity, (n + width - 1) // width))
        if n == 1 and self.plan.n_axes == 1 and self.shelf.tile == TILE_FITS and not dry:
            self.frame, self.capacity = self.plan, 256 // W
            self.frame.n_rows = self.frame.n_positions = self.plan.n_outer // W
        self.pieces, self.per_piece = 1, n
        if cut:
            self.pieces = min(n * m // PIECE_VALUES, n // (16 * m), (4 << 20) // (m * m))
            self.pieces = max(1, min(<Py_ssize_t>MAX_PIECES, self.pieces))
            self.per_piece = (n + self.pieces - 1) // self.pieces
        if self.pieces > 1:
            self.per_chunk, self.parts = 1, Shelf(NULL, self.shelf.fields, 1)
            self.begin(self.tasks.count * self.pieces)

    cdef void equip(self, Worker* w, Arena* arena) noexcept:
        lay_out_panel(&w.panel, arena, &self.plan, self.capacity, 0)

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Py_ssize_t size = self.n_chunks * self.parts.fields * sizeof(double)
        cdef Py_ssize_t s, count = self.frame.n_sources
        cdef Source* source
        StateJob.lay_out(self, workers)
        self.parts.data = <double*>take(&self.arena, vectors_for(size))
        self.frame.sources = <Source*>take(&self.arena, vectors_for(count * sizeof(Source)))
        for s in range(count if self.arena.base else 0):
            source = self.frame.sources + s
            source[0] = self.plan.sources[s]
            source.row_stride = W * source.batch_stride[0]

    cdef void absorb_frame(self, Worker* w, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        """Do these rows of the frame."""
        cdef vec missing = splat(0)
        assign(&w.lanes, &self.frame, &self.tasks, 0, W)
        while first < stop:
            aim(&w.panel, &w.lanes, &self.frame, first, min(first + self.capacity, stop))
            load(&w.panel, &w.lanes, &self.frame, True, False)
            take_in(&w.panel, &self.frame, &missing)
            add_frame(w, self.shelf, &self.frame, first * W)
            first += self.capacity

    cdef void absorb(self, Worker* w, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef const Plan* plan = &self.plan
        cdef Py_ssize_t lane, slot, length = block_length(&w.panel)
        cdef vec missing = splat(0)
        while first < stop:
            aim(&w.panel, &w.lanes, plan, first, min(first + length, stop))
            load(&w.panel, &w.lanes, plan, True, plan.n_rows > FEW_ROWS and not self.dry)
            take_in(&w.panel, plan, &missing)
            first += length
            if first >= LONG_ROWS and first % LONG_ROWS < length and stopping():
                return
            if self.dry:
                continue
            if plan.n_rows <= FEW_ROWS and not plan.across:
                add_rows(&w.state, &w.bench, &w.panel, 0, w.panel.rows, plan)
            else:
                add_block(&w.state, &w.bench, &w.panel, 0, w.panel.rows, plan)
        if self.dry and any_lane(nonzero(missing)):
            for lane in range(W):
                slot = integers_of(&w.lanes.slot)[lane]
                if lanes_of(&missing)[lane] and not 0 <= w.missing < slot:
                    w.missing = slot

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef Worker* w = self.workers + worker
        cdef Py_ssize_t width = 1 if self.plan.across else W
        cdef Py_ssize_t task = chunk // self.pieces * self.per_chunk
        cdef Py_ssize_t stop = min(task + self.per_chunk, self.tasks.count)
        cdef Py_ssize_t first = chunk % self.pieces * self.per_piece
        if self.frame.n_rows:
            self.absorb_frame(w, task // W, stop // W)
            task = stop - stop % W
        while task < stop:
            assign(&w.lanes, &self.plan, &self.tasks, task, min(width, stop - task))
            if first:
                clear(&w.state)
            else:
                fetch(&w.state, self.shelf, &w.lanes)
            self.absorb(w, first, min(first + self.per_piece, self.plan.n_rows))
            if first:
                choose_slots(&w.lanes, chunk, 1)
            if not self.dry:
                keep(&w.state, self.parts if first else self.shelf, &w.lanes)
            task += width

    def finish(self):
        cdef Worker* w = self.workers
        cdef Lanes part
        cdef Py_ssize_t task, piece
        with nogil:
            for task in range(self.tasks.count if self.pieces > 1 else 0):
                assign(&w.lanes, &self.plan, &self.tasks, task, 1)
                fetch(&w.state, self.shelf, &w.lanes)
                for piece in range(1, self.pieces):
                    choose_slots(&part, task * self.pieces + piece, 1)
                    fetch(&w.other, self.parts, &part)
                    merge(&w.state, &w.other, &w.bench)
                keep(&w.state, self.shelf, &w.lanes)

    @property
    def missing(self):
        """After a dry run, the first slot that lacks a value, or None."""
        slots = [self.workers[i].missing for i in range(self.n_workers)]
        return min([slot for slot in slots if slot >= 0], default=None)


@cython.final
cdef class Merge(StateJob):
    """Merge other states into these. The inputs give only the model and the batch."""

    cdef Shelf others

    def __cinit__(self, Inputs inputs not None, states, others):
        self.plan, self.others = inputs.plan, shelf_of(others)
        self.describe(inputs, states, 4 * self.others.fields)
        self.owners.append(others)

    cdef void visit(self, Worker* w) noexcept nogil:
        fetch(&w.other, self.others, &w.lanes)
        merge(&w.state, &w.other, &w.bench)
        keep(&w.state, self.shelf, &w.lanes)


@cython.final
cdef class Solve(StateJob):
    """Fill the estimates from the states. The inputs give only the model and the batch."""

    cdef Estimates estimates

    def __cinit__(self, Inputs inputs not None, states, Estimates estimates not None):
        self.plan, self.estimates = inputs.plan, estimates
        self.plan.present[WEIGHT] = False  # there is no census of the rows to consult
        self.describe(inputs, states, 8 * states.shape[1])

    cdef void equip(self, Worker* w, Arena* arena) noexcept:
        lay_out_judge(&w.judge, arena, self.m)
        lay_out_fit(&w.fit, arena, &self.plan)

    cdef void visit(self, Worker* w) noexcept nogil:
        cdef Census census
        census.low = census.high = w.bench.size
        census.design_checksum = census.response_checksum = splat_bits(0)
        choose_slots(&w.fit.lanes, integers_of(&w.lanes.slot)[0], w.lanes.count)
        solve(&w.fit, &w.state, &w.bench, &w.judge, &self.plan, self.plan.p)
        store_results(&self.estimates.slots, &w.fit, &census, &self.plan)
