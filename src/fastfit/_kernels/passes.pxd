# The work of each stage of the solver on the rows.
#
# `visit` forms a stage's sums over a stretch of rows. Unless the fit is resident it only reads
# the Fit, so threads can share one.

from fastfit._kernels.compensated cimport add_finer
from fastfit._kernels.design cimport columns_of, design_of, fetch_during
from fastfit._kernels.factor cimport Factor, Judge, factor_columns, stack
from fastfit._kernels.gram cimport add_gram, count_tiles, join_gram
from fastfit._kernels.inputs cimport OFFSET, Plan
from fastfit._kernels.load cimport load
from fastfit._kernels.moments cimport form_moments, standardises_y
from fastfit._kernels.panel cimport Panel, aim, block_length
from fastfit._kernels.products cimport (
    Columns, add_dots, add_exact_dots, add_finer_dots, add_small_terms, exact_misfit
)
from fastfit._kernels.refine cimport weigh
from fastfit._kernels.rule cimport MOST_OUTPUTS
from fastfit._kernels.scaling cimport (
    standardise_design, standardise_response, standardise_weights
)
from fastfit._kernels.scan cimport merge_census, rescan, reset_census, scan, survey_inputs
from fastfit._kernels.simd cimport any_lane, fill, nonzero, only, routine, splat, vec, vmax
from fastfit._kernels.state cimport (
    DONE, FACTOR, FINISH_POLISH, GRAM, MEASURE, OPEN, POLISH, REFINE, SCAN, Fit, Stage, Sums
)


