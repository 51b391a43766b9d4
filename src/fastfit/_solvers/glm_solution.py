"""A solved generalized linear model. `evaluate` gives its linear predictor.

Its leverages and covariances are those of the linear model with the final working weights.
"""

from collections.abc import Collection
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Others, Problem
from fastfit._kernels.estimates import KEEP_ALL, KEEP_NOTHING, detail, details_size
from fastfit._losses.criterion import TOLERANCE
from fastfit._losses.glm_options import MAX_ITERATIONS, Options
from fastfit._losses.likelihood import Likelihood, likelihood_rule
from fastfit._solvers import collinearity, measures
from fastfit._solvers.engine import solve
from fastfit._solvers.glm_rows import PLAIN, SUMS, WITH_LEVERAGE, Rows
from fastfit._solvers.pieces import gather
from fastfit._solvers.reweighted import solve_reweighted
from fastfit._solvers.solution import Fields, Floats, Slots, Solution
from fastfit._solvers.view import group_of_row, to_rows
from fastfit._status import Status

_BLOCK_VALUES = 1 << 15  # of NumPy's temporaries
_FIGURES = PLAIN | WITH_LEVERAGE | SUMS


def _sum_by_fit(values: Floats, problem: Problem) -> Floats:
    groups = problem.groups
    if groups is None:
        return np.asarray(values.sum(axis=-1))
    ordered = values[..., groups.rows(np.arange(len(groups.labels)))]
    return np.add.reduceat(ordered, groups.starts[:-1], axis=-1) if ordered.size else ordered


