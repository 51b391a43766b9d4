# What the search for a curve's parameters knows about the fits in its lanes.
#
# The Jacobian's columns are in the order: the q linear parameters, which are eliminated; the other
# p - q free ones, which are searched; and last the residual. So the factor's first q rows solve
# for the linear parameters, and the rest is the factor of the problem without them.
#
# Steps and sums of squares are in scaled units, in which |y| and the weights are at most 1.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t

from fastfit._kernels.factor cimport Factor, Judge, lay_out_factor, lay_out_judge
from fastfit._kernels.job cimport Arena
from fastfit._kernels.machine cimport Tape
from fastfit._kernels.panel cimport take
from fastfit._kernels.simd cimport bits, choose, mask, put, scaled, splat, vec


cdef enum:
    # The values of fastfit.Stop.
    NOT_STARTED
    CONVERGED
    ROUNDING
    TARGET_SIGMA
    MAX_ITERATIONS
    STALLED
    BAD_START


cdef enum:
    # Whether a parameter that changes sign takes the model through a pole.
    NO_POLE
    POLE_SOMEWHERE  # it is in a denominator
    POLE_AT_ZERO  # it is a factor of one


cdef struct Rules:
    Py_ssize_t q, p, n_parameters  # the fixed parameters come after the free ones
    Py_ssize_t n_unstarted  # q, and after those the bounded linear parameters without a start
    const int64_t* order  # the model's number of each parameter
    const uint8_t* poles
    bint bounded
    double tolerance, target_sigma, max_iterations


cdef struct Limit:
    # One end of the linear predictors that give a valid mean.
    bint present
    double inner, outer  # just inside it, and it or a rounding beyond
    double y  # that can be fitted exactly there, or NaN


cdef struct Family:
    # A likelihood. Its tapes read the panel's columns from y on, and take theta and the largest y.
    const Tape* opening  # NULL for least squares
    const Tape* rows
    Limit low, high
    double power  # of the mean, that eta is; 0 if eta has no units
    double zero_side, one_side  # the sign of an infinite eta that fits a y of 0, or of 1; or 0
    bint identity, counts, shares, estimates_theta  # shares: y is a binomial's
    bint gives_up  # at an edge, since a bound that this search ignores may stand for it
    double tolerance


cdef struct Tally:
    # Sums over the rows of a likelihood's trial.
    vec deviance, pearson
    vec mass, size  # of the working weights, and of those times eta^2
    vec edges, astray  # the prior weights of the y on an edge, and of others beyond their limits
    vec outside  # not a sum: the farthest that a y on an edge has its eta beyond it
    vec farthest[2]  # the same for the low edge and the high, in one stretch of the rows
    vec theta_score, theta_information


cdef struct Scoring:
    # What the search for a maximum likelihood also knows. See scoring.pxd and working.pxd.
    mask opening, observed, closing  # the stage
    mask renewed, moved  # the trial has nothing to beat; it is not the best point again
    mask pressed, separated
    Tally tally  # at the best point, as is the next
    vec theta
    vec stiffness, stiffenings, shift  # of the penalty; the last moves its edge inwards
    vec former  # the stiffness, until a turn has been made with a new one
    vec reward  # over the stiffness, the most that a row of unit weight gains beyond an edge
    vec nearness  # of the other rows' limits to the edge, as a share of the way to their anchors
    vec margin, floor, tolerance  # the floor is added to a deviance that may vanish
    vec steepest  # an observed information over the expected, beyond which a row is in a tail
    vec share  # of the linear parameters' own correction that a step takes
    vec last_gain, theta_score, theta_step
    vec* move  # Newton's last step, in the parameters' own units


cdef struct Data:
    # Of each fit's rows.
    vec n, status, y_exponent, w_exponent
    vec tss, yy  # the sums of squares of y about its mean, and about zero
    vec theta, largest  # for a likelihood: the negative binomial's, and the largest y
    bits slot, checksum


cdef struct Point:
    # The linear model at some parameters.
    vec* theta
    Factor factor
    vec* size  # each column's sum of squares
    vec* newton  # the Gauss-Newton step of the searched parameters
    vec* movable  # 0 for one that is aliased or pressed against its bound, else 1
    vec rss  # with the linear parameters at their best
    vec linear_gain, gain  # what solving for those saves, and what the Newton step would


