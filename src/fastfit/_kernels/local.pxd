# Local regression. The lanes hold W vertices, whose weighted fits go through the common factor.
#
# A fit is kept as the polynomial c = inv(X'KX) x, where x is the design's row at the vertex and K
# the rows' weights times the tricube. Row i's share in the fitted value is then K[i] X[i] c.

from libc.math cimport INFINITY, isnan

from fastfit._kernels.factor cimport Factor, Judge, factor_columns, stack
from fastfit._kernels.job cimport stopping
from fastfit._kernels.products cimport Columns
from fastfit._kernels.simd cimport (
    W, any_lane, fill, fmadd, lanes_of, nonzero, routine, splat, vabs, vec, vmax, vsqrt
)
from fastfit._kernels.smoother cimport MOST_LOCAL, MOST_VARIATES, Points, Rows, local_size
from fastfit._kernels.spline cimport rows_up_to


cdef enum:
    SIDE = 4  # the vertices along each axis of a cell
    MOST_STENCIL = SIDE * SIDE * SIDE * SIDE
    BLOCK = 128
    LOCAL_LD = BLOCK + MOST_LOCAL + 2
    LOCAL_VECTORS = (2 * MOST_LOCAL + 2) * LOCAL_LD + (2 * MOST_LOCAL + 5) * MOST_LOCAL


cdef struct Group:
    # W vertices, and the rows that can be near any of them. Spare lanes repeat the last.
    Py_ssize_t count, first, stop
    vec inverse
    vec centre[MOST_VARIATES]
    vec anchor[MOST_VARIATES]
    vec coef[MOST_LOCAL]


cdef inline void take_group(
    Group* group, const Rows* rows, const Points* points, Py_ssize_t first, bint fitted
) noexcept nogil:
    cdef Py_ssize_t j, v, lane, p = local_size(rows.d, rows.degree)
    cdef double radius, low = INFINITY, high = -INFINITY
    group.count = min(<Py_ssize_t>W, points.n_vertices - first)
    for lane in range(W):
        v = first + min(lane, group.count - 1)
        # If all the neighbours are equally far, a hair more gives them equal weights, not none.
        radius = max(points.radius[v] * (1 + 2.0 ** -48), 2.0 ** -1000)
        lanes_of(&group.inverse)[lane] = 1 / radius
        low, high = min(low, points.vertex[v] - radius), max(high, points.vertex[v] + radius)
        for j in range(rows.d):
            lanes_of(group.centre + j)[lane] = points.vertex[j * points.vertex_ld + v]
            lanes_of(group.anchor + j)[lane] = rows.x[j * rows.ld + points.anchor[v]]
        for j in range(p if fitted else 0):
            lanes_of(group.coef + j)[lane] = points.coef[v * p + j]
    group.first, group.stop = rows_up_to(rows.x, rows.n, low), rows_up_to(rows.x, rows.n, high)
    while group.first and rows.x[group.first - 1] == low:
        group.first -= 1


cdef inline vec tricube(
    const Group* group, const Rows* rows, Py_ssize_t i, vec* u, Py_ssize_t d
) noexcept nogil:
    """Also set u to row i's variates, about the anchors."""
    cdef Py_ssize_t j
    cdef vec x, far = splat(0), square = far
    for j in range(d):
        x = splat(rows.x[j * rows.ld + i])
        u[j], far = x - group.anchor[j], x - group.centre[j]
        square = fmadd(far, far, square)
    far = (vabs(far) if d == 1 else vsqrt(square)) * group.inverse
    x = vmax(splat(1) - far * far * far, splat(0))
    return x * x * x


cdef inline void monomials(
    const vec* u, vec* X, Py_ssize_t ld, Py_ssize_t d, int degree
) noexcept nogil:
    cdef Py_ssize_t j, m, at = d + 1
    X[0] = splat(1)
    for j in range(d):
        X[(j + 1) * ld] = u[j]
        for m in range(j + 1 if degree == 2 else 0):
            X[at * ld] = u[j] * u[m]
            at += 1


