"""A fit for the window that ends at each row. Compiled once for each instruction set.

Rows are only ever merged in. The windows that end in a range of rows have a *core* of rows in
common. The range is cut into parts, and a part's core is that core, the rows that leave the window
after the part (a suffix, built backwards), and those that have entered before it (a prefix). The
parts are cut again, and the last few windows are reached by halving. So a window's factor has
seen no row but its own, and takes about the same work whatever its length.

Each lane has a *stretch* of a series: one range, or several short ones. If a window covers whole
stretches, a first job factors each stretch, and a core is merged from those *totals*.

A stretch with many windows in doubt has further passes (see reference.pxd). The caller fits afresh
what is still in doubt.
"""

cimport cython
from libc.stdint cimport int64_t

from fastfit._kernels.destinations cimport fetch_slot, find
from fastfit._kernels.estimates cimport OK, TOO_FEW_POINTS, Estimates
from fastfit._kernels.factor cimport Judge, lay_out_judge
from fastfit._kernels.inputs cimport WEIGHT, Inputs, Plan, Tasks
from fastfit._kernels.job cimport Arena, Job, stopping
from fastfit._kernels.merging cimport Bench, lay_out_bench, merge
from fastfit._kernels.panel cimport Lanes, lay_out_panel, locate, take, vectors_for
from fastfit._kernels.reference cimport (
    Reference, change_back, is_sure, lay_out_reference, remember, size_of_terms
)
from fastfit._kernels.results cimport store_results
from fastfit._kernels.running cimport Running, clear, copy, lay_out_running, running_size
from fastfit._kernels.scan cimport Census
from fastfit._kernels.shelves cimport Shelf, fetch, keep, shelf_of
from fastfit._kernels.simd cimport (
    W, any_lane, as_bits, choose, equal, fill, first_lane, integers_of, lane_numbers, lanes_of,
    less, mask, max_lanes, nonzero, only, splat, splat_bits, vec, vmin,
)
from fastfit._kernels.state cimport Fit, lay_out_fit
from fastfit._kernels.stretches cimport PAGE, Reader, Stretches, add_range, find_row, is_before
from fastfit._kernels.verdict cimport solve

PAGE_ROWS = PAGE

cdef enum:
    LEAF = 8  # windows that are reached by halving
    HALVINGS = 3
    MOST_PARTS = 128
    SUFFIX_VALUES = 1 << 14
    CHUNK_WINDOWS = 1 << 10
    # What a fresh fit costs beyond its rows, and what a further pass costs a window, in rows.
    FRESH_COST = 50
    PASS_COST = 32


cdef struct Worker:
    Stretches at
    Reader entering, leaving
    Bench bench
    Judge judge
    Fit fit
    Running* spare  # a stack of factors
    Reference last, first  # of the windows in doubt
    vec debt  # the cost of fitting those afresh
    mask again  # the lanes that a further pass is for
    Py_ssize_t line[8]  # the slot of each lane's row 0
    Py_ssize_t missing  # the first series seen to lack a value, or -1
    Py_ssize_t early  # windows that are too short and reach back beyond their series


