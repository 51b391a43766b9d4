"""A formula whose design is the same in every chunk, since its codings are learnt from all."""

from typing import Any, NamedTuple

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._distributed.calls import Call, in_chunk, quietly
from fastfit._distributed.parts import Parts, reduce
from fastfit._formula.algebra import parse_formula, parse_terms
from fastfit._formula.calculate import column_name
from fastfit._formula.codings import Coding, learn
from fastfit._formula.study import Study, read_keys
from fastfit._formula.table import Factor, Table, Values, Variate, listed
from fastfit._formula.terms import Variable, require_text, smooths_of, variables_of
from fastfit._models.formula import fit, read_settings
from fastfit._models.formula_method import choose_method
from fastfit._results.formula import FormulaFit, Layer, with_formula
from fastfit._status import InputError

_ROWS = ("y", "weights", "y_err", "where", "offset", "by", "trials")
_SUMMARISED = (None, "C", "pol", "comparison")  # their codings need only the levels or the range


class _Levels(list[Any]):
    """A chunk's levels. A label that it lacks may be in another, so questions are only noted."""

    asked: set[Any]

    def __contains__(self, label: object) -> bool:
        self.asked.add(label)
        return True


class _Chunk(Table):
    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self.labels: dict[str, tuple[set[Any], set[Any]]] = {}  # those asked for, and those held

    def read(self, label: str, matrix: bool = False) -> Values:
        values = super().read(label, matrix)
        if isinstance(values, Variate):
            untyped = getattr(self.columns[label], "dtype", None) == np.dtype(object)
            if not (untyped and values.missing().all()):
                return values
            values = Factor(np.full(self.n_rows, -1), [])
        levels = _Levels(values.levels)
        levels.asked, _ = self.labels.setdefault(label, (set(), set(levels)))
        return values._replace(levels=levels)


class Survey(NamedTuple):
    """Each variable as a few rows that give its coding, and which of those are in use."""

    variables: dict[Variable, tuple[Values, Any]]
    labels: dict[str, tuple[set[Any], set[Any]]]


def _extremes(x: Any, time: Any) -> tuple[Values, Any]:
    x = x[np.isfinite(x)]
    ends = np.array([x.min(), x.max()] if x.size else [])
    return Variate(Operand(ends, None, ""), time), np.ones(len(ends), bool)


def _levels(in_use: dict[Any, bool], declared: bool) -> tuple[Values, Any]:
    # Each level twice, lest so few rows make labels look like numbers that were read as text.
    codes = np.arange(len(in_use)).repeat(2)
    return Factor(codes, list(in_use), declared), np.array(list(in_use.values()), bool)[codes]


def _summarise(variable: Variable, values: Values, study: Study) -> tuple[Values, Any]:
    if isinstance(values, Factor):
        counts = np.bincount(values.codes[study.used()], minlength=len(values.levels))
        return _levels(dict(zip(values.levels, counts > 0, strict=True)), values.declared)
    x = values.operand.as_floats()[study.used()] if variable.function else np.empty(0)
    return _extremes(x, values.time)


def _merge_variable(variable: Variable, found: list[tuple[Values, Any]]) -> tuple[Values, Any]:
    variates = [values for values, _ in found if isinstance(values, Variate)]
    factors = [(v, used) for v, used in found if isinstance(v, Factor) and v.levels]
    if variates and factors:
        raise InputError(
            f"{variable.name} holds numbers in some partitions and labels in others. Convert it "
            "to one kind."
        )
    if variates:
        return _extremes(np.concatenate([v.operand.values for v in variates]), variates[0].time)
    in_use: dict[Any, bool] = {}
    for factor, used in factors:
        for level, is_used in zip(factor.levels, used[::2], strict=True):
            in_use[level] = in_use.get(level, False) or is_used
    declared = any(factor.declared for factor, _ in factors)
    if not declared:  # as pandas sorts a mixture: numbers first
        in_use = dict(sorted(in_use.items(), key=lambda item: (isinstance(item[0], str), item[0])))
    return _levels(in_use, declared)


def merge_surveys(_: Any, surveys: list[Survey]) -> Survey:
    labels: dict[str, tuple[set[Any], set[Any]]] = {}
    for survey in surveys:
        for name, sets in survey.labels.items():
            for total, own in zip(labels.setdefault(name, (set(), set())), sets, strict=True):
                total |= own
    variables = {
        variable: _merge_variable(variable, [survey.variables[variable] for survey in surveys])
        for variable in surveys[0].variables
    }
    return Survey(variables, labels)


