"""A solved additive model: a linear or generalized linear solution, plus the nonlinear parts.

Its `details` are those of the linear columns alone, so they serve for aliasing and collinearity.
Errors and leverages come from the smooths' store.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fastfit._cached import cached_property
from fastfit._data.problem import Problem
from fastfit._kernels.estimates import detail
from fastfit._losses.criterion import TOLERANCE
from fastfit._losses.glm_options import MAX_ITERATIONS, POISSON_THETA, Options, check_options
from fastfit._smooth import rows
from fastfit._smooth.curves import Curves
from fastfit._smooth.estimates import covariance_root, raw_transform
from fastfit._smooth.options import Additive
from fastfit._smooth.store import Ints, Places, Store
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.pieces import gather
from fastfit._solvers.solution import Evaluation, Floats, Slots, Solution
from fastfit._solvers.view import to_rows
from fastfit._status import Status

_OF_X = ("root_weight", "replicate_key", "log_weight")  # the smooths have no part in these


class Settings(NamedTuple):
    tolerance: float = TOLERANCE
    max_iterations: int = MAX_ITERATIONS
    trace: bool = False


class Smoothed(Solution):
    fields: dict[str, NDArray[Any]]
    model: Additive
    store: Store
    settings: Settings

    def with_smooths(self, model: Additive, store: Store, settings: Settings) -> Self:
        self.model, self.store, self.settings = model, store, settings
        return self

    def __getstate__(self) -> tuple[Any, ...]:
        return super().__getstate__(), self.model, self.store, self.settings

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[0])
        self.with_smooths(*state[1:])

    @property
    def result(self) -> type:
        from fastfit._results import additive

        return additive.GLMFit if isinstance(self, GLMSolution) else additive.LinearFit

    @cached_property
    def _fit_of_slot(self) -> Ints:
        found = np.full(self.fields["status"].size, -1)
        found[self.store.by_fit.get("slot", [])] = np.arange(len(self.store.system))
        return found

    def _slots_for(self, shape: tuple[int, ...], slots: Slots) -> Ints:
        every = np.arange(self.fields["status"].size).reshape(self.fields["status"].shape)
        return np.broadcast_to(every if slots is None else slots, shape)

    def by_system(self, slots: Slots, compute: Callable[[], Floats], *shape: int) -> Floats:
        """From an array with a line for each system, that of each fit; NaN if it failed."""
        fits = self._fit_of_slot[self._slots_for(np.shape(self.field("status", slots)), slots)]
        found = np.full((*fits.shape, *shape), np.nan)
        if len(self.store.system):
            with np.errstate(all="ignore"):
                found[fits >= 0] = compute()[self.store.system[fits[fits >= 0]]]
        return found

    def df_sigma(self, slots: Slots) -> Any:
        return self.field("df_sigma", slots)

    def df_smooth(self, slots: Slots) -> Any:
        rank = self.field("rank", slots)
        return np.where(rank, rank - (~np.isnan(self.field("coef", slots))).sum(axis=-1), 0)

    def _root(self, slots: Slots, part: int) -> Floats:
        _, p, intercept, *_ = self.problem.model
        shape = (p, p)[part:]
        return self.by_system(slots, lambda: covariance_root(self.store, intercept)[part], *shape)

    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        return (
            [self._root(slots, 0)] if names == ("root",) else super().parts(slots, wanted, *names)
        )

    def _piecewise(
        self,
        problem: Problem,
        slots: Slots,
        width: int,
        planes: Mapping[str, tuple[int, ...]],
        fill: Callable[["Piece", dict[str, Floats]], None],
    ) -> dict[str, Floats]:
        """Arrays of (*planes, *batch, n) that `fill` gets as (*planes, positions, n), all NaN."""

        def compute(part: Problem, own: NDArray[np.intp]) -> dict[str, Floats]:
            lines = math.prod(part.batch), part.n_rows
            found = {name: np.full((*shape, *lines), np.nan) for name, shape in planes.items()}
            fits = self._fit_of_slot[own.ravel()]
            if part.n_rows and (flat := np.flatnonzero(fits >= 0)).size:
                flat = flat[np.argsort(fits[flat], kind="stable")]
                curves = Curves(self.model, self.store.take(fits[flat]), self.threads)
                with np.errstate(all="ignore"):
                    fill(Piece(self, curves, part, own, flat), found)
            shape = (*part.batch, part.n_rows)
            return {name: v.reshape(*planes[name], *shape) for name, v in found.items()}

        shapes = {name: (*shape, *problem.batch, problem.n_rows) for name, shape in planes.items()}
        return gather(problem, self._slots_for(problem.shape, slots), width, shapes, (), compute)

    def smooth_at(
        self, problem: Problem, slots: Slots, term: int | None, errors: bool
    ) -> dict[str, Floats]:
        """At a problem's rows: "nonlinear", of all terms or of one, and for one also its "line".

        With `errors`, "spread" is the error at a dispersion of 1 of the model, or of that term.
        """
        names = ["nonlinear", *["spread"] * errors, *["line"] * (term is not None)]
        width = 64 + 8 * problem.model.p if errors else 8
        planes: dict[str, tuple[int, ...]] = dict.fromkeys(names, ())
        return self._piecewise(problem, slots, width, planes, lambda p, out: p.evaluate(term, out))

    def evaluate(
        self, problem: Problem, slots: Slots, residuals: bool, details: Floats | None = None
    ) -> Evaluation:
        values, _, checksums = super().evaluate(problem, slots, residuals)
        found = self.smooth_at(problem, slots, None, details is not None)
        values += -found["nonlinear"] if residuals else found["nonlinear"]
        if details is not None:
            unit = to_rows(detail(details, "unit", problem.model.p), problem)
            found["spread"] = np.where(np.isnan(values), np.nan, found["spread"] / unit)
        return Evaluation(values, found.get("spread"), checksums)

    def _hat(self, problem: Problem, slots: Slots, eta: Floats, changes: bool) -> dict[str, Floats]:
        planes = {"leverage": ()} | ({"catcher": (problem.model.p,)} if changes else {})
        found = self._piecewise(problem, slots, 64 + 8 * problem.model.p, planes, Piece.hat)
        return found | ({"unit_se": self._root(slots, 1)} if changes else {})

    def working_residuals(self, problem: Problem, slots: Slots) -> Floats:
        def fill(piece: Piece, out: dict[str, Floats]) -> None:
            piece.in_use().write(out["residual"], piece.curves.store.by_value["residual"])

        return self._piecewise(problem, slots, 8, {"residual": ()}, fill)["residual"]

    def deviance_with(self, model: Additive, problem: Problem, theta: Floats | None) -> Floats:
        """That of these fits with other smooths, and at this theta. NaN if they do not converge."""
        from fastfit._models.additive import solve_additive

        options: Options | None = getattr(self, "options", None)
        if options is not None and options.family == "negative_binomial" and theta is not None:
            options = options._replace(theta=np.nan_to_num(theta, nan=POISSON_THETA))
        settings = self.settings._replace(trace=False)
        fields = solve_additive(problem, model, options, settings, self.threads).fields
        return np.where(fields["status"] == Status.NOT_CONVERGED, np.nan, fields["rss"])


class Piece(NamedTuple):
    """Some fits, and a problem in whose shape they have the flat positions `flat`."""

    solution: Smoothed
    curves: Curves
    problem: Problem
    slots: Ints
    flat: Ints

    def in_use(self) -> Places:
        """For a problem of the fitted rows, which may be only those of some groups."""
        store, whole = self.curves.store, self.solution.problem
        used = store.by_row["row"]
        if whole.groups is not None and self.problem.n_rows < whole.n_rows:
            members = np.unique(self.slots % len(whole.groups.labels))
            used = np.searchsorted(np.sort(whole.groups.rows(members)), used)
        return Places(self.flat // rows.n_groups(self.problem), store.system, store.rows, used)

    def _points(self, terms: Collection[int], columns: list[Floats], wanted: Any) -> Any:
        specs = self.curves.model.specs
        for column in (columns[k] for j in terms for k in specs[j].variates):
            wanted = wanted & np.isfinite(column)
        places = rows.find_places(self.problem, self.flat, self.curves.store.system, wanted)
        x = {j: np.array([columns[k][places.rows] for k in specs[j].variates]) for j in terms}
        return places, x

    def evaluate(self, term: int | None, out: dict[str, Floats]) -> None:
        curves, store = self.curves, self.curves.store
        terms = [*range(len(curves.model.specs))] if term is None else [term]
        columns, everywhere = rows.columns_of(self.problem), np.ones(self.problem.n_rows, bool)
        wanted = everywhere
        if self.problem.others.y is not None:
            parts = store.by_value["parts"]
            self.in_use().write(out["nonlinear"], parts[terms].sum(axis=0))
            wanted = everywhere if len(out) > 1 else np.isnan(out["nonlinear"])
        if not wanted.any():
            return
        places, x = self._points(terms, columns, wanted)
        if not places.rows.size:
            return
        points = {j: curves.term(j).at(places.parts, x[j]) for j in terms}
        known = out["nonlinear"].copy()
        places.write(out["nonlinear"], curves.values(points))
        np.copyto(out["nonlinear"], known, where=~np.isnan(known))
        if term is None:
            design = rows.with_constant(self.problem, columns, places.rows)
        else:
            design = self._line(term, places, x[term], out["line"])
        if "spread" in out:
            orthonormal = rows.design_rows(curves.run, places.parts, design, store, term is None)
            places.write(out["spread"], places.by_fit(curves.variances(points, orthonormal) ** 0.5))

    def _line(self, term: int, places: Places, x: Floats, out: Floats) -> list[Floats]:
        """Write the term's linear part about the variates' means, and return its design."""
        store, design = self.curves.store, [np.zeros(x.shape[1])] * self.problem.model.p
        x = x - places.parts.spread(self.curves.term(term).centre)
        coef = np.nan_to_num(self.solution.field("coef", store.by_fit["slot"]))
        sizes = places.parts.sizes[store.system]
        line = np.zeros(sizes.sum())
        for place, column in zip(self.curves.model.specs[term].slopes, x, strict=False):
            design[place] = column
            line += np.repeat(coef[:, place], sizes) * places.by_fit(column)
        places.write(out, line)
        return design

    def hat(self, out: dict[str, Floats]) -> None:
        places, store = self.in_use(), self.curves.store
        places.write(out["leverage"], places.by_fit(self.curves.leverages()))
        if "catcher" in out:
            transform = raw_transform(store, self.problem.model.intercept)
            lines = np.where(transform.any(axis=2), 1, np.nan).T
            found = self.curves.catcher(transform) * store.rows.spread(lines)
            for plane, values in zip(out["catcher"], found, strict=True):
                places.write(plane, places.by_fit(values))


class AdditiveGLM(Smoothed, GLMSolution):
    def deviance_of_first(
        self, problem: Problem, slots: Slots, p: int, wanted: str, theta: Floats | None = None
    ) -> Floats:
        if p < problem.model.p:
            return super().deviance_of_first(problem, slots, p, wanted, theta)
        return self.deviance_with(self.model, problem, theta)


class AdditiveLinear(Smoothed):
    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        """Deletion figures follow from the leverages, as in a generalized model of this family."""
        own = [name for name in names if name in _OF_X]
        found = super().measure(problem, slots, own, wanted) if own else {}
        options = check_options("normal", y_err=True if problem.errors else None)
        fields = self.fields | {"multiplier": self.scale(None), "theta": self.scale(None)}
        twin = AdditiveGLM(self.problem, fields, self.threads, options)
        twin.with_smooths(self.model, self.store, self.settings)
        if "catcher" in names:
            eta = twin._predictor(problem, slots, wanted)
            found["catcher"] = self._hat(problem, slots, eta, True)["catcher"]
        rest = [name for name in names if name not in found]
        return found | (twin.measure(problem, slots, rest, wanted) if rest else {})
