"""The jobs that fit curves. Compiled once for each instruction set."""

cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t
from libc.string cimport memset

from fastfit._kernels.estimates cimport BAD_VALUES, OK, Estimates
from fastfit._kernels.factor cimport Factor, lay_out_factor, stacked_rows
from fastfit._kernels.inputs cimport Inputs, Plan, Tasks
from fastfit._kernels.jacobian cimport (
    Bench, Moments, copy_model, describe_data, lay_out_bench, merge_moments, moments_of,
    prepare_weights, run_model, set_moments, set_parameters,
)
from fastfit._kernels.job cimport Arena, Job
from fastfit._kernels.load cimport load
from fastfit._kernels.machine cimport Tape, run_hoisted
from fastfit._kernels.outcome cimport (
    Outcome, per_fit, read_start, read_theta, store_failure
)
from fastfit._kernels.panel cimport Lanes, Panel, aim, assign, block_length, take, vectors_for
from fastfit._kernels.passes cimport merge_factors
from fastfit._kernels.refill cimport Occupancy, admit, free_lane
from fastfit._kernels.scaling cimport Scaling
from fastfit._kernels.scan cimport Census, lay_out_census, merge_census, rescan, reset_census, scan
from fastfit._kernels.scoring cimport begin_scoring
from fastfit._kernels.search cimport (
    BAD_START, NOT_STARTED, Data, Family, Rules, Search, Tally, begin_search, lay_out_search
)
from fastfit._kernels.simd cimport (
    W, any_lane, equal, every_lane, first_lane, integers_of, lane_numbers, lanes_of, mask,
    routine, splat, vec,
)
from fastfit._kernels.turn cimport end_turn, factor_block, read_likelihood, reset_sums
from fastfit._kernels.working cimport merge_tally, prepare_response


cdef enum:
    CHUNK_VALUES = 1 << 13  # a fit passes over them several times
    PART_VALUES = 1 << 14
    MAX_PARTS = 128
    PARTS_BYTES = 16 << 20


cdef struct Worker:
    Search search
    Bench bench  # the fits that are being searched
    Bench waiting  # in lanes, the next ones
    Occupancy occupancy
    Lanes lanes
    Census census
    Scaling scaling


cdef struct Part:
    # What one pass finds in a stretch of a tall fit's rows.
    Census census
    Factor factor
    Moments moments
    Tally tally
    vec* norms


