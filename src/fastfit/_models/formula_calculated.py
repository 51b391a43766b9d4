"""The keywords of `fit` that make a model nonlinear, read and checked."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from fastfit._data import parameters
from fastfit._formula.calculate import names_in
from fastfit._formula.calculations import CalculatedTable, Calculations, read_calculations
from fastfit._formula.table import Table, listed
from fastfit._losses.criterion import MAX_ITERATIONS, TOLERANCE, read_criterion
from fastfit._models.curve_solve import Way, check_limits
from fastfit._models.formula_method import Method
from fastfit._models.formula_nonlinear import NonlinearMethod
from fastfit._solvers.curve_model import typical
from fastfit._solvers.search import Given
from fastfit._status import InputError, SlowModelWarning


def _named(start: Any, bounds: Any) -> tuple[list[Any], bool]:
    """The names that have a start or bounds, and whether the former are those of a result."""
    by_name = {} if start is None else parameters.by_name(start, None)
    if (
        by_name is None
        or not isinstance(bounds, Mapping | None)
        or not all(isinstance(name, str) for name in (*by_name, *(bounds or ())))
    ):
        raise InputError(
            "A formula's nonlinear parameters go by name. Give start={'k': 1}, and any bounds as "
            "bounds={'k': (0, None)}."
        )
    return [*dict.fromkeys([*by_name, *(bounds or ())])], hasattr(start, "coef")


def calculated_table(
    table: Table, calculate: Any, start: Any, bounds: Any, texts: Iterable[str]
) -> tuple[CalculatedTable, Given]:
    """`texts` are those that may use parameters directly. Call it from `fit`, to warn."""
    names, from_result = _named(start, bounds)
    items = read_calculations({} if calculate is None else calculate, {*table.columns, *names})
    used = {use for item in items.values() for use in item.uses}
    used |= {name for text in texts for name in names_in(text)}
    if from_result:  # it also has coefficients
        others = used - {*table.columns, *items}
        names = [name for name in names if name in others or name in (bounds or ())]
    calculations = Calculations(items, tuple(names), table.columns)
    for name in (name for name in names if name not in used):
        others = used & set(names)
        raise InputError(
            f"{name!r} has a start or bounds, but no calculation or term uses it. A term's "
            "coefficient is solved for and takes neither."
            + (f" The nonlinear parameters are {listed(sorted(others))}." if others else "")
        )
    values = parameters.read_values(start, names, "start")
    given = Given(values, frozenset(), *parameters.read_bounds(bounds or None, names or ["k"]))
    parameters.check_scalars(given.start, given.lower, given.upper)

    calculated = CalculatedTable(table, calculations)
    at = {name: typical(values.get(name, 1.1 + 0.3 * j)) for j, name in enumerate(names)}
    for reason in calculated.compile_functions(at):
        warnings.warn(
            f"{reason} It is called from Python, which is far slower. For full speed, write it "
            "with NumPy's functions of its arguments, and np.where in place of if.",
            SlowModelWarning,
            stacklevel=3,
        )
    return calculated, given


def nonlinear_method(
    plain: Method,
    given: Given,
    offset: str | None,
    loss: dict[str, Any],
    limits: dict[str, Any],
    trace: Any,
    grid_lines: Any,
) -> NonlinearMethod:
    """`plain` fits the same family or criterion without the parameters. See `choose_method`."""
    usual = {"max_iterations": MAX_ITERATIONS, "tolerance": TOLERANCE}
    limits = {name: usual[name] if value is None else value for name, value in limits.items()}
    criterion = read_criterion(**loss, **limits)
    checked = check_limits(limits["tolerance"], None, limits["max_iterations"])
    way = Way(checked, plain.threads, criterion, plain.options, bool(trace), grid_lines)
    return NonlinearMethod(plain, way.checked(), given, offset, first=True)
