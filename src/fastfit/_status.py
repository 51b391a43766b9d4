"""How a call can turn out: the status of each fit, the warning and the error."""

from enum import IntEnum


class Status(IntEnum):
    """Whether a fit can be trusted.

    A batch's ``status`` is an array of these values: ``fit.status == Status.OK``.

    Attributes
    ----------
    OK
        Every coefficient was estimated.
    ALIASED
        Some column depends on earlier ones. Its coefficient is NaN, and the others are those
        of the model without it. For a curve, they are those with that parameter held where the
        search left it.
    TOO_FEW_POINTS
        There are fewer usable rows than coefficients. The estimates are NaN.
    BAD_VALUES
        A row in use has an infinity, a negative weight or an error that is not positive; or an
        estimate is beyond the range of float64; or a curve has no valid start, or a lattice no
        point where the model is finite. The estimates are NaN.
    NOT_CONVERGED
        The iteration stopped short of the solution. The estimates are its last values.
    SEPARATED
        The likelihood has no finite maximum. A least-squares fit never has this status.
    """

    OK = 0
    ALIASED = 1
    TOO_FEW_POINTS = 2
    BAD_VALUES = 3
    NOT_CONVERGED = 4
    SEPARATED = 5


class Stop(IntEnum):
    """Why the search for a curve's parameters stopped.

    Attributes
    ----------
    NOT_STARTED
        The data could not be fitted: see the status.
    CONVERGED
        The Gauss-Newton step is within the tolerance.
    ROUNDING
        What is left of that step is lost in the rounding of the model.
    TARGET_SIGMA
        The residual standard deviation is below ``target_sigma``.
    MAX_ITERATIONS
        The limit was reached first. The status is ``NOT_CONVERGED``.
    STALLED
        No step helps, although this is not a smooth minimum. The status is ``NOT_CONVERGED``.
    BAD_START
        The starting values are missing or out of bounds, or the model is not finite there, or a
        derivative is not finite around there. The status is ``BAD_VALUES``.
    """

    NOT_STARTED = 0
    CONVERGED = 1
    ROUNDING = 2
    TARGET_SIGMA = 3
    MAX_ITERATIONS = 4
    STALLED = 5
    BAD_START = 6


class InputError(ValueError):
    """A call is wrong, or the data of a single fit cannot be fitted.

    The message names the argument, what it held and what to do.
    """


class DataChangedError(InputError):
    """The arrays that a result refers to no longer hold the data that were fitted."""


class NoRowsError(InputError):
    """A question needs the rows of a result that does not have them."""


class AbsentError(InputError, AttributeError):
    """This kind of result lacks a member that others have. `hasattr` is false for it."""


class FitWarning(UserWarning):
    """Some fit of a call has a status other than ``Status.OK``. The message has the counts."""


class SlowModelWarning(UserWarning):
    """A model function cannot be compiled, and is called from Python. The message says why."""


for _public in (Status, Stop, InputError, FitWarning, SlowModelWarning):
    _public.__module__ = "fastfit"
