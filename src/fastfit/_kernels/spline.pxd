# The cubic smoothing spline, as a block-tridiagonal system in each row's value and slope.
#
# Between two rows a distance h apart, the least penalty for going from s = (f, f') to s_next is
# e' inv(Q) e, where e = s_next - T s, T = [1 h; 0 1], Q = q [h^3/3 h^2/2; h^2/2 h], q = 1/lambda.
# Eliminating from one end leaves, at each row, the information J = [a b; b c] that the rows
# behind it give about s. With its determinant D carried beside it, every update is a sum of
# positive terms and nothing is divided by h. So ties need no merging, and nearly equal x, which
# ruin the usual pentadiagonal equations, lose no digits.

from fastfit._kernels.simd cimport entry, first_lane, fmadd, prefetch, routine, skip, splat, vec
from fastfit._kernels.smoother cimport AHEAD, N_GAINS, Rows, keep


cdef enum:
    GAINS_AHEAD = 4096  # bytes, for a prefetch


cdef struct Information:
    vec a, b, c, D


cdef struct Gap:
    vec h, Q11, Q12, Q22, det


cdef inline Gap gap_of(double length, vec q) noexcept nogil:
    cdef Gap gap
    gap.h, gap.Q22 = splat(length), q * splat(length)
    gap.Q12 = gap.Q22 * splat(0.5 * length)
    gap.Q11 = gap.Q22 * splat(length * length * (1.0 / 3))
    gap.det = splat(0.25) * gap.Q11 * gap.Q22
    return gap


cdef inline Information end_row(double w) noexcept nogil:
    return Information(splat(w), splat(0), splat(0), splat(0))


cdef inline vec growth(Information J, Gap gap) noexcept nogil:
    """det(I + Q J) - 1."""
    return fmadd(gap.Q11, J.a, (gap.Q12 + gap.Q12) * J.b) + fmadd(gap.Q22, J.c, gap.det * J.D)


cdef inline Information carried(Information J, Gap gap, vec D, vec shrink) noexcept nogil:
    """The information across a gap, where D is J's and `shrink` is 1/det(I + Q J)."""
    cdef vec b = fmadd(gap.h, J.a, J.b)
    return Information(
        fmadd(gap.Q22, D, J.a) * shrink,
        fmadd(gap.Q12, D, b) * shrink,
        fmadd(gap.Q11, D, fmadd(gap.h, b + J.b, J.c)) * shrink,
        J.D * shrink,
    )


cdef inline Information across(Information J, double length, vec q) noexcept nogil:
    cdef Gap gap = gap_of(length, q)
    return carried(J, gap, J.D, splat(1) / (splat(1) + growth(J, gap)))


cdef inline Information with_row(Information J, double w) noexcept nogil:
    return Information(J.a + splat(w), J.b, J.c, fmadd(splat(w), J.c, J.D))


cdef inline routine trace_beyond_line(const Rows* rows, vec q, vec* result) noexcept nogil:
    """The smoother's trace less 2: the derivative by log q of the system's log-determinant."""
    cdef Py_ssize_t i
    cdef Information J = end_row(rows.w[rows.n - 1]), slope = end_row(0), both
    cdef Gap gap
    cdef vec total = splat(0), shrink, rate
    for i in range(rows.n - 2, -1, -1):
        gap = gap_of(rows.x[i + 1] - rows.x[i], q)
        shrink = splat(1) / (splat(1) + growth(J, gap))
        both = Information(J.a + slope.a, J.b + slope.b, J.c + slope.c, J.D + J.D + slope.D)
        rate = growth(both, gap) * shrink
        total += rate
        slope = carried(slope, gap, J.D + slope.D, shrink)
        J = carried(J, gap, J.D, shrink)
        rate = -rate
        slope.a, slope.b = fmadd(rate, J.a, slope.a), fmadd(rate, J.b, slope.b)
        slope.c = fmadd(rate, J.c, slope.c)
        slope.D = fmadd(splat(rows.w[i]), slope.c, fmadd(rate, J.D, slope.D))
        J = with_row(J, rows.w[i])
    result[0] = total + slope.D / J.D


cdef inline void find_gains(const Rows* rows, vec q, vec* gains, bint compact) noexcept nogil:
    """For each row C = inv(inv(Q) + J), then F = inv(I + Q J) T, of the gap before it.

    Then s[i] = F s[i - 1] + C u[i], where u[i - 1] = F'u[i] + (w y, 0).
    """
    cdef Py_ssize_t i
    cdef Information J = end_row(rows.w[rows.n - 1])
    cdef Gap gap
    cdef vec* row
    cdef vec shrink, first, second
    for i in range(rows.n - 1, 0, -1):
        gap, row = gap_of(rows.x[i] - rows.x[i - 1], q), <vec*>skip(gains, N_GAINS * i, compact)
        shrink = splat(1) / (splat(1) + growth(J, gap))
        keep(row, 0, fmadd(gap.det, J.c, gap.Q11) * shrink, compact)
        keep(row, 1, (gap.Q12 - gap.det * J.b) * shrink, compact)
        keep(row, 2, fmadd(gap.det, J.a, gap.Q22) * shrink, compact)
        first = splat(1) + fmadd(gap.Q12, J.b, gap.Q22 * J.c)
        second = fmadd(gap.Q12, J.a, gap.Q22 * J.b)
        keep(row, 3, first * shrink, compact)
        keep(row, 4, (gap.h + fmadd(splat(0.5) * gap.Q11, J.b, gap.Q12 * J.c)) * shrink, compact)
        keep(row, 5, -second * shrink, compact)
        keep(row, 6, (splat(1) - fmadd(splat(0.5) * gap.Q11, J.a, gap.Q12 * J.b)) * shrink, compact)
        J = with_row(carried(J, gap, J.D, shrink), rows.w[i - 1])
    keep(gains, 0, J.c / J.D, compact)
    keep(gains, 1, -J.b / J.D, compact)
    keep(gains, 2, J.a / J.D, compact)
    for i in range(3, N_GAINS):
        keep(gains, i, splat(0), compact)