cdef inline void factor_block(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    cdef bint polishing = fit.stage == POLISH or fit.stage == FINISH_POLISH
    cdef Columns X = columns_of(panel, panel.A if polishing else panel.X, plan.p)
    cdef Factor* factor = &sums.factor
    cdef const Judge* judge = NULL
    cdef const vec* weight = panel.weight
    cdef vec* work = panel.A
    fetch_during(&X, panel, plan, plan.p - 1, 0)
    if not plan.resident:
        # The block is not needed again, so it is factored in place.
        if weight == panel.ones:
            fill(panel.w, panel.rows, 1)
        weight, work = panel.w, <vec*>X.values
        stack(&X, panel.w, factor)
    elif not polishing:
        factor, judge = <Factor*>&fit.factor, &fit.judge
    factor_columns(
        factor, &X, weight, plan.intercept and plan.resident and not polishing, work, panel.e_lo,
        judge,
    )
    if not plan.resident:
        fill(panel.ones + panel.rows, X.rows - panel.rows, 1)


cdef inline void merge_factors(
    Factor* factor, const Factor* first, const Factor* second, const Judge* judge, Panel* panel,
    const Plan* plan,
) noexcept nogil:
    cdef Columns X = columns_of(panel, panel.A, plan.p)
    X.rows = 0
    stack(&X, panel.w, first)
    if second:
        stack(&X, panel.w, second)
    factor_columns(factor, &X, panel.w, False, panel.A, panel.e_lo, judge)


cdef inline void misfit(
    Panel* panel, const Fit* fit, const Plan* plan, const vec* b, Py_ssize_t count, const vec* y,
    vec* e_hi,
) noexcept nogil:
    """(e_hi, panel.e_lo) = X b - y, over the first `count` columns."""
    cdef Columns X = design_of(panel, fit, plan, False)
    X.count = count
    fetch_during(&X, panel, plan, 1, 0)
    exact_misfit(&X, plan.intercept, b, y, e_hi, panel.e_lo)
    if plan.powers:
        X = design_of(panel, fit, plan, True)
        X.count = count
        add_small_terms(&X, b, e_hi, panel.e_lo)


cdef inline void precondition_block(
    Panel* panel, const Fit* fit, const Plan* plan
) noexcept nogil:
    """A = X V, without the aliased columns."""
    cdef Py_ssize_t i, j
    cdef vec* column
    for j in range(plan.p):
        column = panel.A + j * panel.ld
        fill(column, panel.rows, 0)
        misfit(panel, fit, plan, fit.judge.V + j * plan.p, j + 1, column, column)
        for i in range(panel.rows):
            column[i] = only(nonzero(fit.factor.inverse_d[j]), column[i])


cdef inline void project_block(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    """Add X'W y to the sums."""
    cdef Columns X = design_of(panel, fit, plan, False)
    cdef const vec* weighted = panel.y
    cdef Py_ssize_t i
    if panel.weight != panel.ones:
        for i in range(panel.rows):
            panel.e_hi[i] = panel.weight[i] * panel.y[i]
        weighted = panel.e_hi
    fetch_during(&X, panel, plan, 1, 2)
    add_dots(&X, weighted, sums.g_hi)


cdef inline routine gram_block(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    """Add X'WX and X'W y to the sums."""
    cdef Columns X = design_of(panel, fit, plan, False)
    cdef bint weighted = panel.weight != panel.ones or X.compact
    fetch_during(&X, panel, plan, count_tiles(plan.p), 0 if plan.recalled else 2)
    add_gram(&X, &panel.begin, panel.weight if weighted else NULL, sums.factor.U)
    if not plan.recalled:
        project_block(panel, fit, sums, plan)


cdef inline void residuals(Panel* panel, const Fit* fit, const Plan* plan) noexcept nogil:
    """e = X b - y, with every low part."""
    cdef Columns X
    cdef vec minus_one = splat(-1)
    misfit(panel, fit, plan, fit.b_hi, plan.p, panel.y, panel.e_hi)
    if plan.present[OFFSET]:
        X = columns_of(panel, panel.y_lo, 1)
        add_small_terms(&X, &minus_one, panel.e_hi, panel.e_lo)
    if fit.corrections:
        X = design_of(panel, fit, plan, False)
        fetch_during(&X, panel, plan, 1, 0)
        add_small_terms(&X, fit.b_lo, panel.e_hi, panel.e_lo)


cdef inline routine refine_block(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    """Add X'W (X b - y) and the sums of squares to the sums."""
    cdef Columns X = design_of(panel, fit, plan, False), small
    cdef vec size
    residuals(panel, fit, plan)
    weigh(panel, sums, fit.mean, plan.present[OFFSET], &size)
    fetch_during(&X, panel, plan, 1, 0)
    if any_lane(fit.active & ~fit.ill):
        add_exact_dots(&X, panel.e_hi, panel.e_lo, size, ~fit.ill, sums.g_hi, sums.g_lo)
    if any_lane(fit.active & fit.ill):
        add_finer_dots(
            &X, panel.e_hi, panel.e_lo, size, fit.ill, sums.g_hi, sums.g_lo, sums.g_tail
        )
    if plan.powers:
        small = design_of(panel, fit, plan, True)
        add_dots(&small, panel.e_hi, sums.g_lo)


cdef inline Stage first_sums(const Plan* plan) noexcept nogil:
    """The stage that follows the scan."""
    return GRAM if plan.by_gram else FACTOR


cdef inline void fetch_block(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """Have these rows in the panel: scanned in the first stage, standardised in the others."""
    cdef bint overlap
    if fit.stage == SCAN or not plan.resident:
        aim(panel, &fit.lanes, plan, first, stop)
        overlap = plan.resident or (GRAM <= fit.stage <= FACTOR and not fit.factored)
        load(panel, &fit.lanes, plan, not fit.kept, overlap and not plan.preset)
        if fit.stage == SCAN:
            scan(panel, &sums.census, plan, not fit.kept)
            return
        if plan.resumed:
            survey_inputs(panel, &sums.census, plan, True)
        rescan(panel, plan, fit.dirty)
    if fit.stage == first_sums(plan) or fit.stage == OPEN or not plan.resident:
        if not standardises_y(plan):
            standardise_response(panel, &fit.scaling, plan)
        if not fit.kept:
            standardise_design(panel, &fit.scaling, plan)
            standardise_weights(panel, &fit.scaling, plan)


cdef inline void reset_sums(Sums* sums, const Fit* fit, const Plan* plan) noexcept nogil:
    if fit.stage == SCAN:
        reset_census(&sums.census, plan, not fit.kept)
        return
    sums.factor.empty = True
    if fit.stage > DONE:
        fill(sums.tally, MOST_OUTPUTS, 0)
        sums.largest = sums.moved = sums.against = splat(0)
    if fit.stage == GRAM:
        fill(sums.factor.U, plan.p * plan.p, 0)
    if fit.stage != POLISH:
        sums.rss = sums.tss = sums.yy_hi = sums.yy_lo = splat(0)
        fill(sums.g_hi, plan.p, 0)
        fill(sums.g_lo, plan.p, 0)
        fill(sums.g_tail, plan.p, 0)


cdef inline bint is_factoring(const Fit* fit) noexcept nogil:
    if fit.stage > DONE:
        return fit.stage != MEASURE
    return fit.stage == POLISH or (fit.stage == FACTOR and not fit.factored)


cdef inline void visit(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """Form the stage's sums over rows `first` to `stop`."""
    cdef Py_ssize_t length = block_length(panel)
    reset_sums(sums, fit, plan)
    while first < stop:
        fetch_block(panel, fit, sums, plan, first, min(first + length, stop))
        if fit.stage == GRAM:
            gram_block(panel, fit, sums, plan)
        elif fit.stage == FACTOR and plan.by_moments:
            form_moments(panel, fit, sums, plan)
        elif fit.stage == FACTOR and not plan.recalled:
            project_block(panel, fit, sums, plan)
        elif fit.stage == POLISH:
            precondition_block(panel, fit, plan)
        elif fit.stage == REFINE:
            refine_block(panel, fit, sums, plan)
        if is_factoring(fit):
            factor_block(panel, fit, sums, plan)
        first += length
    if fit.stage == GRAM and plan.across:
        join_gram(sums.factor.U, plan.p)


cdef inline void merge_sums(
    Sums* sums, const Sums* part, Panel* panel, const Fit* fit, const Plan* plan
) noexcept nogil:
    cdef Py_ssize_t j
    if fit.stage == SCAN:
        merge_census(&sums.census, &part.census, plan)
        return
    if fit.stage > DONE:
        for j in range(MOST_OUTPUTS):
            sums.tally[j] += part.tally[j]
        sums.largest = vmax(part.largest, sums.largest)
        sums.moved += part.moved
        sums.against += part.against
    if fit.stage != POLISH:
        sums.rss += part.rss
        sums.tss += part.tss
        for j in range(plan.p):
            add_finer(
                sums.g_hi + j, sums.g_lo + j, sums.g_tail + j, part.g_hi[j], part.g_lo[j],
                part.g_tail[j],
            )
    for j in range(plan.p * plan.p if fit.stage == GRAM else 0):
        sums.factor.U[j] += part.factor.U[j]
    if is_factoring(fit):
        merge_factors(&sums.factor, &sums.factor, &part.factor, NULL, panel, plan)
