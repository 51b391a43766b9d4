"""The jobs of an additive model. See smoother.pxd for how the rows are laid out."""

from libc.math cimport exp
from libc.stdint cimport int64_t

from fastfit._kernels.backfit cimport System
from fastfit._kernels.job cimport FENCE_BYTES, Job, lift_fence, put_fence, stopping
from fastfit._kernels.local cimport (
    LOCAL_VECTORS, SIDE, Group, exchange, fit_group, group_variance, interpolate, take_group
)
from fastfit._kernels.neighbours cimport find_radius
from fastfit._kernels.panel cimport vectors_for
from fastfit._kernels.penalty cimport (
    CROSS_VALIDATION_VECTORS, Validation, least_score, match_trace
)
from fastfit._kernels.settle cimport Progress, begin, lay_out, normalise, resume, system_vectors
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, first_lane, lanes_of, less, mask, only, splat, vec, write_vec
)
from fastfit._kernels.smoother cimport (
    LINE_SIZE, N_GAINS, Points, Rows, Sides, dot, load, local_size, points_of, read_across,
    read_sides, rows_of, write_lane,
)
from fastfit._kernels.spline cimport (
    find_gains, gather_information, run_spline, spline_at, spline_variance, trace_beyond_line
)

LANES, LINE, GAINS, CELL_SIDE = W, LINE_SIZE, N_GAINS, SIDE

cdef enum:
    MOST_TERMS = 64
    LONG_ROWS = 1 << 14  # a pass over so many takes far longer than a look for Ctrl-C
    LONG_SYSTEM = 8192

MOST_SMOOTHS = MOST_TERMS


cdef class Term:
    """A term's rows, and some points."""

    cdef Rows rows
    cdef Points points
    cdef list arrays
    cdef Py_ssize_t longest, most_points, most_vertices

    def __init__(
        self, int degree, const int64_t[::1] starts, const int64_t[::1] order,
        const double[:, ::1] x, const double[::1] w, const double[:, ::1] line,
        double[:, ::1] gains, const int64_t[::1] point_starts, const double[:, ::1] points,
    ):
        self.arrays = [starts, order, x, w, line, gains, point_starts, points]
        self.rows = Rows(
            0, x.shape[0], x.shape[1], degree, &starts[0], &order[0], &x[0, 0], &w[0],
            &line[0, 0], &gains[0, 0],
        )
        self.points.starts, self.points.ld = &point_starts[0], points.shape[1]
        self.points.x = &points[0, 0]
        self.longest, self.most_points = largest_part(starts), largest_part(point_starts)

    def set_vertices(
        self, const int64_t[::1] starts, const double[:, ::1] vertex, const double[::1] radius,
        const int64_t[::1] anchor, double[:, ::1] coef, const int64_t[::1] node,
        const double[:, ::1] place, const double[:, ::1] nodes,
    ):
        cdef Points* points = &self.points
        self.arrays += [starts, vertex, radius, anchor, coef, node, place, nodes]
        points.vertex_starts, points.vertex_ld = &starts[0], vertex.shape[1]
        points.vertex, points.radius, points.anchor = &vertex[0, 0], &radius[0], &anchor[0]
        points.coef, points.node, points.place = &coef[0, 0], &node[0], &place[0, 0]
        points.nodes = &nodes[0, 0]
        self.most_vertices = largest_part(starts)


cdef Py_ssize_t largest_part(const int64_t[::1] starts) noexcept:
    cdef Py_ssize_t s, size = 0
    for s in range(starts.shape[0] - 1):
        size = max(size, starts[s + 1] - starts[s])
    return size


