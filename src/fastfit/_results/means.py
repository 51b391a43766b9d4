"""Tables of adjusted means."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fastfit._data.keywords import as_number, check_choice
from fastfit._formula.calculate import column_name
from fastfit._formula.codings import Levels
from fastfit._formula.grid import Grid
from fastfit._results import quantiles
from fastfit._results.batch import frozen
from fastfit._results.estimable import inestimable, innermost, with_constant
from fastfit._results.undetermined import blanked, undetermined
from fastfit._solvers.absorbed import AbsorbedSolution
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._results.formula import FormulaFit

_FIGURES = ("mean", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class MarginalMeans:
    """A table of adjusted means. Made by `FormulaFit.marginal_means`.

    Each array has the batch's axes, then an axis for each column that classifies the table.

    Attributes
    ----------
    levels : dict
        The values along each axis of the table, by column.
    at : dict
        The columns that were held at one value, and those values.
    mean, se, lower, upper
        The means, their standard errors and their limits. NaN where not estimable.
    estimable
        Whether the data determine the mean.

    Examples
    --------
    >>> import fastfit as ff
    >>> means = ff.fit("y ~ f", {"y": [1, 3, 4, 6], "f": list("aabb")}).marginal_means("f")
    >>> means.levels, means.se
    ({'f': ('a', 'b')}, array([1., 1.]))
    """

    __module__ = "fastfit"

    levels: dict[str, tuple[Any, ...]]
    at: dict[str, Any]
    mean: Any
    se: Any
    lower: Any
    upper: Any
    estimable: Any
    _fits: dict[str, Any] = field(repr=False)  # the columns that tell the fits apart

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell of each fit: the fit, the levels, the figures and `estimable`.

        Returns
        -------
        pandas.DataFrame
        """
        cells = list(itertools.product(*self.levels.values()))
        fits, cell = np.divmod(np.arange(np.size(self.mean)), len(cells))
        parts = [
            pd.DataFrame({name: values[fits] for name, values in self._fits.items()}),
            pd.DataFrame(cells, columns=list(self.levels)).iloc[cell].reset_index(drop=True),
            pd.DataFrame({n: np.ravel(getattr(self, n)) for n in (*_FIGURES, "estimable")}),
        ]
        return pd.concat(parts, axis=1)

    def __repr__(self) -> str:
        from fastfit._report.means import describe

        return describe(self)


def _offset(fit: "FormulaFit", grid: Grid, given: Any) -> Any:
    """One that broadcasts to (*batch, cells)."""
    if given is not None:
        if not math.isfinite(as_number(given, bools=True)):
            raise InputError(f"offset is {given!r}. Give one number, on the scale of the link.")
        return given
    if grid.offset is not None:
        return grid.offsets(grid.offset)
    base = grid.study.base
    if base.others.offset is None:
        return 0.0
    values = np.broadcast_to(base.others.offset.as_floats(), (*base.batch, base.n_rows))
    used = grid.study.used() & np.isfinite(values)
    means = values.sum(axis=-1, where=used) / np.maximum(used.sum(axis=-1), 1)
    means = np.repeat(means, math.prod(base.shape[len(base.batch) :]))[fit._all_slots()]
    return np.broadcast_to(np.expand_dims(means, -1), (*fit.shape, math.prod(grid.shape)))


def _absorbed(
    fit: "FormulaFit", inner: AbsorbedSolution, grid: Grid, x: Floats
) -> tuple[Floats, Floats]:
    """Means and errors. The levels' own means are independent of the slopes within them."""
    study, sweep, slots = grid.study, inner.sweep, fit._all_slots()
    absorb = study.settings.absorb
    assert absorb is not None
    if (name := column_name(absorb.source)) is None:
        raise InputError(
            f"The absorbed factor {absorb.source} is a calculation. For means, make it a column."
        )
    codes, weights = x[:, -1:].astype(np.int64), np.ones(1)
    if name not in grid.names:
        coding, (levels, weights) = study.coding(absorb), grid.axes[name]
        assert isinstance(coding, Levels)
        places = {level: j for j, level in enumerate(coding.levels)}
        codes = np.array([[places[level] for level in levels]])
    cells = sweep.find(np.expand_dims(slots, (-1, -2)) * sweep.span + codes)
    rows = with_constant(x[:, :-1] - weights @ sweep.centres.sum(axis=1).T[cells])
    mean = (rows * np.nan_to_num(inner.field("coef", slots))[..., None, :]).sum(axis=-1)
    mean += sweep.effects[cells] @ weights
    sizes = with_constant(abs(x[:, :-1]))
    mean[inestimable(inner, np.expand_dims(slots, -1), rows, sizes)] = np.nan
    root, unit_se = inner.parts(fit._slots, "the means", "root", "unit_se")
    slopes = rows[..., 1:] @ np.nan_to_num(root * unit_se[..., None])[..., 1:, :]
    variance = (slopes**2).sum(axis=-1) + (1 / sweep.weight[cells]) @ weights**2
    mean[np.isnan(inner.field("rss", slots))] = np.nan
    return mean, np.sqrt(variance) * inner.scale(fit._slots)[..., None]


