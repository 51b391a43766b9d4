# The factor of a well-conditioned design, from X'WX in working precision.
#
# X'WX takes a third of the time of Gram-Schmidt, but squares the condition number. While that
# square is small, the variances keep 12 digits, and the coefficients come from the refinement in
# any case. The other lanes go on to Gram-Schmidt.

from fastfit._kernels.covariance cimport invert_factor, set_condition
from fastfit._kernels.factor cimport Factor, Judge, set_pivot
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.panel cimport Upcoming, fetch_ahead
from fastfit._kernels.products cimport Columns, to_fetch
from fastfit._kernels.simd cimport (
    TILE, at_most, choose, entry, equal, first_lane, fmadd, mask, min_lanes, only, put, routine,
    skip, splat, sum_lanes, unless, vec,
)
from fastfit._kernels.state cimport Fit


cdef enum:
    MOST_CONDITION = 1 << 10  # squared: the sum of the uncentred variance inflation factors
    MAX_SIDE = 4
    # Rows in one running sum. Repeated values round alike, so its error grows as their number.
    RUN = 64


cdef inline int tile_side() noexcept nogil:
    return MAX_SIDE if TILE > 4 else 3


cdef inline Py_ssize_t count_tiles(Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t strips = (p + tile_side() - 1) // tile_side()
    return strips * (strips + 1) // 2


cdef struct Tile:
    # Rows of X'WX from `top`, and columns from `left`.
    Py_ssize_t top, left
    Upcoming upcoming
    vec begin
    const vec* w
    vec* G


cdef inline void add_tile(
    const Columns* X, const Tile* tile, int width, bint diagonal, bint weighted, bint compact
) noexcept nogil:
    cdef vec sums[MAX_SIDE][MAX_SIDE]
    cdef vec totals[MAX_SIDE][MAX_SIDE]
    cdef vec b[MAX_SIDE]
    cdef Py_ssize_t i, r, c, ld = X.ld, height = width if diagonal else tile_side()
    cdef Py_ssize_t first = 0, stop = min(RUN, X.rows)
    cdef const vec* left = skip(X.values, tile.left * ld, compact)
    cdef const vec* top = left if diagonal else skip(X.values, tile.top * ld, compact)
    cdef vec* G = tile.G + tile.top * X.count + tile.left
    cdef vec a, end = tile.begin + splat(RUN)
    cdef mask ended
    for r in range(height):
        for c in range(width):
            sums[r][c] = totals[r][c] = splat(0)
    while True:
        for i in range(first, stop):
            fetch_ahead(tile.upcoming, i)
            for c in range(width):
                a = entry(left, c * ld + i, compact)
                b[c] = tile.w[i] * a if weighted else a
            for r in range(height):
                a = entry(top, r * ld + i, compact)
                for c in range(width):
                    if c >= r or not diagonal:
                        sums[r][c] = fmadd(a, b[c], sums[r][c])
        if stop == X.rows:
            break
        ended = equal(end, splat(stop))
        for r in range(height):
            for c in range(width):
                if c >= r or not diagonal:
                    totals[r][c] += only(ended, sums[r][c])
                    sums[r][c] = unless(ended, sums[r][c])
        end += only(ended, splat(RUN))
        first, stop = stop, min(<Py_ssize_t>first_lane(min_lanes(end)), X.rows)
    for r in range(height):
        for c in range(width):
            if c >= r or not diagonal:
                G[r * X.count + c] += totals[r][c] + sums[r][c]


cdef inline void add_strip(
    const Columns* X, Tile* tile, int width, bint weighted, bint compact
) noexcept nogil:
    cdef Py_ssize_t number = count_tiles(tile.left)
    tile.top = 0
    while tile.top < tile.left:
        tile.upcoming = to_fetch(X, number)
        add_tile(X, tile, width, False, weighted, compact)
        tile.top += tile_side()
        number += 1
    tile.upcoming = to_fetch(X, number)
    add_tile(X, tile, width, True, weighted, compact)


cdef inline void add_strips(
    const Columns* X, Tile* tile, bint weighted, bint compact
) noexcept nogil:
    cdef Py_ssize_t width
    while tile.left < X.count:
        width = X.count - tile.left
        if width == 1:
            add_strip(X, tile, 1, weighted, compact)
        elif width == 2:
            add_strip(X, tile, 2, weighted, compact)
        elif width == 3 or tile_side() == 3:
            add_strip(X, tile, 3, weighted, compact)
        else:
            add_strip(X, tile, 4, weighted, compact)
        tile.left += tile_side()


cdef inline routine add_gram(
    const Columns* X, const vec* begin, const vec* w, vec* G
) noexcept nogil:
    """Add X'WX to the upper triangle of G, lane by lane. w may be NULL, unless X is compact.

    Runs count from the row where each lane's own rows begin, so its place changes no bit.
    """
    cdef Tile tile
    tile.left, tile.begin, tile.w, tile.G = 0, begin[0], w, G
    if X.compact:
        add_strips(X, &tile, True, True)
    elif w:
        add_strips(X, &tile, True, False)
    else:
        add_strips(X, &tile, False, False)


cdef inline void join_gram(vec* G, Py_ssize_t p) noexcept nogil:
    """Complete the sums of one fit that lies across the lanes."""
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(i, p):
            G[i * p + j] = sum_lanes(G[i * p + j])


cdef inline void eliminate(
    vec* U, const vec* G, const vec* along, Py_ssize_t j, Py_ssize_t first, int width, Py_ssize_t p
) noexcept nogil:
    cdef vec left[MAX_SIDE]
    cdef Py_ssize_t i, t
    for t in range(width):
        left[t] = G[j * p + first + t]
    for i in range(j):
        for t in range(width):
            left[t] = fmadd(along[i], U[i * p + first + t], left[t])
    for t in range(width):
        U[j * p + first + t] = left[t]


cdef inline routine factor_gram(Fit* fit, const vec* G, const Plan* plan) noexcept nogil:
    """Cholesky's method without square roots. The lanes in which it will do are `benign`."""
    cdef Py_ssize_t i, j, m, p = plan.p
    cdef vec* U = fit.factor.U
    for j in range(p):
        for i in range(j):
            fit.scratch[i] = -U[i * p + j] * fit.factor.d[i]
        m = j
        while m + MAX_SIDE <= p:
            eliminate(U, G, fit.scratch, j, m, MAX_SIDE, p)
            m += MAX_SIDE
        for i in range(m, p):
            eliminate(U, G, fit.scratch, j, i, 1, p)
        set_pivot(&fit.factor, j, p, &fit.judge)
    invert_factor(fit, plan)
    fit.benign = equal(fit.rank, splat(p)) & at_most(fit.condition, splat(MOST_CONDITION))
    square_condition(fit)


cdef inline void square_condition(Fit* fit) noexcept nogil:
    """A factor from X'WX is as rough as one from the rows would be at this condition number."""
    set_condition(fit, choose(fit.benign, fit.condition * fit.condition, fit.condition))


cdef inline void copy_factor(
    Factor* factor, Judge* judge, const Factor* source, const Judge* found, mask lanes, Py_ssize_t p
) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(p):
        for i in range(j + 1):
            put(factor.U + i * p + j, lanes, source.U[i * p + j])
            put(judge.V + j * p + i, lanes, found.V[j * p + i])
        put(factor.d + j, lanes, source.d[j])
        put(factor.inverse_d + j, lanes, source.inverse_d[j])
        put(judge.size + j, lanes, found.size[j])