cdef class Tasks(Job):
    """Task t is for system tasks[t, 0], and for its items from tasks[t, 1] to tasks[t, 2]."""

    cdef const int64_t[:, ::1] tasks
    cdef const int64_t[::1] cuts
    cdef double[:, ::1] scratch
    cdef Term term
    cdef Py_ssize_t vectors

    @property
    def scratch_size(self):
        return (self.vectors + 1) * W + FENCE_BYTES // sizeof(double)

    def plan(self, const int64_t[:, ::1] tasks, const int64_t[::1] cuts, double[:, ::1] scratch):
        """A chunk is the tasks between two cuts. Each worker has a row of the scratch."""
        self.tasks, self.cuts, self.scratch = tasks, cuts, scratch
        self.begin(cuts.shape[0] - 1)

    cdef void run(self, Py_ssize_t chunk, Py_ssize_t worker) noexcept nogil:
        cdef Py_ssize_t t
        cdef size_t address = <size_t>&self.scratch[worker, 0]
        cdef vec* work = <vec*>(address + -address % sizeof(vec))
        put_fence(work + self.vectors)
        for t in range(self.cuts[chunk], self.cuts[chunk + 1]):
            self.do(self.tasks[t, 0], self.tasks[t, 1], self.tasks[t, 2], work)
        lift_fence(work + self.vectors)

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        pass


cdef class Penalties(Tasks):
    """Set each spline's gains, from log q or else from its trace beyond the line, and find both.

    With y, log q is that of the least cross-validation score, and `trace` is given as the
    residual degrees of freedom of a line. The search stays near any log q that is not NaN, and
    `known` is the least dispersion that the score may assume.
    """

    cdef double[::1] log_q, trace
    cdef const double[::1] most, y, known
    cdef bint by_trace, by_score

    def __init__(self, Term term, log_q, trace, most, bint by_trace, y=None, known=None):
        self.term, self.log_q, self.trace, self.most, self.y = term, log_q, trace, most, y
        self.by_trace, self.by_score, self.known = by_trace, y is not None, known
        self.vectors = self.by_score * CROSS_VALIDATION_VECTORS * term.longest

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows = rows_of(&self.term.rows, s)
        cdef Validation job = Validation(&rows, work, self.trace[s], 0, work + rows.n)
        cdef Py_ssize_t i
        cdef vec trace
        if self.by_score:
            for i in range(rows.n):
                work[i] = splat(self.y[rows.starts[s] + i])
            job.known = self.known[s] * job.free
            self.log_q[s] = least_score(&job, self.most[s], self.log_q[s])
        if self.by_trace:
            self.log_q[s] = match_trace(&rows, self.trace[s], self.most[s], self.log_q[s])
        else:
            trace_beyond_line(&rows, splat(exp(self.log_q[s])), &trace)
            self.trace[s] = first_lane(trace)
        find_gains(&rows, splat(exp(self.log_q[s])), <vec*>rows.gains, True)


cdef class SplineVariances(Tasks):
    cdef const double[::1] log_q
    cdef double[::1] out

    def __init__(self, Term term, log_q, out):
        self.term, self.log_q, self.out = term, log_q, out
        self.vectors = vectors_for(8 * term.longest * sizeof(double))

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows = rows_of(&self.term.rows, s)
        cdef double* left = lanes_of(work)
        cdef vec q = splat(exp(self.log_q[s]))
        cdef Py_ssize_t i
        gather_information(&rows, q, left, left + 4 * rows.n)
        for i in range(self.term.points.starts[s], self.term.points.starts[s + 1]):
            self.out[i] = spline_variance(&rows, q, left, left + 4 * rows.n, self.term.points.x[i])


cdef class Radii(Tasks):
    """The items are columns of x."""

    cdef const double[:, ::1] x
    cdef const double[::1] neighbours
    cdef double[::1] radius
    cdef int64_t[::1] anchor

    def __init__(self, Term term, x, neighbours, radius, anchor):
        self.term, self.x, self.neighbours, self.radius = term, x, neighbours, radius
        self.anchor, self.vectors = anchor, vectors_for(term.longest * sizeof(double))

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows = rows_of(&self.term.rows, s)
        cdef Py_ssize_t v
        for v in range(first, stop):
            self.radius[v] = find_radius(
                &rows, &self.x[0, v], self.x.shape[1], self.neighbours[s], &self.anchor[v],
                lanes_of(work),
            )
            if rows.n > LONG_ROWS and stopping():
                return


