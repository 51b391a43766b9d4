"""Find the row that made a fit fail, and say what is wrong with it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._data.subset import select
from fastfit._kernels.estimates import STATUS_MISSING
from fastfit._status import InputError, Status


class _Rows:
    """The inputs of one fit, to be searched a column at a time."""

    def __init__(self, problem: Problem, slot: int) -> None:
        subset = select(problem, np.asarray(slot))
        self.n = subset.problem.n_rows
        self.numbers = subset.rows
        self.others = subset.problem.others
        self.columns = [
            part.apply(np.ndarray.__getitem__, (..., j))._replace(
                name=part.name if part.values.shape[-1] == 1 else f"Column {j} of {part.name}"
            )
            for part in subset.problem.x
            for j in range(part.values.shape[-1])
        ] + [other for other in self.others if other is not None]
        self.chosen = np.ones(self.n, bool)
        for switch in (self.others.where, None if problem.errors else self.others.weights):
            if switch is not None:
                self.chosen &= self.values(switch) != 0
        self.used = self.chosen.copy()
        for column in self.columns:
            self.used &= ~np.isnan(self.values(column))

    def values(self, column: Operand) -> NDArray[np.float64]:
        with np.errstate(over="ignore"):
            return np.broadcast_to(column.as_floats().reshape(-1), self.n)

    def number(self, row: int) -> int:
        return row if self.numbers is None else int(self.numbers[row])


def missing_value(problem: Problem, slot: int) -> InputError:
    rows = _Rows(problem, slot)
    row = int((rows.chosen & ~rows.used).argmax())
    name = next(column.name for column in rows.columns if np.isnan(rows.values(column)[row]))
    place = f"row {rows.number(row)}"
    if problem.batch:
        position = np.unravel_index(slot, problem.shape)[: len(problem.batch)]
        place += f" of fit [{', '.join(map(str, position))}]"
    return InputError(
        f"{name} is missing in {place}, and missing='raise'. Fill it in, or pass missing='drop'."
    )


def too_few_points(problem: Problem, n_obs: int, p: int) -> InputError:
    left_out = problem.n_rows - n_obs
    why = f" ({left_out} of {problem.n_rows} are missing or left out)" if left_out else ""
    return InputError(
        f"Too few rows: x and y have {n_obs} that can be used{why}, and the model needs {p}, one "
        "for each coefficient. Add rows or fit a smaller model."
    )


def bad_value(problem: Problem) -> InputError:
    rows = _Rows(problem, 0)
    for column in rows.columns:
        values = rows.values(column)
        bad, remedy = np.isinf(values), "Replace it with NaN to leave the row out."
        if column is rows.others.weights:
            bad |= values <= 0
            remedy = (
                "A standard error must be positive and finite; NaN leaves the row out."
                if problem.errors
                else "A weight must be finite and not negative; zero leaves the row out."
            )
        if (bad & rows.used).any():
            row = int((bad & rows.used).argmax())
            return InputError(f"{column.name} is {values[row]:g} in row {row}. {remedy}")
    return InputError(
        "The estimates are beyond the range of float64. Express x or y in other units."
    )


def check_response(problem: Problem, allows: Any, family: str, allowed: str) -> None:
    """Raise for the first row of a single fit whose y, over any trials, is out of range."""
    rows = _Rows(problem, 0)
    assert rows.others.y is not None
    y, given = rows.values(rows.others.y), rows.others.trials
    trials = np.ones(1) if given is None else rows.values(given)
    with np.errstate(all="ignore"):
        bad = rows.used & ((trials != 0) | (y != 0)) & ~(allows(y / trials) & (trials > 0))
    if bad.any():
        row = int(bad.argmax())
        of = "" if given is None else f" of {trials[row]:g} trials"
        raise InputError(
            f"{rows.others.y.name} is {y[row]:g}{of} in row {row}, but the {family} family needs "
            f"a response {allowed}. Correct it, replace it with NaN to leave the row out, or "
            "choose another family."
        )


def check_outcome(problem: Problem, fields: Any, least_rows: int) -> None:
    """Raise for a missing value that was not allowed, and for a single fit that failed."""
    status = fields["status"]
    if problem.strict and (status == STATUS_MISSING).any():
        raise missing_value(problem, int((status == STATUS_MISSING).argmax()))
    if status.ndim == 0 and status == Status.TOO_FEW_POINTS:
        raise too_few_points(problem, int(fields["n_obs"]), least_rows)
    if status.ndim == 0 and status == Status.BAD_VALUES:
        raise bad_value(problem)


def rows_in_use(problem: Problem) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """A single fit's x, as (k, n), and which of its rows it uses."""
    rows = _Rows(problem, 0)
    return np.array([rows.values(column) for column in rows.columns[: problem.model.k]]), rows.used
