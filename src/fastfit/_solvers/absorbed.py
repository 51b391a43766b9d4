"""A least-squares fit with a factor swept out, whose figures allow for that factor's levels."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels.dispatch import fitting
from fastfit._kernels.estimates import FIELDS, KEEP_ALL, detail
from fastfit._kernels.schedule import Report
from fastfit._solvers.engine import solve
from fastfit._solvers.measures import CANCELLING, INFLUENCE
from fastfit._solvers.solution import Evaluation, Floats, Slots, Solution
from fastfit._solvers.sweep import Sweep, row_slots
from fastfit._solvers.view import to_rows

_NEAR_ONE = 1 - 2.0**-40
_DERIVED = frozenset({*INFLUENCE, "dfbetas", "press"})


def _alias_rounding(sweep: Sweep, details: Floats, p: int) -> bool:
    """Mark in each fit the first column whose own part is within the rounding of the raw values.

    The kernel has this rule too, but sees only what the sweep has left of their size.
    """
    inverse = detail(details, "root", p) * detail(details, "unit_se", p)[..., None]
    inverse = np.nan_to_num(inverse.reshape(-1, p, p)[:, 1:, 1:])
    noise = np.hypot.reduce(inverse * sweep.size[..., None], axis=1)
    lost = (noise >= fitting.VALUE_TOLERANCE**-0.5) & ~sweep.aliased
    sweep.aliased |= lost & (lost.cumsum(axis=1) == 1)
    return bool(lost.any())


def solve_absorbed(
    problem: Problem, used: NDArray[np.bool_], threads: int | None, report: Report | None
) -> "AbsorbedSolution":
    with np.errstate(all="ignore"):
        sweep = Sweep(problem, used)
        cells, p = sweep.cells(problem, None), problem.model.p
        found = solve(sweep.within(problem, None, cells), KEEP_ALL, threads, report)
        while p > 1 and _alias_rounding(sweep, found["details"], p):
            found = solve(sweep.within(problem, None, cells), KEEP_ALL, threads)
        fields = {name: found[name] for name in FIELDS}
        extra = np.where(found["rank"] > 0, sweep.n_levels.reshape(problem.shape) - 1, 0)
        df = found["n_obs"] - found["rank"]
        growth = np.where(df > extra, np.sqrt(df / (df - extra)), np.nan)
        fields["rank"] = np.asarray(found["rank"] + extra, found["rank"].dtype)
        fields["sigma"] = np.asarray(found["sigma"] * growth)
        if not problem.errors:
            fields["se"] = found["se"] * growth[..., None]
    for values in fields.values():
        values.setflags(write=False)
    solution = AbsorbedSolution(problem, fields, threads)
    solution.sweep = sweep
    return solution


class AbsorbedSolution(Solution):
    """Its problem has the raw columns and the levels' codes, and is swept whenever it is read."""

    __slots__ = ("sweep",)
    sweep: Sweep

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.sweep

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:-1])
        self.sweep = state[-1]

    def df_null(self, slots: Slots) -> Any:
        levels = self.sweep.n_levels
        return levels.reshape(self.problem.shape) if slots is None else levels[slots]

    def _within(self, problem: Problem, slots: Slots) -> tuple[Problem, Any, Floats]:
        """The swept problem, the rows' cells, and what a level's own mean adds to x C x'."""
        sweep, cells = self.sweep, self.sweep.cells(problem, slots)
        with np.errstate(all="ignore"):
            extra = (
                1 / sweep.weight[cells] - 1 / np.append(sweep.total, 1)[row_slots(problem, slots)]
            )
            return sweep.within(problem, slots, cells), cells, extra

    def evaluate(
        self, problem: Problem, slots: Slots, residuals: bool, details: Floats | None = None
    ) -> Evaluation:
        within, _, extra = self._within(problem, slots)
        found = super().evaluate(within, slots, residuals, details)
        if details is None or found.spread is None:
            return found
        unit = to_rows(detail(details, "unit", problem.model.p), problem)
        return found._replace(spread=np.hypot(found.spread, np.sqrt(abs(extra)) / unit))

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        within, cells, extra = self._within(problem, slots)
        needed = set(names) - _DERIVED
        if derived := _DERIVED & set(names):
            needed |= {"leverage", "weighted_residuals", "root_weight"}
            needed |= {"catcher"} if "dfbetas" in names else set()
        assert CANCELLING.isdisjoint(needed)  # those would be refitted without the factor
        found = super().measure(within, slots, needed, wanted)
        if "replicate_key" in found:  # rows of different levels are not replicates
            keys = found["replicate_key"].view(np.uint64)
            keys += cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        if derived:
            with np.errstate(all="ignore"):
                h = found["leverage"] + found["root_weight"] ** 2 * extra
                alone = (h > _NEAR_ONE) | ((self.sweep.count[cells] == 1) & ~np.isnan(h))
                found |= self._influence(problem, slots, np.where(alone, 1, h), found, wanted)
        return {name: found[name] for name in names}

    def _influence(
        self, problem: Problem, slots: Slots, h: Floats, found: dict[str, Floats], wanted: str
    ) -> dict[str, Floats]:
        r, root = found["weighted_residuals"], found["root_weight"]
        s, df = to_rows(self.scale(slots), problem), to_rows(self.df_resid(slots), problem)
        rank, free = to_rows(self.field("rank", slots), problem), np.where(h < 1, 1 - h, np.nan)
        t = r / s / np.sqrt(free)
        # s without the row, over s
        ratio = np.sqrt(np.maximum(df - t**2, 0) / np.where(df > 1, df - 1, np.nan))
        ratio = np.ones_like(t) if problem.errors else ratio
        fits, used = row_slots(problem, None), ~np.isnan(h)
        press = np.bincount(fits[used], ((r / free) ** 2)[used], self.scale(slots).size)
        figures = {
            "leverage": h,
            "cooks_distance": t**2 * h / (rank * free),
            "residual_variance": (s / root) ** 2 * (1 - h),
            "standardized": r / s,
            "studentized_internal": t,
            "studentized_external": t / ratio,
            "deleted": r / root / free,
            "dffits": t / ratio * np.sqrt(h / free),
            "covratio": ratio ** (2 * rank) / free,
            "press": np.where(
                np.isnan(self.field("rss", slots)), np.nan, press.reshape(problem.shape)
            ),
        }
        if "catcher" in found:
            (unit_se,) = self.parts(slots, wanted, "unit_se")
            change = figures["deleted"] / (s * ratio)
            scales = (to_rows(scale, problem) for scale in np.moveaxis(unit_se, -1, 0))
            planes = zip(found["catcher"], scales, strict=True)
            figures["dfbetas"] = np.array([plane * change / scale for plane, scale in planes])
        return figures
