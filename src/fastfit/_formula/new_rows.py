"""A new table as the x and the keywords that a prediction from arrays takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastfit._data import containers
from fastfit._formula.codings import Levels
from fastfit._formula.design import Design
from fastfit._formula.study import Study, as_array, read_keys, read_numbers, read_variable
from fastfit._formula.table import Table, is_missing
from fastfit._solvers.solution import Floats


def as_table(new: Any) -> tuple[Table, bool]:
    """The table, and whether it was one row without an axis. Scalars among columns repeat."""
    if containers.is_a(new, "pandas", "Series"):
        new = new.to_dict()
    if not isinstance(new, Mapping):
        return Table(new, "new"), False
    lengths = [len(column) for column in new.values() if not containers.is_scalar(column)]
    n = lengths[0] if lengths else 1
    columns = {name: [c] * n if containers.is_scalar(c) else c for name, c in new.items()}
    return Table(columns, "new"), bool(new) and not lengths


def matrix_at(study: Study, design: Design, table: Table) -> Floats:
    """The kernels' x at the rows of another table, as (n, k). An unseen level is an error."""
    codings, values = dict(design.codings), {}
    if (absorb := study.settings.absorb) is not None:
        codings[absorb] = study.coding(absorb)
    for variable, coding in codings.items():
        values[variable] = read_variable(variable, table, isinstance(coding, Levels), False)
        if isinstance(coding, Levels):
            coding.codes(values[variable], variable.source, strict=True)
    columns = study.columns(design, values) + table.inputs(getattr(design, "sources", ()))
    x = np.empty((len(columns), table.n_rows))
    for row, column in zip(x, columns, strict=True):
        row[:] = column.values
        row[is_missing(column)] = np.nan
    return x.T


def translate(
    study: Study, design: Design, new: Any, keywords: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    table, single = as_table(new)
    table = study.table.like(table)
    x = matrix_at(study, design, table)
    keywords = dict(keywords)
    if keywords["offset"] is None:
        keywords["offset"] = study.settings.offset
    containers.compare_indexes(
        {"new": table.index} | {name: containers.index_of(v) for name, v in keywords.items()}
    )
    for name in ("offset", "weights", "y_err"):
        if isinstance(keywords.get(name), str):
            keywords[name] = as_array(read_numbers(keywords[name], table, name, False).operand)
    by = keywords["by"]
    if not single:
        keywords["by"] = read_keys(by, table)
    elif isinstance(by, str) and by in table.columns:
        keywords["by"] = table.columns[by][0]
    elif isinstance(by, list) and all(name in table.columns for name in map(str, by)):
        keywords["by"] = {name: table.columns[name][0] for name in by}
    if design.p == design.intercept and design.codings:
        # With no column to carry a missing level, the offset does.
        gaps = [read_variable(v, table, True, False).missing() for v in design.codings]
        if (lacking := np.any(gaps, axis=0)).any() and (
            keywords["offset"] is not None or study.base.others.offset is None
        ):
            known = 0 if keywords["offset"] is None else keywords["offset"]
            keywords["offset"] = np.where(lacking, np.nan, known)
    if x.shape[1] == 1:
        x = x[:, 0]
    return x[0] if single else x, keywords
