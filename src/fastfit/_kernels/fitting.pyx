"""The jobs that run the least-squares core. Compiled once for each instruction set."""

cimport cython
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from fastfit._kernels.borrowing cimport lay_out_borrower, solve_borrowed
from fastfit._kernels.covariance cimport set_condition
from fastfit._kernels.driver cimport (
    Orders, Solver, export_rows, lay_out_diagnosis, next_stage, visit_rows
)
from fastfit._kernels.estimates cimport NO_DETAILS, Estimates
from fastfit._kernels.factor cimport ARITHMETIC_NOISE, VALUE_NOISE
from fastfit._kernels.influence cimport begin_diagnosis, diagnose
from fastfit._kernels.inputs cimport Inputs, Plan, Tasks
from fastfit._kernels.job cimport Arena, Job
from fastfit._kernels.lending cimport Loan, lay_out_loan, lend
from fastfit._kernels.line cimport is_line
from fastfit._kernels.measures cimport N_MEASURES, Wanted
from fastfit._kernels.panel cimport assign, block_length, lay_out_panel, take, vectors_for
from fastfit._kernels.passes cimport merge_sums
from fastfit._kernels.recall cimport Known
from fastfit._kernels.relay cimport Ferry, cargo_size, carry_state, carry_sums
from fastfit._kernels.request cimport Entries
from fastfit._kernels.rule cimport LIKELIHOOD, lay_out_loop, read_rule
from fastfit._kernels.scaling cimport Scaling
from fastfit._kernels.scan cimport reset_census
from fastfit._kernels.serve cimport most_bytes, serve
from fastfit._kernels.simd cimport W, first_lane, splat, vec
from fastfit._kernels.state cimport DIAGNOSE, DONE, SCAN, Fit, Sums, lay_out_fit, lay_out_sums
from fastfit._kernels.task cimport (
    count_deferred, finish_diagnosis, merge_parts, panel_rows, solve_assigned, spare_rows
)

from fastfit._kernels.estimates import empty_block

LANES = W
ARITHMETIC_TOLERANCE, VALUE_TOLERANCE = ARITHMETIC_NOISE, VALUE_NOISE

cdef Entries entries
entries.most_bytes = most_bytes
entries.serve = serve
ENTRIES = PyCapsule_New(&entries, NULL, NULL)  # for fastfit.capi

cdef enum:
    CHUNK_VALUES = 1 << 15  # enough work to make claiming a chunk negligible
    CHUNK_PANELS = 4  # their pixels share cache lines
    LENT_BLOCK = 512
    MAX_PARTS = 256
    PARTS_BYTES = 16 << 20


@cython.final
cdef class Finished:
    """A tall fit as its job left it, with the memory that it points to."""

    cdef const Fit* fit
    cdef void* block

    def __dealloc__(self):
        free(self.block)


@cython.final
cdef class Preset:
    """A factor that was made elsewhere, for the standardised design.

    Undoing the shifts changes only the first row of V, to `first_row`.
    """

    cdef const double[::1, :] V
    cdef const double[::1] first_row, inverse_d, variance
    cdef double condition

    def __init__(self, V, first_row, inverse_d, variance, condition):
        self.V, self.first_row, self.inverse_d, self.variance = V, first_row, inverse_d, variance
        self.condition = condition

    cdef void install(self, Fit* fit) noexcept:
        cdef Py_ssize_t j, rank = 0
        fit.judge.V, fit.S = <vec*>&self.V[0, 0], <vec*>&self.first_row[0]
        for j in range(self.inverse_d.shape[0]):
            fit.factor.inverse_d[j] = splat(self.inverse_d[j])
            fit.variance[j] = splat(self.variance[j])
            rank += self.inverse_d[j] != 0
        fit.rank = splat(rank)
        set_condition(fit, splat(self.condition))