def _check_labels(labels: dict[str, tuple[set[Any], set[Any]]]) -> None:
    for name, (asked, held) in labels.items():
        for label in asked - held:
            known = listed(sorted(held, key=str))
            raise InputError(f"{name} has no level {label!r}. Its levels are {known}.")


def survey_part(call: Call, values: list[Any], n_parts: int) -> Survey:
    assert isinstance(call.function, Formula)
    found: Survey = in_chunk(call.function.survey, **call.keywords(values, n_parts))
    return found


def keys_of(keywords: dict[str, Any]) -> Any:
    by = keywords["by"]
    return read_keys(by, Table(keywords["data"])) if "data" in keywords else by


def own_way(given: dict[str, Any]) -> str | None:
    """What in a call of `fit` is more than columns for a linear predictor."""
    for name in ("absorb", "calculate", "start", "bounds", "grid_lines"):
        if given[name] is not None:
            return name + "="
    require_text(given["formula"], "formula", "y ~ a + b")
    smooths = smooths_of(parse_formula(given["formula"], 1)[1].terms)
    return smooths[0].name if smooths else None


def fit_alike(names: tuple[str, ...], **keywords: Any) -> FormulaFit:
    """For a model that goes its own way, and so learns its codings from each chunk of a batch."""
    found: FormulaFit = quietly(fit, **keywords)
    if found.names != names:
        raise InputError(
            "No fit in some chunk has a response at some level of a factor, so that chunk has "
            "other coefficients than the rest. Leave out the fits that lack it, or rechunk."
        )
    return found


class Formula:
    """Called with the keywords of `fit`, it does as that does, but with the codings that it has."""

    def __init__(self, given: dict[str, Any]) -> None:
        def some(*names: str) -> dict[str, Any]:
            return {name: given[name] for name in names}

        self.method = choose_method(
            None,
            some("family", "link", "dispersion", "theta", "trials", "y_err"),
            some("power", "robust", "tuning"),
            some("max_iterations", "tolerance"),
            given["trace"],
        )
        self.settings = read_settings(
            Table({}), given["factorial"], given["full"], given["reference"], None, given["offset"]
        )
        factorial, largest = self.settings.factorial, given["largest"]
        self.responses, (self.terms, intercept, self.beyond) = parse_formula(
            given["formula"], factorial
        )
        if bool(self.responses) == (given["y"] is not None):
            raise InputError("Give the response once: on the left of '~', or as the array y=.")
        later = () if largest is None else parse_terms(largest, factorial, "largest").terms
        self.intercept, self.fixed = intercept is not False, variables_of([*self.terms, *later])
        self.codings: dict[Variable, Coding] = {}

    def obstacle(self) -> str | None:
        """A term whose coding needs all the rows at once."""
        return next((v.name for v in self.fixed if v.function not in _SUMMARISED), None)

    def study(self, data: Any, missing: Any, threads: int | None, **given: Any) -> Study:
        rows, settings = {name: given[name] for name in _ROWS}, self.settings._replace(reference={})
        study = Study(_Chunk(data), self.responses, self.fixed, settings, rows, missing, threads)
        study.settings, study._codings = self.settings, dict(self.codings)
        return study

    def survey(self, **keywords: Any) -> Survey:
        study = self.study(**keywords)
        assert isinstance(study.table, _Chunk)
        found = {v: _summarise(v, study.values(v), study) for v in self.fixed}
        return Survey(found, study.table.labels)

    def learn(self, survey: Survey) -> None:
        _check_labels(survey.labels)
        for variable, (values, used) in survey.variables.items():
            reference = self.settings.reference.get(column_name(variable.source) or "")
            self.codings[variable] = learn(variable, values, used.copy, reference)

    def learn_from(self, call: Call, parts: Parts) -> None:
        self.learn(reduce(survey_part, merge_surveys, call, parts))

    def learn_in_memory(self, keywords: dict[str, Any]) -> None:
        study = self.study(**keywords)
        assert isinstance(study.table, _Chunk)
        _check_labels(study.table.labels)
        self.codings = {variable: study.coding(variable) for variable in self.fixed}

    def problem(self, shifted: bool, **keywords: Any) -> Problem:
        study = self.study(**keywords)
        return study.problem(study.design(self.terms, self.intercept, shifted))

    def __call__(self, **keywords: Any) -> FormulaFit:
        study, method = self.study(**keywords), self.method._replace(threads=keywords["threads"])
        if method.options is not None and keywords["theta"] is not None:
            method = method._replace(options=method.options._replace(theta=keywords["theta"]))
        design, solution = method.fit(study, self.terms, self.intercept)
        return with_formula(Layer(study, method, design, self.beyond), solution)