cdef inline Py_ssize_t design_block(
    const Group* group, const Rows* rows, Py_ssize_t i, Columns* block, vec* K, Py_ssize_t d
) noexcept nogil:
    """Fill a block with the rows from i on that have any weight, and return the next row."""
    cdef vec u[MOST_VARIATES]
    cdef Py_ssize_t count = 0
    while i < group.stop and count < BLOCK:
        K[count] = tricube(group, rows, i, u, d) * splat(rows.w[i])
        if d == 1 or any_lane(nonzero(K[count])):
            monomials(u, <vec*>block.values + count, LOCAL_LD, d, rows.degree)
            count += 1
        i += 1
    block.rows = count
    return i


cdef inline routine fit_group(Group* group, const Rows* rows, vec* own, vec* X) noexcept nogil:
    """Set the coefficients, and the share that a row of unit weight at the vertex would have."""
    cdef Py_ssize_t i, j, first = group.first, p = local_size(rows.d, rows.degree)
    cdef vec* A = X + MOST_LOCAL * LOCAL_LD
    cdef vec* K = A + MOST_LOCAL * LOCAL_LD
    cdef vec* U = K + 2 * LOCAL_LD
    cdef vec* V = U + p * p
    cdef vec* rest = V + p * p
    cdef Factor factor = Factor(True, U, rest, rest + p)
    # The shares lose the condition number's digits, so a column goes sooner than in `linear`.
    cdef Judge judge = Judge(rest + 2 * p, False, p, 2.0 ** -60, V, rest + 3 * p, rest + 4 * p)
    cdef Columns block = Columns(X, 0, p, LOCAL_LD, False, False, NULL, 0)
    cdef vec along
    fill(rest + 2 * p, p, 0)
    while first < group.stop:
        if rows.d == 1:
            first = design_block(group, rows, first, &block, K, 1)
        elif rows.d == 2:
            first = design_block(group, rows, first, &block, K, 2)
        else:
            first = design_block(group, rows, first, &block, K, rows.d)
        stack(&block, K, &factor)
        factor_columns(
            &factor, &block, K, False, A, K + LOCAL_LD, &judge if first == group.stop else NULL
        )
        if first < group.stop and stopping():
            return
    for j in range(rows.d):
        A[j] = group.centre[j] - group.anchor[j]
    monomials(A, X, 1, rows.d, rows.degree)
    fill(group.coef, p, 0)
    own[0] = splat(0)
    for j in range(p):
        along = splat(0)
        for i in range(j + 1):
            along = fmadd(V[j * p + i], X[i], along)
        own[0] = fmadd(along * factor.inverse_d[j], along, own[0])
        for i in range(j + 1):
            group.coef[i] = fmadd(along * factor.inverse_d[j], V[j * p + i], group.coef[i])


cdef inline void share_block(
    const Group* group, const Rows* rows, Py_ssize_t first, Py_ssize_t count, vec* out,
    Py_ssize_t d, int degree,
) noexcept nogil:
    cdef vec u[MOST_VARIATES]
    cdef Py_ssize_t i, j, m, at
    cdef vec weight, value, factor
    for i in range(count):
        weight, value, at = tricube(group, rows, first + i, u, d), group.coef[0], d + 1
        for j in range(d):
            factor = group.coef[j + 1]
            for m in range(j + 1 if degree == 2 else 0):
                factor = fmadd(group.coef[at], u[m], factor)
                at += 1
            value = fmadd(factor, u[j], value)
        out[i] = weight * value


cdef inline routine shares(
    const Group* group, const Rows* rows, Py_ssize_t first, Py_ssize_t count, vec* out
) noexcept nogil:
    """Of these rows in each vertex's value, over their weights."""
    if rows.d == 1 and rows.degree == 1:
        share_block(group, rows, first, count, out, 1, 1)
    elif rows.d == 1:
        share_block(group, rows, first, count, out, 1, 2)
    elif rows.d == 2:
        share_block(group, rows, first, count, out, 2, rows.degree)
    elif rows.d == 3:
        share_block(group, rows, first, count, out, 3, rows.degree)
    else:
        share_block(group, rows, first, count, out, 4, rows.degree)


