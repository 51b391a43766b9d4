"""The result of a linear fit, or of a batch of them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._results.batch import explain
from fastfit._results.criterion import CriterionFit
from fastfit._results.inference import NO_FREEDOM, outer_product
from fastfit._solvers.progress import Callback, check_progress
from fastfit._solvers.solution import Floats

if TYPE_CHECKING:
    from fastfit._report.tables import Table
    from fastfit._results.anova import Anova
    from fastfit._results.subsets import BestSubsets


class LinearFit(CriterionFit):
    """One fit of a linear model, or a batch of them. Made by `line`, `poly` and `linear`.

    Each field has the batch's shape in front, and a single fit gives plain numbers. Results are
    immutable. ``fit["name"]`` is a coefficient; any other index selects fits as it would select
    from an array of the batch's shape.

    Examples
    --------
    >>> import fastfit as ff
    >>> fits = ff.line([1, 2, 3, 1, 2, 3], [2, 4, 6, 3, 2, 1], by=list("aaabbb"))
    >>> fits["x"]
    array([ 2., -1.])
    >>> fits[1].groups, fits[1].predict(10)
    ('b', -6.0)
    """

    __slots__ = ()
    __module__ = "fastfit"

    def _own_tables(self) -> list["Table"]:
        from fastfit._report.summary import anova_table
        from fastfit._results.anova import anova

        if self._solution.criterion is not None:
            return []
        return [anova_table(anova(self), False)] if self.rank > self._solution.centred else []

    @property
    def iterations(self) -> Any:
        """The steps of a robust fit or a power, or at power 1 the pivots. 0 for least squares."""
        if self._solution.criterion is not None:
            return self._field("iterations")
        return self._cached("iterations", lambda: np.zeros(self.shape, np.int32))

    @property
    def vif(self) -> Floats:
        """Variance inflation factors, shape (..., p). NaN for the intercept."""
        from fastfit._solvers import collinearity

        vif: Floats = self._cached("vif", lambda: collinearity.vif(self._solution, self._slots))
        return vif

    @property
    def standardized_coef(self) -> Floats:
        """The coefficients with each column and y in units of its standard deviation."""
        from fastfit._solvers import collinearity

        coef: Floats = self._cached(
            "standardized", lambda: collinearity.standardized_coef(self._solution, self._slots)
        )
        return coef

    @property
    def condition_indices(self) -> Floats:
        """Belsley's indices, shape (..., p), rising from 1. An aliased column adds an infinity.

        They are the largest singular value of the weighted design, with its columns scaled to unit
        length, over each.
        """
        from fastfit._solvers import collinearity

        indices: Floats = self._cached(
            "indices", lambda: collinearity.condition_indices(self._solution, self._slots)
        )
        return indices

    @property
    def xtx_inverse(self) -> Floats:
        """The inverse of ``X'WX``, shape (..., p, p), where X includes the intercept."""
        parts = self._solution.parts
        inverse: Floats = self._cached(
            "inverse", lambda: outer_product(*parts(self._slots, "xtx_inverse", "root", "unit_se"))
        )
        return inverse

    @property
    def catcher(self) -> Floats:
        """``W X inv(X'WX)``: what each y adds to each coefficient. Like y, with the terms last."""

        def compute() -> Floats:
            view = self._view()
            return view.per_row_and_term(view.measure(["catcher"], "catcher")["catcher"])

        catcher: Floats = self._cached("catcher", compute)
        return catcher

    def anova(self) -> "Anova":
        """The analysis of variance: of all terms together, and of each after those before it.

        Returns
        -------
        Anova

        Examples
        --------
        >>> import fastfit as ff
        >>> table = ff.line(range(6), [1, 3, 2, 5, 4, 6]).anova()
        >>> round(table.f, 3), table.df, round(table.f_critical_95, 3)
        (14.561, (1, 4), 7.709)
        """
        from fastfit._results.anova import anova

        self._solution.require_squares("analysis of variance")
        explain(self._saturated(), "The F test", NO_FREEDOM)
        return anova(self)

    def best_subsets(
        self, n_best: int = 1, *, progress: bool | Callback | None = False
    ) -> "BestSubsets":
        """Find the subsets of the terms with the least Mallows' Cp, by branch and bound.

        The search is exact, and works on the fit's triangular factor: every subset has the rows
        of the full model.

        Parameters
        ----------
        n_best : int, default 1
            How many subsets of each size to keep. The first `n_best` of the result are then the
            best of any size.
        progress : bool or callable, default False
            A bar, or a function of ``(done, total)``.

        Returns
        -------
        BestSubsets

        Raises
        ------
        InputError
            If a single fit has an aliased term or no residual variance. In a batch it gets NaN.

        Examples
        --------
        >>> import fastfit as ff
        >>> X = {"a": [1, 2, 3, 4, 5, 6], "b": [1, 0, 0, 1, 1, 0]}
        >>> ff.linear(X, [1.1, 1.9, 3.2, 3.9, 5.1, 6.0]).best_subsets().terms[0]
        ('a',)
        """
        from fastfit._results import subsets

        self._solution.require_squares("Mallows' Cp")
        check_progress(progress)
        n_best = subsets.check_size(len(self.names) - self._solution.centred, n_best)
        why = "Cp needs a full model with no aliased term, and with residuals that are not all zero"
        explain(~subsets.searchable(self), "best subset", why, fatal=True)
        return subsets.best_subsets(self, n_best, progress)
