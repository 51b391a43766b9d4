"""From a public call to the code for its kind of input. It imports neither Dask nor xarray."""

import sys
from collections.abc import Callable
from inspect import signature
from typing import Any

from fastfit._data.containers import is_a, is_dask
from fastfit._distributed.arguments import holds
from fastfit._optional import needs
from fastfit._status import InputError


def is_lazy(value: Any) -> bool:
    if sys.modules.get("dask") is None:
        return False
    return holds(value, lambda v: is_dask(v) or is_a(v, "fastfit._distributed.lazy", "LazyFit"))


def _check_names(given: dict[str, Any]) -> None:
    """Only the columns that are named are kept, so a later error could not suggest another."""
    data: Any = given.get("data")
    formula = given.get("formula")
    if is_a(data, "xarray", "Dataset"):
        columns = data.variables
    elif is_a(data, "dask.dataframe", "DataFrame"):
        columns = data.columns
    else:
        return
    from fastfit._formula.algebra import parse_formula
    from fastfit._formula.calculate import is_constant, names_in
    from fastfit._formula.table import Table
    from fastfit._formula.terms import variables_of

    if not isinstance(formula, str) or any(
        given[k] is not None for k in ("calculate", "start", "bounds")
    ):
        return
    table, (responses, terms) = Table(dict.fromkeys(columns, ())), parse_formula(formula, 1)
    for variable in (*responses, *variables_of(terms.terms)):
        for name in names_in(variable.source):
            if not is_constant(name):
                table.column(name)


def call(
    function: Callable[..., Any],
    data: tuple[Any, ...],
    keywords: dict[str, Any],
    dim: Any,
    fields: Any,
) -> Any:
    bound = signature(function).bind(*data, **keywords)
    bound.apply_defaults()
    given, labelled = dict(bound.arguments), None
    _check_names(given)
    if holds(given, lambda value: is_a(value, "xarray", "DataArray", "Dataset")):
        from fastfit._distributed.labelled import Labelled

        labelled = Labelled(given, dim)
        given = labelled.given
    elif dim is not None or fields is not None:
        raise InputError(
            f"{'fields' if dim is None else 'dim'} is for xarray objects, and no argument is one. "
            "For plain arrays, name the observations' axis in axis=."
        )
    if is_lazy(given):
        with needs("dask[array]", "fastfit.distributed"):
            from fastfit._distributed.route import Route

        fit = Route(function, given).run()
    else:
        fit = function(**given)
    return fit if labelled is None else labelled.dataset(fit, fields)
