"""The words and variables of a Dataplot command, as fastfit's arguments."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from fastfit import InputError
from fastfit._data.keywords import as_number
from fastfit.compat._values import as_variable, is_nested

Variable = tuple[str | None, Any]

_WORDS = (
    ("linear", "first-degree"),
    ("quadratic", "second-degree"),
    ("cubic", "third-degree"),
    ("quartic", "fourth-degree"),
    ("quintic", "fifth-degree"),
    ("sextic", "sixth-degree"),
    ("septic", "seventh-degree"),
    ("octic", "eighth-degree", "eight-degree"),
    ("nonic", "ninth-degree"),
    ("dexic", "tenth-degree"),
)
_DEGREES = {word: degree for degree, words in enumerate(_WORDS, 1) for word in words}


@contextmanager
def own_words() -> Iterator[None]:
    """Put the advice of an error in terms of the command's arguments."""
    try:
        yield
    except InputError as error:
        text = str(error).replace("use linear(X, y)", "give each as its own argument: *X.T")
        # A model's text may have the function of that name.
        error.args = (re.sub(r"(?<!['.])\bwhere\b(?!\()", "subset", text),)
        raise


def read_degree(degree: Any) -> int:
    if isinstance(degree, Integral) and not isinstance(degree, bool):
        return int(degree)
    if isinstance(degree, str) and (word := "-".join(degree.lower().split())) in _DEGREES:
        return _DEGREES[word]
    raise InputError(
        f"degree is {degree!r}. Give a whole number, a word from 'first-degree' to "
        f"'tenth-degree', or one of {', '.join(words[0] for words in _WORDS)}."
    )


def read_alpha(alpha: Any) -> float:
    if not 0.5 <= as_number(alpha) < 1:
        raise InputError(
            f"alpha is {alpha!r}. Give the coverage, from 0.5 to below 1: 0.95 for 95% limits."
        )
    return float(alpha)


def _columns(x: Any) -> list[Variable]:
    """The columns of a table, or else x itself."""
    if isinstance(x, Mapping) or (hasattr(x, "columns") and hasattr(x, "items")):
        return [(str(name), column) for name, column in x.items()]
    names = getattr(x, "column_names", None) or getattr(x, "columns", None)
    names = names or getattr(getattr(x, "dtype", None), "names", None)
    if names:
        return [(name, x[name]) for name in names]
    name = getattr(x, "name", None)
    return [(None if name is None else str(name), x)]


def is_table(x: Any) -> bool:
    columns = _columns(x)
    return len(columns) != 1 or columns[0][1] is not x


def read_variables(arguments: tuple[Any, ...]) -> list[Variable]:
    tables = [_columns(x) for x in arguments]
    if not all(tables):
        raise InputError("x is a table without columns. For the constant fit, leave x out.")
    return [variable for table in tables for variable in table]


def design(variables: list[Variable]) -> Any:
    """The variables as a table, which keeps their names; or if any is a batch, as a stack."""
    table: dict[str, Any] = {}
    for j, (name, values) in enumerate(variables, 1):
        name = name or (f"x{j}" if len(variables) > 1 else "x")
        while name in table:
            name += "'"
        table[name] = as_variable(values, name) if is_nested(values) else values
    if not any(map(is_nested, table.values())):
        return table
    parts = [as_variable(values, name) for name, values in table.items()]
    try:
        if len({part.shape[-1] for part in parts}) == 1:
            return np.stack(np.broadcast_arrays(*parts), axis=-1)
    except ValueError:
        pass
    raise InputError(
        f"The x variables have shapes {', '.join(str(part.shape) for part in parts)}. Give each "
        "the same rows along its last axis, after batch axes that broadcast."
    )
