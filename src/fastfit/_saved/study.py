"""A formula's terms, codings, history and columns."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._expression.expression import MAX_STEPS
from fastfit._formula.algebra import parse_terms
from fastfit._formula.calculate import column_name
from fastfit._formula.calculations import CalculatedTable
from fastfit._formula.codings import Coding, Levels, Plain, takes_levels
from fastfit._formula.design import Design
from fastfit._formula.grid import columns_in
from fastfit._formula.moves import History, Move
from fastfit._formula.study import Settings, Study, source_of
from fastfit._formula.table import Factor, Table, Variate
from fastfit._formula.terms import SMOOTHS, VARIATE, Term, Variable, variables_of
from fastfit._formula.words import quoted
from fastfit._models.formula_method import Method
from fastfit._models.formula_nonlinear import NonlinearDesign, NonlinearMethod
from fastfit._results.formula import Layer
from fastfit._saved import calculations, labels
from fastfit._saved.codings import read_coding, write_coding
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Record
from fastfit._saved.table import SavedTable, read_column, write_column
from fastfit._solvers.curve_model import CurveModel


class SavedStudy(Study):
    """It has its null model and its codings from a record, and learns only those of new terms."""

    def __init__(
        self,
        table: Table,
        responses: tuple[Variable, ...],
        fixed: tuple[Variable, ...],
        settings: Settings,
        base: Problem,
        codings: dict[Variable, Coding],
    ) -> None:
        self.table, self.responses, self.fixed, self.settings = table, responses, fixed, settings
        self.base, self._codings = base, codings
        self._values, self._used, self._undefined = {}, None, {}


def _is_term(variable: Variable) -> bool:
    """Whether its name gives it back. A keyword's does not, nor a smooth's further variate's."""
    keywords = ("absorb", variable.source), ("offset", variable.source)
    return variable.key not in keywords and variable.function != VARIATE


def _write_codings(variable: Variable, study: Study) -> Record:
    first, *rest = (write_coding(study.coding(v)) for v in (variable, *variable.others))
    return {"variable": variable.name, "coding": first} | ({"further": rest} if rest else {})


def _read_codings(entry: Entry) -> dict[Variable, Coding]:
    variable = _read_variable(entry["variable"])
    given = [entry["coding"], *(entry.optional("further", Entry.items) or ())]
    codings = dict(zip((variable, *variable.others), map(read_coding, given), strict=True))
    plain = all(type(coding) is Plain for coding in codings.values())
    entry.require(plain or variable.function not in SMOOTHS, "that of a smooth's variates")
    return codings


def _write_terms(terms: Iterable[Term]) -> list[list[str]]:
    return [[variable.name for variable in term.variables] for term in terms]


def _read_variable(entry: Entry) -> Variable:
    variables = [v for term in parse_terms(entry.text(), 1).terms for v in term.variables]
    entry.require(len(variables) == 1, "one variable")
    return variables[0]


def _read_term(entry: Entry) -> Term:
    term = Term.of(map(_read_variable, entry.items()))
    entry.require(0 < len(term.members) == len(term.variables), "different variables")
    return term


def _read_terms(entry: Entry) -> tuple[Term, ...]:
    terms = tuple(map(_read_term, entry.items()))
    entry.require(len(set(terms)) == len(terms), "different terms")
    return terms


def _write_history(history: History) -> Record:
    def move(change: Move) -> Record:
        (term,) = _write_terms([change.term])
        return {"term": term, "adds": change.adds, "terms": _write_terms(change.model)}

    calls = [[move(change) for change in call] for call in history.calls]
    return {"start": _write_terms(history.start), "calls": calls}


def _read_history(entry: Entry) -> History:
    def move(change: Entry) -> Move:
        return Move(_read_term(change["term"]), change["adds"].flag(), _read_terms(change["terms"]))

    calls = tuple(tuple(map(move, call.items())) for call in entry["calls"].items())
    return History(_read_terms(entry["start"]), calls)


def _variables(layer: Layer, rows: bool) -> list[Variable]:
    """Those that the fit can be asked about."""
    study, terms = layer.study, list(layer.design.terms)
    if rows:
        start, calls = layer.history or History((), ())
        terms += [*start, *(move.term for call in calls for move in call), *layer.tried]
    known = [*variables_of(terms), *(study.fixed if rows else ()), study.settings.absorb]
    return [variable for variable in dict.fromkeys(known) if variable is not None]


def _texts(layer: Layer, rows: bool) -> list[str]:
    """All that the fit may have to calculate from a table."""
    study, texts = layer.study, [variable.source for variable in _variables(layer, rows)]
    offset = study.settings.offset and source_of(study.settings.offset, study.table, "offset")
    return [*texts, *filter(None, [offset, getattr(layer.method, "offset", None)])]


def _write_rows(layer: Layer, texts: list[str]) -> Record:
    study, variables = layer.study, _variables(layer, True)
    table, settings = study.table, study.settings
    factors = {column_name(variable.source) for variable in variables if takes_levels(variable)}
    columns = []
    for name in columns_in(texts, table):
        # A calculation has no column, and an offset may have a line for each fit.
        if table.columns[name] is not None and len(np.shape(table.column(name, matrix=True))) < 2:
            columns.append(write_column(table, name, name in factors))
    return {
        "complete_in": [v.name for v in study.fixed if _is_term(v)],
        "reference": [[name, labels.write_label(v)] for name, v in settings.reference.items()],
        "tried": _write_terms(layer.tried),
        "columns": columns,
    }


