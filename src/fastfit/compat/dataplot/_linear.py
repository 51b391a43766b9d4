"""Dataplot's FIT command for a list of variables."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fastfit import InputError, LinearFit, linear, poly
from fastfit._data.keywords import check_flag
from fastfit.compat._values import as_variable, is_nested
from fastfit.compat.dataplot import _arguments
from fastfit.compat.dataplot._files import write_files
from fastfit.compat.dataplot._parameters import Parameters
from fastfit.compat.dataplot._report import render


class Result(Parameters):
    """A linear fit as Dataplot presents it. Made by `fit`.

    It prints as the report, and has every name of `Parameters` as a key and as an attribute. A
    batch prints as its `fit` does.

    Attributes
    ----------
    fit : LinearFit
        The underlying fit, for everything else that fastfit can tell.
    alpha : float
        The coverage of the joint limits in the files.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> result = dataplot.fit([1, 3, 5], [0, 1, 2])
    >>> result.A0, result["A1"], result.fit.predict(10)
    (1.0, 2.0, 21.0)
    """

    __slots__ = ("_alpha",)
    __module__ = "fastfit.compat.dataplot"

    def __init__(self, fit: LinearFit, alpha: float = 0.95) -> None:
        super().__init__(fit)
        self._alpha = _arguments.read_alpha(alpha)

    @property
    def alpha(self) -> float:
        """The coverage of the joint limits in the files."""
        return self._alpha

    def write_files(
        self, folder: str | os.PathLike[str], level: float | None = None, digits: int = 7
    ) -> list[Path]:
        """Write the five auxiliary files of a single fit.

        Parameters
        ----------
        folder, level, digits
            As for `dataplot.write_files`. The level is `alpha` by default.

        Returns
        -------
        list of pathlib.Path

        Examples
        --------
        >>> import tempfile
        >>> from fastfit.compat import dataplot
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in dataplot.fit([1, 3, 4], [0, 1, 2]).write_files(folder)]
        ['dpst1f.dat', 'dpst2f.dat', 'dpst3f.dat', 'dpst4f.dat', 'dpst5f.dat']
        """
        return write_files(self.fit, folder, self.alpha if level is None else level, digits)

    def __repr__(self) -> str:
        return repr(self.fit) if self.fit.shape else render(self._figures)


def _solve(y: Any, variables: list[_arguments.Variable], degree: int, **options: Any) -> LinearFit:
    if len(variables) == 1:
        name, x = variables[0]
        return poly({name: x} if name and not is_nested(x) else x, y, degree, **options)
    if variables and degree == 1:
        return linear(_arguments.design(variables), y, **options)
    if not variables and degree in (0, 1):
        return linear(np.empty((as_variable(y, "y").shape[-1], 0)), y, **options)
    raise InputError(
        f"degree is {degree}, but there are {len(variables)} x variables. Give exactly one for a "
        "polynomial, or leave degree out."
    )


def fit(
    y: Any,
    *x: Any,
    degree: int | str = 1,
    weights: Any = None,
    subset: Any = None,
    constant: bool = True,
    alpha: float = 0.95,
) -> Result:
    """Fit a linear, polynomial or multilinear model, as Dataplot's ``FIT Y X1 ... XK`` does.

    Nothing is printed and no file is written until the result is asked to.

    Parameters
    ----------
    y : array_like, shape (..., n)
        The response. Leading axes are a batch, and broadcast.
    *x : array_like of shape (..., n), or tables
        The variables, one for each argument. A dict or a frame gives its columns, with their
        names. With none, the model is a constant.
    degree : int or str, default 1
        The degree of a polynomial in a single x: a number, or a word such as "quadratic" or
        "second-degree".
    weights : array_like, optional
        Relative precisions. A row of weight zero is left out.
    subset : array_like or slice, optional
        The rows to use: a boolean mask, positions that count from 0, or a slice.
    constant : bool, default True
        Whether the model has the constant A0.
    alpha : float, default 0.95
        The coverage of the Bonferroni and Hotelling limits in the files, at least 0.5.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the call is wrong, or if a single fit has bad data.

    Warns
    -----
    FitWarning
        If a variable is aliased, or a fit in a batch fails.

    Examples
    --------
    >>> from fastfit.compat import dataplot
    >>> result = dataplot.fit([1, 2, 5, 10, 99], range(5), degree="quadratic", subset=slice(4))
    >>> result.A0, result.A1, result.A2, result.RESDF
    (1.0, 0.0, 1.0, 1)
    """
    degree, alpha = _arguments.read_degree(degree), _arguments.read_alpha(alpha)
    check_flag(constant, "constant")
    variables = _arguments.read_variables(x)
    if not constant and (not variables or degree == 0):
        raise InputError("With constant=False and no x term there is nothing to fit. Add one.")
    with _arguments.own_words():
        found = _solve(y, variables, degree, weights=weights, where=subset, intercept=constant)
    return Result(found, alpha)