cdef class CurveJob(Job):
    """The tasks of a problem, its model, and where the results go."""

    cdef object owners
    cdef Plan plan
    cdef Tasks tasks
    cdef Rules rules
    cdef Family family
    cdef Outcome outcome
    cdef const Tape* tape  # NULL if the caller evaluates the model
    cdef const uint8_t* wanted  # by slot, or NULL for every fit
    cdef double aliasing
    cdef Py_ssize_t capacity, spare, n_workers, n_bytes
    cdef Worker* workers

    def __cinit__(self, Inputs inputs not None, Estimates estimates not None, setup, listed, *_):
        cdef const int64_t[::1] order = setup.order
        cdef const uint8_t[::1] poles = setup.poles, wanted = setup.wanted
        cdef uint8_t[::1] won = setup.won
        cdef int32_t[::1] iterations = setup.iterations
        cdef int8_t[::1] stop = setup.stop
        cdef double[:, :, ::1] trace = setup.trace
        cdef Rules* rules = &self.rules
        cdef Outcome* outcome = &self.outcome
        self.owners = inputs, estimates, setup, listed
        self.plan, self.tasks = inputs.plan, inputs.tasks(listed)
        rules.q, rules.n_unstarted, rules.p = setup.n_linear, setup.n_unstarted, setup.n_free
        rules.n_parameters, rules.order = order.shape[0], &order[0]
        rules.poles, rules.bounded = &poles[0], setup.bounds is not None
        rules.tolerance, rules.target_sigma, rules.max_iterations = setup.limits
        self.plan.p, self.aliasing = rules.p + 1, setup.aliasing
        if setup.program is not None:
            self.tape = <const Tape*><size_t>setup.program.address
        outcome.start, outcome.slots = per_fit(setup.start), estimates.slots
        if rules.bounded:
            outcome.lower, outcome.upper = per_fit(setup.bounds[0]), per_fit(setup.bounds[1])
        outcome.iterations, outcome.stop = &iterations[0], &stop[0]
        outcome.errors = self.plan.errors
        if wanted is not None:
            self.wanted = &wanted[0]
        if won is not None:
            outcome.won = &won[0]
        if trace is not None:
            outcome.trace, outcome.trace_length = &trace[0, 0, 0], trace.shape[1]
        if setup.likelihood is not None:
            read_likelihood(&self.family, rules, outcome, setup.likelihood)
            self.plan.likelihood = True

    @property
    def n_tasks(self):
        return self.tasks.count

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Py_ssize_t i, j
        cdef Bench* bench
        cdef Worker blank
        cdef Worker* worker
        if arena.base:
            # An idle lane computes too, and should not meet subnormal leftovers.
            memset(arena.base, 0, self.n_bytes)
        self.workers = <Worker*>take(arena, vectors_for(workers * sizeof(Worker)))
        for i in range(workers):
            worker = self.workers + i if arena.base else &blank
            lay_out_search(&worker.search, arena, &self.rules)
            worker.search.judge.tolerance = max(self.aliasing, worker.search.judge.tolerance)
            lay_out_census(&worker.census, arena, &self.plan)
            for j in range(1 if self.plan.across else 2):
                bench = &worker.waiting if j else &worker.bench
                lay_out_bench(
                    bench, arena, &self.plan, self.tape, &self.family, self.capacity, self.spare
                )
            take(arena, 16)  # keeps the workers off each other's cache lines
        self.n_workers, self.n_bytes = workers, arena.used

    cdef bint can_start(self, Search* s, Py_ssize_t lane) noexcept nogil:
        """Read the lane's start, or store why its fit has none."""
        cdef int status = <int>lanes_of(&s.data.status)[lane]
        if self.wanted and not self.wanted[integers_of(&s.data.slot)[lane]]:
            return False
        if status != OK:
            store_failure(&self.outcome, &self.rules, &s.data, lane, status, NOT_STARTED)
        elif not read_start(s, &self.rules, &self.outcome, lane):
            store_failure(&self.outcome, &self.rules, &s.data, lane, BAD_VALUES, BAD_START)
        else:
            return True
        return False

    cdef void describe(self, Worker* worker, Data* data) noexcept nogil:
        describe_data(
            data, &worker.scaling, &worker.census, &worker.lanes, &self.plan, self.rules.p
        )
        if self.plan.likelihood:
            read_theta(data, &self.outcome)

    cdef void start_lanes(self, Search* s, mask lanes) noexcept nogil:
        begin_search(s, &self.rules, lanes)
        if self.plan.likelihood:
            begin_scoring(s, &self.rules, &self.family, lanes)

    cdef void start_across(self, Search* s) noexcept nogil:
        cdef Py_ssize_t lane
        for lane in range(W):
            if not self.can_start(s, lane):
                return
        self.start_lanes(s, every_lane(True))

    cdef void finish_turn(self, Search* s, const Tally* tally, const vec* norms) noexcept nogil:
        end_turn(s, &self.rules, &self.family, &self.outcome, tally, norms, self.plan.across)


