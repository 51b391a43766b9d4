"""A lattice that has been searched: a curve at its best point, and the way there."""

from typing import Any

import numpy as np

from fastfit._data.grid import Grid
from fastfit._data.problem import Problem
from fastfit._kernels.lattice_schedule import Results
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.curve_solution import CurveSolution
from fastfit._solvers.lattice_search import MOST_IMPROVEMENTS, Request, search
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import View
from fastfit._status import DataChangedError, InputError

_MOST_TRACE_VALUES = 1 << 26


def _unroll(results: Results) -> Floats:
    """The rings of improvements in order, the shorter ones followed by NaN."""
    assert results.trace is not None
    counts, length = results.n_improvements[:, None], results.trace.shape[1]
    places = np.arange(min(counts.max(initial=0), length))
    order = (places + np.maximum(counts - length, 0)) % length
    lines: Floats = results.trace[np.arange(len(counts))[:, None], order]
    lines[places >= counts] = np.nan
    return lines


class LatticeSolution(CurveSolution):
    __slots__ = ("request",)

    def __init__(
        self,
        problem: Problem,
        results: Results,
        threads: int | None,
        model: CurveModel,
        request: Request,
    ) -> None:
        flat = results._asdict() | {"trace": None if results.trace is None else _unroll(results)}
        flat["rank"] = np.where(results.status, np.int32(0), np.int32(request.n_free))
        fields = {
            name: values.reshape((*problem.shape, *values.shape[1:]))
            for name, values in flat.items()
            if values is not None
        }
        for values in fields.values():
            values.setflags(write=False)
        # A curve's names for the same figures.
        fields |= {"model": fields["coef"], "rss": fields["objective"], "sigma": fields["norm"]}
        super().__init__(problem, fields, threads, model, frozenset(request.fixed))
        self.request = request

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.request

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:-1])
        self.request = state[-1]

    def by_squares(self) -> "LatticeSolution":
        """The best points, with their sums of squares in place of the objective."""
        fields, problem, p = self.fields, self.problem, len(self.names)
        best = dict(zip(self.names, np.moveaxis(fields["coef"], -1, 0), strict=True))
        request = Request(Grid(np.zeros(p), (1,) * p), best, self.request.n_free, 2.0, 0)
        again = search(self.model, problem, request, False, 0, self.threads)
        self.check_unchanged(again.checksum.reshape(problem.shape), None, "the lack of fit")
        again.status[:] = fields["status"].ravel()
        return LatticeSolution(problem, again, self.threads, self.model, request)

    def trace_again(self, view: View) -> Floats:
        """A batch keeps no improvements, so search the lattices of these fits once more."""
        counts, p = view.field("n_improvements"), len(self.names)
        length = min(int(counts.max(initial=1)), MOST_IMPROVEMENTS)
        if counts.size * length * (p + 2) > _MOST_TRACE_VALUES:
            raise InputError(
                f"The traces of {counts.size:,} fits, of up to {length:,} improvements each, would "
                "take more than 512 MB. Index the result first, as in fit[:1000].trace."
            )
        request = self.request
        if view.slots is not None:
            request = request.at(self.problem.shape, view.slots)
        again = search(self.model, view.problem, request, False, length, self.threads)
        self.check_unchanged(again.checksum.reshape(counts.shape), view.slots, "the trace")
        # A loaded fit has no keys, and its model cannot have changed.
        keys = view.field("key").ravel() if "key" in self.fields else again.key
        if not np.allclose(again.key, keys, rtol=1e-6, atol=0):
            raise DataChangedError(
                "The model function or the fixed values have changed since the search, so the "
                "trace cannot be computed. Restore them, or search again."
            )
        lines = _unroll(again)
        return view.per_fit(lines.reshape(*counts.shape, *lines.shape[1:]))
