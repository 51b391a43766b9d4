"""How many rows a fit did not use, and why."""

from collections.abc import Iterator

import numpy as np

from fastfit._cli.frames import Outcome
from fastfit._cli.model import Curve
from fastfit._data.problem import Problem
from fastfit._formula.table import Mask, is_missing
from fastfit._solvers.view import group_of_row


def _causes(outcome: Outcome, problem: Problem) -> Iterator[tuple[str, Mask]]:
    """Those that all the responses share. A row may have several."""
    model, study, others = outcome.model, outcome.study, problem.others
    if others.where is not None:
        yield "Not chosen by --where", (others.where.values == 0) | is_missing(others.where)
    if problem.groups is not None and problem.groups.starts[-1] < problem.n_rows:
        yield "Missing label of --by", group_of_row(problem) < 0
    if isinstance(model, Curve):
        for text, part in zip(model.variables.values(), problem.x, strict=True):
            yield f"Missing {text}", is_missing(part)[..., 0]
    elif study is not None:
        for variable in study.fixed:
            yield f"Missing {variable.source}", study._read(variable).missing()
    for flag, operand in {
        "--y-err" if problem.errors else "--weights": others.weights,
        "--offset": others.offset,
        "--trials": others.trials,
    }.items():
        if operand is not None:
            yield f"Missing value of {flag}", is_missing(operand)
            if flag in ("--weights", "--trials"):
                yield f"Zero {flag[2:]}", operand.values == 0


def count_left_out(outcome: Outcome) -> dict[str, int]:
    """Each row counts under its first cause, but under every response that it lacks."""
    problem = outcome.study.base if outcome.study else outcome.fit._solution.problem
    counts: dict[str, int] = {}
    remaining = np.ones(problem.n_rows, bool)
    for cause, rows in _causes(outcome, problem):
        counts[cause] = counts.get(cause, 0) + int(np.count_nonzero(remaining & rows))
        remaining &= ~rows
    assert problem.others.y is not None
    lacking = np.atleast_2d(is_missing(problem.others.y))
    for name, rows in zip(outcome.responses, lacking, strict=True):
        cause = f"Missing {name.strip('`')}"
        counts[cause] = counts.get(cause, 0) + int(np.count_nonzero(remaining & rows))
    return {cause: count for cause, count in counts.items() if count}
