"""The jobs that find exact L1 fits. Compiled once for each instruction set.

A fit always lies across the lanes: the number of its steps and the rows that they pick are its
own, so fits side by side could share little.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memset

import numpy as np

from fastfit._kernels.basis cimport solve_basis, take_pair
from fastfit._kernels.compensated cimport add
from fastfit._kernels.simplex cimport (
    Block, Descent, Outputs, begin_descent, close_round, descend, has_start, lay_out_block,
    lay_out_descent, open_round, read_block, restart, scan_block, store_vertex,
)
from fastfit._kernels.inputs cimport Inputs, Plan, Tasks
from fastfit._kernels.job cimport Arena, Job
from fastfit._kernels.panel cimport Lanes, assign, take, vectors_for
from fastfit._kernels.recall cimport Known
from fastfit._kernels.sampling cimport (
    N_BANDS, Ranking, Sample, add_gram, draw, find_bands, find_importance
)
from fastfit._kernels.scan cimport Census, lay_out_census, merge_census, rescan, reset_census
from fastfit._kernels.sides cimport (
    Gradient, enter_basis_row, enter_rows, reset_gradient, standardise, take_sides
)
from fastfit._kernels.simd cimport W, first_lane, lanes_of, routine, splat
from fastfit._kernels.tableau cimport MOVING, SINGULAR, lay_out_tableau, take_step


cdef enum:
    CHUNK_VALUES = 1 << 15
    STEP_VALUES = 1 << 23  # of the tableau, swept between two looks at Ctrl-C
    MAX_PARTS = 256
    PARTS_BYTES = 4 << 20


cpdef enum Pass:
    SCAN
    GRAM
    WEIGH
    SIDES
    ENTER


cdef class VertexJob(Job):
    """`start` holds the least-squares coef, model, sigma and r2, and `found` the Vertices."""

    cdef object owners
    cdef Plan plan
    cdef Tasks tasks
    cdef Known known
    cdef Outputs out
    cdef Py_ssize_t longest, most_pivots, capacity
    cdef Block* blocks

    def __cinit__(
        self, Inputs inputs not None, const int64_t[::1] listed, Py_ssize_t longest, start, found,
        Py_ssize_t most_pivots,
    ):
        cdef const double[:, ::1] known_coef = start[0], known_model = start[1]
        cdef const double[::1] sigma = start[2], r2 = start[3]
        cdef double[:, ::1] coef = found[0], model = found[1]
        cdef int32_t[::1] iterations = found[2]
        cdef unsigned char[::1] converged = found[3].view(np.uint8)
        self.owners = inputs, listed, start, found
        self.plan, self.tasks = inputs.plan, inputs.tasks(listed)
        self.plan.across = self.plan.preset = True  # preset: a Fit needs no room for a factor
        self.longest, self.most_pivots = longest, most_pivots
        self.known = Known(&known_coef[0, 0], &known_model[0, 0], &sigma[0], &r2[0])
        self.out.slots.coef, self.out.slots.model = &coef[0, 0], &model[0, 0]
        self.out.iterations, self.out.converged = &iterations[0], &converged[0]

    @property
    def n_tasks(self):
        return self.tasks.count

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Block blank
        cdef Py_ssize_t i
        self.blocks = <Block*>take(arena, vectors_for(workers * sizeof(Block)))
        for i in range(workers):
            lay_out_block(
                self.blocks + i if arena.base else &blank, arena, &self.plan, self.capacity
            )
            take(arena, 16)  # keeps the workers off each other's cache lines


@cython.final
cdef class Batch(VertexJob):
    """Fits that one thread does from start to end, with all their rows in the tableau."""

    cdef Py_ssize_t per_chunk
    cdef Descent* descents

    def __cinit__(self, *arguments):
        self.capacity = max(1, (self.longest + W - 1) // W)
        self.per_chunk = max(1, CHUNK_VALUES // ((self.longest + 16) * (self.plan.p + 1)))
        self.begin((self.tasks.count + self.per_chunk - 1) // self.per_chunk)

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Descent blank
        cdef Descent* d
        cdef Py_ssize_t i
        VertexJob.lay_out(self, workers)
        self.descents = <Descent*>take(arena, vectors_for(workers * sizeof(Descent)))
        for i in range(workers):
            d = self.descents + i if arena.base else &blank
            lay_out_descent(d, arena, &self.plan)
            lay_out_tableau(&d.tableau, arena, self.plan.p, self.capacity)
            take(arena, 16)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef const Plan* plan = &self.plan
        cdef Descent* d = self.descents + worker
        cdef Block* block = self.blocks + worker
        cdef Py_ssize_t task, first = chunk * self.per_chunk
        for task in range(first, min(first + self.per_chunk, self.tasks.count)):
            assign(&d.fit.lanes, plan, &self.tasks, task, 1)
            if has_start(d, &self.known, plan):
                reset_census(&d.census, plan, True)
                read_block(block, &d.fit.lanes, plan, 0, d.fit.lanes.longest)
                scan_block(block, &d.census, plan)
                begin_descent(d, &self.known, plan, self.most_pivots)
                descend(d, block, &self.known, plan)
                store_vertex(d, &self.out, plan)


cdef struct Part:
    Census census
    Gradient gradient
    double* gram


cdef routine fetch(
    Block* block, const Descent* d, const Lanes* lanes, const Plan* plan, Py_ssize_t first,
    Py_ssize_t stop,
) noexcept nogil:
    read_block(block, lanes, plan, first, stop)
    rescan(&block.panel, plan, d.fit.dirty)
    standardise(&block.panel, &d.fit.scaling, plan)


cdef inline Py_ssize_t row_at(const Block* block, Py_ssize_t distance) noexcept nogil:
    """The panel's number for the row that is this far into the block."""
    cdef Py_ssize_t lane = distance // block.panel.rows
    return (distance % block.panel.rows + <int>lanes_of(&block.panel.begin)[lane]) * W + lane


