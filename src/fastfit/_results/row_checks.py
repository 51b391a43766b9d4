"""Checks of one fit's residuals and leverages."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from fastfit._report.tables import label
from fastfit._results.fit import Fit
from fastfit._results.message import MOST_LISTED, Message, listing
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import View
from fastfit._status import Status

_LEVEL = 0.025
_SMALLEST_GROUP = 3  # two values are always equally far from their mean
_ROUNDING = 1 + 1e-9  # a balanced design can put leverages exactly on the limit


def threshold(df: int) -> float:
    """About one normal residual in a fit is beyond it by chance."""
    return 2.0 if df < 20 else 4.0 if df > 15773 else float(-scipy.special.ndtri(0.5 / df))


def row_figures(fit: Fit, view: View) -> dict[str, Floats]:
    """The leverages, and the best scaled residuals that this kind of fit has, if any."""
    scaled = [n for n in ("studentized_internal", "standardized") if n in fit._solution.influence]
    found = view.measure(["leverage", *scaled[:1]], "the messages")
    return {name: view.per_row(found[name]) for name in (*scaled[:1], "leverage")}


def _beyond(view: View, kind: str, what: str, values: Floats, limit: float) -> list[Message]:
    at = np.flatnonzero(abs(values) > limit * _ROUNDING)
    if not at.size:
        return []
    rows = at if view.subset is None or view.subset.rows is None else view.subset.rows[at]
    if (positions := getattr(view.solution.problem.groups, "positions", None)) is not None:
        rows = positions[rows]  # some groups that were saved without the others
    labels, values = view.row_names()[at].tolist(), values[at]
    worst = np.argsort(-abs(values), kind="stable")[:MOST_LISTED]
    spec = ".2f" if abs(values[worst]).min() >= 0.1 else ".2g"
    listed = listing([f"{label(labels[i])} ({values[i]:{spec}})" for i in worst], at.size)
    text = f"{what} {limit:.3g}, in row{'s' * (at.size > 1)} {listed}."
    return [Message(text, kind, rows=rows.tolist(), labels=labels, values=values.tolist())]


def _levene(first: Floats, second: Floats) -> tuple[float, float, bool]:
    """F, its p value, and whether the first group is the more scattered."""
    if min(first.size, second.size) < _SMALLEST_GROUP:
        return math.nan, math.nan, False
    a, b = abs(first - first.mean()), abs(second - second.mean())
    df, gap = a.size + b.size - 2, a.mean() - b.mean()
    within = (a.var() * a.size + b.var() * b.size) / df
    if within <= 1e-20 * (a.mean() + b.mean()) ** 2:  # only rounding to compare the gap with
        return math.nan, math.nan, False
    f = gap**2 / (within * (1 / a.size + 1 / b.size))
    return f, scipy.special.fdtrc(1, df, f), gap > 0


def _unequal_variance(ordered: Floats, edges: NDArray[np.intp]) -> list[Message]:
    # Rows of one fitted value go together, to the third that holds their middle.
    third = 3 * (edges[:-1] + edges[1:]) // (2 * ordered.size)
    low, middle, high = np.split(ordered, edges[np.searchsorted(third, [1, 2])])
    found = []
    for first, second, where in (
        (high, low, "at high fitted values than at low ones"),
        (middle, np.append(low, high), "at middling fitted values than at the others"),
    ):
        f, p, more = _levene(first, second)
        if p < _LEVEL:
            text = f"Unequal variance: the residuals vary {'more' if more else 'less'} {where}"
            found.append(Message(f"{text} (p = {p:.2g}).", "unequal_variance", values=(f, p)))
    return found


def _log_choose(n: Any, k: Any) -> Any:
    """-inf where k exceeds n, at a pole of the gamma function."""
    gammaln = scipy.special.gammaln
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _runs_tail(runs: int, a: int, b: int) -> float:
    """The chance of at most so many runs, among a and b signs in random order."""
    cuts = np.arange(runs // 2 + 1)
    # The ways to cut each kind of sign into 1, 2, ... runs, which then alternate.
    first, second = _log_choose(a - 1, cuts) - _log_choose(a + b, a), _log_choose(b - 1, cuts)
    even = 2 * np.exp(first + second)[: runs // 2]
    odd = np.exp(first[1:] + second[:-1]) + np.exp(first[:-1] + second[1:])
    return float(even.sum() + odd[: (runs - 1) // 2].sum())


def _pattern(ordered: Floats, edges: NDArray[np.intp]) -> list[Message]:
    plus, minus = (np.add.reduceat(s, edges[:-1], dtype=int) for s in (ordered > 0, ordered < 0))
    a, b, signed = int(plus.sum()), int(minus.sum()), plus + minus > 0
    if not a or not b:
        return []
    # Rows of one fitted value have no order, so they count with their mean over all orders.
    up = plus[signed] / (plus + minus)[signed]
    changes = 2 * (up * minus[signed]).sum() + (up[1:] + up[:-1] - 2 * up[1:] * up[:-1]).sum()
    runs = 1 + math.ceil(changes - 1e-6)
    if (p := _runs_tail(runs, a, b)) >= _LEVEL:
        return []
    text = (
        f"Systematic pattern: in the order of the fitted values, the residuals have {runs:,} runs "
        f"of one sign, where {1 + 2 * a * b / (a + b):,.0f} are expected (p = {p:.2g})."
    )
    return [Message(text, "pattern", values=(runs, p))]


def _is_exact(fitted: Floats, residuals: Floats) -> bool:
    rounding = 8 * np.finfo(float).eps * abs(fitted).max()
    return bool(abs(residuals).max() <= max(rounding, 1e-12 * np.ptp(fitted)))


def _is_binary(fit: Fit, fitted: Floats, residuals: Floats) -> bool:
    """Then a residual follows from its sign and its fitted value, even if the model is right."""
    if getattr(fit, "family", None) != "binomial":
        return False
    return bool((abs(fitted + residuals - 0.5) > 0.5 - 1e-12).all())


def check(fit: Fit) -> list[Message]:
    if fit.status not in (Status.OK, Status.ALIASED) or fit.df_resid == 0:
        return []
    view, c = fit._view(), threshold(fit.df_resid)
    *residuals, leverage = row_figures(fit, view).values()
    found = _beyond(view, "leverage", "High leverage, above", leverage, c * fit.rank / fit.n_obs)
    if not residuals or not (known := np.isfinite(residuals[0])).any():
        return found
    scaled, fitted, raw = residuals[0], fit.fitted[known], fit.residuals[known]
    if _is_exact(fitted, raw):
        return found
    found += _beyond(view, "large_residual", "Large standardized residual, beyond", scaled, c)
    if _is_binary(fit, fitted, raw):
        return found
    order = np.argsort(fitted)
    edges = np.flatnonzero(np.diff(fitted[order], prepend=-np.inf, append=np.inf))
    ordered = scaled[known][order]
    return found + _unequal_variance(ordered, edges) + _pattern(ordered, edges)
