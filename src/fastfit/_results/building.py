"""The methods of a formula's fit that change its model, or test its terms."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from fastfit._formula.moves import History, Model, Move, in_turn, permitted, toggle
from fastfit._results.accumulated import Accumulated, accumulate
from fastfit._results.batch import explain, warn_of_statuses
from fastfit._results.comparison import TermTests, term_tests
from fastfit._results.fit import Fit
from fastfit._results.inference import NO_FREEDOM
from fastfit._results.term_checks import circular
from fastfit._status import FitWarning, InputError

if TYPE_CHECKING:
    from fastfit._report.tables import Table
    from fastfit._results.formula import FormulaFit

_NO_FIT = "one of the models has no valid fit"


def _read(fit: "FormulaFit", text: Any) -> tuple[Model, Model]:
    """The terms, spelt as the model has them, and those that `factorial` left out."""
    terms, intercept, beyond = fit._parse(text)
    if intercept is not None and not (terms and intercept == fit._layer.design.intercept):
        raise InputError(
            f"{text!r} names the constant, which all the models of a sequence share. Give only "
            "terms, or start again with fit('y ~ ...') or fit('y ~ 0 + ...')."
        )
    if not terms:
        raise InputError(f"{text!r} has no terms. Name them without a minus, as in 'a + b'.")
    own = {term: term for term in fit._layer.design.terms}
    return tuple(own.get(term, term) for term in terms), beyond


def _with(fit: "FormulaFit", **fields: Any) -> "FormulaFit":
    from fastfit._results.formula import with_formula

    return with_formula(fit._layer._replace(**fields), fit._solution, fit._slots)


def _changed(fit: "FormulaFit", moves: tuple[Move, ...], beyond: Model) -> "FormulaFit":
    """Call it from the public method, for the sake of the warning."""
    layer = fit._layer
    beyond = tuple(dict.fromkeys((*layer.beyond, *beyond)))
    if not moves:
        return _with(fit, beyond=beyond, tried=())
    start, calls = layer.history or History(layer.design.terms, ())
    history = History(start, (*calls, moves))
    new = _with(fit._refit(moves[-1].model), beyond=beyond, history=history, tried=())
    for message in set(circular(new._layer)) - set(circular(layer)):
        warnings.warn(message, FitWarning, stacklevel=3)
    warn_of_statuses(new, 3)
    return new


def _unfitted(fit: Fit, falls: Any) -> Any:
    return np.isnan(falls).any(axis=-1) & ~np.isnan(fit.rss)


class ModelBuilding(Fit):
    """A part of `FormulaFit`."""

    __slots__ = ()

    @property
    def _fit(self) -> "FormulaFit":
        return cast("FormulaFit", self)

    def _accumulated_table(self, p_values: bool) -> "Table":
        """The report's section, for a single fit. It does not warn."""
        from fastfit._report.changes import accumulated_table

        return accumulated_table(accumulate(self._fit), p_values)

    def anova(
        self,
        *,
        pool: bool = False,
        denominator: Literal["ss", "ms"] = "ss",
        description: str | Sequence[str | None] | None = None,
    ) -> Accumulated:
        """The accumulated analysis of variance or deviance.

        It has a line for each term of the first model, after those before it, and for each later
        change. An estimated theta is held at its value in the present model.

        Parameters
        ----------
        pool : bool, default False
            Give one line to the first model, and one to each call that changed it.
        denominator : {"ss", "ms"}, default "ss"
            Take the dispersion from the model with the least residual sum of squares or deviance,
            or from that with the least mean square.
        description : str or list of str, optional
            With `pool`, a name for the last line, or a name or None for each line. An empty name
            leaves its line out.

        Returns
        -------
        Accumulated

        Examples
        --------
        >>> import fastfit as ff
        >>> table = ff.fit("y ~ f", {"y": [1, 3, 4, 6, 7, 9], "f": list("aabbcc")}).anova()
        >>> table.terms, table.term_df, table.term_f.round(6)
        (('f',), array([2]), array([9.]))
        """
        table: Any = accumulate(self._fit, pool, denominator, description)
        explain((table.denominator_df == 0) & ~np.isnan(self.rss), "The F test", NO_FREEDOM)
        falls = table.term_ss if hasattr(table, "term_ss") else table.term_deviance
        explain(_unfitted(self, falls), "A line of the table", _NO_FIT)
        return cast(Accumulated, table)

    def drop_tests(self) -> TermTests:
        """Test each term by dropping it alone, unless it is a margin of another term.

        Returns
        -------
        TermTests

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 2, 5, 9], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> ff.fit("y ~ x*f", data).drop_tests().terms
        ('x:f',)
        """
        self._solution.require_squares("test of a term")
        model = self._fit._layer.design.terms
        tests = term_tests(self._fit, permitted(model, model))
        explain(self._saturated(), "The F test", NO_FREEDOM)
        explain(_unfitted(self, tests.term_deviance), "A term's test", _NO_FIT)
        return tests

    def add(self, terms: str) -> "FormulaFit":
        """Fit again on the same rows, with more terms.

        Parameters
        ----------
        terms : str
            As on the right of a formula. Those that the model has are passed over.

        Returns
        -------
        FormulaFit
            Its `anova` has a further line for each new term.

        Raises
        ------
        InputError
            If no term is new, or one is missing in a row in use: see `largest` in `fit`.

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 2, 5, 9], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> ff.fit("y ~ x", data).add("x*f").anova().terms
        ('x', '+ f', '+ x:f')
        """
        model, (named, beyond) = self._fit._layer.design.terms, _read(self._fit, terms)
        if not (new := [term for term in named if term not in model]):
            raise InputError(f"The model {self._fit.formula} has {terms!r}. Name a new term.")
        return _changed(self._fit, in_turn(model, new), beyond)

    def drop(self, terms: str) -> "FormulaFit":
        """Fit again on the same rows, without some terms.

        Parameters
        ----------
        terms : str
            As on the right of a formula. The model must have them all.

        Returns
        -------
        FormulaFit
            Its `anova` has a further line for each term, with negative degrees of freedom.

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 2, 5, 9], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> ff.fit("y ~ x*f", data).drop("x:f").formula
        'y ~ x + f'
        """
        model, (named, _) = self._fit._layer.design.terms, _read(self._fit, terms)
        if absent := [term.name for term in named if term not in model]:
            raise InputError(
                f"The model {self._fit.formula} has no term {', '.join(absent)}. Name only terms "
                "that it has."
            )
        return _changed(self._fit, in_turn(model, named), ())

    def switch(self, terms: str) -> "FormulaFit":
        """Drop those of the terms that the model has, then add the others, on the same rows.

        Parameters
        ----------
        terms : str
            As on the right of a formula.

        Returns
        -------
        FormulaFit

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 2, 5, 9], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> ff.fit("y ~ x", data).switch("x + f").formula
        'y ~ f'
        """
        named, beyond = _read(self._fit, terms)
        return _changed(self._fit, in_turn(self._fit._layer.design.terms, named), beyond)

    def try_terms(self, terms: str) -> "FormulaFit":
        """Test the effect of switching each term alone, and keep the model as it is.

        Parameters
        ----------
        terms : str
            As on the right of a formula.

        Returns
        -------
        FormulaFit
            The same model and sequence, with the tests in `tried`.

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 2, 5, 9], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> tests = ff.fit("y ~ x", data).try_terms("x + f").tried
        >>> tests.added, tests.term_f.round(2)
        ((False, True), array([19.64, 13.5 ]))
        """
        self._solution.require_squares("test of a term")
        new = _with(self._fit, tried=_read(self._fit, terms)[0])
        assert new.tried is not None
        explain(_unfitted(self, new.tried.term_deviance), "A term's test", _NO_FIT)
        return new

    @property
    def tried(self) -> TermTests | None:
        """The tests of `try_terms`, if that made this fit; else None."""
        layer = self._fit._layer
        if layer.tried and "tried" not in self._cache:
            moves = [toggle(layer.design.terms, term) for term in layer.tried]
            self._cache["tried"] = term_tests(self._fit, moves)
        return self._cache.get("tried")

    def step(
        self,
        terms: str | None = None,
        *,
        criterion: Literal["ratio", "aic", "bic"] = "ratio",
        in_ratio: float | None = None,
        out_ratio: float | None = None,
        max_steps: int | None = None,
    ) -> "FormulaFit":
        """Add and drop terms one at a time, keeping marginality, until nothing changes.

        Parameters
        ----------
        terms : str, optional
            The terms that may be added or dropped; by default the model's. Any others stay.
        criterion : {"ratio", "aic", "bic"}, default "ratio"
            With "ratio", a step drops the term that leaves the least residual mean square, of
            those with a variance ratio below `out_ratio`. Failing that, it adds the term that
            leaves the least, if its ratio is above `in_ratio`. Otherwise a step makes the change
            that lowers the criterion most.
        in_ratio, out_ratio : float, optional
            Both are 1 by default. ``out_ratio=0`` never drops, and ``in_ratio=inf`` never adds.
        max_steps : int, optional
            The most changes to make.

        Returns
        -------
        FormulaFit
            Its `anova` lists the steps.

        Raises
        ------
        InputError
            For a batch, whose fits must share their terms. ``fit[i].step(...)`` steps one of them.

        Examples
        --------
        >>> import fastfit as ff
        >>> data = {"y": [1, 3, 6, 3, 6, 8], "x": [0, 1, 2, 0, 1, 2], "f": list("aaabbb")}
        >>> ff.fit("y ~ 1", data).step("x*f", criterion="aic").anova().terms
        ('+ x', '+ f')
        """
        from fastfit._results.stepwise import read_rule, search

        self._solution.require_squares("stepwise selection")
        rule, fit = read_rule(criterion, in_ratio, out_ratio, max_steps), self._fit
        scope, beyond = (fit._layer.design.terms, ()) if terms is None else _read(fit, terms)
        return _changed(fit, search(fit, scope, rule), beyond)

    def __repr__(self) -> str:
        return super().__repr__() + ("" if self.tried is None else f"\n\n{self.tried!r}")