cdef class LocalFits(Tasks):
    """The items are up to W vertices. `out` gets their own shares and, given room, variances."""

    cdef double[:, ::1] out

    def __init__(self, Term term, out):
        self.term, self.out, self.vectors = term, out, LOCAL_VECTORS

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows = rows_of(&self.term.rows, s)
        cdef Points points = points_of(&self.term.points, &rows, s)
        cdef Py_ssize_t j, v, p = local_size(rows.d, rows.degree)
        cdef Group group
        cdef vec found[2]
        take_group(&group, &rows, &points, first - points.vertex_starts[s], False)
        fit_group(&group, &rows, found, work)
        if self.out.shape[0] > 1:
            found[1] = group_variance(&group, &rows)
        for v in range(first, stop):
            for j in range(p):
                self.term.points.coef[v * p + j] = lanes_of(group.coef + j)[v - first]
            for j in range(self.out.shape[0]):
                self.out[j, v] = lanes_of(found + j)[v - first]


cdef class Values(Tasks):
    """The smooths at the points, of up to W right-hand sides: at the rows, or at the vertices."""

    cdef const double[::1] y
    cdef const int64_t[::1] start, out_start
    cdef double[::1] out
    cdef bint at_vertices

    def __init__(self, Term term, y, start, out, out_start, bint at_vertices=False):
        self.term, self.y, self.start, self.out, self.out_start = term, y, start, out, out_start
        self.at_vertices = at_vertices
        self.vectors = 2 * term.longest + max(term.longest, term.most_vertices) + term.most_points

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows = rows_of(&self.term.rows, s)
        cdef Points points = points_of(&self.term.points, &rows, s)
        cdef Sides sides = Sides(&self.start[first], stop - first)
        cdef vec* f = work + points.n
        cdef vec* slope = f + rows.n
        cdef vec* spare = slope + rows.n
        cdef Py_ssize_t i
        read_sides(spare, &self.y[0], sides, points.n_vertices if self.at_vertices else rows.n)
        if rows.degree:
            if not self.at_vertices:
                for i in range(rows.n):
                    f[i] = spare[rows.order[i]]
                exchange(&rows, &points, f, spare, True, sides.count == 1)
            interpolate(&points, rows.d, spare, work)
        else:
            run_spline(&rows, <vec*>rows.gains, True, spare, f, slope, False)
            for i in range(points.n):
                work[i] = spline_at(&rows, f, slope, points.x[i])
        for i in range(sides.count if points.n else 0):
            write_lane(&self.out[self.out_start[first + i]], work, i, W, 1, points.n)


