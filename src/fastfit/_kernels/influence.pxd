# Leverages and leave-one-out figures of a finished fit, in one more pass over its rows.
#
#   Z = X V                  orthogonal columns, with squared lengths d
#   h = w sum_j Z_j^2 / d_j  the leverage
#   e                        the residual, and r = sqrt(w) e
#   s^2, s_i^2               the residual variance, and that of the fit without the row
#
# 1 - h and s_i^2 are differences. The few rows in which one cancels are marked for a refit.

from libc.math cimport M_LN2, NAN, log

from fastfit._kernels.design cimport columns_of, fetch_during
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.measures cimport (
    CATCHER, COOKS_DISTANCE, COVRATIO, DELETED, DFBETAS, DFFITS, DOMINANT, LEVERAGE, LOG_WEIGHT,
    NEAR_ONE, PRESS, REPLICATE_KEY, RESIDUAL_VARIANCE, STANDARDIZED, STUDENTIZED_EXTERNAL,
    STUDENTIZED_INTERNAL, WEIGHTED_RESIDUAL, Wanted,
)
from fastfit._kernels.panel cimport Panel, block_length, fetch_ahead
from fastfit._kernels.passes cimport fetch_block, misfit, residuals
from fastfit._kernels.products cimport Columns, to_fetch
from fastfit._kernels.refine cimport response_size
from fastfit._kernels.simd cimport (
    W, any_lane, choose, entry, every_lane, exponent, fill, fmadd, lanes_of, less, mask, mix,
    nearest, nonzero, only, routine, scaled, splat, total, unequal, vec, vsqrt,
)
from fastfit._kernels.state cimport DIAGNOSE, Fit, Sums
from fastfit._kernels.store cimport mark_row, store, store_rows


cdef extern from *:
    """
    /* A difference this much smaller than its terms has lost five digits. */
    #define CANCELLED 0x1p-16
    /* A squared residual this small, beside the response's, could be what refinement left. */
    #define UNREFINED 0x1p-160
    """
    const double CANCELLED, UNREFINED


cdef struct Diagnosis:
    # A worker's columns.
    vec* Z  # p of them
    vec* h
    vec* inverse  # 1 / (1 - h), or NaN at a leverage of 1
    vec* deleted_ratio  # s_i^2 / s^2
    vec* value
    bint h_kept  # Z, h and inverse are those of a shared design
    # Of the fits in hand, in scaled units.
    vec variance, variance_exponent  # s^2 / w is variance / weight, times 2 to this
    vec precision, df, noise, least_square


cdef inline const vec* inverse_lengths(const Fit* fit, const Plan* plan) noexcept nogil:
    return fit.factor.inverse_d if plan.preset else fit.S_weight


cdef inline void project_rows(
    const Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan, Py_ssize_t i, int height,
    bint compact, bint keep,
) noexcept nogil:
    """h / w for these rows, from two columns of Z at a time. With `keep`, store those."""
    cdef vec first[4]
    cdef vec second[4]
    cdef vec h[4]
    cdef Py_ssize_t j, m, t, p = plan.p, ld = panel.ld
    cdef const vec* X = panel.X + i
    cdef const vec* V = fit.judge.V
    cdef const vec* inverse = inverse_lengths(fit, plan)
    for t in range(height):
        h[t] = X[t] * inverse[0] * X[t] if p & 1 else splat(0)
        if keep:
            work.Z[i + t] = X[t]
    j = p & 1
    while j < p:
        for t in range(height):
            first[t] = X[j * ld + t]
            second[t] = fmadd(first[t], entry(V, (j + 1) * p + j, compact), X[(j + 1) * ld + t])
        for m in range(j):
            for t in range(height):
                first[t] = fmadd(X[m * ld + t], entry(V, j * p + m, compact), first[t])
                second[t] = fmadd(X[m * ld + t], entry(V, (j + 1) * p + m, compact), second[t])
        for t in range(height):
            h[t] = fmadd(first[t] * inverse[j], first[t], h[t])
            h[t] = fmadd(second[t] * inverse[j + 1], second[t], h[t])
        for t in range(height if keep else 0):
            work.Z[j * ld + i + t], work.Z[(j + 1) * ld + i + t] = first[t], second[t]
        j += 2
    for t in range(height):
        work.h[i + t] = h[t]


cdef inline void project(
    Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan, bint compact, bint keep
) noexcept nogil:
    cdef Py_ssize_t i, t, rows = panel.rows
    cdef Columns X = columns_of(panel, panel.X, plan.p)
    fetch_during(&X, panel, plan, 1, 0)
    for i in range(rows >> 2):
        for t in range(4):
            fetch_ahead(to_fetch(&X, 0), 4 * i + t)
        project_rows(panel, fit, work, plan, 4 * i, 4, compact, keep)
    for i in range(rows & ~3, rows):
        project_rows(panel, fit, work, plan, i, 1, compact, keep)