class GLMSolution(Solution):
    __slots__ = ("options",)

    def __init__(
        self, problem: Problem, fields: Fields, threads: int | None, options: Options
    ) -> None:
        super().__init__(problem, fields, threads)
        self.options = options

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.options

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:-1])
        self.options = state[-1]

    @property
    def likelihood(self) -> Likelihood:
        return self.options.likelihood(self.problem)

    @property
    def known_dispersion(self) -> bool:
        return not isinstance(self.options.dispersion, str)

    def df_error(self, slots: Slots) -> Floats:
        df = self.df_resid(slots)
        return np.full(df.shape, np.inf) if self.known_dispersion else df.astype(float)

    def scale(self, slots: Slots) -> Floats:
        return self.field("multiplier", slots)

    def link_theta(self, problem: Problem, slots: Slots) -> Any:
        """Each row's theta, if the link needs it."""
        needed = self.likelihood.link.name == "logratio"
        return to_rows(self.field("theta", slots), problem) if needed else 1.0

    def _predictor(self, problem: Problem, slots: Slots, wanted: str) -> Floats:
        found = self.evaluate(problem, slots, False)
        self.check_unchanged(found.checksums, slots, wanted)
        return found.values

    def _figures(
        self, problem: Problem, slots: Slots, names: Collection[str], known: dict[str, Any]
    ) -> dict[str, Floats]:
        """`known` holds eta, and what else the figures need by row; or a dispersion by fit."""
        model, shape = self.likelihood, (*problem.batch, problem.n_rows)
        members = None if problem.groups is None else group_of_row(problem)

        @cache
        def by_fit(name: str) -> Floats:
            values = known.get(name, self.df_resid(slots) if name == "df" else None)
            values = np.asarray(self.field(name, slots) if values is None else values, float)
            if members is None:
                return values[..., None]
            return np.append(values, np.full((*values.shape[:-1], 1), np.nan), axis=-1)

        def value(block: slice, name: str) -> Any:
            if name in ("eta", "leverage"):
                return known[name][..., block]
            if name not in Others._fields:
                return by_fit(name) if members is None else by_fit(name)[..., members[block]]
            given: Operand | None = getattr(problem.others, name)
            if given is not None and given.values.shape[-1] > 1:
                given = given.apply(np.ndarray.__getitem__, (..., block))
            return 1.0 if given is None else given.as_floats()

        found = {name: np.empty(shape) for name in names}
        step = max(8, _BLOCK_VALUES * problem.n_rows // max(known["eta"].size, 1))
        if members is None and problem.n_rows <= 256:
            step = max(step, problem.n_rows)  # short stretches of rows are slow
        with np.errstate(all="ignore"):
            for first in range(0, problem.n_rows, step):
                block = slice(first, first + step)
                rows = Rows(model, cache(partial(value, block)), problem.errors)
                for name, out in found.items():
                    values = _FIGURES[name](rows)
                    out[..., block] = (
                        np.where(np.isnan(rows.prior), 0, values) if name in SUMS else values
                    )
        return {name: _sum_by_fit(v, problem) if name in SUMS else v for name, v in found.items()}

    def _linearised(self, problem: Problem, slots: Slots, eta: Floats) -> Problem:
        (weights,) = self._figures(problem, slots, ["working_weights"], {"eta": eta}).values()
        others = Others(Operand(np.zeros(1), None, "y"), Operand(weights, None, "weights"))
        model = problem.model._replace(linearised=True)
        return problem._replace(others=others, model=model, errors=False, strict=False)

    def _hat(self, problem: Problem, slots: Slots, eta: Floats, changes: bool) -> dict[str, Floats]:
        """The leverages. With `changes` also the catcher, and the errors at a dispersion of 1."""
        linear = self._linearised(problem, slots, eta)
        arrays = measures.allocate(["leverage", *["catcher"] * changes], linear)
        again = solve(linear, KEEP_ALL if changes else KEEP_NOTHING, self.threads, None, arrays)
        errors = (
            {"unit_se": detail(again["details"], "unit_se", problem.model.p)} if changes else {}
        )
        return measures.by_name(arrays, linear) | errors

    def _measure_piece(
        self, names: Collection[str], wanted: str, problem: Problem, slots: NDArray[np.intp]
    ) -> dict[str, Floats]:
        known = {"eta": self._predictor(problem, slots, wanted)}
        changes = "dfbetas" in names
        if "press" in names or not WITH_LEVERAGE.keys().isdisjoint(names):
            known |= self._hat(problem, slots, known["eta"], changes)
        if "saturated_likelihood" in names:
            known["dispersion"] = self._likeliest_dispersion(problem, slots, known)
        found = self._figures(problem, slots, names, known)
        if changes:
            errors = np.moveaxis(known["unit_se"], -1, 0)
            with np.errstate(all="ignore"):
                for plane, error in zip(known["catcher"], errors, strict=True):
                    plane *= found["dfbetas"] / to_rows(error, problem)
            found["dfbetas"] = known["catcher"]
        if "saturated_likelihood" in names:
            misfit = self.field("rss", slots) / known["dispersion"]
            exact = known["dispersion"] == 0
            found["log_likelihood"] = np.where(
                exact, np.inf, found["saturated_likelihood"] - misfit / 2
            )
        return found

    def _likeliest_dispersion(self, problem: Problem, slots: Slots, known: dict[str, Any]) -> Any:
        """That of the likelihood, for which R divides the deviance by the rows or their weight."""
        if self.known_dispersion:
            return self.scale(slots) ** 2
        if self.options.family == "normal":
            return self.field("rss", slots) / self.field("n_obs", slots)
        weight = self._figures(problem, slots, ["total_weight"], known)["total_weight"]
        return self.field("rss", slots) / weight

    def _per_fit(
        self, problem: Problem, slots: Slots, shape: tuple[int, ...], compute: Any
    ) -> Floats:
        """An array of this shape for each fit, from a function of a piece and its slots."""
        shapes, width = {"values": (*problem.shape, *shape)}, 2 * problem.model.p + 12
        found = gather(
            problem, slots, width, shapes, shapes, lambda *piece: {"values": compute(*piece)}
        )
        return found["values"]

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        """The figures of glm_rows.py."""
        shapes = {n: problem.shape if n in SUMS else measures.shape_of(n, problem) for n in names}
        width = 2 * problem.model.p + 12 + len(names)
        compute = partial(self._measure_piece, names, wanted)
        return gather(problem, slots, width, shapes, SUMS, compute)

    def log_likelihood(self, problem: Problem, slots: Slots) -> Floats:
        compute = partial(self._measure_piece, ["saturated_likelihood"], "the likelihood")
        return self._per_fit(problem, slots, (), lambda *piece: compute(*piece)["log_likelihood"])

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        def compute(piece: Problem, own: Slots) -> Floats:
            linear = self._linearised(piece, own, self._predictor(piece, own, wanted))
            return solve(linear, level, self.threads)["details"]

        return self._per_fit(problem, slots, (details_size(problem.model.p, level),), compute)

    def vif(self, problem: Problem, slots: Slots) -> Floats:
        def compute(piece: Problem, own: Slots) -> Any:
            linear = self._linearised(piece, own, self._predictor(piece, own, "vif"))
            fields = solve(linear, KEEP_ALL, self.threads)
            return collinearity.vif(Solution(linear, fields, self.threads), None)

        return self._per_fit(problem, slots, (problem.model.p,), compute)

    def deviance_of_first(
        self, problem: Problem, slots: Slots, p: int, wanted: str, theta: Floats | None = None
    ) -> Floats:
        """The deviance with only the first p coefficients, on the same rows, at this or its theta.

        It is NaN where that fit fails, and 0 where the intercept alone is separated.
        """

        def without_terms(piece: Problem, own: Slots) -> Floats:
            offset = piece.others.offset
            eta = 0 * self._predictor(piece, own, wanted) + (
                0 if offset is None else offset.as_floats()
            )
            return self._figures(piece, own, ["deviance"], {"eta": eta})["deviance"]

        failed = np.isnan(self.field("rss", slots))
        if p == 0:
            return np.where(failed, np.nan, self._per_fit(problem, slots, (), without_terms))
        rule = likelihood_rule(self.likelihood._replace(estimates_theta=False))
        limits = (
            min(self.options.tolerance, TOLERANCE),
            max(self.options.max_iterations, MAX_ITERATIONS),
        )
        smaller = problem._replace(model=problem.model._replace(p=p))
        theta = self.field("theta", slots) if theta is None else theta
        found = solve_reweighted(smaller, rule, limits, KEEP_NOTHING, self.threads, None, theta)
        self.check_unchanged(found["checksum"], slots, wanted)
        exact = (found["status"] == Status.SEPARATED) & (found["rss"] < 1e-9) & (p == self.centred)
        failed |= found["status"] == Status.NOT_CONVERGED
        return np.where(failed, np.nan, np.where(exact, 0, found["rss"]))
