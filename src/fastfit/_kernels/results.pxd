# Undo the scaling of finished fits, and write them to their slots.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY

from fastfit._kernels.compensated cimport add, two_sum
from fastfit._kernels.details cimport store_details
from fastfit._kernels.estimates cimport (
    ALIASED, BAD_VALUES, NOT_CONVERGED, OK, Slots, model_size
)
from fastfit._kernels.inputs cimport WEIGHT, Plan
from fastfit._kernels.panel cimport Lanes
from fastfit._kernels.refine cimport is_negligible, response_size, unless_negligible
from fastfit._kernels.scan cimport Census, checksums_of
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, bits, choose, equal, every_lane, integers_of, less, mask, nonzero, only,
    prefetch_near, scaled, splat, to_integers, unequal, vabs, vec, vmax, vsqrt,
)
from fastfit._kernels.state cimport Fit
from fastfit._kernels.store cimport store, store_integers, store_vectors


cdef inline mask unscale_estimates(Fit* fit, const Plan* plan, vec mean_square) noexcept nogil:
    """Leave the coefficients in raw and their errors in scratch. Flag those out of range."""
    cdef Py_ssize_t j
    cdef vec e, se, size, before
    cdef mask real, kept, lost = every_lane(False)
    for j in range(plan.p):
        e = fit.scaling.y.exponent - fit.scaling.exponent[j]
        kept = nonzero(fit.factor.inverse_d[j])
        real = ~is_negligible(fit, j, fit.raw_hi[j] * fit.raw_hi[j])
        before = only(real, fit.raw_hi[j])
        fit.raw_hi[j] = scaled(before, e)
        fit.raw_lo[j] = scaled(only(real, fit.raw_lo[j]), e)
        if plan.errors:
            se, e = vsqrt(fit.variance[j]), -fit.scaling.w_exponent - fit.scaling.exponent[j]
        else:
            se = vsqrt(fit.variance[j] * mean_square)
        fit.scratch[j] = scaled(se, e)
        size = vmax(fit.scratch[j], vabs(fit.raw_hi[j]))
        lost |= kept & (
            ~less(size, splat(INFINITY))
            | (less(size, splat(DBL_MIN)) & nonzero(vmax(se, vabs(before))))
        )
    return lost


cdef inline mask has_underflowed(
    const Fit* fit, const Census* census, const Plan* plan
) noexcept nogil:
    """Whether a vast y of vanishing weight set a scale on which the others' squares are lost."""
    cdef vec shift = fit.scaling.y.shift
    return less(response_size(fit), splat(2.0 ** -700)) & (
        unequal(census.low[plan.k], shift) | unequal(census.high[plan.k], shift)
    )


cdef inline void store_polynomial(
    const Slots* slots, const Fit* fit, const Plan* plan, mask valid
) noexcept nogil:
    cdef Py_ssize_t j, p = plan.p, size = model_size(plan)
    cdef vec hi, lo, e = fit.scaling.y.exponent - fit.scaling.exponent[0]
    store(slots.model, size, 0, &fit.lanes, valid, fit.scaling.x.shift)
    store(slots.model, size, 1, &fit.lanes, valid, fit.scaling.x.scale)
    for j in range(p):
        hi, lo = scaled(fit.b_hi[j], e), scaled(fit.b_lo[j], e)
        if j == 0:
            add(&hi, &lo, fit.scaling.y.shift, splat(0))
            two_sum(hi, lo, &hi, &lo)
        store(slots.model, size, 2 + j, &fit.lanes, valid, hi)
        store(slots.model, size, 2 + p + j, &fit.lanes, valid, lo)


cdef inline void store_identity(
    const Slots* slots, const Lanes* lanes, vec status, bits checksums
) noexcept nogil:
    store_integers(slots.status, 1, lanes, to_integers(status))
    store_integers(slots.checksum, 8, lanes, checksums)


cdef inline void fetch_slots(const Slots* slots, Py_ssize_t slot, const Plan* plan) noexcept nogil:
    """Stores leave in order, so each one that misses the cache holds up all the others."""
    cdef Py_ssize_t j, size = model_size(plan)
    for j in range(plan.p):
        prefetch_near(slots.coef + slot * plan.p + j * W)
        prefetch_near(slots.se + slot * plan.p + j * W)
    for j in range(size):
        prefetch_near(slots.model + slot * size + j * W)
    prefetch_near(slots.rss + slot)
    prefetch_near(slots.sigma + slot)
    prefetch_near(slots.r2 + slot)
    prefetch_near(slots.n_obs + slot)
    prefetch_near(slots.checksum + slot)
    prefetch_near(slots.rank + slot)


cdef inline void store_results(
    const Slots* slots, Fit* fit, const Census* census, const Plan* plan
) noexcept nogil:
    cdef Py_ssize_t p = plan.p
    cdef const Lanes* lanes = &fit.lanes
    cdef mask kept, valid = equal(fit.status, splat(OK)) | at_most(splat(NOT_CONVERGED), fit.status)
    cdef vec df = fit.n - fit.rank, e = fit.scaling.y.exponent + fit.scaling.w_exponent
    cdef vec rss = only(less(splat(0), df), unless_negligible(fit, fit.rss))
    cdef vec mean_square = rss / df, r2 = splat(1) - rss / fit.tss, status = fit.status

    if lanes.consecutive:
        fetch_slots(slots, integers_of(&lanes.slot)[0] + W, plan)
    if any_lane(valid):
        kept = valid & unscale_estimates(fit, plan, mean_square)
        if plan.present[WEIGHT]:
            kept |= valid & has_underflowed(fit, census, plan)
        status = choose(kept, splat(BAD_VALUES), status)
        valid &= ~kept
    status = choose(equal(status, splat(OK)) & less(fit.rank, splat(p)), splat(ALIASED), status)
    # The null model explains nothing, whatever the rounding.
    r2 = only(~(less(r2, splat(0)) | equal(fit.rank, splat(plan.intercept))), r2)

    store(slots.rss, 1, 0, lanes, valid, scaled(rss, e + e))
    store(slots.sigma, 1, 0, lanes, valid, scaled(vsqrt(mean_square), e))
    store(slots.r2, 1, 0, lanes, valid & nonzero(fit.tss), r2)
    store_vectors(slots.coef, p, lanes, valid, fit.factor.inverse_d, fit.raw_hi)
    store_vectors(slots.se, p, lanes, valid, fit.factor.inverse_d, fit.scratch)
    if plan.powers:
        store_polynomial(slots, fit, plan, valid)
    else:
        store_vectors(slots.model, p, lanes, valid, NULL, fit.raw_lo)
    fit.status, fit.rss, fit.valid = status, rss, valid
    if slots.level and not plan.preset:
        store_details(slots, fit, plan.p, plan.intercept, plan.powers)

    store_integers(slots.n_obs, 8, lanes, to_integers(fit.n))
    store_integers(slots.rank, 4, lanes, to_integers(only(valid, fit.rank)))
    store_identity(slots, lanes, status, checksums_of(census, plan.across))
