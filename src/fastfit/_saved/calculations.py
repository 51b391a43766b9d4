"""A formula's `calculate`, and the search for its nonlinear parameters."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from fastfit._data.parameters import widen
from fastfit._expression.expression import Expression
from fastfit._formula.calculations import CalculatedTable, Calculation, Calculations
from fastfit._formula.words import quoted
from fastfit._models.formula_calculated import nonlinear_method
from fastfit._models.formula_method import Method
from fastfit._models.formula_nonlinear import NonlinearMethod
from fastfit._saved.expression import read_expression, refuse_function, write_expression
from fastfit._saved.part import Part
from fastfit._saved.record import Entry, Live, Record
from fastfit._saved.table import SavedTable
from fastfit._solvers.search import Given

_SIDES = "start", "lower", "upper"


class SavedCalculatedTable(CalculatedTable, SavedTable):
    pass


def to_keep(calculations: Calculations, texts: Iterable[str]) -> dict[str, Calculation]:
    """Those that these texts need, and any others that a file can hold."""
    items, needed = calculations.items, calculations.behind(texts)
    return {
        name: item
        for name, item in items.items()
        if name in needed
        or not any(callable(items[own].how) for own in calculations.behind([quoted(name)]))
    }


def write_calculations(items: dict[str, Calculation], parameters: tuple[str, ...]) -> Record:
    written = []
    for name, (uses, how, text) in items.items():
        model: Any = write_expression(how) if isinstance(how, Expression) else None
        if callable(how):
            model = Live(how, partial(refuse_function, f"calculation {name} = {text}"))
        written.append({"name": name, "text": text, "uses": uses, "model": model})
    return {"parameters": parameters, "calculations": written}


def _read_calculation(entry: Entry) -> Calculation:
    how: Any = entry["text"].text()
    if (model := entry.get("model")) is not None:
        how = model.value.value if isinstance(model.value, Live) else read_expression(model)
    return Calculation(entry["uses"].texts(), how, entry["text"].text())


def with_calculations(entry: Entry, table: SavedTable) -> CalculatedTable:
    items = {item["name"].text(): _read_calculation(item) for item in entry["calculations"].items()}
    parameters = entry["parameters"].texts()
    columns = {use for item in items.values() for use in item.uses} - {*items, *parameters}
    return SavedCalculatedTable(table, Calculations(items, parameters, {*columns, *table.columns}))


def write_search(method: NonlinearMethod, part: Part) -> Record:
    sides = {side: dict(getattr(method.given, side)) for side in _SIDES}
    widen(part.solution.problem, *sides.values())  # which makes arrays of those given by label
    written: Record = {
        side: [[name, part.by_fit(value)] for name, value in values.items()]
        for side, values in sides.items()
    }
    tolerance, _, max_iterations = method.way.limits
    limits = {"tolerance": tolerance, "max_iterations": max_iterations, "trace": method.way.trace}
    return written | limits | {"offset": method.offset}


def read_search(entry: Entry, plain: Method, shape: tuple[int, ...]) -> NonlinearMethod:
    """`plain` has the criterion or the family of the model that was saved."""
    pairs = ([item.items() for item in entry[side].items()] for side in _SIDES)
    start, lower, upper = ({name.text(): v.by_fit(shape) for name, v in own} for own in pairs)
    loss: Record = {"power": 2, "robust": None, "tuning": None}
    if (criterion := plain.criterion) is not None:
        robust = criterion.robust
        loss |= {"robust": robust.name, "tuning": robust.tuning} if robust else {}
        loss["power"] = criterion.power or 2
        plain = plain._replace(criterion=criterion._replace(tolerance=None, max_iterations=None))
    limits = {name: entry[name].value for name in ("tolerance", "max_iterations")}
    given, offset = Given(start, frozenset(), lower, upper), entry.optional("offset", Entry.text)
    method = nonlinear_method(plain, given, offset, loss, limits, entry["trace"].flag(), None)
    return method._replace(first=False)
