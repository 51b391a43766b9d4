"""Leverages, scaled residuals and leave-one-out figures, each computed when it is first used."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.keywords import as_number
from fastfit._results.batch import Batch, frozen
from fastfit._solvers.measures import INFLUENCE
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import View, to_rows
from fastfit._status import InputError

if TYPE_CHECKING:
    import pandas as pd

FIELDS = (*INFLUENCE, "dfbetas")
_FEW_ROWS = 1 << 14  # up to here, a pass costs more than filling every field
_PAIR = ("leverage", "cooks_distance")

_RULES: dict[str, Callable[[Any, Any], Any]] = {
    "1/n": lambda n, p: 1 / n,
    "4/n": lambda n, p: 4 / n,
    "4/(n-p)": lambda n, p: 4 / (n - p),
    "2p/n": lambda n, p: 2 * p / n,
    "3p/n": lambda n, p: 3 * p / n,
    "2/sqrt(n)": lambda n, p: 2 / np.sqrt(n),
    "2sqrt(p/n)": lambda n, p: 2 * np.sqrt(p / n),
}
_USUAL: dict[str, float | str] = {
    "leverage": "2p/n",
    "studentized_external": 2,
    "cooks_distance": "4/n",
    "dffits": "2sqrt(p/n)",
    "dfbetas": "2/sqrt(n)",
    "covratio": "3p/n",
}
_RESISTANT: dict[str, float | str] = {"leverage": "2p/n", "standardized": 3}


def _check_fields(names: Iterable[Any], known: tuple[str, ...]) -> None:
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"{name!r} is not an influence figure. They are {', '.join(known)}.")


def _cutoff(view: View, name: str, cutoff: Any) -> Floats:
    """The cut-off at each row."""
    rule = cutoff.replace(" ", "").replace("*", "") if isinstance(cutoff, str) else None
    if rule in _RULES:
        with np.errstate(all="ignore"):
            cutoff = _RULES[rule](view.field("n_obs").astype(float), view.field("rank"))
    elif not as_number(cutoff) >= 0:
        raise InputError(
            f"The cut-off for {name} is {cutoff!r}. Give a number that is not negative, or one of "
            f"{', '.join(map(repr, _RULES))}."
        )
    rows = (*view.problem.batch, view.problem.n_rows)
    return view.per_row(np.broadcast_to(to_rows(cutoff, view.problem), rows))


def row_figure(name: str, doc: str) -> Any:
    def read(self: "Influence") -> Floats:
        return self._read(name)

    return property(read, doc=doc)


class Influence:
    """What each row does to its fit. Made by a fit's ``influence``.

    Each field is laid out like y, and is NaN in a row that was left out. Below, e is the residual,
    w the weight, h the leverage, p the rank, and s the residual standard deviation (1 with
    `y_err`). A figure that needs the fit without the row is NaN where h is 1.

    A fit with `power` has only the leverage. A robust one also has `standardized`, with its scale
    as s.
    """

    __slots__ = ("_fit", "_values")
    __module__ = "fastfit"
    _names: tuple[str, ...] = FIELDS

    leverage = row_figure("leverage", "The diagonal of the hat matrix.")
    residual_variance = row_figure("residual_variance", "``s**2 * (1 - h) / w``.")
    standardized = row_figure("standardized", "``sqrt(w) * e / s``.")
    studentized_internal = row_figure("studentized_internal", "e over its standard deviation.")
    studentized_external = row_figure(
        "studentized_external", "The same, with s from the other rows."
    )
    deleted = row_figure("deleted", "The residual from the fit without the row, ``e / (1 - h)``.")
    cooks_distance = row_figure(
        "cooks_distance", "``studentized_internal**2 * h / (p * (1 - h))``."
    )
    dffits = row_figure("dffits", "``studentized_external * sqrt(h / (1 - h))``.")
    covratio = row_figure(
        "covratio", "The determinant of `cov` without the row, over that with it."
    )
    dfbetas = row_figure(
        "dfbetas", "What the row adds to each coefficient, in standard errors. The terms are last."
    )

    def __init__(self, fit: Batch, fields: Iterable[str] = ()) -> None:
        _check_fields(fields, self._names)
        self._fit = fit
        self._values: dict[str, Floats] = fit._cache.setdefault("influence", {})
        self._compute(fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fit,)

    def _compute(self, names: Iterable[str]) -> None:
        names = set(names) - set(self._values)
        if names:
            view = self._fit._view()
            for name, values in view.measure(names, "the influence").items():
                arrange = view.per_row_and_term if name == "dfbetas" else view.per_row
                self._values[name] = frozen(arrange(values))

    def _read(self, name: str) -> Floats:
        if name not in self._values:
            problem = self._fit._solution.problem
            few = math.prod(problem.batch) * problem.n_rows <= _FEW_ROWS
            others = INFLUENCE if few else _PAIR if name in _PAIR else ()
            self._compute(
                [name, *(other for other in others if other in self._fit._solution.influence)]
            )
        return self._values[name]

    def _compare(self, view: View, name: str, cutoff: Any) -> tuple[Floats, Floats, Any]:
        limit, values = _cutoff(view, name, cutoff), self._read(name)
        if name == "dfbetas":
            largest = np.nan_to_num(abs(values), nan=-1).argmax(axis=-1)
            values = np.take_along_axis(values, largest[..., None], axis=-1)[..., 0]
        return values, limit, abs(values - (name == "covratio")) > limit

    def exceeds(self, field: str, cutoff: float | str | None = None) -> NDArray[np.bool_]:
        """Mark the rows in which one figure is beyond a cut-off.

        Parameters
        ----------
        field : str
            The figure. Its magnitude is compared: for covratio the distance from 1, and for
            dfbetas the largest over the terms.
        cutoff : float or str, optional
            A number, or one of "1/n", "4/n", "4/(n-p)", "2p/n", "3p/n", "2/sqrt(n)" and
            "2sqrt(p/n)". By default, the usual one: see `unusual`.

        Returns
        -------
        numpy.ndarray of bool
            Laid out like y.
        """
        _check_fields([field], self._names)
        cutoff = _USUAL.get(field) if cutoff is None else cutoff
        return np.asarray(self._compare(self._fit._view(), field, cutoff)[2])

    def unusual(self, **cutoffs: float | str) -> "pd.DataFrame":
        """List the rows beyond the cut-offs.

        Parameters
        ----------
        **cutoffs : float or str
            The figures to check, each with a cut-off as for `exceeds`. Without any, they are
            ``leverage="2p/n", studentized_external=2, cooks_distance="4/n",
            dffits="2sqrt(p/n)", dfbetas="2/sqrt(n)", covratio="3p/n"``. With `power`
            they are ``leverage="2p/n"``, and with `robust` also ``standardized=3``.

        Returns
        -------
        pandas.DataFrame
            A line for each row and figure: the fit, then row, field, value and cutoff.

        Examples
        --------
        >>> import fastfit as ff
        >>> influence = ff.line(range(6), [1, 2, 3, 4, 5, 9]).influence()
        >>> influence.unusual(cooks_distance="1/n").round(3)
           row           field  value  cutoff
        0    0  cooks_distance  0.352   0.167
        1    4  cooks_distance  0.362   0.167
        2    5  cooks_distance  2.200   0.167
        """
        from fastfit._report.frames import list_rows

        solution = self._fit._solution
        usual = (
            _USUAL if solution.criterion is None else {k: _RESISTANT[k] for k in solution.influence}
        )
        chosen = cutoffs or usual
        _check_fields(chosen, self._names)
        self._compute(chosen)
        view = self._fit._view()
        found = {name: self._compare(view, name, cutoff) for name, cutoff in chosen.items()}
        return list_rows(self._fit, view, found)

    def __repr__(self) -> str:
        solution = self._fit._solution
        names = self._names if solution.criterion is None else solution.influence
        return f"{type(self).__name__}({', '.join(names)})"
