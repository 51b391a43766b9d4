# What a solver knows about the fits in hand, and what it gathers from the rows in one pass.

from fastfit._kernels.factor cimport Factor, Judge, lay_out_factor, lay_out_judge
from fastfit._kernels.inputs cimport Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Lanes, take
from fastfit._kernels.rule cimport MOST_OUTPUTS
from fastfit._kernels.scaling cimport Scaling, lay_out_scaling
from fastfit._kernels.scan cimport Census, lay_out_census
from fastfit._kernels.simd cimport mask, splat, vec


cdef enum Stage:
    SCAN
    GRAM
    FACTOR
    POLISH
    REFINE
    DIAGNOSE
    DONE
    # Those of a reweighted fit: see reweighted.pxd.
    OPEN
    MEASURE
    REWEIGH
    FINISH
    FINISH_POLISH


cdef struct Sums:
    # Those of separate stretches of rows can be merged, which is how a tall fit is threaded.
    Census census
    Factor factor  # in the GRAM stage, its U holds X'WX
    vec* g_hi  # X'W (X b - y)
    vec* g_lo
    vec* g_tail
    vec rss, tss
    vec yy_hi, yy_lo  # y'Wy
    vec tally[MOST_OUTPUTS]  # of a reweighted fit's tape
    vec largest, moved, against


cdef struct Fit:
    Stage stage
    Lanes lanes
    bint factored  # the factor in hand is this design's
    bint kept  # and the panel still holds the standardised design
    bint dirty  # some row is left out

    Scaling scaling
    Factor factor
    Judge judge  # with a preset factor, its V is compact
    vec rank, condition  # the squared Frobenius condition number, for unit columns
    vec trace  # of inv(X'WX)
    # inv(X'WX) for the unshifted columns is S diag(S_weight) S', with this diagonal.
    vec* S  # with a preset factor, only the first row, compact
    vec* S_weight
    vec* variance
    mask ill
    mask benign  # the factor came from X'WX
    Factor benign_factor  # where those lanes wait while the others are factored
    Judge benign_judge
    vec* V2  # in ill lanes, the polish: V stands for V V2
    vec* gram_hi  # X'WX
    vec* gram_lo

    vec n, status, mean, mean_ss, rss, tss
    vec step  # the squared change that the last correction made to the fitted values
    mask active
    mask valid  # once stored: the fit has estimates
    int corrections
    vec* b_hi  # coefficients of the design's columns
    vec* b_lo
    vec* raw_hi  # and of the unshifted ones
    vec* raw_lo
    vec* scratch
    vec* R  # room for the details' factor


cdef inline void lay_out_sums(Sums* sums, Arena* arena, const Plan* plan) noexcept nogil:
    lay_out_census(&sums.census, arena, plan)
    lay_out_factor(&sums.factor, arena, 0 if plan.preset else plan.p)
    sums.g_hi = take(arena, plan.p)
    sums.g_lo = take(arena, plan.p)
    sums.g_tail = take(arena, plan.p)


cdef inline void lay_out_fit(Fit* fit, Arena* arena, const Plan* plan) noexcept nogil:
    cdef Py_ssize_t p = plan.p, square = 0 if plan.preset else p
    fit.factored, fit.kept = plan.preset, False
    fit.corrections = 0
    fit.rank = fit.rss = fit.tss = fit.mean_ss = splat(0)
    fit.gram_hi = take(arena, p * p if plan.by_moments else 0)
    fit.gram_lo = take(arena, p * p if plan.by_moments else 0)
    lay_out_scaling(&fit.scaling, arena, plan)
    lay_out_factor(&fit.factor, arena, square)
    lay_out_judge(&fit.judge, arena, square)
    lay_out_factor(&fit.benign_factor, arena, p if plan.by_gram and not plan.across else 0)
    lay_out_judge(&fit.benign_judge, arena, p if plan.by_gram and not plan.across else 0)
    if plan.preset:
        fit.factor.inverse_d = take(arena, p)
    fit.judge.origin, fit.judge.powers = fit.scaling.origin, plan.powers
    fit.S = take(arena, square * square)
    fit.V2 = take(arena, square * square)
    fit.R = take(arena, square * square)
    fit.S_weight = take(arena, square)
    fit.variance = take(arena, p)
    fit.b_hi = take(arena, p)
    fit.b_lo = take(arena, p)
    fit.raw_hi = take(arena, p)
    fit.raw_lo = take(arena, p)
    fit.scratch = take(arena, p)
