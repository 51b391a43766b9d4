# The sum S of w |e|^P over some rows, as a key that orders such sums in any units and for any P.
#
# From LEAST_SUM to MOST_SUM the key is S itself. Beyond, it is that end of the range times the
# root r = S^(1/2P), which is never out of range, and which is found without forming S. The key
# of a point where the model is not finite is NaN.

from libc.math cimport INFINITY, NAN, pow, sqrt

from fastfit._kernels.exponential cimport vpow_positive
from fastfit._kernels.panel cimport Panel
from fastfit._kernels.simd cimport (
    W, any_lane, as_bits, as_vec, at_most, fmadd, lanes_of, less, mask, nonzero, only, routine,
    splat, vabs, vec, vmax, vsqrt,
)


cdef extern from *:
    """
    #define LEAST_SUM 0x1p-400
    #define MOST_SUM 0x1p400
    #define ROUGH_EXCESS 1.061
    """
    const double LEAST_SUM, MOST_SUM, ROUGH_EXCESS


cdef enum:
    FIRST_POWER
    THREE_HALVES
    ROUGH_THREE_HALVES  # without the slow square root, and too large by less than ROUGH_EXCESS
    SQUARE
    ANY_POWER


cdef struct Sums:
    # Of alternate rows. Padding before a lane's rows can only swap the two, which changes no bit.
    vec even, odd


cdef inline vec plus_term(
    vec total, const Panel* panel, Py_ssize_t i, double power, int kind, bint weighted
) noexcept nogil:
    cdef vec root, e = panel.y[i] - panel.A[i]
    if kind == SQUARE:
        e = e * e
    elif kind == THREE_HALVES:
        e = vabs(e) * vsqrt(vabs(e))
    elif kind == ROUGH_THREE_HALVES:
        # Halving the bits gives the root's tangents at powers of 4, at worst 1.5 for sqrt(2).
        root = as_vec((as_bits(vabs(e)) >> 1) + (as_bits(splat(1)) >> 1))
        if not weighted:
            return fmadd(vabs(e), root, total)
        e = vabs(e) * root
    elif kind == FIRST_POWER:
        e = vabs(e)
    else:
        e = vpow_positive(vabs(e), splat(power))
    return total + (only(nonzero(panel.w[i]), panel.w[i] * e) if weighted else e)


cdef inline Sums add_terms(
    Sums sums, const Panel* panel, Py_ssize_t i, Py_ssize_t stop, double power, int kind,
    bint weighted,
) noexcept nogil:
    while i + 1 < stop:
        sums.even = plus_term(sums.even, panel, i, power, kind, weighted)
        sums.odd = plus_term(sums.odd, panel, i + 1, power, kind, weighted)
        i += 2
    if i < stop:
        sums.even = plus_term(sums.even, panel, i, power, kind, weighted)
    return sums


cdef inline Sums add_rows(
    Sums sums, const Panel* panel, Py_ssize_t first, Py_ssize_t stop, double power, int kind
) noexcept nogil:
    """Add rows from an even `first` on. The model's values are in the panel's A."""
    if panel.weight == panel.ones:
        return add_terms(sums, panel, first, stop, power, kind, False)
    return add_terms(sums, panel, first, stop, power, kind, True)


cdef inline mask are_plain(vec keys) noexcept nogil:
    return at_most(splat(LEAST_SUM), keys) & at_most(keys, splat(MOST_SUM))


cdef inline bint is_plain(double key) noexcept nogil:
    return LEAST_SUM <= key <= MOST_SUM


cdef inline double key_of(double root, double power) noexcept nogil:
    cdef double whole = pow(root, 2 * power)
    return whole if is_plain(whole) else root * (LEAST_SUM if root < 1 else MOST_SUM)


cdef inline double root_of(double key, double power) noexcept nogil:
    return pow(key, 0.5 / power) if is_plain(key) else key / (LEAST_SUM if key < 1 else MOST_SUM)


cdef inline double key_times(double key, double power, double unit, double outer) noexcept nogil:
    """(S unit^2)^outer, for an outer of 1 or 1/2."""
    if is_plain(key):
        return key * unit * unit if outer == 1 else sqrt(key) * unit
    return pow(root_of(key, power) * pow(unit, 1 / power), 2 * outer * power)


cdef inline routine rescue(
    vec* keys, mask wanted, const Panel* panel, double power
) noexcept nogil:
    """Find the keys of sums that left the range, with each residual divided by the largest."""
    cdef const vec* w = panel.weight
    cdef vec e, largest = splat(0), shares = largest, marks = only(wanted, splat(1))
    cdef double size, root
    cdef Py_ssize_t i, lane
    for i in range(panel.rows):
        largest = vmax(only(nonzero(w[i]), vabs(panel.y[i] - panel.A[i])), largest)
    if any_lane(wanted & nonzero(largest) & less(largest, splat(INFINITY))):
        for i in range(panel.rows):
            e = vabs(panel.y[i] - panel.A[i]) / largest
            shares += only(nonzero(w[i]), w[i] * vpow_positive(e, splat(power)))
    for lane in range(W):
        if lanes_of(&marks)[lane]:
            size = lanes_of(&largest)[lane]
            root = sqrt(size) * pow(lanes_of(&shares)[lane], 0.5 / power) if size else 0
            lanes_of(keys)[lane] = key_of(root, power) if size < INFINITY else NAN


cdef inline double add_key(double a, double b, double power) noexcept nogil:
    if a != a or b != b or a == 0 or b == 0 or (is_plain(min(a, b)) and is_plain(a + b)):
        return a + b
    a, b = root_of(max(a, b), power), root_of(min(a, b), power)
    return key_of(a * pow(1 + pow(b / a, 2 * power), 0.5 / power), power)


cdef inline void add_keys(
    vec* totals, const vec* keys, Py_ssize_t count, double power, bint first
) noexcept nogil:
    """Add the sums over a block of rows to those over the blocks before it."""
    cdef Py_ssize_t i
    for i in range(count * W):
        lanes_of(totals)[i] = add_key(0 if first else lanes_of(totals)[i], lanes_of(keys)[i], power)