cdef inline vec group_variance(const Group* group, const Rows* rows) noexcept nogil:
    cdef vec share[BLOCK]
    cdef Py_ssize_t i, count, first = group.first
    cdef vec total = splat(0)
    while first < group.stop:
        count = min(<Py_ssize_t>BLOCK, group.stop - first)
        shares(group, rows, first, count, share)
        for i in range(count):
            total = fmadd(splat(rows.w[first + i]) * share[i], share[i], total)
        first += count
    return total


cdef inline routine exchange(
    const Rows* rows, const Points* points, vec* at_rows, vec* at_vertices, bint to_vertices,
    bint lone,
) noexcept nogil:
    """The local fits of values at the rows. Or its adjoint, which adds to those.

    A `lone` side is the same in every lane, so one vector holds its sums for all W vertices.
    """
    cdef vec share[BLOCK]
    cdef vec sums[W]
    cdef Group group
    cdef Py_ssize_t i, lane, count, first, v = 0
    cdef vec value, lone_sums
    while v < points.n_vertices:
        take_group(&group, rows, points, v, True)
        for lane in range(W):
            sums[lane] = splat(0) if to_vertices or lane >= group.count else at_vertices[v + lane]
        first, lone_sums = group.first, splat(0)
        while first < group.stop:
            count = min(<Py_ssize_t>BLOCK, group.stop - first)
            shares(&group, rows, first, count, share)
            for i in range(count if to_vertices and lone else 0):
                value = splat(rows.w[first + i]) * at_rows[first + i]
                lone_sums = fmadd(share[i], value, lone_sums)
            for i in range(count if to_vertices and not lone else 0):
                value = splat(rows.w[first + i]) * at_rows[first + i]
                for lane in range(W):
                    sums[lane] = fmadd(splat(lanes_of(share + i)[lane]), value, sums[lane])
            for i in range(0 if to_vertices else count):
                value = at_rows[first + i]
                for lane in range(W):
                    value = fmadd(splat(lanes_of(share + i)[lane]), sums[lane], value)
                at_rows[first + i] = value
            first += count
        for lane in range(group.count if to_vertices else 0):
            at_vertices[v + lane] = splat(lanes_of(&lone_sums)[lane]) if lone else sums[lane]
        v += W


cdef inline Py_ssize_t stencil(
    const Points* points, Py_ssize_t i, Py_ssize_t d, double* weights
) noexcept nogil:
    """Lagrange's weights for a point's vertices, and their number. The last axis varies slowest."""
    cdef Py_ssize_t j, k, m, size = 1, side = SIDE
    cdef double t
    cdef double along[SIDE]
    weights[0] = 1
    for j in range(0 if isnan(points.place[i]) else d):
        t = points.place[j * points.ld + i]
        for k in range(side):
            along[k] = points.nodes[side + k]  # the reciprocal of the product at its own node
            for m in range(side):
                along[k] *= t - points.nodes[m] if m != k else 1
        for m in range(size):
            t = weights[m]
            for k in range(side):
                weights[k * size + m] = along[k] * t
        size *= side
    return size


cdef inline routine interpolate(
    const Points* points, Py_ssize_t d, const vec* at_vertices, vec* out
) noexcept nogil:
    cdef double weights[MOST_STENCIL]
    cdef Py_ssize_t i, k
    cdef vec value
    for i in range(points.n):
        value = splat(0)
        for k in range(stencil(points, i, d, weights)):
            value = fmadd(splat(weights[k]), at_vertices[points.node[i] + k], value)
        out[i] = value


cdef inline routine run_local(
    const Rows* rows, const Points* points, vec* y, vec* at_vertices, bint adjoint, bint lone
) noexcept nogil:
    """Smooth y in place, where the points are the rows. The adjoint is under the weights."""
    cdef double weights[MOST_STENCIL]
    cdef Py_ssize_t i, k
    cdef vec* cell
    if not adjoint:
        exchange(rows, points, y, at_vertices, True, lone)
        interpolate(points, rows.d, at_vertices, y)
        return
    fill(at_vertices, points.n_vertices, 0)
    for i in range(rows.n):
        cell = at_vertices + points.node[i]
        for k in range(stencil(points, i, rows.d, weights)):
            cell[k] = fmadd(splat(weights[k] * rows.w[i]), y[i], cell[k])
    fill(y, rows.n, 0)
    exchange(rows, points, y, at_vertices, False, lone)