cdef class Backfits(Tasks):
    """For up to W right-hand sides of y: what the smooths leave of it, in its place.

    `parts` and `lines` are filled unless they are None. `sweeps` is negative at the limit.
    """

    cdef Rows rows[MOST_TERMS]
    cdef Points points[MOST_TERMS]
    cdef list terms
    cdef System model
    cdef const double[::1] w
    cdef const int64_t[::1] start
    cdef double[::1] y
    cdef double[:, ::1] parts
    cdef double[:, :, ::1] lines
    cdef int64_t[::1] sweeps
    cdef double tolerance, most_sweeps
    cdef Py_ssize_t spare
    cdef readonly Py_ssize_t across_from  # the rows of a system whose tasks have one side each
    cdef bint whole

    def __init__(
        self, list terms, w, y, start, parts, lines, sweeps, bint adjoint, double tolerance,
        double most_sweeps,
    ):
        cdef Py_ssize_t j, n, m = len(terms)
        self.terms, self.w, self.y, self.start, self.sweeps = terms, w, y, start, sweeps
        self.parts, self.lines, self.whole = parts, lines, parts is not None
        self.tolerance, self.most_sweeps, self.across_from = tolerance, most_sweeps, LONG_SYSTEM
        for j in range(m):
            self.term = terms[j]
            self.rows[j], self.points[j] = self.term.rows, self.term.points
            self.spare = max(self.spare, self.term.most_vertices)
            if self.term.rows.degree:
                self.across_from = self.term.longest + 1
        self.model.m, self.model.adjoint, n = m, adjoint, self.term.longest
        self.vectors = max(
            system_vectors(m, min(n, self.across_from - 1), self.spare),
            system_vectors(m, n // W + 1, self.spare) + n // W + 1,
        )

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Rows rows[MOST_TERMS]
        cdef Points points[MOST_TERMS]
        cdef System system = self.model
        cdef Progress now
        cdef Py_ssize_t j, n
        cdef mask met, leaving
        cdef vec unit, before = splat(0)
        for j in range(system.m):
            rows[j] = rows_of(self.rows + j, s)
            points[j] = points_of(self.points + j, rows + j, s)
        system.rows, system.points, system.w = rows, points, <vec*>&self.w[rows[0].starts[s]]
        system.n = n = rows[0].n
        system.across, system.lone = n >= self.across_from, stop - first == 1
        if system.across:
            system.n = (n + W - 1) // W
            read_across(work, &self.w[rows[0].starts[s]], n)
            system.w = work
            lay_out(&system, &now, self.spare, work + system.n)
            read_across(system.y, &self.y[self.start[first]], n)
        else:
            lay_out(&system, &now, self.spare, work)
            read_sides(system.y, &self.y[0], Sides(&self.start[first], stop - first), n)
        unit = normalise(&system)
        begin(&system, &now, self.tolerance)
        while True:
            met = at_most(now.length, now.limit)
            leaving = now.active & (
                met | ~less(now.sweeps, splat(self.most_sweeps)) | ~less(before, now.sweeps)
            )
            self.write(&system, first, stop, only(leaving, unit), only(met, now.sweeps), now.sweeps)
            now.active &= ~leaving
            if not any_lane(now.active) or stopping():
                return
            before = now.sweeps
            resume(&system, &now, self.most_sweeps)

    cdef void write(
        self, const System* s, Py_ssize_t first, Py_ssize_t stop, vec unit, vec met, vec sweeps
    ) noexcept nogil:
        """The lanes whose unit is not zero."""
        cdef Py_ssize_t j, k, lane, at, n = s.rows[0].n, step = 1 if s.across else W
        cdef double factor
        for k in range(first, stop):
            lane, at = k - first, self.start[k]
            factor = lanes_of(&unit)[lane]
            if not factor:
                continue
            self.sweeps[k] = <int64_t>(2 * lanes_of(&met)[lane] - lanes_of(&sweeps)[lane])
            write_lane(&self.y[at], s.rest, lane, step, factor, n)
            for j in range(s.m if self.whole else 0):
                write_lane(&self.parts[j, at], s.parts + j * s.n, lane, step, factor, n)
                write_lane(
                    &self.lines[j, k, 0], s.lines + j * LINE_SIZE, lane, W, factor, LINE_SIZE
                )


cdef class Products(Tasks):
    """Each right-hand side's weighted products with its system's columns."""

    cdef const double[:, ::1] columns
    cdef const double[::1] w, y
    cdef const int64_t[::1] starts, start
    cdef double[:, ::1] out

    def __init__(self, columns, w, starts, y, start, out):
        self.columns, self.w, self.starts, self.y, self.start = columns, w, starts, y, start
        self.out = out

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Py_ssize_t j, k, row = self.starts[s], n = self.starts[s + 1] - row
        for k in range(first, stop):
            for j in range(self.columns.shape[0]):
                self.out[k, j] = dot(&self.columns[j, row], &self.w[row], &self.y[self.start[k]], n)


cdef class Combinations(Tasks):
    """Add a combination of its system's columns to each right-hand side."""

    cdef const double[:, ::1] columns, coef
    cdef const int64_t[::1] starts, start
    cdef double[::1] y

    def __init__(self, columns, starts, coef, y, start):
        self.columns, self.starts, self.coef, self.y, self.start = columns, starts, coef, y, start

    cdef void do(self, Py_ssize_t s, Py_ssize_t first, Py_ssize_t stop, vec* work) noexcept nogil:
        cdef Py_ssize_t i, j, k, row = self.starts[s], n = self.starts[s + 1] - row
        cdef const double* column
        cdef double* y
        cdef vec factor
        for k in range(first, stop if n else first):
            for j in range(self.columns.shape[0]):
                column, y = &self.columns[j, row], &self.y[self.start[k]]
                factor = splat(self.coef[k, j])
                for i in range(n // W):
                    write_vec(y + i * W, load(y + i * W) + factor * load(column + i * W))
                for i in range(n // W * W, n):
                    y[i] += self.coef[k, j] * column[i]