cdef inline void project_ill(
    Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan
) noexcept nogil:
    """In ill-conditioned lanes, form Z in double-double and apply the polish."""
    cdef Py_ssize_t i, j, m, p = plan.p, ld = panel.ld
    cdef vec* Z = work.Z
    cdef vec factor
    for j in range(p):
        fill(work.value, panel.rows, 0)
        misfit(panel, fit, plan, fit.judge.V + j * p, j + 1, work.value, work.value)
        for i in range(panel.rows):
            Z[j * ld + i] = choose(fit.ill, work.value[i], Z[j * ld + i])
    for j in range(p - 1, 0, -1):
        for m in range(j):
            factor = only(fit.ill, fit.V2[j * p + m])
            for i in range(panel.rows):
                Z[j * ld + i] = fmadd(Z[m * ld + i], factor, Z[j * ld + i])
    fill(work.value, panel.rows, 0)
    for j in range(p):
        for i in range(panel.rows):
            work.value[i] = fmadd(Z[j * ld + i] * fit.S_weight[j], Z[j * ld + i], work.value[i])
    for i in range(panel.rows):
        work.h[i] = choose(fit.ill, work.value[i], work.h[i])


cdef inline routine find_leverages(
    Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan, bint with_z
) noexcept nogil:
    cdef Py_ssize_t i, rows = panel.rows
    cdef vec h, one = splat(1), noise = work.noise
    cdef bint ill = not plan.preset and any_lane(fit.ill & fit.valid)
    cdef mask free
    if plan.preset:
        project(panel, fit, work, plan, True, True)
    elif with_z or ill:
        project(panel, fit, work, plan, False, True)
    else:
        project(panel, fit, work, plan, False, False)
    if ill:
        project_ill(panel, fit, work, plan)
    for i in range(rows):
        h = work.h[i] * panel.weight[i]
        free = less(noise, one - h)
        work.h[i] = choose(free, h, one)
        work.inverse[i] = one / choose(free, one - h, splat(NAN))


cdef inline mask is_near_one(
    const Panel* panel, const Diagnosis* work, Py_ssize_t i
) noexcept nogil:
    """If h rounds to 1, only a residual shows that it is not exactly 1."""
    cdef vec h = work.h[i], square = panel.weight[i] * panel.e_hi[i] * panel.e_hi[i]
    return less(splat(1 - CANCELLED), h) & (less(h, splat(1)) | less(work.least_square, square))


