# A curve's work on the rows: prepare a block, and factor the Jacobian and residual of a trial.
#
# The job's plan counts the residual among its p columns.

from libc.math cimport INFINITY

from fastfit._kernels.design cimport columns_of
from fastfit._kernels.estimates cimport OK
from fastfit._kernels.factor cimport Factor, Judge, factor_columns, stack
from fastfit._kernels.inputs cimport WEIGHT, Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.machine cimport Machine, Tape, lay_out_machine, run_rows, run_uniform
from fastfit._kernels.panel cimport Lanes, Panel, lay_out_panel, own_row, take
from fastfit._kernels.products cimport Columns
from fastfit._kernels.scaling cimport Scaling, choose_weight_scaling, standardise_weights
from fastfit._kernels.scan cimport Census, checksums_of, join_lanes
from fastfit._kernels.search cimport Data, Family, Rules, Search, Tally
from fastfit._kernels.simd cimport (
    W, any_lane, exponent, fill, fmadd, integers_of, lanes_of, nonzero, only, routine, scaled,
    splat, total, vabs, vec, vmax, vmin, vsqrt,
)
from fastfit._kernels.solver cimport first_status


cdef struct Bench:
    # A block of rows, and a model to run on it.
    Panel panel
    Machine machine
    vec* hoisted
    vec* norms  # each column's sum of magnitudes, while the search is measuring
    # For a likelihood: its tapes, their outputs and the sums of those.
    Machine opening, rows
    vec* terms
    Tally* tally


cdef struct Moments:
    # Of the scaled y.
    vec weight, mean, ss


