"""The deviance of a fit over a grid of its nonlinear parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfit._results.batch import frozen
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.roles import linear_among
from fastfit._solvers.solution import Floats


@dataclass(frozen=True, eq=False)
class DevianceGrid:
    """The deviance over a grid of the nonlinear parameters. See `CurveFit.grid`.

    Attributes
    ----------
    names
        The nonlinear parameters that are not fixed.
    values
        For each of them, an array of its values from the lower bound to the upper. It has the
        batch's axes in front only if the bounds differ among the fits.
    deviance
        The batch's axes, then one for each parameter: the deviance, or the residual sum of
        squares, with the linear parameters at their best. NaN where they have no valid fit.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.curve("a*r^x", [0, 1, 2], [1, 2, 4], bounds={"r": (1, 3)}, grid_lines=3)
    >>> fit.grid.names, fit.grid.values, fit.grid.deviance.round(2)
    (('r',), (array([1., 2., 3.]),), array([4.67, 0.  , 0.68]))
    """

    __module__ = "fastfit"

    names: tuple[str, ...]
    values: tuple[Floats, ...]
    deviance: Any

    def __repr__(self) -> str:
        from fastfit._report.curves import grid_report

        return str(grid_report(self))


def from_fields(solution: CurveSolution, ends: Floats, deviance: Floats) -> DevianceGrid:
    """Given some fits' bounds (..., p, 2), which are NaN for a parameter off the grid."""
    names, every = solution.names, solution.fields["grid_ends"]
    if every.size:
        axes = np.flatnonzero(~np.isnan(every.reshape(-1, len(names), 2)[0, :, 0])).tolist()
    else:
        free = [j for j, name in enumerate(names) if name not in solution.fixed]
        axes = [j for j in free if j not in linear_among(solution.model, [], free)]
    values = []
    for j in axes:
        pairs = ends[..., j, :].reshape(-1, 2)
        own = pairs[0] if len(pairs) and (pairs == pairs[0]).all() else ends[..., j, :]
        values.append(frozen(np.linspace(own[..., 0], own[..., 1], deviance.shape[-1], axis=-1)))
    return DevianceGrid(tuple(names[j] for j in axes), tuple(values), deviance)
