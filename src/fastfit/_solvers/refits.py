"""The deletion figures of the few rows in which their formulas cancel.

A row of leverage near 1 loses the digits of 1 - h, and a row that holds nearly all of the rss
loses those of the rss without it. The influence pass marks them (see measures.pxd), and they are
left out of a fit of their own here. Ordinary data have none, and no fit has many more than p.
"""

import numpy as np
from numpy.typing import NDArray

from fastfit._data.groups import Groups
from fastfit._data.operands import Operand
from fastfit._data.problem import Problem
from fastfit._data.subset import take_rows
from fastfit._kernels.estimates import KEEP_ALL, detail
from fastfit._solvers.engine import solve
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.view import group_of_row

Positions = NDArray[np.intp]

_NEAR_ONE = 1
_PIECE_VALUES = 1 << 20
_EXTERNAL = ("studentized_external", "dffits", "dfbetas", "covratio")


def _as_groups(problem: Problem, lines: Positions, rows: Positions, sizes: Positions) -> Problem:
    """Groups, because the way that one is fitted does not depend on how many there are."""
    groups = Groups(np.arange(len(sizes)), np.append(0, np.cumsum(sizes)), None)
    return take_rows(problem, np.repeat(lines, sizes), rows)._replace(groups=groups)


def _without(problem: Problem, lines: Positions, members: Positions, rows: Positions) -> Problem:
    """For each of these rows, its fit without it. A lone fit's data are not copied."""
    if problem.groups is None:
        every = np.tile(np.arange(problem.n_rows), len(rows))
        sizes = np.full(len(rows), problem.n_rows)
    else:
        every = problem.groups.rows(members)
        sizes = problem.groups.starts[members + 1] - problem.groups.starts[members]
    kept = every != np.repeat(rows, sizes)
    if problem.shape:
        return _as_groups(problem, lines, every[kept], sizes - 1)
    if problem.others.where is not None:
        kept &= abs(problem.others.where.as_floats()) > 0
    return problem._replace(others=problem.others._replace(where=Operand(kept, None, "where")))


def _refit(
    solution: Solution, slots: Positions, rest: Problem, left_out: Problem
) -> tuple[dict[str, Floats], Floats]:
    """Each row's figures from the fit of the rest, and that fit's s over the whole fit's."""
    p, count = rest.model.p, len(slots)
    refit = Solution(rest, solve(rest, KEEP_ALL, solution.threads), solution.threads)
    own = np.arange(count)
    details, coef = refit.field("details", own), solution.field("coef", slots)
    deleted, spread, _ = refit.evaluate(left_out, own, True, details)
    assert spread is not None
    weights = left_out.others.weights
    root = 1.0 if weights is None else weights.as_floats() ** (-1 if rest.errors else 0.5)
    change = coef - refit.field("coef", own)
    if not rest.model.powers:
        change += solution.field("model", slots) - refit.field("model", own)

    # If a coefficient is lost with the row, its leverage is 1 after all.
    whole = np.where((np.isnan(change) == np.isnan(coef)).all(axis=-1), 1, np.nan)
    odds = whole * (spread * (detail(details, "unit", p) * root)) ** 2  # h / (1 - h)
    s, s_rest = solution.scale(slots), whole * refit.scale(own)
    rank, free, residual = solution.field("rank", slots), 1 / (1 + odds), whole * root * deleted
    figures = {
        "cooks_distance": (residual / s) ** 2 * (odds * free) / rank,
        "residual_variance": np.where(np.isnan(whole), 0 * s, s / root * np.sqrt(free)) ** 2,
        "studentized_internal": residual / s * np.sqrt(free),
        "studentized_external": residual / s_rest * np.sqrt(free),
        "deleted": whole * deleted,
        "dffits": residual / s_rest * np.sqrt(odds * free),
        "dfbetas": (change / solution.field("se", slots)).T * (s / s_rest),
        "covratio": (s_rest / s) ** (2 * rank) / free,
        "press": residual**2,
    }
    return figures, s_rest / s


def complete(
    solution: Solution, problem: Problem, slots: Slots, marks: Floats, found: dict[str, Floats]
) -> None:
    """Put the right figures in the marked rows of what the influence pass found."""
    entries = np.flatnonzero(marks)
    lines, rows = np.divmod(entries, problem.n_rows)
    members, sizes, fits = np.zeros_like(rows), np.full(len(rows), problem.n_rows), lines
    if problem.groups is not None:
        members = group_of_row(problem)[rows]
        sizes, fits = np.diff(problem.groups.starts)[members], lines * problem.shape[-1] + members
    p = problem.model.p
    pieces = np.cumsum((sizes + 3 * p) * (p + 3)) // _PIECE_VALUES if problem.shape else rows
    for at in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(pieces)) + 1):
        chosen = fits[at] if slots is None else slots.reshape(-1)[fits[at]]
        rest = _without(problem, lines[at], members[at], rows[at])
        left_out = _as_groups(problem, lines[at], rows[at], np.ones_like(at))
        near_one = marks.reshape(-1)[entries[at]] == _NEAR_ONE
        with np.errstate(all="ignore"):
            figures, ratio = _refit(solution, chosen, rest, left_out)
            for name in found.keys() & figures.keys():
                if name == "press":
                    np.add.at(found[name].reshape(-1), fits[at[near_one]], figures[name][near_one])
                    continue
                planes = found[name].reshape(-1, marks.size)
                values = planes[:, entries[at]]
                if name in _EXTERNAL:
                    power = 2 * solution.field("rank", chosen) if name == "covratio" else -1
                    values *= ratio**power
                planes[:, entries[at]] = np.where(near_one, figures[name], values)
