# A short cut to the first correction, for straight lines and for many responses on one design.
#
# The gradient X'W (X b - y) is also G b - m, with G = X'WX and m = X'Wy. Where G is tiny or
# formed once, a fit costs one product in double-double and the residuals would cost two. The
# rounding of m is that of y and not of the residuals, which matters if the design is
# ill-conditioned or the fit nearly exact. Its bound goes to `correct`, and such fits carry on
# from the rows.

from fastfit._kernels.compensated cimport add, add_anchored, add_product, multiply
from fastfit._kernels.design cimport columns_of, design_of
from fastfit._kernels.inputs cimport OFFSET, WEIGHT, Plan
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.products cimport Columns, add_dots, add_exact_dots
from fastfit._kernels.refine cimport correct
from fastfit._kernels.scaling cimport used
from fastfit._kernels.simd cimport (
    every_lane, fmadd, nonzero, only, product_minus, routine, splat, total, vabs, vec
)
from fastfit._kernels.state cimport Fit, Sums


cdef struct Weighted:
    const vec* hi
    const vec* lo  # may be NULL


cdef inline Weighted weighted(Panel* panel, const vec* hi, const vec* lo) noexcept nogil:
    """A column times the weights."""
    cdef Py_ssize_t i
    cdef vec w
    if panel.weight == panel.ones:
        return Weighted(hi, lo)
    for i in range(panel.rows):
        w = panel.weight[i]
        panel.e_hi[i] = w * hi[i]
        panel.e_lo[i] = fmadd(w, lo[i] if lo else splat(0), product_minus(w, hi[i], w * hi[i]))
    return Weighted(panel.e_hi, panel.e_lo)


cdef inline void add_moments(
    const Columns* X, const Columns* X_lo, Weighted v, vec n, vec* hi, vec* lo
) noexcept nogil:
    # No weight or standardised value exceeds 1.
    add_exact_dots(X, v.hi, v.lo, n, every_lane(True), hi, lo)
    if X_lo:
        add_dots(X_lo, v.hi, lo)


cdef inline routine form_gram(
    Panel* panel, const Plan* plan, vec n, vec* hi, vec* lo
) noexcept nogil:
    """Add the block's X'WX to the lower triangle of (hi, lo), for a fit of n rows."""
    cdef Py_ssize_t j, p = plan.p
    cdef Columns X = columns_of(panel, panel.X, p), X_lo = columns_of(panel, panel.X_lo, p)
    cdef Weighted v
    for j in range(p):
        v = weighted(
            panel, panel.X + j * panel.ld, panel.X_lo + j * panel.ld if plan.powers else NULL
        )
        X.count = X_lo.count = j + 1
        add_moments(&X, &X_lo if plan.powers else NULL, v, n, hi + j * p, lo + j * p)


cdef inline bint standardises_y(const Plan* plan) noexcept nogil:
    """Whether forming the moments standardises the response on the way."""
    return plan.by_moments and not plan.present[WEIGHT] and not plan.present[OFFSET]


cdef inline void sum_squares(Panel* panel, const Fit* fit, Sums* sums, bint masked) noexcept nogil:
    """Standardise y and form y'y, in four sums so that none waits for its last term."""
    cdef vec high[4]
    cdef vec low[4]
    cdef vec* y = panel.y
    cdef const vec* w = panel.w
    cdef vec v, anchor = splat(4) * fit.n, shift = fit.scaling.y.shift, scale = fit.scaling.y.scale
    cdef Py_ssize_t i, t, rows = panel.rows
    for t in range(4):
        high[t], low[t] = anchor, splat(0)
    for i in range(rows >> 2):
        for t in range(4):
            y[4 * i + t] = v = used(w, 4 * i + t, (y[4 * i + t] - shift) * scale, masked)
            low[t] += add_anchored(high + t, v, v)
    for i in range(rows & ~3, rows):
        y[i] = v = used(w, i, (y[i] - shift) * scale, masked)
        low[0] += add_anchored(high, v, v)
    for t in range(4):
        sums.yy_hi += total(high[t] - anchor, panel.across)
        sums.yy_lo += total(low[t], panel.across)


cdef inline routine form_moments(
    Panel* panel, const Fit* fit, Sums* sums, const Plan* plan
) noexcept nogil:
    """Add to m, which is in the gradient's place, and to y'Wy."""
    cdef bint with_lo = plan.present[OFFSET]
    cdef Columns y = columns_of(panel, panel.y, 1), y_lo = columns_of(panel, panel.y_lo, 1)
    cdef Weighted v = Weighted(panel.y, NULL)
    cdef Columns X = design_of(panel, fit, plan, False), X_lo = design_of(panel, fit, plan, True)
    if not standardises_y(plan):
        v = weighted(panel, panel.y, panel.y_lo if with_lo else NULL)
        add_moments(&y, &y_lo if with_lo else NULL, v, fit.n, &sums.yy_hi, &sums.yy_lo)
    elif panel.masked:
        sum_squares(panel, fit, sums, True)
    else:
        sum_squares(panel, fit, sums, False)
    X.upcoming, X.n_upcoming = panel.upcoming + plan.k, 1
    add_moments(&X, &X_lo if plan.powers else NULL, v, fit.n, sums.g_hi, sums.g_lo)


cdef inline void correct_by_moments(Fit* fit, Sums* sums, const Plan* plan, vec n) noexcept nogil:
    """Given the moments, which are sums of at most n terms."""
    cdef Py_ssize_t i, j, at, p = plan.p
    cdef const vec* b = fit.b_hi
    cdef vec hi, lo, anchor, noise, size = splat(1)
    cdef vec rss_hi = sums.yy_hi, rss_lo = sums.yy_lo

    # tss = y'Wy - 2 mean m_0 + mean^2 G_00, which the rounding of the mean hardly affects.
    hi, lo = splat(-2) * sums.g_hi[0], splat(-2) * sums.g_lo[0]
    add_product(&hi, &lo, fit.mean, fit.gram_hi[0], fit.gram_lo[0])
    multiply(&hi, &lo, fit.mean, splat(0))
    add(&hi, &lo, sums.yy_hi, sums.yy_lo)
    sums.tss = hi + lo

    # rss = y'Wy + b'(g - m). No entry of G exceeds n.
    for j in range(p):
        size += vabs(b[j])
    anchor = splat(4) * fit.n * size
    for j in range(p):
        hi, lo = anchor, splat(0)
        for i in range(p):
            at = max(i, j) * p + min(i, j)
            lo += fmadd(b[i], fit.gram_lo[at], add_anchored(&hi, b[i], fit.gram_hi[at]))
        hi -= anchor
        add(&hi, &lo, -sums.g_hi[j], -sums.g_lo[j])
        add_product(&rss_hi, &rss_lo, b[j], -sums.g_hi[j], (hi + lo) - sums.g_lo[j])
        sums.g_hi[j], sums.g_lo[j] = hi, lo
    sums.rss = rss_hi + rss_lo

    # n terms, each rounded in the last place of a low part whose anchor is 4n.
    noise = only(nonzero(sums.yy_hi + sums.yy_lo), splat(2.0 ** -103) * n * n * size)
    correct(fit, sums, plan, noise * noise * fit.trace, noise * size)