def marginal_means(
    self: "FormulaFit",
    *columns: str,
    at: Mapping[str, Any] | None = None,
    weights: Literal["equal", "marginal"] = "equal",
    offset: float | None = None,
    scale: Literal["response", "link"] | None = None,
    level: float = 0.95,
    method: quantiles.Method = "pointwise",
) -> MarginalMeans:
    """A table of the model's means, adjusted for the columns that do not classify it.

    Other factors are averaged over, and variates are held at their means. Those means, and the
    counts of the levels, are unweighted, over the rows that any fit of the call uses.

    Parameters
    ----------
    *columns : str
        The columns of the data that classify the table. With none, it is the overall mean.
    at : dict, optional
        A value or a list of values for some columns. A variate needs them to classify the table.
        A column that does not classify it is held at the value, or averaged over the list.
    weights : {"equal", "marginal"}, default "equal"
        Whether the levels of a factor count alike in an average, or by their numbers of rows.
    offset : float, optional
        By default the mean of the fit's offset. But one that was given as text is calculated in
        each cell, if it uses a column that is in the terms, `columns` or `at`.
    scale : {"response", "link"}, optional
        For a generalized linear model, whose averages are taken on the scale of the link. By
        default they are then carried to that of the response.
    level, method
        As for `interval`.

    Returns
    -------
    MarginalMeans
        NaN in a cell that the data do not determine, such as one that needs an empty cell.

    Examples
    --------
    >>> import fastfit as ff
    >>> data = {"y": [1, 3, 6, 4, 7, 9], "f": list("aaabbb"), "g": list("uuvuvv")}
    >>> ff.fit("y ~ f + g", data).marginal_means("f").mean.round(6)
    array([4., 6.])
    """
    study, how, design = self._layer[:3]
    if hasattr(design, "sources"):
        raise InputError(
            "A model with nonlinear parameters has no adjusted means, since its mean is not its "
            "value at a mean row. Use predict or interval, at a table of the values that you want."
        )
    weighting = check_choice(weights, "weights", {n: n for n in ("equal", "marginal")})
    level, checked = quantiles.check_level(level), quantiles.check_method(method)
    if scale is not None and how.options is None:
        raise InputError("scale is for generalized linear models. Leave it out.")
    self._view().evaluate(False, "the means")  # raises if the data have changed
    grid = Grid(study, design, columns, at, weighting == "marginal")
    x, known = grid.matrix(), _offset(self, grid, offset)
    if isinstance(inner := innermost(self._solution), AbsorbedSolution):
        mean, se = _absorbed(self, inner, grid, x)
        width = quantiles.multiplier(level, checked, self._df_error(), self.rank, len(x))
        mean, half = mean + known, se * np.expand_dims(width, -1)
        figures = [mean, se, mean - half, mean + half]
    else:
        keywords = {"offset": known, "by": None} | ({} if scale is None else {"scale": scale})
        x = x[:, 0] if x.shape[1] == 1 else x
        figures = list(how.result.interval(self, x, "mean", level, method, **keywords))
        figures[0] = blanked(figures[0], undetermined(self, x, keywords))
    shape, lacking = (*self.shape, *grid.shape), np.isnan(figures[0])
    from fastfit._report.frames import fit_columns

    mean, se, lower, upper = (frozen(np.reshape(blanked(f, lacking), shape)) for f in figures)
    return MarginalMeans(
        {name: tuple(grid.axes[name].values) for name in columns},
        {n: a.values[0] for n, a in grid.axes.items() if len(a.values) == 1 and n not in columns},
        mean,
        se,
        lower,
        upper,
        frozen(~lacking.reshape(shape)),
        fit_columns(self, np.arange(math.prod(self.shape))),
    )