cdef struct Search:
    Data data
    Point best, trial
    Judge judge
    Scoring scoring
    mask live
    vec stop, iterations, failures, repeats
    vec* lower
    vec* upper

    mask unstarted  # the linear parameters have no values yet
    mask measuring, measured  # the columns' norms are wanted; they have been used
    mask rescaled  # some column's scale is not 1
    vec* scale  # of each column
    vec* unit  # the change in a parameter that a scaled step of 1 makes

    # The step from best to trial.
    vec* step
    vec length, predicted
    mask whole  # it is Newton's, undamped
    mask mixed  # or an extrapolation of the last two of those
    mask refreshing  # or only the linear parameters moved, to get their Jacobian right
    mask has_previous
    vec* previous  # Newton's step from the point before, less the step that was taken

    # The trust region is sum(metric * step^2) <= radius^2.
    vec radius
    vec edge  # the length of the latest step to where the model was not finite
    vec* metric
    vec* magnitude
    vec* least_magnitude
    vec* before  # Newton's step from the point before
    vec noise, slack  # the rounding of the residuals, squared, and that of the rss

    # Room for the damped problem.
    Factor damped
    vec* matrix
    vec* weights
    vec* movable
    vec* scratch


cdef inline void lay_out_point(Point* point, Arena* arena, const Rules* rules) noexcept nogil:
    point.theta = take(arena, rules.n_parameters)
    lay_out_factor(&point.factor, arena, rules.p + 1)
    point.size = take(arena, rules.p + 1)
    point.newton = take(arena, rules.p)
    point.movable = take(arena, rules.p)


cdef inline void lay_out_search(Search* s, Arena* arena, const Rules* rules) noexcept nogil:
    cdef Py_ssize_t p = rules.p, m = p - rules.q
    lay_out_point(&s.best, arena, rules)
    lay_out_point(&s.trial, arena, rules)
    lay_out_judge(&s.judge, arena, p + 1)
    s.judge.size, s.judge.count = s.trial.size, p
    s.judge.origin, s.judge.powers = take(arena, p), False
    s.lower, s.upper = take(arena, p), take(arena, p)
    s.scale, s.unit = take(arena, p + 1), take(arena, p)
    s.step, s.previous, s.before = take(arena, p), take(arena, p), take(arena, p)
    s.metric, s.magnitude, s.least_magnitude = take(arena, p), take(arena, p), take(arena, p)
    lay_out_factor(&s.damped, arena, m + 1)
    s.matrix, s.weights = take(arena, 2 * m * (m + 1)), take(arena, 2 * m)
    s.scoring.move = take(arena, p)
    s.movable, s.scratch = take(arena, p), take(arena, 2 * p + 2)


cdef inline void put_all(vec* a, mask lanes, const vec* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i] = choose(lanes, values[i], a[i])


cdef inline void put_mask(mask* a, mask lanes, mask value) noexcept nogil:
    a[0] = (a[0] & ~lanes) | (value & lanes)


cdef inline void start_afresh(Search* s, const Rules* rules, mask lanes) noexcept nogil:
    """Make the trial point a start: forget all that is in the scaled units of the columns."""
    cdef Py_ssize_t j
    cdef vec zero = splat(0)
    s.measured &= ~lanes
    s.mixed &= ~lanes
    s.refreshing &= ~lanes
    s.has_previous &= ~lanes
    put(&s.best.rss, lanes, splat(INFINITY))
    put(&s.edge, lanes, splat(INFINITY))
    put(&s.failures, lanes, zero)
    put(&s.repeats, lanes, zero)
    put(&s.slack, lanes, zero)
    put(&s.predicted, lanes, zero)
    for j in range(rules.p):
        put(s.magnitude + j, lanes, zero)
        put(s.least_magnitude + j, lanes, zero)


cdef inline void begin_search(Search* s, const Rules* rules, mask lanes) noexcept nogil:
    """Start these lanes, whose data, trial parameters and bounds are in place."""
    cdef Py_ssize_t j
    cdef vec zero = splat(0), unit = scaled(splat(1), s.data.y_exponent)
    start_afresh(s, rules, lanes)
    s.live |= lanes
    if rules.n_unstarted:
        s.unstarted |= lanes
    s.measuring &= ~lanes
    s.rescaled &= ~lanes
    put(&s.stop, lanes, zero)
    put(&s.iterations, lanes, zero)
    put(s.scale + rules.p, lanes, splat(1) / unit)
    for j in range(rules.p):
        put(s.scale + j, lanes, splat(1))
        put(s.unit + j, lanes, unit)
    for j in range(rules.n_unstarted):
        put(s.trial.theta + j, lanes, zero)
