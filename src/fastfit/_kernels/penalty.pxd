# The choice of a spline's penalty, by its trace or by generalized cross-validation.
#
# Both searches are in t = log q, and try four values at a time, in the lanes.

from libc.math cimport INFINITY, exp, fabs, isnan, log

from fastfit._kernels.job cimport stopping
from fastfit._kernels.simd cimport W, fmadd, lanes_of, routine, splat, vec
from fastfit._kernels.smoother cimport N_GAINS, Rows
from fastfit._kernels.spline cimport find_gains, run_spline, trace_beyond_line


cdef enum:
    TRIALS = 4
    LEAST_T = -80
    MOST_T = 230  # the spline interpolates, and q squared is still in range
    CROSS_VALIDATION_VECTORS = N_GAINS + 3  # of scratch, for each row


cdef inline vec trials(double middle, double spacing, Py_ssize_t first) noexcept nogil:
    cdef vec q = splat(0)
    cdef Py_ssize_t lane
    for lane in range(W):
        lanes_of(&q)[lane] = exp(middle + spacing * (min(first + lane, TRIALS - 1) - 1.5))
    return q


cdef inline void take_lanes(double* to, vec values, Py_ssize_t first) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(min(<Py_ssize_t>W, TRIALS - first)):
        to[first + lane] = lanes_of(&values)[lane]


cdef inline double even_guess(const Rows* rows, double trace) noexcept nogil:
    """The t that gives about this trace beyond the line, if the rows are evenly spread."""
    return 4 * log(2.83 * (trace + 1)) - log(rows.n) - 3 * log(rows.x[rows.n - 1] - rows.x[0])


cdef inline double odds(double trace, double most) noexcept nogil:
    """Nearly linear in t, at both ends of its range."""
    return log(max(trace, 1e-300) / max(most - trace, 1e-300))


cdef inline double inverse_cubic(const double* miss) noexcept nogil:
    """The place among the trials, from 0 to 3, at which the miss is zero."""
    cdef Py_ssize_t i, j
    cdef double place = 0, term
    for i in range(TRIALS):
        term = i
        for j in range(TRIALS):
            term *= miss[j] / (miss[j] - miss[i]) if j != i else 1
        place += term
    return place


cdef inline double match_trace(
    const Rows* rows, double trace, double most, double t
) noexcept nogil:
    """The t for this trace beyond the line, of at most `most`, from a guess or from NaN."""
    cdef double miss[TRIALS]
    cdef double low = LEAST_T, high = MOST_T, spacing = 0.02, place, step
    cdef Py_ssize_t i, below, turn
    cdef vec found
    if trace <= 0 or trace >= most:
        return -INFINITY if trace <= 0 else MOST_T
    if isnan(t):
        t, spacing = even_guess(rows, trace), 0.4
    for turn in range(60):
        if stopping():
            break
        i = below = 0
        while i < TRIALS:
            trace_beyond_line(rows, trials(t, spacing, i), &found)
            take_lanes(miss, found, i)
            i += W
        for i in range(TRIALS):
            miss[i] = odds(miss[i], most) - odds(trace, most)
            below += miss[i] < 0
        low = max(low, t + spacing * (below - 2.5)) if below else low
        high = min(high, t + spacing * (below - 1.5)) if below < TRIALS else high
        if 0 < below < TRIALS:
            place = inverse_cubic(miss)
            if not below - 1 <= place <= below:
                place = below - 0.5
            t += spacing * (place - 1.5)
            if spacing < 2e-3:
                break
            spacing = 1e-3 if spacing < 0.5 else spacing / 8
        else:
            i = TRIALS - 1 if below else 0
            step = -miss[i] / min(max((miss[3] - miss[0]) / (3 * spacing), 0.02), 1.0)
            t += spacing * (i - 1.5) + step
            spacing = min(max(fabs(step) / 8, 1e-3), 4.0)
        # Clusters of x give the trace plateaus, on which only bisection makes progress.
        if turn > 5 or not low <= t <= high:
            t, spacing = (low + high) / 2, (high - low) / 5
            if spacing < 1e-9:
                break
    return t


cdef struct Validation:
    const Rows* rows
    const vec* y  # the same in every lane
    double free  # the residual degrees of freedom if this term were a line
    double known  # the sum of squares that a known dispersion implies, or 0
    vec* scratch


cdef inline routine cross_validate(
    const Validation* job, double t, double spacing, double* scores, double* traces
) noexcept nogil:
    cdef const Rows* rows = job.rows
    cdef vec* f = job.scratch + N_GAINS * rows.n
    cdef Py_ssize_t i, first = 0
    cdef vec q, rss, e, trace
    cdef double left
    while first < TRIALS:
        q, rss = trials(t, spacing, first), splat(0)
        trace_beyond_line(rows, q, &trace)
        find_gains(rows, q, job.scratch, False)
        run_spline(rows, job.scratch, False, job.y, f, f + rows.n, False)
        for i in range(rows.n):
            e = job.y[rows.order[i]] - f[i]
            rss = fmadd(splat(rows.w[i]) * e, e, rss)
        take_lanes(scores, rss, first)
        take_lanes(traces, trace, first)
        first += W
    for i in range(TRIALS):
        # Continued so, the score ranks fits as the unbiased risk at the known dispersion does.
        if scores[i] < job.known:
            scores[i] = job.known * exp(scores[i] / job.known - 1)
        # Near interpolation it is a ratio of two vanishing numbers, and says little.
        left = job.free - traces[i]
        scores[i] = scores[i] / (left * left) if left > 0.1 * job.free else INFINITY


cdef inline double least_score(const Validation* job, double most, double near) noexcept nogil:
    """A grid from the line to interpolation, then ever finer ones about the best point.

    Unless `near` is NaN, it takes the place of that point.
    """
    cdef double scores[TRIALS]
    cdef double traces[TRIALS]
    cdef double spacing = 1, t = even_guess(job.rows, 0) - 10, best = t, least = INFINITY, bend
    cdef Py_ssize_t i, at = 0, _turn
    if not isnan(near):
        best, t = max(near, t - 1.5), MOST_T
    while t < MOST_T:
        if stopping():
            return best
        cross_validate(job, t, spacing, scores, traces)
        for i in range(TRIALS):
            if scores[i] < least:
                least, best = scores[i], t + spacing * (i - 1.5)
        if scores[TRIALS - 1] == INFINITY or not traces[TRIALS - 1] < 0.99 * most:
            break
        t += TRIALS * spacing
    for _turn in range(5):
        if stopping():
            return best
        t, spacing = best, 0.4 * spacing
        cross_validate(job, t, spacing, scores, traces)
        at = 0
        for i in range(1, TRIALS):
            at = i if scores[i] < scores[at] else at
        best = t + spacing * (at - 1.5)
    i = min(max(at, 1), 2)
    bend = scores[i - 1] - 2 * scores[i] + scores[i + 1]
    if 0 < bend < INFINITY and fabs(scores[i - 1] - scores[i + 1]) < 4 * bend:
        return t + spacing * (i - 1.5 + 0.5 * (scores[i - 1] - scores[i + 1]) / bend)
    return best