cdef class FitJob(Job):
    """The tasks of a problem, and a solver for each worker."""

    cdef Inputs inputs
    cdef Estimates estimates
    cdef const int64_t[::1] listed
    cdef Preset preset
    cdef Plan plan
    cdef Tasks tasks
    cdef list measures
    cdef Wanted wanted
    cdef Orders orders
    cdef object recalled, loss
    cdef Py_ssize_t capacity, spare
    cdef readonly Py_ssize_t n_parts, deferred
    cdef Loan* loan
    cdef Solver* solvers
    cdef Sums* parts

    @property
    def n_tasks(self):
        return self.tasks.count

    def measure(self, list arrays):
        """Also fill these arrays, as in measures.pxd and then the marks. None is not wanted."""
        cdef double[::1] flat
        cdef unsigned char[::1] marks
        cdef Py_ssize_t measure
        self.measures = arrays
        self.wanted.plane = self.plan.n_outer * self.plan.n_rows
        for measure in range(0 if arrays is None else N_MEASURES):
            if arrays[measure] is not None and arrays[measure].size:
                flat = arrays[measure]
                self.wanted.out[measure] = &flat[0]
        if arrays is not None and arrays[N_MEASURES] is not None and arrays[N_MEASURES].size:
            marks = arrays[N_MEASURES]
            self.wanted.marks = &marks[0]

    def reweigh(self, loss):
        """Minimise this in place of the squares. Call it before `recall`."""
        read_rule(&self.orders.rule, loss)
        self.loss, self.plan.reweighted = loss, True
        self.plan.likelihood = self.orders.rule.kind == LIKELIHOOD
        self.plan.sharing = self.plan.by_moments = self.plan.by_gram = False

    def recall(
        self, const double[:, ::1] coef, const double[:, ::1] model, const double[::1] sigma,
        const double[::1] r2,
    ):
        """Take the estimates from these, by slot. Unless reweighted, store only the checksums."""
        if not is_line(&self.plan):  # which is solved in the loop that factors it
            self.recalled = coef, model, sigma, r2
            self.orders.known = Known(&coef[0, 0], &model[0, 0], &sigma[0], &r2[0])
            self.plan.recalled, self.plan.by_moments = True, False

    cdef int describe(
        self, Inputs inputs, Estimates estimates, listed, Py_ssize_t longest, bint across,
        bint resident, bint preset,
    ) except -1:
        cdef Plan* plan = &self.plan
        self.inputs, self.estimates, self.listed = inputs, estimates, listed
        self.tasks = inputs.tasks(self.listed)
        plan[0] = inputs.plan
        self.orders.plan, self.orders.slots = plan, &estimates.slots
        self.orders.rule.longest = longest
        plan.across, plan.resident, plan.preset = across, resident, preset
        plan.sharing = plan.shared and listed is None
        plan.by_moments = is_line(plan) or (resident and plan.sharing and not preset)
        plan.by_gram = not (plan.by_moments or plan.sharing or preset)
        self.capacity, self.spare = panel_rows(plan, longest), spare_rows(plan)
        return 0

    cdef void lay_out(self, Py_ssize_t workers) noexcept:
        cdef Arena* arena = &self.arena
        cdef Solver blank
        cdef Solver* s
        cdef Py_ssize_t i, width = 1 if self.plan.across else W
        self.solvers = <Solver*>take(arena, vectors_for(workers * sizeof(Solver)))
        self.parts = <Sums*>take(arena, vectors_for(self.n_parts * sizeof(Sums)))
        for i in range(workers):
            s = self.solvers + i if arena.base else &blank
            lay_out_panel(&s.panel, arena, &self.plan, self.capacity, self.spare)
            lay_out_fit(&s.fit, arena, &self.plan)
            lay_out_sums(&s.sums, arena, &self.plan)
            if self.measures is not None:
                lay_out_diagnosis(s, arena, self.plan.p)
            if self.plan.reweighted:
                lay_out_loop(
                    &s.loop, arena, &self.orders.rule, &self.plan, s.panel.ld,
                    0 if i and self.n_parts else self.orders.rule.longest * width + 1,
                )
            if self.loan:
                lay_out_borrower(s, arena, &self.plan, self.loan)
            take(arena, 16)  # keeps the workers off each other's cache lines
            if arena.base and self.preset is not None:
                self.preset.install(&s.fit)
        for i in range(self.n_parts):
            lay_out_sums(self.parts + i if arena.base else &blank.sums, arena, &self.plan)


