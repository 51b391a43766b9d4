# A vertex of the L1 problem: the rows that the fit passes through, and what follows from them.
#
#   B       those rows of the design, without the aliased columns
#   V       its inverse in working precision, which the tableau keeps up
#   b       the coefficients: B b = y
#   c       the same for the perturbation of y that breaks ties
#   lambda  the multipliers: B' lambda = g, where g sums w sign(e) x over the other rows
#
# The vertex is a minimum if no multiplier exceeds its row's weight. All three systems are refined
# in double-double from the caller's own values, so the answer and its proof owe nothing to the
# rounding in the tableau. Vectors here are packed: W consecutive entries to a `vec`.

from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int64_t

from fastfit._kernels.compensated cimport add, add_product, two_sum
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport take, vectors_for
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, every_lane, fill, first_lane, fmadd, lanes_of, less, mask, max_lanes,
    routine, splat, sum_lanes, vabs, vec, vmax,
)


cdef enum:
    MOST_REFINEMENTS = 200  # an ordinary vertex needs three


cdef struct Pair:
    vec* hi
    vec* lo


cdef struct Basis:
    Py_ssize_t rank, height  # columns that are not aliased, and the vectors that hold as many
    int* live  # which columns those are
    int64_t* position  # of each row in its fit
    vec* weight
    Pair B, B_transposed, y, noise, g, b, c, multiplier
    vec* V
    vec* V_transposed
    vec* error  # a bound on that of each coefficient
    double zero  # no residual above this is a tie
    vec* misfit  # of the system in hand
    vec* size  # and the sum of the magnitudes of its terms
    vec* step


cdef inline Pair take_pair(Arena* arena, Py_ssize_t count) noexcept nogil:
    cdef Pair pair
    pair.hi = take(arena, count)
    pair.lo = take(arena, count)
    return pair