@cython.final
cdef class Tall(VertexJob):
    """One fit at a time, with a sample of its rows in the tableau. See vertex_schedule.py.

    The threads share each pass. Its parts are cut by the number of rows, and merged in order.
    """

    cdef Descent* d
    cdef Part* parts
    cdef Pass stage
    cdef readonly Py_ssize_t n_parts, n
    cdef Py_ssize_t per_part, length
    cdef Ranking ranking
    cdef Sample sample
    cdef double* rates
    cdef object whitener
    cdef const double* whitening  # its entries, or NULL
    cdef object room  # for the sample and its tableau
    # The rows listed in `picked`, as if they were a fit of their own.
    cdef int64_t* picked
    cdef Plan* picked_plan
    cdef Lanes* picked_lanes

    def __cinit__(self, *arguments):
        self.capacity = max(256 // W, 3072 // (W * (self.plan.p + 3)))
        self.length = self.capacity * W
        self.n_parts = self.parts_for(self.longest)

    cdef Py_ssize_t parts_for(self, Py_ssize_t n) noexcept:
        cdef Py_ssize_t p = self.plan.p
        return min(MAX_PARTS, 2 + PARTS_BYTES // (8 * p * (p + 32)), 1 + n * p // CHUNK_VALUES)

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Descent blank
        cdef Part spare
        cdef Part* part
        cdef Py_ssize_t i, p = self.plan.p
        VertexJob.lay_out(self, workers)
        self.d = <Descent*>take(arena, vectors_for(sizeof(Descent)))
        self.picked_plan = <Plan*>take(arena, vectors_for(sizeof(Plan)))
        self.picked_lanes = <Lanes*>take(arena, vectors_for(sizeof(Lanes)))
        self.rates = <double*>take(arena, N_BANDS // W)
        self.ranking.importance = <float*>take(arena, vectors_for(self.longest * sizeof(float)))
        self.ranking.band = <uint16_t*>take(arena, vectors_for(self.longest * sizeof(uint16_t)))
        lay_out_descent(self.d if arena.base else &blank, arena, &self.plan)
        self.parts = <Part*>take(arena, vectors_for(self.n_parts * sizeof(Part)))
        for i in range(self.n_parts):
            part = self.parts + i if arena.base else &spare
            lay_out_census(&part.census, arena, &self.plan)
            part.gradient.g = take_pair(arena, p)
            part.gram = <double*>take(arena, vectors_for(p * p * sizeof(double)))

    cdef void lay_out_sample(self, Arena* arena) noexcept:
        cdef Py_ssize_t height = (self.sample.capacity + W - 1) // W
        self.sample.position = <int64_t*>take(arena, height)
        self.sample.inflation = <double*>take(arena, height)
        self.picked = <int64_t*>take(arena, height)
        lay_out_tableau(&self.d.tableau, arena, self.plan.p, height)

    def start(self, Py_ssize_t task):
        """Turn to a task, and say whether least squares solved it."""
        assign(&self.d.fit.lanes, &self.plan, &self.tasks, task, 1)
        self.n = self.d.fit.lanes.longest
        return has_start(self.d, &self.known, &self.plan)

    def prepare(self, Pass stage):
        """Make the job this pass: over the sample if it is ENTER, else over all the rows."""
        cdef Py_ssize_t n = self.sample.count if stage == Pass.ENTER else self.n
        cdef Py_ssize_t span = self.parts_for(n) * self.length
        self.stage, self.per_part = stage, self.length * max(1, (n + span - 1) // span)
        self.begin((n + self.per_part - 1) // self.per_part)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef Block* block = self.blocks + worker
        cdef Part* part = self.parts + chunk
        cdef Py_ssize_t stop, first = chunk * self.per_part, p = self.plan.p
        cdef Py_ssize_t n = self.sample.count if self.stage == Pass.ENTER else self.n
        reset_census(&part.census, &self.plan, True)
        reset_gradient(&part.gradient, p)
        if self.stage == Pass.GRAM:
            memset(part.gram, 0, p * p * sizeof(double))
        n = min(n, first + self.per_part)
        while first < n:
            stop = min(first + self.length, n)
            if self.stage == Pass.SCAN:
                read_block(block, &self.d.fit.lanes, &self.plan, first, stop)
                scan_block(block, &part.census, &self.plan)
            elif self.stage == Pass.ENTER:
                self.enter(block, first, stop)
            else:
                self.visit(block, part, first, stop)
            first = stop

    cdef void visit(
        self, Block* block, Part* part, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef Descent* d = self.d
        cdef Py_ssize_t i, k
        fetch(block, d, &d.fit.lanes, &self.plan, first, stop)
        if self.stage == Pass.GRAM:
            add_gram(block, self.plan.p, part.gram)
            return
        if self.stage == Pass.WEIGH:
            find_importance(block, &d.basis, self.whitening, &self.ranking)
        for i in range(block.panel.rows):
            block.pull[i] = block.panel.weight[i]
        for k in range(d.basis.rank if self.stage == Pass.SIDES else 0):
            if first <= d.basis.position[k] < stop:
                lanes_of(block.pull)[row_at(block, d.basis.position[k] - first)] = 0
        take_sides(&block.panel, &d.basis, &self.plan, block.position, block.pull, &part.gradient)
        find_bands(block, &self.ranking)

    cdef void enter(self, Block* block, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Descent* d = self.d
        cdef Py_ssize_t i, k, row, top = first // W
        fetch(block, d, self.picked_lanes, self.picked_plan, first, stop)
        for i in range(first, stop):
            lanes_of(block.position)[row_at(block, i - first)] = self.sample.position[i]
        enter_rows(
            &d.tableau, top, &block.panel, &d.basis, &self.plan, block.position, d.transformed
        )
        for i in range(first, stop):
            row = first + row_at(block, i - first)
            lanes_of(d.tableau.pull)[row] *= self.sample.inflation[i]
            for k in range(d.basis.rank if self.ranking.band[self.sample.position[i]] == 0 else 0):
                if d.basis.position[k] == self.sample.position[i]:
                    d.tableau.given[k] = row

    cdef void pick(self, const int64_t* positions, Py_ssize_t count) noexcept:
        cdef Py_ssize_t i, first = <Py_ssize_t>first_lane(self.d.fit.lanes.first)
        cdef const int64_t* order = self.plan.order
        for i in range(count):
            self.picked[i] = order[first + positions[i]] if order else first + positions[i]
        self.picked_plan[0], self.picked_lanes[0] = self.plan, self.d.fit.lanes
        self.picked_plan.order, self.picked_plan.n_positions = self.picked, count
        self.picked_lanes.first, self.picked_lanes.length = splat(0), splat(count)

    def finish_scan(self):
        """Return the number of rows used, and the columns that are not aliased."""
        cdef Descent* d = self.d
        cdef Py_ssize_t i
        reset_census(&d.census, &self.plan, True)
        for i in range(self.n_chunks):
            merge_census(&d.census, &self.parts[i].census, &self.plan)
        begin_descent(d, &self.known, &self.plan, self.most_pivots)
        self.whitening = NULL
        return int(first_lane(d.fit.n)), [d.basis.live[i] for i in range(d.basis.rank)]

    def gram(self):
        """The lower triangle of X' W^2 X."""
        cdef Py_ssize_t i, p = self.plan.p
        return sum([np.asarray(<double[:p, :p]>self.parts[i].gram) for i in range(self.n_chunks)])

    def whiten(self, const double[:, ::1] whitener):
        self.whitener, self.whitening = whitener, &whitener[0, 0]

    def draw(self, double core, Py_ssize_t capacity):
        """Choose a sample of at most this many rows."""
        cdef Arena arena = Arena(NULL, 0, NULL)
        cdef Descent* d = self.d
        cdef unsigned char[::1] room
        if capacity + d.basis.rank > self.sample.capacity:
            self.sample.capacity, self.room = capacity + d.basis.rank, None
            self.lay_out_sample(&arena)
            self.room = room = np.empty(arena.used + 64, np.uint8)
            arena = Arena(<char*>((<size_t>&room[0] + 63) & ~<size_t>63), 0, &room[0])
            self.lay_out_sample(&arena)
        with nogil:
            draw(&self.sample, &self.ranking, self.n, core, capacity, d.rounds, self.rates)
        self.pick(self.sample.position, self.sample.count)
        d.tableau.rows = (self.sample.count + W - 1) // W

    def open_round(self):
        open_round(self.d)

    def step(self):
        """Take some steps, and say whether there are more."""
        cdef Descent* d = self.d
        cdef Py_ssize_t left = 1 + STEP_VALUES // (W * (d.tableau.rows + 1) * self.plan.p)
        with nogil:
            while left and d.tableau.progress == MOVING:
                take_step(&d.tableau, &d.basis)
                left -= 1
        return d.tableau.progress == MOVING

    def solve(self):
        """Solve for the tableau's vertex. If it is singular, go back to the start and say so."""
        cdef Descent* d = self.d
        cdef Py_ssize_t k, first = 0, rank = d.basis.rank
        if d.tableau.progress != SINGULAR:
            for k in range(rank):
                d.basis.position[k] = <int64_t>lanes_of(d.tableau.position)[d.tableau.edges[k].row]
            self.pick(d.basis.position, rank)
            for k in range(rank):
                if k % self.length == 0:
                    first = k
                    fetch(
                        self.blocks, d, self.picked_lanes, self.picked_plan, k,
                        min(k + self.length, rank),
                    )
                enter_basis_row(
                    &d.basis, k, &self.blocks.panel, &self.plan, row_at(self.blocks, k - first)
                )
            if solve_basis(&d.basis):
                return True
        restart(d, &self.known, &self.plan)
        return False

    def close_round(self):
        """Finish the SIDES pass, and say whether another round is needed."""
        cdef Descent* d = self.d
        cdef const Gradient* part
        cdef Py_ssize_t i, j
        cdef bint more
        reset_gradient(&d.gradient, self.plan.p)
        for i in range(self.n_chunks):
            part = &self.parts[i].gradient
            d.gradient.weight += part.weight
            d.gradient.misses |= part.misses
            for j in range(self.plan.p):
                add(d.gradient.g.hi + j, d.gradient.g.lo + j, part.g.hi[j], part.g.lo[j])
        for j in range(d.basis.rank):
            self.ranking.band[d.basis.position[j]] = 0
        close_round(d, &more)
        return more

    def store(self):
        store_vertex(self.d, &self.out, &self.plan)