@cython.final
cdef class Batch(FitJob):
    """Fits that one thread does from start to end, W at a time or one across the lanes."""

    cdef Py_ssize_t per_chunk
    cdef readonly Py_ssize_t heft  # of a chunk, in ordinary chunks
    cdef object loan_block

    def __cinit__(
        self, Inputs inputs not None, Estimates estimates not None, listed, Py_ssize_t longest,
        bint across, bint resident, Preset preset=None,
    ):
        self.describe(inputs, estimates, listed, longest, across, resident, preset is not None)
        self.preset = preset
        self.cut(1 if across else W, longest + 16, inputs.plan.p + 1)

    cdef void cut(self, Py_ssize_t width, Py_ssize_t rows, Py_ssize_t columns) noexcept:
        cdef bint few = width == 1 or self.tasks.count < 16 * CHUNK_PANELS * width
        cdef Py_ssize_t panels = CHUNK_VALUES // (width * rows * columns)
        self.per_chunk = width * max(1 if few else CHUNK_PANELS, panels)
        self.heft = max(1, self.per_chunk * rows * columns // CHUNK_VALUES)
        self.begin((self.tasks.count + self.per_chunk - 1) // self.per_chunk)

    def borrow(self, Py_ssize_t most_rows):
        """Prepare the design once for all fits. If that fails, return false; the job is spent."""
        cdef Arena arena = Arena(NULL, 0, NULL)
        cdef double[::1] block
        cdef bint sound
        lay_out_loan(&arena, &self.plan)
        block = self.loan_block = empty_block(arena.used // sizeof(double) + W)
        arena.base, arena.used = <char*>&block[0] + -<size_t>&block[0] % sizeof(vec), 0
        self.loan = lay_out_loan(&arena, &self.plan)
        with nogil:
            sound = lend(self.loan, &self.plan)
        self.plan.resident = self.plan.n_rows <= most_rows
        self.capacity, self.spare = self.plan.n_rows if self.plan.resident else LENT_BLOCK, 0
        self.cut(W, self.plan.n_rows + 16, self.plan.p // 2 + 1)
        return sound

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef const Plan* plan = &self.plan
        cdef Solver* s = self.solvers + worker
        cdef Py_ssize_t task = chunk * self.per_chunk, width = 1 if plan.across else W
        cdef Py_ssize_t stop = min(task + self.per_chunk, self.tasks.count)
        while task < stop:
            assign(&s.fit.lanes, plan, &self.tasks, task, min(width, stop - task))
            if self.loan:
                solve_borrowed(s, self.loan, &self.orders)
            else:
                solve_assigned(s, &self.orders, NULL if self.measures is None else &self.wanted)
            count_deferred(&s.fit, &self.deferred)
            task += width


@cython.final
cdef class Tall(FitJob):
    """One fit at a time, each pass over its rows shared among the threads.

    Call `reserve`, then for each task `start`, and run the job and `advance` until that is false.
    The rows are cut into parts by their number alone, and the parts merged in order.
    """

    cdef Py_ssize_t per_part

    def __cinit__(
        self, Inputs inputs not None, Estimates estimates not None, listed, Py_ssize_t longest,
        bint preset=False,
    ):
        self.describe(inputs, estimates, listed, longest, True, False, preset)
        self.n_parts = self.parts_for(longest)

    cdef Py_ssize_t parts_for(self, Py_ssize_t n) noexcept:
        cdef Py_ssize_t p = self.plan.p
        cdef Py_ssize_t part_bytes = sizeof(vec) * p * (5 if self.plan.preset else p + 7)
        return min(MAX_PARTS, 1 + PARTS_BYTES // part_bytes, 1 + n * (p + 1) // CHUNK_VALUES)

    def start(self, Py_ssize_t task):
        cdef Fit* fit = &self.solvers.fit
        cdef Py_ssize_t block = block_length(&self.solvers.panel), n, span
        assign(&fit.lanes, &self.plan, &self.tasks, task, 1)
        fit.stage, n = SCAN, fit.lanes.longest
        span = self.parts_for(n) * block
        self.per_part = block * max(1, (n + span - 1) // span)
        self.begin((n + self.per_part - 1) // self.per_part)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef const Fit* fit = &self.solvers.fit
        cdef Solver* s = self.solvers + worker
        cdef Sums* part = self.parts + chunk
        cdef Py_ssize_t first = chunk * self.per_part
        cdef Py_ssize_t stop = min(first + self.per_part, fit.lanes.longest)
        if fit.stage == DIAGNOSE:
            reset_census(&part.census, &self.plan, True)
            diagnose(&s.panel, fit, &s.diagnosis, part, &self.plan, &self.wanted, first, stop)
        else:
            visit_rows(s, self.solvers, part, &self.orders, first, stop)

    def finished_fit(self):
        """Give up the last fit, for another job to resume. This one is then spent."""
        cdef Finished finished = Finished.__new__(Finished)
        finished.fit, finished.block, self.arena.block = &self.solvers.fit, self.arena.block, NULL
        self.cancel()
        return finished

    def resume(self, Finished finished not None):
        """After `start`, go straight to the measures."""
        self.recalled, self.solvers.fit, self.plan.resumed = finished, finished.fit[0], True
        self.solvers.fit.stage = DIAGNOSE

    def advance(self):
        """Finish a pass, and say whether there is another."""
        cdef Solver* s = self.solvers
        self.begin(self.n_chunks)
        if s.fit.stage == DIAGNOSE:
            finish_diagnosis(s, self.parts, self.n_chunks, &self.orders, &self.wanted)
            return False
        with nogil:
            merge_parts(s, self.parts, self.n_chunks, &self.plan)
            next_stage(s, &self.orders)
        if s.fit.stage == DONE:
            count_deferred(&s.fit, &self.deferred)
            # Until its factor is adopted, a wide fit has nothing to diagnose with.
            if self.measures is not None and (self.preset is not None or not self.plan.preset):
                begin_diagnosis(&s.fit, &self.plan)
        return s.fit.stage != DONE

    # Rows that lie in other processes have jobs of their own there. See relay.pxd.

    cdef Ferry ferry(self, const double[::1] cargo, bint outward) except *:
        if cargo.shape[0] != cargo_size(&self.plan):
            raise ValueError("The state or the sums belong to another model.")
        return Ferry(<double*>&cargo[0], outward)

    def export_state(self):
        cargo = empty_block(cargo_size(&self.plan))
        cdef Ferry ferry = self.ferry(cargo, True)
        carry_state(&ferry, self.solvers, &self.plan)
        return cargo

    def import_state(self, cargo):
        """After `start`, make the pass that the job which exported this is at."""
        cdef Ferry ferry = self.ferry(cargo, False)
        carry_state(&ferry, self.solvers, &self.plan)

    def total(self, list others):
        """The sums of the pass just made, or else of these others. They become the only part."""
        cdef Solver* s = self.solvers
        cdef Ferry ferry
        merge_parts(s, self.parts, self.n_chunks if others is None else 0, &self.plan)
        for cargo in others or ():
            ferry = self.ferry(cargo, False)
            carry_sums(&ferry, self.parts, &s.fit, &self.plan)
            merge_sums(&s.sums, self.parts, &s.panel, &s.fit, &self.plan)
        cargo = empty_block(cargo_size(&self.plan))
        ferry = self.ferry(cargo, True)
        carry_sums(&ferry, &s.sums, &s.fit, &self.plan)
        ferry = self.ferry(cargo, False)
        carry_sums(&ferry, self.parts, &s.fit, &self.plan)
        self.begin(1)
        return cargo

    # A design too wide for the panel's factor is exported after the scan, and its factor adopted.

    @property
    def block_length(self):
        return block_length(&self.solvers.panel)

    @property
    def scaling(self):
        """Each column's shift in scaled units and its exponent, and the weights' exponent."""
        cdef const Scaling* scaling = &self.solvers.fit.scaling
        return (
            [first_lane(scaling.origin[j]) for j in range(self.plan.p)],
            [int(first_lane(scaling.exponent[j])) for j in range(self.plan.p)],
            int(first_lane(scaling.w_exponent)),
        )

    def export(self, Py_ssize_t first, double[::1, :] out):
        """Fill `out`, whole blocks tall and zeroed, with sqrt(W) X from row `first` on."""
        with nogil:
            export_rows(self.solvers, &self.plan, first, out)

    def adopt(self, Preset preset not None):
        self.preset = preset
        preset.install(&self.solvers.fit)


def fit_at_once(Inputs inputs not None, Py_ssize_t n):
    """The estimates of one resident fit, with no more ceremony than it needs."""
    cdef Estimates estimates = Estimates.__new__(Estimates, inputs, NO_DETAILS)
    cdef Batch job = Batch.__new__(Batch, inputs, estimates, None, n, True, True)
    job.reserve(1)
    with nogil:
        job.run(0, 0)
    return estimates