cdef inline void mark_leverages(
    const Panel* panel, const Fit* fit, const Diagnosis* work, const Plan* plan,
    unsigned char* marks,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef mask near = every_lane(False)
    for i in range(panel.rows):
        near |= less(splat(1 - CANCELLED), work.h[i])
    for i in range(panel.rows if any_lane(near & fit.valid) else 0):
        near = fit.valid & is_near_one(panel, work, i)
        if any_lane(near):
            mark_row(panel, &fit.lanes, plan, i, near, NEAR_ONE, marks)


cdef inline void find_deleted_ratios(
    const Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan, unsigned char* marks
) noexcept nogil:
    cdef Py_ssize_t i
    cdef mask dominant, eligible = fit.valid & less(splat(1), work.df)
    cdef vec share, inverse_rss = splat(1) / fit.rss
    cdef vec factor = choose(less(splat(1), work.df), work.df / (work.df - splat(1)), splat(NAN))
    for i in range(panel.rows):
        share = panel.weight[i] * panel.e_hi[i] * panel.e_hi[i] * work.inverse[i] * inverse_rss
        dominant = eligible & less(splat(1) - share, splat(CANCELLED) * share * work.inverse[i])
        # The share of the rss that stays. Below its rounding, the other rows fit exactly.
        share = only(~less(splat(1) - share, work.noise * work.inverse[i]), splat(1) - share)
        work.deleted_ratio[i] = splat(1) if plan.errors else share * factor
        if any_lane(dominant) and marks != NULL and not plan.errors:
            work.deleted_ratio[i] = choose(dominant, splat(1), work.deleted_ratio[i])
            dominant &= ~is_near_one(panel, work, i)
            mark_row(panel, &fit.lanes, plan, i, dominant, DOMINANT, marks)


cdef inline vec to_the_rank(vec base, vec rank) noexcept nogil:
    cdef vec half, power = splat(1)
    while any_lane(less(splat(0), rank)):
        half = nearest(splat(0.5) * rank - splat(0.25))
        power = choose(unequal(rank, half + half), power * base, power)
        base, rank = base * base, half
    return power


cdef inline vec measure_of(
    int measure, const Panel* panel, const Fit* fit, const Diagnosis* work, Py_ssize_t i
) noexcept nogil:
    cdef vec w = panel.weight[i], e = -panel.e_hi[i], h = work.h[i], inverse = work.inverse[i]
    cdef vec y_exponent = fit.scaling.y.exponent, precision = work.precision
    if measure == LEVERAGE:
        return h
    if measure == COOKS_DISTANCE:
        return (w * e * inverse) * (e * inverse) * h * (precision / fit.rank)
    if measure == RESIDUAL_VARIANCE:
        return scaled(work.variance * (splat(1) - h) / w, work.variance_exponent)
    if measure == STANDARDIZED:
        return e * vsqrt(w * precision)
    if measure == STUDENTIZED_INTERNAL:
        return e * vsqrt(w * precision * inverse)
    if measure == STUDENTIZED_EXTERNAL:
        return e * vsqrt(w * precision * inverse / work.deleted_ratio[i])
    if measure == DELETED:
        return scaled(e * inverse, y_exponent)
    if measure == DFFITS:
        return e * inverse * vsqrt(w * precision * h / work.deleted_ratio[i])
    if measure == COVRATIO:
        return to_the_rank(work.deleted_ratio[i], only(fit.valid, fit.rank)) * inverse
    if measure == WEIGHTED_RESIDUAL:
        return scaled(e * vsqrt(w), y_exponent + fit.scaling.w_exponent)
    return scaled(vsqrt(w), fit.scaling.w_exponent)


cdef inline void fill_measure(
    int measure, const Panel* panel, const Fit* whole, const Diagnosis* columns
) noexcept nogil:
    # Copies tell the compiler that the loop cannot change them.
    cdef Diagnosis work = columns[0]
    cdef Fit fit
    cdef Py_ssize_t i
    fit.valid, fit.rank, fit.scaling = whole.valid, whole.rank, whole.scaling
    for i in range(panel.rows):
        work.value[i] = choose(
            fit.valid & nonzero(panel.weight[i]), measure_of(measure, panel, &fit, &work, i),
            splat(NAN),
        )


cdef inline void fill_key(const Panel* panel, Diagnosis* work, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t i, j
    fill(work.value, panel.rows, 0)
    for j in range(k):
        for i in range(panel.rows):
            # Adding zero makes -0 and 0 the same.
            work.value[i] = mix(work.value[i], panel.x[j * panel.ld + i] + splat(0))


cdef inline void fill_change(
    int measure, Py_ssize_t j, const Panel* panel, const Fit* fit, Diagnosis* work,
    const Plan* plan,
) noexcept nogil:
    """Column j of the catcher matrix W X inv(X'WX), or of DFBETAS."""
    cdef Py_ssize_t i, m, p = plan.p
    cdef mask kept = fit.valid & nonzero(fit.factor.inverse_d[j])
    cdef vec factor, value
    fill(work.value, panel.rows, 0)
    for m in range(j, p):
        if plan.preset:
            factor = entry(fit.judge.V, m * p + j, True) if j else entry(fit.S, m, True)
        else:
            factor = fit.S[m * p + j]
        factor *= inverse_lengths(fit, plan)[m]
        for i in range(panel.rows):
            work.value[i] = fmadd(work.Z[m * panel.ld + i], factor, work.value[i])
    factor = work.precision / fit.variance[j]
    for i in range(panel.rows):
        value = work.value[i] * panel.weight[i]
        if measure == CATCHER:
            value = scaled(value, -fit.scaling.exponent[j])
        else:
            value *= -panel.e_hi[i] * work.inverse[i] * vsqrt(factor / work.deleted_ratio[i])
        work.value[i] = choose(kept & nonzero(panel.weight[i]), value, splat(NAN))


cdef inline void add_totals(
    const Panel* panel, const Diagnosis* work, Sums* sums, const Wanted* wanted
) noexcept nogil:
    """PRESS goes in the rss, the sum of log w in the tss, and the count of its terms in yy."""
    cdef Py_ssize_t i
    cdef vec deleted, e, one = splat(1), press = splat(0), exponents = press, product = one
    cdef vec count = press
    cdef mask used
    if wanted.out[PRESS]:
        for i in range(panel.rows):
            deleted = panel.e_hi[i] * work.inverse[i]
            used = nonzero(panel.weight[i])
            if wanted.marks:
                used &= ~is_near_one(panel, work, i)
            press += only(used, panel.weight[i] * deleted * deleted)
        sums.rss += total(press, panel.across)
    if wanted.out[LOG_WEIGHT]:
        for i in range(panel.rows):
            used = less(splat(2.0 ** -1020), panel.weight[i])
            product *= choose(used, panel.weight[i], one)
            count += only(used, one)
            e = exponent(product) - one
            exponents, product = exponents + e, scaled(product, -e)
        for i in range(W):
            lanes_of(&product)[i] = log(lanes_of(&product)[i])
        sums.tss += total(fmadd(exponents, splat(M_LN2), product), panel.across)
        sums.yy_hi += total(count, panel.across)


cdef inline routine write_measures(
    Panel* panel, const Fit* fit, Diagnosis* work, const Plan* plan, const Wanted* wanted
) noexcept nogil:
    cdef int measure
    cdef Py_ssize_t j
    cdef double* out
    if (
        wanted.out[STUDENTIZED_EXTERNAL] or wanted.out[DFFITS] or wanted.out[COVRATIO]
        or wanted.out[DFBETAS]
    ):
        find_deleted_ratios(panel, fit, work, plan, wanted.marks)
    for measure in range(PRESS):
        out = wanted.out[measure]
        if out == NULL:
            continue
        for j in range(plan.p if measure >= DFBETAS else 1):
            # The two that are asked for most get loops of their own.
            if measure == LEVERAGE:
                fill_measure(LEVERAGE, panel, fit, work)
            elif measure == COOKS_DISTANCE:
                fill_measure(COOKS_DISTANCE, panel, fit, work)
            elif measure < REPLICATE_KEY:
                fill_measure(measure, panel, fit, work)
            elif measure == REPLICATE_KEY:
                fill_key(panel, work, plan.k)
            else:
                fill_change(measure, j, panel, fit, work, plan)
            store_rows(panel, &fit.lanes, plan, work.value, out + j * wanted.plane)


cdef inline void begin_diagnosis(Fit* fit, const Plan* plan) noexcept nogil:
    fit.stage = DIAGNOSE
    if plan.linearised:
        # The residuals stay as they are, also where a bound or a limit stopped their fit short.
        fill(fit.b_hi, plan.p, 0)
        fill(fit.b_lo, plan.p, 0)
        fit.rss = only(less(fit.rank, fit.n), fit.tss)


cdef inline routine diagnose(
    Panel* panel, const Fit* fit, Diagnosis* work, Sums* sums, const Plan* plan,
    const Wanted* wanted, Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    """Write the wanted measures of rows `first` to `stop`, and leave their totals in the sums."""
    cdef Py_ssize_t i, length = block_length(panel)
    cdef vec e = fit.scaling.y.exponent + fit.scaling.w_exponent
    cdef mask inexact = nonzero(fit.rss)
    work.df = fit.n - fit.rank
    if plan.errors:
        work.variance, work.variance_exponent = splat(1), splat(-2) * fit.scaling.w_exponent
        work.precision = scaled(splat(1), e + e)
    else:
        work.variance, work.variance_exponent = fit.rss / work.df, splat(2) * fit.scaling.y.exponent
        work.precision = splat(1) / work.variance
    work.least_square = splat(UNREFINED) * response_size(fit)
    # The rounding of h grows with the condition number, up to where the polish sets in.
    work.noise = fit.condition
    if not plan.preset:
        work.noise = choose(fit.ill, splat(64) * fit.rank, fit.condition)
    work.noise = splat(2.0 ** -48) * vsqrt(work.noise)
    sums.rss = sums.tss = sums.yy_hi = splat(0)
    while first < stop:
        fetch_block(panel, fit, sums, plan, first, min(first + length, stop))
        if not work.h_kept:
            find_leverages(panel, fit, work, plan, wanted.out[DFBETAS] or wanted.out[CATCHER])
            work.h_kept = fit.kept and any_lane(fit.valid)
        residuals(panel, fit, plan)
        if any_lane(~inexact):
            for i in range(panel.rows):
                panel.e_hi[i] = only(inexact, panel.e_hi[i])
        if wanted.marks:
            mark_leverages(panel, fit, work, plan, wanted.marks)
        write_measures(panel, fit, work, plan, wanted)
        add_totals(panel, work, sums, wanted)
        first += length


cdef inline void store_totals(
    const Fit* fit, const Sums* sums, const Wanted* wanted
) noexcept nogil:
    cdef vec e = fit.scaling.y.exponent + fit.scaling.w_exponent
    cdef vec log_weight = sums.tss + splat(2 * M_LN2) * fit.n * fit.scaling.w_exponent
    if wanted.out[PRESS]:
        store(wanted.out[PRESS], 1, 0, &fit.lanes, fit.valid, scaled(sums.rss, e + e))
    if wanted.out[LOG_WEIGHT]:
        # A weight that has underflowed beside the largest has no logarithm left.
        log_weight = choose(unequal(sums.yy_hi, fit.n), splat(NAN), log_weight)
        store(wanted.out[LOG_WEIGHT], 1, 0, &fit.lanes, fit.valid, log_weight)
