"""Values for a curve's parameters, for all fits or for each: start, fixed and bounds."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data import containers, shapes
from fastfit._data.keywords import as_number
from fastfit._data.operands import read
from fastfit._data.problem import Problem
from fastfit._status import InputError

Floats = NDArray[np.float64]
Values = dict[str, Any]  # by parameter: a float, an array, or a pandas Series


def check_names(given: Iterable[Any], names: Sequence[str], argument: str) -> None:
    for name in given:
        if name not in names:
            near = difflib.get_close_matches(str(name), names, 1, 0.5)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            raise InputError(
                f"{argument} names {name!r}, which is not a parameter of the model. {hint}"
                f"Its parameters are {', '.join(names)}."
            )


def _numbers(value: Any, name: str) -> Any:
    if type(value) in (float, int):
        return as_number(value)
    floats = read(value, name).as_floats()
    if containers.is_a(value, "pandas", "Series"):
        return type(value)(floats, value.index)
    return floats if floats.ndim else float(floats)


def by_name(value: Any, names: Sequence[str] | None) -> Mapping[Any, Any] | None:
    """The entries of whatever has them by name."""
    if type(value) in (list, tuple):
        return None
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "coef") and hasattr(value, "names"):  # an earlier result
        pairs = zip(value.names, np.moveaxis(value.coef, -1, 0), strict=True)
        return {name: values for name, values in pairs if names is None or name in names}
    if containers.is_a(value, "pandas", "Series") and value.index.inferred_type == "string":
        return dict(value.items())
    columns = containers.columns_of(value)
    return None if columns is None else dict(columns)


def count_of(start: Any) -> int | None:
    """How many parameters a start by position gives."""
    if start is None or by_name(start, None) is not None:
        return None
    if isinstance(start, list | tuple) and any(map(containers.is_scalar, start)):
        return len(start)
    return int(read(start, "start").apply(np.atleast_1d).values.shape[-1])


def names_given(*arguments: Any) -> set[Any]:
    return {name for value in arguments if isinstance(value, Mapping) for name in value}


def read_values(value: Any, names: Sequence[str], argument: str) -> Values:
    """By name, or by position along the last axis. An entry of None is no value."""
    if value is None:
        return {}
    named = by_name(value, names)
    if named is None:
        if (count := count_of(value)) != len(names):
            raise InputError(
                f"{argument} has {count} values along its last axis, but the parameters are "
                f"{', '.join(names)}. Give one for each, or a dict by name."
            )
        if not (isinstance(value, list | tuple) and any(map(containers.is_scalar, value))):
            value = np.moveaxis(np.atleast_1d(read(value, argument).as_floats()), -1, 0)
        named = dict(zip(names, value, strict=True))
    check_names(named, names, argument)
    return {k: _numbers(v, f"{argument}[{k!r}]") for k, v in named.items() if v is not None}


def read_fixed(fixed: Any, start: Values, names: Sequence[str]) -> Values:
    """Values by name; or names alone, which are then held at their starts."""
    if fixed is None or by_name(fixed, names) is not None:
        return read_values(fixed, names, "fixed")
    listed = [fixed] if isinstance(fixed, str) else fixed
    if not isinstance(listed, Iterable) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"fixed is {fixed!r}. Give a dict such as {{{names[0]!r}: 0}}, or names.")
    check_names(listed, names, "fixed")
    for name in listed:
        if name not in start:
            raise InputError(f"fixed names {name!r}, which has no start. Give {{{name!r}: value}}.")
    return {name: start[name] for name in listed}


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value) == 2


def read_bounds(bounds: Any, names: Sequence[str]) -> tuple[Values, Values]:
    """The lower and the upper bounds that could bind."""
    if bounds is None:
        return {}, {}
    if hasattr(bounds, "lb"):  # SciPy's Bounds
        bounds = (np.squeeze(bounds.lb), np.squeeze(bounds.ub))
    if isinstance(bounds, Mapping) and all(map(_is_pair, bounds.values())):
        sides = [{name: pair[side] for name, pair in bounds.items()} for side in (0, 1)]
    elif _is_pair(bounds):
        sides = [
            dict.fromkeys(names, side) if containers.is_scalar(side) else side for side in bounds
        ]
    else:
        raise InputError(
            f"bounds must give each bounded parameter a pair, as in {{{names[-1]!r}: (0, None)}}, "
            "or be SciPy's pair of all lower and all upper bounds."
        )
    lower, upper = (
        {
            name: value
            for name, value in read_values(side, names, "bounds").items()
            if not (isinstance(value, float) and value == infinity)
        }
        for side, infinity in zip(sides, (-np.inf, np.inf), strict=True)
    )
    return lower, upper


def check_scalars(start: Values, lower: Values, upper: Values) -> None:
    """A value that every fit shares is part of the call, so a bad one is an error."""
    for name in (*start, *lower, *upper):
        value = start.get(name)
        low = bound if isinstance(bound := lower.get(name), float) else -np.inf
        high = bound if isinstance(bound := upper.get(name), float) else np.inf
        if not low <= high:
            raise InputError(
                f"The bounds of {name!r} are {low:g} and {high:g}. Give the lower first, and None "
                "for no bound."
            )
        if isinstance(value, float) and not abs(value) < np.inf:
            raise InputError(f"The value given for {name!r} is {value}. Give a finite number.")
        if isinstance(value, float) and not low <= value <= high:
            raise InputError(
                f"The value given for {name!r} is {value:g}, outside its bounds {low:g} and "
                f"{high:g}. Give one between them."
            )


def _by_label(series: Any, problem: Problem, name: str) -> Floats:
    """A Series that runs along the groups is matched to their labels."""
    if problem.groups is None:
        return np.asarray(series)
    labels = list(problem.groups.labels)
    places = series.index.get_indexer(labels) if series.index.is_unique else np.array([-1])
    if (places < 0).any():
        raise InputError(
            f"The Series given for {name!r} must have each label of by once in its index. "
            "Or pass .to_numpy() to pair it with the groups by position."
        )
    return np.asarray(np.asarray(series)[places])


def widen(problem: Problem, *sets: Values) -> Problem:
    """The problem with the batch that these values broadcast it to. They become plain arrays."""
    shape = problem.shape
    for values in sets:
        for name, value in values.items():
            if isinstance(value, float):
                continue
            if not isinstance(value, np.ndarray):
                values[name] = value = _by_label(value, problem, name)
            wider = shapes.broadcast(shape, value.shape)
            if wider is None or (problem.groups is not None and wider[-1] != shape[-1]):
                raise InputError(
                    f"The values given for {name!r} have shape {value.shape}, but the batch has "
                    f"{shape}. Give one value, or one for each fit."
                )
            shape = wider
    if shape == problem.shape:
        return problem
    batch = shape if problem.groups is None else shape[:-1]
    added = len(batch) - len(problem.batch)
    row_axis = None if problem.row_axis is None else problem.row_axis + added
    return problem._replace(batch=batch, row_axis=row_axis)


def per_fit(values: Values, names: Sequence[str], default: float, shape: tuple[int, ...]) -> Floats:
    """Shape (*shape, parameters). Values that the fits share are not repeated in memory."""
    columns = [values.get(name, default) for name in names]
    if all(isinstance(column, float) for column in columns):
        return np.broadcast_to(columns, (*shape, len(names))) if shape else np.array(columns)
    return np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1)


def at_slots(values: Values, shape: tuple[int, ...], slots: Any) -> Values:
    """The values of some of the fits of a batch."""
    return {
        name: value if isinstance(value, float) else np.broadcast_to(value, shape).flat[slots]
        for name, value in values.items()
    }