cdef inline void lay_out_bench(
    Bench* bench, Arena* arena, const Plan* plan, const Tape* tape, const Family* family,
    Py_ssize_t capacity, Py_ssize_t spare,
) noexcept nogil:
    lay_out_panel(&bench.panel, arena, plan, capacity, spare)
    bench.norms = take(arena, plan.p)
    if tape:
        lay_out_machine(&bench.machine, arena, tape)
        bench.hoisted = take(arena, tape.n_hoisted * bench.panel.ld)
    if family.opening:
        lay_out_machine(&bench.opening, arena, family.opening)
        lay_out_machine(&bench.rows, arena, family.rows)
        bench.terms = take(arena, family.rows.n_outputs * bench.panel.ld)
        bench.tally = <Tally*>take(arena, sizeof(Tally) // sizeof(vec))


cdef inline void describe_data(
    Data* data, Scaling* scaling, Census* census, const Lanes* lanes, const Plan* plan,
    Py_ssize_t least_rows,
) noexcept nogil:
    """From the census of all the rows."""
    cdef vec reach
    if plan.across:
        join_lanes(census, plan, True)
    choose_weight_scaling(scaling, census, plan)
    reach = vmax(-census.low[plan.k], census.high[plan.k])
    data.n, data.status = census.count, first_status(census, plan, least_rows)
    data.y_exponent = vmin(vmax(only(nonzero(reach), exponent(reach)), splat(-1000)), splat(1000))
    data.w_exponent, data.largest = scaling.w_exponent, reach
    if plan.likelihood:
        data.y_exponent = splat(0)
    data.slot, data.checksum = lanes.slot, checksums_of(census, plan.across)


cdef inline void prepare_weights(
    Panel* panel, const Scaling* scaling, const Plan* plan
) noexcept nogil:
    """Give a scanned block a column of weights, and a finite y in every row."""
    cdef Py_ssize_t i
    standardise_weights(panel, scaling, plan)
    if panel.weight == panel.ones:
        fill(panel.w, panel.rows, 1)
    for i in range(panel.rows if panel.masked or plan.errors else 0):
        panel.y[i] = only(nonzero(panel.w[i]), panel.y[i])


cdef inline void merge_moments(Moments* moments, const Moments* part) noexcept nogil:
    cdef vec weight = moments.weight + part.weight, change = part.mean - moments.mean
    cdef vec share = only(nonzero(weight), part.weight / weight)
    moments.ss += part.ss + change * change * share * moments.weight
    moments.weight, moments.mean = weight, fmadd(change, share, moments.mean)


cdef inline Moments moments_of(const Panel* panel, const Data* data) noexcept nogil:
    cdef Py_ssize_t i
    cdef vec e, scale = scaled(splat(1), -data.y_exponent)
    cdef vec weight = splat(0), first = weight, left = weight, ss = weight, mean
    for i in range(panel.rows):
        weight += panel.w[i]
        first = fmadd(panel.w[i], panel.y[i] * scale, first)
    weight = total(weight, panel.across)
    mean = only(nonzero(weight), total(first, panel.across) / weight)
    for i in range(panel.rows):
        e = panel.y[i] * scale - mean
        left = fmadd(panel.w[i], e, left)
        ss = fmadd(panel.w[i] * e, e, ss)
    # Allow for the rounding of the mean.
    left = total(left, panel.across)
    e = only(nonzero(weight), left / weight)
    return Moments(weight, mean + e, vmax(total(ss, panel.across) - e * left, splat(0)))


cdef inline void set_moments(Data* data, const Moments* moments) noexcept nogil:
    data.yy = fmadd(moments.weight * moments.mean, moments.mean, moments.ss)
    data.tss = moments.ss


cdef inline void set_parameters(Bench* bench, const Search* s, const Rules* rules) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(rules.n_parameters):
        bench.machine.uniform[rules.order[j]] = s.trial.theta[j]
    run_uniform(&bench.machine)


cdef inline void run_model(Bench* bench) noexcept nogil:
    cdef Panel* panel = &bench.panel
    run_rows(&bench.machine, panel.x, bench.hoisted, panel.A, panel.ld, panel.rows)


cdef inline void copy_model(Panel* panel, const double[:, ::1] columns) noexcept nogil:
    """In place of `run_model`, read its columns for all the rows of one fit."""
    cdef Py_ssize_t i, j, lane, first
    for j in range(columns.shape[0]):
        fill(panel.A + j * panel.ld, panel.rows, 0)
        for lane in range(W):
            first = integers_of(&panel.place)[lane]
            for i in range(<int>lanes_of(&panel.begin)[lane], <int>lanes_of(&panel.end)[lane]):
                lanes_of(panel.A + j * panel.ld + i)[lane] = columns[j, first + i]


cdef inline void scale_columns(
    Bench* bench, const Search* s, Py_ssize_t p, const vec* working
) noexcept nogil:
    """Turn the model's values into residuals, unless there are working weights, which have theirs.

    An unused row may hold anything, and is zeroed.
    """
    cdef const Panel* panel = &bench.panel
    cdef Py_ssize_t i, j, rows = panel.rows
    cdef const vec* w = panel.w
    cdef const vec* y = panel.y
    cdef vec* column = panel.A + p * panel.ld
    cdef vec norm, scale = s.scale[p]
    for i in range(0 if working else rows):
        column[i] = only(nonzero(w[i]), (y[i] - column[i]) * scale)
    for i in range(0 if p else rows):  # with no other column, the factor would lose a NaN
        column[i] = vmin(column[i], splat(INFINITY))
    for j in range(p + 1 if any_lane(s.measuring & s.live) else 0):
        column, norm = panel.A + j * panel.ld, splat(0)
        for i in range(rows):
            scale = vsqrt(working[i]) if working else splat(1)
            norm += only(nonzero(w[i]), vabs(column[i]) * scale)
        bench.norms[j] += only(s.measuring, total(norm, panel.across))
    for j in range(p if panel.masked or any_lane(s.rescaled & s.live) else 0):
        column, scale = panel.A + j * panel.ld, s.scale[j]
        for i in range(rows):
            column[i] = only(nonzero(w[i]), column[i] * scale)


cdef inline routine factor_trial(
    Bench* bench, const Search* s, Factor* factor, const Judge* judge, const Plan* plan
) noexcept nogil:
    """Factor the block, which holds the model's columns. Without a judge, add it to the factor."""
    cdef Panel* panel = &bench.panel
    cdef Columns X = columns_of(panel, panel.A, plan.p)
    scale_columns(bench, s, plan.p - 1, NULL)
    if judge == NULL:
        stack(&X, panel.w, factor)
    factor_columns(factor, &X, panel.w, False, panel.A, panel.e_lo, judge)