cdef inline void lay_out_basis(Basis* basis, Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t height = (p + W - 1) // W
    basis.live = <int*>take(arena, vectors_for(p * sizeof(int)))
    basis.position = <int64_t*>take(arena, height)
    basis.weight = take(arena, height)
    basis.B = take_pair(arena, p * height)
    basis.B_transposed = take_pair(arena, p * height)
    basis.V_transposed = take(arena, p * height)
    basis.y = take_pair(arena, height)
    basis.noise = take_pair(arena, height)
    basis.g = take_pair(arena, height)
    basis.b = take_pair(arena, height)
    basis.c = take_pair(arena, height)
    basis.error = take(arena, height)
    basis.step = take(arena, height)
    basis.multiplier = take_pair(arena, height)
    basis.V = take(arena, p * height)
    basis.misfit = take(arena, height)
    basis.size = take(arena, height)


cdef inline void clear_pair(Pair pair, Py_ssize_t count) noexcept nogil:
    fill(pair.hi, count, 0)
    fill(pair.lo, count, 0)


cdef inline void begin_basis(Basis* basis, const double* coef, Py_ssize_t p) noexcept nogil:
    """Prepare for a fit whose aliased columns have a NaN in `coef`."""
    cdef Py_ssize_t j, rank = 0, height = (p + W - 1) // W
    for j in range(p):
        basis.live[rank] = j
        rank += not isnan(coef[j])
    basis.rank, basis.height, basis.zero = rank, (rank + W - 1) // W, 0
    fill(basis.weight, height, 0)
    fill(basis.error, height, 0)
    fill(basis.V_transposed, p * height, 0)
    clear_pair(basis.B, p * height)
    clear_pair(basis.B_transposed, p * height)
    clear_pair(basis.y, height)
    clear_pair(basis.noise, height)
    clear_pair(basis.g, height)
    clear_pair(basis.b, height)
    clear_pair(basis.c, height)


cdef inline void set_entry(
    Basis* basis, Py_ssize_t k, Py_ssize_t j, double hi, double lo
) noexcept nogil:
    cdef Py_ssize_t down = j * basis.height * W + k, along = k * basis.height * W + j
    lanes_of(basis.B.hi)[down] = hi
    lanes_of(basis.B.lo)[down] = lo
    lanes_of(basis.B_transposed.hi)[along] = hi
    lanes_of(basis.B_transposed.lo)[along] = lo
    lanes_of(basis.V_transposed)[down] = lanes_of(basis.V)[along]


cdef inline double largest(const vec* a, Py_ssize_t count) noexcept nogil:
    """The greatest magnitude, or NaN."""
    cdef vec most = splat(0), probe = most
    cdef Py_ssize_t i
    for i in range(count):
        most, probe = vmax(vabs(a[i]), most), probe + (a[i] - a[i])
    return first_lane(max_lanes(most) + sum_lanes(probe))


cdef inline void begin_system(Basis* basis, Pair x, Pair y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(basis.height):
        x.hi[i] = x.lo[i] = splat(0)
        basis.misfit[i] = y.hi[i] + y.lo[i]


cdef inline routine improve(
    Basis* basis, Pair A, const vec* inverse, Pair x, Pair y
) noexcept nogil:
    """Correct the solution of A x = y for its misfit, and find the new one."""
    cdef Py_ssize_t i, j, height = basis.height
    cdef vec hi, lo, size, a, factor
    for i in range(height):
        hi = splat(0)
        for j in range(basis.rank):
            hi = fmadd(inverse[j * height + i], splat(lanes_of(basis.misfit)[j]), hi)
        basis.step[i] = hi
        add(x.hi + i, x.lo + i, hi, splat(0))
        two_sum(x.hi[i], x.lo[i], x.hi + i, x.lo + i)
    for i in range(height):
        hi, lo, size = y.hi[i], y.lo[i], vabs(y.hi[i]) + vabs(y.lo[i])
        for j in range(basis.rank):
            a, factor = A.hi[j * height + i], splat(-lanes_of(x.hi)[j])
            add_product(&hi, &lo, a, factor, splat(-lanes_of(x.lo)[j]))
            lo = fmadd(A.lo[j * height + i], factor, lo)
            size += vabs(a * factor)
        basis.misfit[i], basis.size[i] = hi + lo, size


cdef inline bint interpolate(Basis* basis, Pair x, Pair y, double enough) noexcept nogil:
    """Solve B x = y to a misfit of `enough`, or to rounding. False if B is singular."""
    cdef Py_ssize_t i, _
    cdef double misfit = 0, size = 0, before = INFINITY
    cdef mask rough
    begin_system(basis, x, y)
    for _ in range(MOST_REFINEMENTS):
        improve(basis, basis.B, basis.V, x, y)
        misfit = largest(basis.misfit, basis.height)
        if misfit <= enough:
            return True
        size, rough = largest(basis.size, basis.height), every_lane(False)
        for i in range(basis.height):
            # A row whose terms all vanish could never meet a bound that is purely relative.
            rough |= less(
                splat(2.0 ** -100) * (basis.size[i] + splat(2.0 ** -30 * size)),
                vabs(basis.misfit[i]),
            )
        if not any_lane(rough) or not misfit < 0.9 * before:
            break
        before = misfit
    return misfit <= 2.0 ** -84 * size


cdef inline bint solve_basis(Basis* basis) noexcept nogil:
    """Find b, c, and how far from zero rounding can put a coefficient or a residual."""
    cdef Py_ssize_t i, k, height = basis.height
    cdef double slack, floor
    if not interpolate(basis, basis.c, basis.noise, 2.0 ** -40):
        return False
    if not interpolate(basis, basis.b, basis.y, 0):
        return False
    floor, basis.zero = 2.0 ** -30 * largest(basis.size, height), 0
    fill(basis.error, height, 0)
    for k in range(basis.rank):
        slack = 4 * fabs(lanes_of(basis.misfit)[k])
        slack += 2.0 ** -99 * (lanes_of(basis.size)[k] + floor)
        # The errors of an ill-conditioned b cancel in a residual: it is a modest combination of
        # the basis rows' misfits.
        basis.zero += 1024 * slack
        for i in range(height):
            basis.error[i] = fmadd(vabs(basis.V[k * height + i]), splat(slack), basis.error[i])
    return True


cdef inline bint is_optimal(Basis* basis, double error) noexcept nogil:
    """Find the multipliers from g, which has this error, and say whether they prove a minimum."""
    cdef Py_ssize_t i, j, turn
    cdef vec size, doubt
    cdef mask rough, beyond = every_lane(False)
    begin_system(basis, basis.multiplier, basis.g)
    for turn in range(MOST_REFINEMENTS):
        improve(basis, basis.B_transposed, basis.V_transposed, basis.multiplier, basis.g)
        rough = beyond = every_lane(False)
        for i in range(basis.height):
            size, doubt = vabs(basis.multiplier.hi[i]), splat(2.0 ** -44) * basis.weight[i]
            for j in range(basis.rank):
                doubt = fmadd(vabs(basis.V_transposed[j * basis.height + i]), splat(error), doubt)
            rough |= less(splat(2.0 ** -44) * size + doubt, vabs(basis.step[i]))
            beyond |= ~at_most(size, basis.weight[i] + splat(4) * doubt)
        if turn and not any_lane(rough):
            break
    return not any_lane(beyond)
