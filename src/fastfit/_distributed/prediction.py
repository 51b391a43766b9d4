"""Predictions at rows that lie in Dask's chunks."""

from typing import Any

from fastfit._data.alignment import check_dimensions
from fastfit._data.containers import is_a
from fastfit._distributed.arguments import Arguments
from fastfit._distributed.calls import Call, fill, in_chunk
from fastfit._distributed.leaves import stand_in
from fastfit._distributed.parts import each, split
from fastfit._status import InputError


def _predict(context: tuple[Any, Call], values: list[Any], n_parts: int) -> Any:
    fit, call = context
    keywords = fill(call.form, values)
    new = keywords.pop("data" if "data" in keywords else "X")
    keywords.pop("formula", None)
    return in_chunk(fit.predict, new, **{k: v for k, v in keywords.items() if v is not None})


def _unlabelled(value: Any) -> Any:
    if is_a(value, "xarray", "Dataset"):
        value = {name: value[name] for name in value.variables if value[name].ndim}
    if isinstance(value, dict):
        check_dimensions(value, ())
        return {key: _unlabelled(item) for key, item in value.items()}
    return value.data if is_a(value, "xarray", "DataArray") else value


def predict(fit: Any, new: Any, keywords: dict[str, Any]) -> Any:
    new, keywords = _unlabelled(new), _unlabelled(keywords)
    given: dict[str, Any] = {"by": None, **keywords}
    if hasattr(fit, "_layer"):
        given |= {"data": new, "formula": f"{fit.formula} {fit._layer.study.settings.offset}"}
        given["formula"] += f" {getattr(fit._layer.study.settings.absorb, 'source', '')}"
    else:
        given["X"] = new
    arguments = Arguments(fit.predict, given)
    problem = fit._solution.problem
    for leaf in arguments.leaves:
        columns = leaf.core == 2 and not hasattr(leaf.value, "columns")
        if leaf.batch or (columns and not problem.matrix):
            raise InputError(
                f"{leaf.name.replace('X', 'new')} has shape {leaf.value.shape}. Give one value "
                "for each new row, which all the fits share."
            )
    context = fit, arguments.call
    example = _predict(context, [stand_in(leaf, 0) for leaf in arguments.leaves], 1)
    parts = split(arguments.leaves)
    tasks, keys = each(_predict, context, parts)
    axis = example.shape.index(0)
    chunks = tuple(parts.lengths if j == axis else (n,) for j, n in enumerate(example.shape))
    return tasks.as_array(keys, chunks, float)