cdef routine fetch(
    Panel* panel, const Lanes* lanes, const Plan* plan, Census* census, bint dirty,
    Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    """Load a block, and add it to the census. Without one, it has been counted before."""
    aim(panel, lanes, plan, first, stop)
    load(panel, lanes, plan, True, False)
    if census:
        scan(panel, census, plan, True)
    else:
        rescan(panel, plan, dirty)


@cython.final
cdef class Batch(CurveJob):
    """Fits whose rows stay in the panel: one in each lane, or one across them.

    In lanes, a worker's unfinished fits carry over to its next chunk. So after the job, call
    `drain` and run it again.
    """

    cdef Py_ssize_t per_chunk
    cdef bint draining

    def __cinit__(self, inputs, estimates, setup, listed, Py_ssize_t longest, bint across):
        cdef Py_ssize_t width = 1 if across else W
        self.plan.across, self.plan.resident = across, True
        self.capacity = max(1, (longest + W - 1) // W if across else longest)
        self.per_chunk = width * max(1, CHUNK_VALUES // (width * (longest + 16) * self.plan.p))
        self.begin((self.tasks.count + self.per_chunk - 1) // self.per_chunk)

    def drain(self):
        self.draining = True
        self.begin(self.n_workers)

    cdef void take_in(
        self, Worker* worker, Bench* bench, Data* data, Py_ssize_t task, Py_ssize_t count
    ) noexcept nogil:
        cdef const Plan* plan = &self.plan
        cdef Panel* panel = &bench.panel
        cdef Moments moments
        assign(&worker.lanes, plan, &self.tasks, task, count)
        reset_census(&worker.census, plan, True)
        fetch(panel, &worker.lanes, plan, &worker.census, False, 0, worker.lanes.longest)
        self.describe(worker, data)
        prepare_weights(panel, &worker.scaling, plan)
        if plan.likelihood:
            prepare_response(bench, data, plan)
        else:
            moments = moments_of(panel, data)
            set_moments(data, &moments)
        run_hoisted(&bench.machine, panel.x, bench.hoisted, panel.ld, panel.rows)

    cdef void turn(self, Worker* worker) noexcept nogil:
        cdef Search* s = &worker.search
        cdef Bench* bench = &worker.bench
        set_parameters(bench, s, &self.rules)
        run_model(bench)
        reset_sums(bench, &self.plan)
        factor_block(bench, s, &self.family, &s.trial.factor, &s.judge, &self.plan)
        self.finish_turn(s, bench.tally, bench.norms)

    cdef void fill_lanes(self, Worker* worker, Py_ssize_t task, Py_ssize_t count) noexcept nogil:
        cdef Search* s = &worker.search
        cdef Py_ssize_t source, lane
        cdef Data data
        self.take_in(worker, &worker.waiting, &data, task, count)
        for source in range(count):
            while not any_lane(~s.live):
                self.turn(worker)
            lane = free_lane(s)
            admit(
                &worker.bench, &s.data, &worker.occupancy, lane, &worker.waiting, &data, source,
                s.live, &self.plan,
            )
            if self.can_start(s, lane):
                self.start_lanes(s, equal(lane_numbers(), splat(lane)))

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t number) noexcept nogil:
        cdef Worker* worker = self.workers + (chunk if self.draining else number)
        cdef Py_ssize_t task = chunk * self.per_chunk
        cdef Py_ssize_t stop = 0 if self.draining else min(task + self.per_chunk, self.tasks.count)
        while task < stop and not self.plan.across:
            self.fill_lanes(worker, task, min(W, stop - task))
            task += W
        while task < stop:
            self.take_in(worker, &worker.bench, &worker.search.data, task, 1)
            self.start_across(&worker.search)
            while any_lane(worker.search.live):
                self.turn(worker)
            task += 1
        while self.draining and any_lane(worker.search.live):
            self.turn(worker)


@cython.final
cdef class Tall(CurveJob):
    """One fit at a time, each pass over its rows shared among the threads.

    Call `reserve`, then for each task `start`, and run the job and `advance` until that is false.
    Without a program, set `columns` to the model's derivatives and value at `trial` before each
    pass but the first. The rows are cut into parts by their number alone.
    """

    cdef readonly Py_ssize_t n_parts
    cdef public const double[:, ::1] columns
    cdef Py_ssize_t per_part, passes
    cdef Part* parts

    def __cinit__(self, inputs, estimates, setup, listed, Py_ssize_t longest):
        self.plan.across = True
        self.spare = 2 * stacked_rows(self.plan.p, True)
        self.capacity = max(1, min((longest + W - 1) // W, max(64, 3 * self.spare)))
        self.n_parts = self.parts_for(longest)

    cdef Py_ssize_t parts_for(self, Py_ssize_t n) noexcept:
        cdef Py_ssize_t p = self.plan.p
        return min(MAX_PARTS, 1 + PARTS_BYTES // (sizeof(vec) * p * p), 1 + n * p // PART_VALUES)

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Part blank
        cdef Part* part
        cdef Py_ssize_t i
        CurveJob.lay_out(self, workers)
        self.parts = <Part*>take(arena, vectors_for(self.n_parts * sizeof(Part)))
        for i in range(self.n_parts):
            part = self.parts + i if arena.base else &blank
            lay_out_census(&part.census, arena, &self.plan)
            lay_out_factor(&part.factor, arena, self.plan.p)
            part.norms = take(arena, self.plan.p)

    def start(self, Py_ssize_t task):
        """Begin a task, and return its slot."""
        cdef Lanes* lanes = &self.workers.lanes
        cdef Py_ssize_t block = block_length(&self.workers.bench.panel), span
        assign(lanes, &self.plan, &self.tasks, task, 1)
        span = self.parts_for(lanes.longest) * block
        self.per_part, self.passes = block * max(1, (lanes.longest + span - 1) // span), 0
        self.begin((lanes.longest + self.per_part - 1) // self.per_part)
        return integers_of(&lanes.slot)[0]

    @property
    def trial(self):
        """The parameters, in the order of the columns."""
        cdef const vec* theta = self.workers.search.trial.theta
        return [first_lane(theta[j]) for j in range(self.rules.n_parameters)]

    cdef void visit(
        self, Bench* bench, Part* part, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef const Worker* lead = self.workers
        cdef Panel* panel = &bench.panel
        cdef Moments moments
        fetch(panel, &lead.lanes, &self.plan, NULL, lead.census.dirty, first, stop)
        prepare_weights(panel, &lead.scaling, &self.plan)
        if self.plan.likelihood:
            prepare_response(bench, &lead.search.data, &self.plan)
        elif self.passes == 1:
            moments = moments_of(panel, &lead.search.data)
            merge_moments(&part.moments, &moments)
        if self.tape:
            run_hoisted(&bench.machine, panel.x, bench.hoisted, panel.ld, panel.rows)
            run_model(bench)
        else:
            copy_model(panel, self.columns)
        factor_block(bench, &lead.search, &self.family, &part.factor, NULL, &self.plan)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t number) noexcept nogil:
        cdef const Worker* lead = self.workers
        cdef Bench* bench = &self.workers[number].bench
        cdef Part* part = self.parts + chunk
        cdef Py_ssize_t end, first = chunk * self.per_part, length = block_length(&bench.panel)
        cdef Py_ssize_t stop = min(first + self.per_part, lead.lanes.longest)
        reset_census(&part.census, &self.plan, True)
        part.factor.empty, part.moments = True, Moments(splat(0), splat(0), splat(0))
        bench.norms, bench.tally = part.norms, &part.tally
        reset_sums(bench, &self.plan)
        if self.passes and self.tape:
            set_parameters(bench, &lead.search, &self.rules)
        while first < stop:
            end = min(first + length, stop)
            if self.passes:
                self.visit(bench, part, first, end)
            else:
                fetch(&bench.panel, &lead.lanes, &self.plan, &part.census, False, first, end)
            first = end

    cdef void merge_parts(self, Worker* lead) noexcept nogil:
        cdef Search* s = &lead.search
        cdef Part* whole = self.parts
        cdef Panel* panel = &lead.bench.panel
        cdef Py_ssize_t i, j
        for i in range(1, self.n_chunks):
            merge_factors(&whole.factor, &whole.factor, &whole[i].factor, NULL, panel, &self.plan)
            merge_moments(&whole.moments, &whole[i].moments)
            merge_tally(&whole.tally, &whole[i].tally)
            for j in range(self.plan.p):
                whole.norms[j] += whole[i].norms[j]
        merge_factors(&s.trial.factor, &whole.factor, NULL, &s.judge, panel, &self.plan)
        if self.passes == 1:
            set_moments(&s.data, &whole.moments)

    def advance(self):
        """Finish a pass, and say whether there is another."""
        cdef Worker* lead = self.workers
        cdef Search* s = &lead.search
        cdef Py_ssize_t i
        if self.passes:
            self.merge_parts(lead)
            self.finish_turn(s, &self.parts.tally, self.parts.norms)
        else:
            reset_census(&lead.census, &self.plan, True)
            for i in range(self.n_chunks):
                merge_census(&lead.census, &self.parts[i].census, &self.plan)
            self.describe(lead, &s.data)
            self.start_across(s)
        self.passes += 1
        self.begin(self.n_chunks)
        return any_lane(s.live)
