"""The layer that a formula adds to any kind of result."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, overload

from fastfit._formula.algebra import parse_terms
from fastfit._formula.design import Design
from fastfit._formula.moves import History
from fastfit._formula.new_rows import translate
from fastfit._formula.study import Study
from fastfit._formula.terms import Term, Terms, smooths_of
from fastfit._results import quantiles, term_checks
from fastfit._results.building import ModelBuilding
from fastfit._results.intervals import Interval
from fastfit._results.means import marginal_means
from fastfit._results.undetermined import blanked, undetermined
from fastfit._solvers.solution import Slots, Solution

if TYPE_CHECKING:
    from fastfit._models.formula_method import Method
    from fastfit._results.smooth import Smooth


class Layer(NamedTuple):
    """What a result knows beyond its solution. Indexing and pickling keep it."""

    study: Study
    method: "Method"
    design: Design
    beyond: tuple[Term, ...] = ()  # the terms that `factorial` left out
    history: History | None = None  # None until the model is changed
    tried: tuple[Term, ...] = ()  # by the `try_terms` that made this fit


class _Smooths(dict[str, "Smooth"]):
    def __missing__(self, key: str) -> "Smooth":
        found = [smooth for smooth in self.values() if key in smooth.variables]
        if len(found) != 1:
            raise KeyError(f"{key!r} names no single smooth. The smooths are {list(self)}.")
        return found[0]


@cache
def _class_for(result: type) -> type["FormulaFit"]:
    body = {"__slots__": ("_layer",), "__module__": "fastfit", "__doc__": FormulaFit.__doc__}
    return type(result.__name__, (FormulaFit, result), body)


def with_formula(layer: Layer, solution: Solution, slots: Slots = None) -> "FormulaFit":
    result: type = getattr(solution, "result", None) or layer.method.result
    fit = _class_for(result)(solution, slots)
    object.__setattr__(fit, "_layer", layer)
    return fit


class FormulaFit(ModelBuilding):
    """A fit, or a batch of fits, that was made from a formula by `fit`.

    It is also an instance of the class that the same model gives from arrays, `LinearFit`,
    `GLMFit` or `CurveFit`, and has all its fields and methods.

    Examples
    --------
    >>> import fastfit as ff
    >>> fit = ff.fit("y ~ f", {"y": [1, 3, 4, 6, 8, 10], "f": list("aabbcc")})
    >>> fit.terms, fit.term_columns
    (('f',), {'f': (1, 2)})
    >>> fit.predict({"f": ["c", "a"]})
    array([9., 2.])
    """

    __slots__ = ()
    __module__ = "fastfit"
    _layer: Layer

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __reduce__(self) -> tuple[Any, ...]:
        return with_formula, (self._layer, self._solution, self._slots)

    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: Any) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if isinstance(found, FormulaFit):
            object.__setattr__(found, "_layer", self._layer)
        return found

    def _parse(self, text: Any, name: str = "terms") -> Terms:
        """Terms from text, under this fit's `factorial`."""
        return parse_terms(text, self._layer.study.settings.factorial, name)

    def _refit(self, terms: Iterable[Term], intercept: bool | None = None) -> "FormulaFit":
        """The same fits, on the same rows, with these terms in this order. It does not warn."""
        study, method, design = self._layer[:3]
        self._cached("unchanged", lambda: self._view().evaluate(False, "another model") is not None)
        intercept = design.intercept if intercept is None else intercept
        design, solution = method.fit(study, tuple(dict.fromkeys(terms)), intercept)
        return with_formula(self._layer._replace(design=design), solution, self._slots)

    def _remarks(self) -> list[str]:
        remarks, settings = super()._remarks(), self._layer.study.settings
        remarks += term_checks.circular(self._layer) + term_checks.factorial(self._layer)
        if settings.absorb is not None:
            remarks.append(
                f"Absorbed: {settings.absorb.source}, with {self._solution.df_null(self._slots):,} "
                "levels. R-squared and the analysis of variance are within them."
            )
        return remarks

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each coefficient, such as ``x``, ``f[T.b]`` or ``x:f[T.b]``."""
        if "names" not in self._cache:
            self._cache["names"] = self._layer.design.names
        names: tuple[str, ...] = self._cache["names"]
        return names

    @property
    def formula(self) -> str:
        """The formula, with its products expanded."""
        left = " + ".join(response.name for response in self._layer.study.responses)
        right = list(self.terms) if self._layer.design.intercept else ["0", *self.terms]
        return f"{left} ~ {' + '.join(right) or '1'}".lstrip()

    @property
    def responses(self) -> tuple[str, ...]:
        """The variables on the left of the formula. Several make the first axis of the batch."""
        return tuple(response.label for response in self._layer.study.responses)

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms in the order of fitting, without the constant."""
        return tuple(term.name for term in self._layer.design.terms)

    @property
    def term_columns(self) -> dict[str, tuple[int, ...]]:
        """For each term, the positions of its coefficients in `names` and `coef`."""
        return {term.name: tuple(span) for term, span in self._layer.design.spans.items()}

    @property
    def smooths(self) -> dict[str, "Smooth"]:
        """The `Smooth` of each ``sspline`` and ``loess``, by its name or by that of its variate."""
        found = _Smooths()
        for place, variable in enumerate(smooths_of(self._layer.design.terms)):
            from fastfit._results.smooth import Smooth

            found[variable.name] = Smooth(self, place)
        return found

    def _translate(self, new: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if new is None:
            return None, keywords
        return translate(self._layer.study, self._layer.design, new, keywords)

    def predict(
        self, new: Any = None, *, offset: Any = None, by: Any = None, **options: Any
    ) -> Any:
        """Evaluate the model at the rows of a table.

        Parameters
        ----------
        new : table, optional
            The columns that the terms use. A dict of scalars is one row. By default, the rows of
            the fit.
        offset : str or array_like, optional
            The offset at the new rows. If the fit named a column, by default that column of `new`.
        by : str, list of str or array_like, optional
            For a grouped fit, the label of each new row or the column that holds it, to predict
            it from its own group's fit. Without it, every group is evaluated at every row.
        **options
            For a generalized linear model, `scale` as for `GLMFit.predict`.

        Returns
        -------
        numpy.ndarray or float
            A value for each fit and row: NaN where a variable is missing, or where the data do
            not determine it, as in an empty cell.

        Raises
        ------
        InputError
            If a factor has a level that the fit did not see.

        Examples
        --------
        >>> import fastfit as ff
        >>> fit = ff.fit("y ~ log2(x)", {"x": [1, 2, 4], "y": [1, 3, 5]})
        >>> fit.predict({"x": 8})
        7.0
        """
        x, keywords = self._translate(new, {"offset": offset, "by": by, **options})
        values = super().predict(x, **keywords)
        return blanked(values, undetermined(self, x, keywords))

    def interval(
        self,
        new: Any = None,
        kind: Literal["mean", "observation", "prediction"] = "mean",
        level: float = 0.95,
        method: quantiles.Method = "pointwise",
        *,
        offset: Any = None,
        by: Any = None,
        **options: Any,
    ) -> Interval:
        """Predictions at the rows of a table, with their standard errors and limits.

        Parameters
        ----------
        new, offset, by
            As for `predict`.
        kind, level, method, **options
            As for `LinearFit.interval` or `GLMFit.interval`. `weights` and `y_err` may name
            columns of `new`.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import fastfit as ff
        >>> fit = ff.fit("y ~ f", {"y": [1, 3, 4, 6], "f": list("aabb")})
        >>> fit.interval({"f": ["b"]}).se
        array([1.])
        """
        x, keywords = self._translate(new, {"offset": offset, "by": by, **options})
        band = super().interval(x, kind, level, method, **keywords)
        mask = undetermined(self, x, keywords)
        return Interval._make(blanked(values, mask) for values in band)

    def _determined(self, values: Any) -> Any:
        return blanked(values, undetermined(self, None, {}))

    marginal_means = marginal_means