def _write_calculated(layer: Layer, part: Part, texts: list[str]) -> Record:
    """It adds to `texts` the columns that the calculations use."""
    table, design = layer.study.table, layer.design
    if not isinstance(table, CalculatedTable):
        return {}
    items = calculations.to_keep(table.calculations, texts)
    texts += [quoted(use) for item in items.values() for use in item.uses]
    written = {"calculate": calculations.write_calculations(items, table.calculations.parameters)}
    if isinstance(method := cast(object, layer.method), NonlinearMethod):
        written["search"] = calculations.write_search(method, part)
    if isinstance(design, NonlinearDesign):
        written["nonlinear"] = {"variables": design.sources, "parameters": design.parameters}
        written["nonlinear"]["n_inputs"] = (
            part.solution.problem.model.k - design.p + design.intercept
        )
    return written


def write_layer(layer: Layer, part: Part) -> Record:
    study, design, settings, rows = layer.study, layer.design, layer.study.settings, part.rows
    texts = _texts(layer, rows)
    calculated = _write_calculated(layer, part, texts)
    learnt = [v for v in _variables(layer, rows) if v in study._codings and _is_term(v)]
    absorb = settings.absorb and {
        "variable": settings.absorb.source,
        "coding": write_coding(study.coding(settings.absorb)),
    }
    return {
        "responses": [response.name for response in study.responses],
        "terms": _write_terms(design.terms),
        "codings": [_write_codings(variable, study) for variable in learnt],
        "shifted": design.basis is not None,
        "factorial": settings.factorial,
        "full": settings.full,
        "offset": settings.offset,
        "absorb": absorb,
        "left_out": _write_terms(layer.beyond),
        "history": layer.history and _write_history(layer.history),
        **calculated,
        **(_write_rows(layer, texts) if rows else {}),
    }


def _read_study(entry: Entry, base: Problem, rows: bool) -> Study:
    codings = {v: c for item in entry["codings"].items() for v, c in _read_codings(item).items()}
    columns, reference, fixed, absorb = {}, {}, [], None
    if rows:
        columns = {c["name"].text(): read_column(c, base.n_rows) for c in entry["columns"].items()}
        pairs = (item.items() for item in entry["reference"].items())
        reference = {name.text(): labels.read_label(level.value) for name, level in pairs}
        fixed = list(variables_of([Term.of(map(_read_variable, entry["complete_in"].items()))]))
    if (given := entry.get("absorb")) is not None:
        source = given["variable"].text()
        absorb = Variable(("absorb", source), source, source, "C")
        codings[absorb] = read_coding(given["coding"])
        given.require(isinstance(codings[absorb], Levels), "a factor")
        fixed += [absorb] * rows
    settings = Settings(
        entry["factorial"].whole(1),
        entry["full"].flag(),
        reference,
        absorb,
        entry.optional("offset", Entry.text),
    )
    responses = tuple(map(_read_variable, entry["responses"].items()))
    table: Any = SavedTable(columns, base.n_rows, rows)
    if (given := entry.get("calculate")) is not None:
        table = calculations.with_calculations(given, table)
    if rows and (given := entry.get("search")) and (text := given.optional("offset", Entry.text)):
        fixed.append(Variable(("offset", text), text, text))
    return SavedStudy(table, responses, tuple(fixed), settings, base, codings)


def _problem(entry: Entry, study: Study, design: Design, n_inputs: int, rows: bool) -> Problem:
    """`n_inputs` further columns serve a nonlinear search."""
    none = Operand(np.empty(0), None, "x")
    for variable, coding in study._codings.items():
        factor = isinstance(coding, Levels)
        if rows:
            values = study._read(variable)
            entry["codings"].require(isinstance(values, Factor) or not factor, "of the columns")
        else:
            study._values[variable] = Factor(np.empty(0, int), []) if factor else Variate(none)
    inputs = study.table.inputs(getattr(design, "sources", ())) if rows else [none] * n_inputs
    problem = study.problem(design, inputs)
    if not rows:
        study._values.clear()
    return problem


def _design(entry: Entry, study: Study, intercept: bool, count: int) -> Design:
    terms, nonlinear = _read_terms(entry["terms"]), entry.get("nonlinear")
    entry["codings"].require(set(variables_of(terms)) <= set(study._codings), "one for each")
    parameters = () if nonlinear is None else nonlinear["parameters"].texts()
    # Nothing of the design's size is made until that is known to be the size of the estimates.
    plan = Design(terms, intercept, study._codings, study.settings.full)
    entry["terms"].require(plan.p + len(parameters) == count, f"those of {count} coefficients")
    design = study.design(terms, intercept, entry["shifted"].flag())
    if nonlinear is not None:
        design = NonlinearDesign(terms, intercept, design.codings, study.settings.full)
        design.place_powers(False, False)
        design.sources, design.parameters = nonlinear["variables"].texts(), parameters
    return design


def read_layer(entry: Entry, base: Problem, curve: CurveModel | None) -> tuple[Layer, Problem]:
    """A layer whose method is still to be set, and the problem of its columns."""
    given, rows = entry["formula"], entry["has_rows"].flag()
    given.require((curve is None) == (given.get("nonlinear") is None), "of the file's kind")
    study, count = _read_study(given, base, rows), len(entry["names"].texts())
    entry["coef"].array(float, (*base.shape, count))
    intercept = entry["model"]["intercept"].flag() if curve is None else curve.centred
    design = _design(given, study, intercept, count)
    history = given.optional("history", _read_history)
    tried = _read_terms(given["tried"]) if rows else ()
    layer = Layer(study, Method(None), design, _read_terms(given["left_out"]), history, tried)
    n_inputs = given["nonlinear"]["n_inputs"].whole(0, MAX_STEPS) if curve else 0
    return layer, _problem(given, study, design, n_inputs, rows)