cdef inline void run_spline(
    const Rows* rows, const vec* gains, bint compact, const vec* y, vec* f, vec* slope, bint lone
) noexcept nogil:
    """The spline's value and slope at each sorted row, from y in the rows' own order.

    A lone side's arrays are compact.
    """
    cdef Py_ssize_t i
    cdef const vec* row
    cdef vec u = splat(0), v = u
    for i in range(rows.n - 1, -1, -1):
        row = skip(gains, N_GAINS * i, compact)
        u = fmadd(splat(rows.w[i]), entry(y, rows.order[i], lone), u)
        prefetch(<char*>skip(y, rows.order[max(i - AHEAD, 0)], lone))
        prefetch(<char*>row - GAINS_AHEAD)
        keep(f, i, fmadd(entry(row, 0, compact), u, entry(row, 1, compact) * v), lone)
        keep(slope, i, fmadd(entry(row, 1, compact), u, entry(row, 2, compact) * v), lone)
        u, v = (
            fmadd(entry(row, 3, compact), u, entry(row, 5, compact) * v),
            fmadd(entry(row, 4, compact), u, entry(row, 6, compact) * v),
        )
    u, v = entry(f, 0, lone), entry(slope, 0, lone)
    for i in range(1, rows.n):
        row = skip(gains, N_GAINS * i, compact)
        prefetch(<char*>row + GAINS_AHEAD)
        u, v = (
            fmadd(entry(row, 3, compact), u, fmadd(entry(row, 4, compact), v, entry(f, i, lone))),
            fmadd(
                entry(row, 6, compact), v, fmadd(entry(row, 5, compact), u, entry(slope, i, lone))
            ),
        )
        keep(f, i, u, lone)
        keep(slope, i, v, lone)


cdef inline Py_ssize_t rows_up_to(const double* x, Py_ssize_t n, double value) noexcept nogil:
    """How many of the sorted x are at most this value."""
    cdef Py_ssize_t first = 0, half
    while n > 1:
        half = n >> 1
        first += half * (x[first + half - 1] <= value)
        n -= half
    return first + (x[first] <= value)


cdef inline vec spline_at(
    const Rows* rows, const vec* f, const vec* slope, double x
) noexcept nogil:
    """Hermite's cubic between two rows, and a line beyond the ends."""
    cdef Py_ssize_t after = rows_up_to(rows.x, rows.n, x), i = max(after - 1, 0)
    cdef double step = x - rows.x[i], t
    if after == 0 or after == rows.n:
        return fmadd(splat(step), slope[i], f[i])
    t = step / (rows.x[after] - rows.x[i])
    return (
        fmadd(splat(t * t * (3 - 2 * t)), f[after] - f[i], f[i])
        + splat(step * (1 - t)) * (splat(1 - t) * slope[i] - splat(t) * slope[after])
    )


cdef inline void gather_information(
    const Rows* rows, vec q, double* left, double* right
) noexcept nogil:
    """At each row, four numbers from the rows up to it, and four from those from it on."""
    cdef Py_ssize_t i, j, n = rows.n
    cdef Information L = end_row(rows.w[0]), R = end_row(rows.w[n - 1])
    for i in range(n):
        j = n - 1 - i
        if i:
            L = with_row(across(L, rows.x[i] - rows.x[i - 1], q), rows.w[i])
            R = with_row(across(R, rows.x[j + 1] - rows.x[j], q), rows.w[j])
        keep_information(left + 4 * i, L)
        keep_information(right + 4 * j, R)


cdef inline void keep_information(double* to, Information J) noexcept nogil:
    to[0], to[1], to[2], to[3] = first_lane(J.a), first_lane(J.b), first_lane(J.c), first_lane(J.D)


cdef inline Information kept_information(const double* J) noexcept nogil:
    return Information(splat(J[0]), splat(J[1]), splat(J[2]), splat(J[3]))


cdef inline double spline_variance(
    const Rows* rows, vec q, const double* left, const double* right, double x
) noexcept nogil:
    """The posterior variance at x. At a row it is the leverage over the weight."""
    cdef Py_ssize_t after = rows_up_to(rows.x, rows.n, x)
    cdef Information L = end_row(0), R = L
    cdef double beyond = 0
    # Past an end the curve is a line, which the last row's value and slope determine.
    if after == 0 or after == rows.n:
        beyond = rows.x[0] - x if after == 0 else x - rows.x[after - 1]
        L = kept_information(right if after == 0 else left + 4 * (after - 1))
        return first_lane((L.c + splat(beyond) * (L.b + L.b + splat(beyond) * L.a)) / L.D)
    L = across(kept_information(left + 4 * (after - 1)), x - rows.x[after - 1], q)
    R = across(kept_information(right + 4 * after), rows.x[after] - x, q)
    return first_lane((L.c + R.c) / (L.D + R.D + L.a * R.c + R.a * L.c + splat(2) * L.b * R.b))