cdef inline bint is_stopped(Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    """After these windows. Asking takes time, so it is done only where a page ends."""
    return first // PAGE != stop // PAGE and stopping()


@cython.final
cdef class Roll(Job):
    """The stretches of these groups from these rows on, the longest first, in each batch position.

    A stretch has `length` windows, in ranges of `span`. The slot of a window is that of its last
    row. If only some slots are `wanted`, they are stored in order. The last slot is for scrap.
    `doubts` gets 1 for a window in doubt, or 2 if it has more than `refinable` rows.
    Without estimates, fill the `totals` instead. The last of those must be an empty factor.
    """

    cdef object owners
    cdef Plan plan, model
    cdef Tasks tasks
    cdef Estimates estimates
    cdef const int64_t[::1] members, firsts, wanted
    cdef unsigned char[::1] doubts
    cdef double[::1] log_weights
    cdef Shelf totals
    cdef bint some, weighted, totalling
    cdef Py_ssize_t window, least, span, length, refinable, n_totals, scrap
    cdef Py_ssize_t m, parts, depth, per_chunk, n_tasks, n_workers
    cdef Worker* workers

    def __cinit__(
        self, Inputs inputs not None, members, firsts, Py_ssize_t window, Py_ssize_t least,
        Py_ssize_t span, Py_ssize_t length, Py_ssize_t refinable, totals, wanted,
        Estimates estimates, doubts, log_weights,
    ):
        cdef Py_ssize_t size = span, step
        self.owners, self.totalling = (inputs, totals), estimates is None
        self.totals, self.n_totals = shelf_of(totals), len(totals) - 1
        self.members, self.firsts, self.wanted = members, firsts, wanted
        self.estimates, self.doubts, self.log_weights = estimates, doubts, log_weights
        self.scrap = len(doubts) - 1
        self.some, self.weighted = wanted is not None, log_weights is not None
        self.window, self.least, self.span, self.length = window, least, span, length
        self.refinable, self.tasks = refinable, inputs.tasks(self.members)
        self.plan = self.model = inputs.plan
        self.model.present[WEIGHT] = False  # there is no census of the rows to consult
        self.m = self.plan.k + 2
        self.parts = max(2, min(<Py_ssize_t>MOST_PARTS, SUFFIX_VALUES // running_size(self.m)))
        self.depth = 1 + HALVINGS
        while size > LEAF and not self.totalling:
            step = self.step_for(size)
            self.depth += 1 + (size + step - 1) // step
            size = step
        self.n_tasks = self.plan.n_outer * self.firsts.shape[0]
        size = self.plan.n_positions // max(1, self.firsts.shape[0]) + 1
        self.per_chunk = W * max(1, CHUNK_WINDOWS // (W * min(size, length)))
        self.begin((self.n_tasks + self.per_chunk - 1) // self.per_chunk)

    cdef Py_ssize_t step_for(self, Py_ssize_t size) noexcept nogil:
        """The windows in each part of a range of this size."""
        cdef Py_ssize_t step = LEAF
        while step * self.parts < size:
            step *= self.parts
        return step

    cdef void equip(self, Worker* w, Arena* arena) noexcept:
        cdef Running blank
        cdef Py_ssize_t i
        w.missing, w.early = -1, 0
        w.entering.lag, w.leaving.lag = 0, self.window
        lay_out_panel(&w.entering.panel, arena, &self.plan, PAGE, 0)
        lay_out_panel(&w.leaving.panel, arena, &self.plan, PAGE, 0)
        lay_out_bench(&w.bench, arena, self.m, PAGE, False)
        lay_out_judge(&w.judge, arena, self.m)
        lay_out_fit(&w.fit, arena, &self.plan)
        lay_out_reference(&w.last, arena, self.m)
        lay_out_reference(&w.first, arena, self.m)
        w.spare = <Running*>take(arena, vectors_for(self.depth * sizeof(Running)))
        for i in range(self.depth):
            lay_out_running(w.spare + i if arena.base else &blank, arena, self.m)
        take(arena, 16)  # keeps the workers off each other's cache lines

    @property
    def worker_bytes(self):
        cdef Worker blank
        cdef Arena arena = Arena(NULL, sizeof(Worker), NULL)
        self.equip(&blank, &arena)
        return arena.used

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Worker blank
        cdef Py_ssize_t i
        self.workers = <Worker*>take(&self.arena, vectors_for(workers * sizeof(Worker)))
        self.n_workers = workers
        for i in range(workers):
            self.equip(self.workers + i if self.arena.base else &blank, &self.arena)

    cdef void assign(self, Worker* w, Py_ssize_t task, Py_ssize_t count) noexcept nogil:
        cdef Stretches* at = &w.at
        cdef Py_ssize_t lane, stretch, outer, n_outer = self.plan.n_outer
        at.series.first, at.series.length = splat(0), splat(self.plan.n_rows)
        for lane in range(W):
            stretch = (task + min(lane, count - 1)) // n_outer
            outer = task + min(lane, count - 1) - stretch * n_outer
            if self.plan.starts:
                outer = outer * self.tasks.n_members + stretch
            locate(&at.series, lane, &self.plan, &self.tasks, outer)
            lanes_of(&at.first)[lane] = self.firsts[stretch]
            w.line[lane] = integers_of(&at.series.slot)[lane] // self.plan.n_groups
            w.line[lane] *= self.plan.n_rows
        at.series.count, at.missing = count, splat(0)
        at.count = vmin(at.series.length - at.first, splat(self.length))
        at.latest = <Py_ssize_t>first_lane(max_lanes(at.first))
        at.longest = <Py_ssize_t>first_lane(max_lanes(at.count))
        w.entering.stop, w.leaving.stop = at.longest, self.length

    cdef void choose_slots(self, Worker* w, Py_ssize_t row, mask* chosen) noexcept nogil:
        """Find the lanes that have a wanted window which ends at this row."""
        cdef Py_ssize_t slot, lane = 0
        cdef vec position = w.at.series.first + w.at.first + splat(row), wanted = splat(1)
        while lane < w.at.series.count and row < lanes_of(&w.at.count)[lane]:
            slot = <Py_ssize_t>lanes_of(&position)[lane]
            slot = w.line[lane] + (self.plan.order[slot] if self.plan.order else slot)
            if self.some:
                slot = find(self.wanted, slot)
                lanes_of(&wanted)[lane] = slot != self.scrap
            if w.at.reference and slot != self.scrap:
                lanes_of(&wanted)[lane] = self.doubts[slot]
            fetch_slot(&self.estimates.slots, slot + (self.plan.order == NULL), self.plan.p)
            integers_of(&w.fit.lanes.slot)[lane] = slot
            lane += 1
        w.fit.lanes.count, w.fit.lanes.consecutive = lane, False
        chosen[0] = nonzero(wanted) & less(lane_numbers(), splat(lane))

    cdef vec owe(self, Worker* w, mask lanes, Py_ssize_t row) noexcept nogil:
        """Add these windows to the debt, and return their marks of doubt."""
        cdef vec rows = vmin(w.at.first + splat(row + 1), splat(self.window))
        cdef mask long = less(splat(self.refinable), rows)
        w.debt += only(lanes, choose(long, splat(2.0 ** 60), rows + splat(FRESH_COST)))
        return only(lanes, choose(long, splat(2), splat(1)))

    cdef void review(
        self, Worker* w, const Running* s, Py_ssize_t row, mask wanted
    ) noexcept nogil:
        """In the first pass, note the windows that are short or in doubt."""
        cdef Fit* fit = &w.fit
        cdef Py_ssize_t lane, slot, p = self.plan.p
        cdef mask fresh, few = less(s.count[0], splat(self.least))
        cdef vec doubts = splat(0)
        cdef vec early = only(few & less(w.at.first + splat(row + 1), splat(self.window)), splat(1))
        fit.status = choose(few, splat(TOO_FEW_POINTS), fit.status)
        wanted &= equal(fit.status, splat(OK)) & ~is_sure(fit, p, size_of_terms(fit, p), False)
        if any_lane(wanted):
            fresh = wanted & equal(w.debt, splat(0))
            if any_lane(fresh):
                remember(&w.first, fit, s, &self.plan, &fresh)
            remember(&w.last, fit, s, &self.plan, &wanted)
            doubts = self.owe(w, wanted, row)
        if self.weighted or any_lane(less(splat(0), doubts + early)):
            for lane in range(fit.lanes.count):
                slot = integers_of(&fit.lanes.slot)[lane]
                w.early += <Py_ssize_t>lanes_of(&early)[lane]
                self.doubts[slot] = <unsigned char>lanes_of(&doubts)[lane]
                if self.weighted:
                    self.log_weights[slot] = lanes_of(s.log_weight)[lane]

    cdef void accept(
        self, Worker* w, const Running* s, Py_ssize_t row, mask wanted
    ) noexcept nogil:
        """In a further pass, send to scrap all but the wanted windows that are now sure."""
        cdef Py_ssize_t lane
        cdef int64_t* slots = integers_of(&w.fit.lanes.slot)
        cdef mask sure = wanted
        cdef vec rank, left
        change_back(w.at.reference, &w.fit, s, &self.model, &sure)
        rank, left = choose(sure, w.fit.rank, splat(-1)), splat(1)
        for lane in range(w.fit.lanes.count):
            # The first pass saw the caller's own values, so its rank stands.
            if lanes_of(&rank)[lane] == self.estimates.slots.rank[slots[lane]]:
                self.doubts[slots[lane]], lanes_of(&left)[lane] = 0, 0
            else:
                slots[lane] = self.scrap
        self.owe(w, wanted & nonzero(left), row)

    cdef void finish(self, Worker* w, const Running* s, Py_ssize_t row) noexcept nogil:
        cdef mask wanted
        cdef Census census
        self.choose_slots(w, row, &wanted)
        if w.at.reference:
            wanted &= w.again
        if not any_lane(wanted):
            return
        solve(&w.fit, s, &w.bench, &w.judge, &self.model, self.least)
        if w.at.reference:
            self.accept(w, s, row, wanted)
        else:
            self.review(w, s, row, wanted)
        census.low = census.high = w.bench.size
        census.design_checksum = splat_bits(0)
        row = find_row(&w.entering, &w.at, &self.plan, row)
        census.response_checksum = as_bits(w.entering.panel.A[row])
        store_results(&self.estimates.slots, &w.fit, &census, &self.model)

    cdef void empty(self, Worker* w, const Running* s) noexcept nogil:
        clear(s)
        if w.at.reference:
            fill(s.scale + 1, self.m - 1, 1)

    cdef void add(
        self, Worker* w, const Running* s, Reader* reader, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        add_range(s, &w.bench, reader, &w.at, &self.plan, first, stop)

    cdef void halve(
        self, Worker* w, const Running* core, const Running* spare, Py_ssize_t first,
        Py_ssize_t stop,
    ) noexcept nogil:
        """Do the windows that end in these rows, given their core, which is spent."""
        cdef Py_ssize_t middle
        while stop - first > 1:
            middle = (first + stop) >> 1
            copy(spare, core, self.m)
            self.add(w, spare, &w.leaving, middle, stop)
            self.halve(w, spare, spare + 1, first, middle)
            if middle >= w.at.longest:
                return
            self.add(w, core, &w.entering, first + 1, middle + 1)
            first = middle
        self.finish(w, core, first)

    cdef void divide(
        self, Worker* w, const Running* core, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        """As `halve`, for a core without row `first`. The factors after the core are spare."""
        cdef Py_ssize_t part, step = self.step_for(stop - first), start = first
        cdef Py_ssize_t count = (stop - first + step - 1) // step
        cdef bint leaving = not is_before(&w.leaving, &w.at, stop)
        cdef const Running* prefix = core + 1
        cdef const Running* suffix = core + 2  # the last part's first, so each frees its own
        cdef const Running* own = suffix
        if stop - first <= LEAF:
            self.add(w, core, &w.entering, first, first + 1)
            self.halve(w, core, core + 1, first, stop)
            return
        for part in range(count if leaving else 0):
            start = first + (count - part) * step
            copy(suffix + part, suffix + part - 1 if part else core, self.m)
            self.add(w, suffix + part, &w.leaving, start, min(start + step, stop))
        self.empty(w, prefix)
        for part in range(min(count, (w.at.longest - first + step - 1) // step)):
            start = first + part * step
            if leaving:
                own = suffix + count - 1 - part
            else:
                copy(own, core, self.m)
            if part:
                self.add(w, prefix, &w.entering, start - step, start)
                merge(own, prefix, &w.bench)
            self.divide(w, own, start, min(start + step, stop))
            if is_stopped(start, start + step):
                return

    cdef void find_totals(self, Worker* w, Lanes* lanes, Py_ssize_t back) noexcept nogil:
        """The places of the stretches that start so many rows before those in hand."""
        cdef Py_ssize_t lane, row
        lanes.count, lanes.consecutive = w.at.series.count, False
        for lane in range(W):
            row = <Py_ssize_t>lanes_of(&w.at.first)[lane] - back
            integers_of(&lanes.slot)[lane] = self.n_totals
            if row >= 0:
                row += w.line[lane] + <Py_ssize_t>lanes_of(&w.at.series.first)[lane]
                integers_of(&lanes.slot)[lane] = row // self.span

    cdef void do_range(self, Worker* w, Py_ssize_t first) noexcept nogil:
        cdef const Running* core = w.spare
        cdef Py_ssize_t back = 0, reach = self.window - self.span
        cdef Lanes lanes
        self.empty(w, core)
        if self.totalling:
            self.add(w, core, &w.entering, 0, self.span)
            self.find_totals(w, &lanes, 0)
            keep(core, self.totals, &lanes)
            return
        while not w.at.reference and back + self.span <= min(reach, w.at.latest):
            back += self.span
            self.find_totals(w, &lanes, back)
            fetch(core + 1, self.totals, &lanes)
            merge(core, core + 1, &w.bench)
        self.add(w, core, &w.entering, -reach, -back)
        self.divide(w, core, first, first + self.span)

    cdef void do_pass(self, Worker* w, const Reference* reference) noexcept nogil:
        cdef Py_ssize_t first = 0
        w.at.reference, w.debt = reference, splat(0)
        w.entering.loaded = w.leaving.loaded = False
        while first < w.at.longest:
            self.do_range(w, first)
            if is_stopped(first, first + self.span):
                w.debt = splat(0)
                return
            first += self.span

    cdef bint is_worth_a_pass(self, Worker* w) noexcept nogil:
        w.again = less(splat(PASS_COST) * w.at.count, w.debt)
        return any_lane(w.again)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef Worker* w = self.workers + worker
        cdef Py_ssize_t lane, slot, task = chunk * self.per_chunk
        cdef Py_ssize_t stop = min(task + self.per_chunk, self.n_tasks)
        while task < stop:
            self.assign(w, task, min(W, stop - task))
            self.do_pass(w, NULL)
            if self.is_worth_a_pass(w):
                self.do_pass(w, &w.last)
            if self.is_worth_a_pass(w):
                self.do_pass(w, &w.first)
            for lane in range(W):
                slot = integers_of(&w.at.series.slot)[lane]
                if lanes_of(&w.at.missing)[lane] and not 0 <= w.missing < slot:
                    w.missing = slot
            task += W

    @property
    def missing(self):
        """The first series that lacks a value, or None."""
        slots = [self.workers[i].missing for i in range(self.n_workers)]
        return min([slot for slot in slots if slot >= 0], default=None)

    @property
    def early(self):
        """How many windows have too few rows and reach back beyond the start of their series."""
        return sum([self.workers[i].early for i in range(self.n_workers)])
