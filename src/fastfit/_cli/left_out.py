"""How many rows a fit did not use, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastfit._cli.model import Curve
from fastfit._formula.table import Mask, is_missing
from fastfit._results.view import group_of_row


def _causes(fit: Any, model: str | Curve) -> Iterator[tuple[str, Mask]]:
    """Those that all the responses share. A row may have several."""
    study = None if isinstance(model, Curve) else fit._layer.study
    problem = fit._solution.problem if study is None else study.base
    others = problem.others
    if others.where is not None:
        yield "Not chosen by --where", (others.where.values == 0) | is_missing(others.where)
    if problem.groups is not None and problem.groups.starts[-1] < problem.n_rows:
        yield "Missing label of --by", group_of_row(problem) < 0
    if isinstance(model, Curve):
        for text, part in zip(model.variables.values(), problem.x, strict=True):
            yield f"Missing {text}", is_missing(part)[..., 0]
    else:
        for variable in fit._layer.study.fixed:
            yield f"Missing {variable.source}", fit._layer.study._read(variable).missing()
    for flag, operand in {
        "--y-err" if problem.errors else "--weights": others.weights,
        "--offset": others.offset,
        "--trials": others.trials,
    }.items():
        if operand is not None:
            yield f"Missing value of {flag}", is_missing(operand)
            if flag in ("--weights", "--trials"):
                yield f"Zero {flag[2:]}", operand.values == 0


def count_left_out(fit: Any, model: str | Curve) -> dict[str, int]:
    """Each row counts under its first cause, but under every response that it lacks."""
    problem = fit._solution.problem
    counts: dict[str, int] = {}
    remaining = np.ones(problem.n_rows, bool)
    for cause, rows in _causes(fit, model):
        counts[cause] = counts.get(cause, 0) + int(np.count_nonzero(remaining & rows))
        remaining &= ~rows
    y = (problem if isinstance(model, Curve) else fit._layer.study.base).others.y
    names = [model.response.strip("`")] if isinstance(model, Curve) else fit.responses
    for name, rows in zip(names, np.atleast_2d(is_missing(y)), strict=True):
        cause = f"Missing {name}"
        counts[cause] = counts.get(cause, 0) + int(np.count_nonzero(remaining & rows))
    return {cause: count for cause, count in counts.items() if count}
