"""A solved curve. Its row statistics are those of the linear model with the final Jacobian."""

import copy
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastfit._data.operands import Operand
from fastfit._data.problem import Model, Problem
from fastfit._expression.parse import from_text
from fastfit._kernels import schedule
from fastfit._kernels.estimates import KEEP_NOTHING, detail, details_size
from fastfit._kernels.inputs import Inputs
from fastfit._solvers import measures
from fastfit._solvers.callback import Caller, Rows
from fastfit._solvers.curve_model import CurveModel, numbered
from fastfit._solvers.engine import solve
from fastfit._solvers.pieces import gather
from fastfit._solvers.solution import Evaluation, Fields, Floats, Slots, Solution, by_slot, new_rows
from fastfit._status import DataChangedError

if TYPE_CHECKING:
    from fastfit._results.curve import CurveFit

# These follow from x and the residuals alone.
_WITHOUT_JACOBIAN = {"weighted_residuals", "root_weight", "replicate_key", "log_weight"}


class CurveSolution(Solution):
    fields: dict[str, NDArray[Any]]
    _kept: Sequence[int] = ()

    def __init__(
        self,
        problem: Problem,
        fields: Fields,
        threads: int | None,
        model: CurveModel,
        fixed: frozenset[str],
    ) -> None:
        super().__init__(problem, fields, threads)
        self._keep(model, fixed)

    def _keep(self, model: CurveModel, fixed: frozenset[str]) -> None:
        problem, fields = self.problem, self.fields
        self.model, self.fixed = model, fixed
        self._probe = None
        if model.callback is not None and not np.isnan(fields["rss"]).all():
            slot = np.isnan(fields["rss"]).argmin()
            x, theta = Rows.of(problem, int(slot)).x, self.field("model", np.asarray(slot))
            self._probe = x, theta, self._call(x).columns(theta, ())

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.model, self.fixed, self._probe

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:-3])
        self.model, self.fixed, self._probe = state[-3:]

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def centred(self) -> bool:
        return self.model.centred

    @property
    def result(self) -> type["CurveFit"]:
        from fastfit._results.curve import CurveFit

        return CurveFit

    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        """For a formula, also the total; what the model explains of it is all one effect."""
        if "total" not in names or "total" not in self.fields:
            return super().parts(slots, wanted, *names)
        total, rss = self.field("total", slots), self.field("rss", slots)
        effects = np.zeros((*total.shape, len(self.names)))
        effects[..., -1] = np.sqrt(np.maximum(total**2 - rss, 0))
        return [{"total": total, "effects": effects}[name] for name in names]

    def with_aliased_columns(self) -> "CurveSolution":
        """The same, but its Jacobian keeps the columns of a formula's aliased coefficients."""
        other = copy.copy(self)
        other._kept = list(self.model.linear or ())
        if "design_details" in self.fields:  # a compact fit has no rows to find them from
            other.fields = self.fields | {"details": self.fields["design_details"]}
        return other

    def as_table(self, new: Any) -> Any:
        table, names = numbered(new), self.problem.x_names
        return table if table and names and set(names) <= set(table) else new

    def _call(self, x: Floats) -> Caller:
        assert self.model.callback is not None
        return Caller(self.model.callback, x)

    def _check_function(self) -> None:
        """Unlike a compiled model, a function may since have changed what it computes."""
        if self._probe is not None:
            x, theta, before = self._probe
            now = self._call(x).columns(theta, ())
            if not np.allclose(now, before, rtol=1e-12, atol=0, equal_nan=True):
                raise DataChangedError(
                    "The model function gives other values than when it was fitted. Restore what "
                    "it depends on, or fit again."
                )

    def _call_back(
        self, problem: Problem, slots: Slots, coef: Floats, out: Floats, jacobian: Floats | None
    ) -> None:
        """Add the function's values to `out`."""
        self._check_function()
        theta, *bounds = (
            by_slot(self.field(name, slots), problem.shape)
            for name in ("model", "lower", "upper")
            if name in self.fields
        )
        for slot in np.flatnonzero(~np.isnan(theta[:, 0])).tolist():
            line, numbers, x = Rows.of(problem, slot)
            wrt = [] if jacobian is None else np.flatnonzero(~np.isnan(coef[slot])).tolist()
            limits = [side[slot] for side in bounds] or None
            *derivatives, values = self._call(x).columns(theta[slot], wrt, limits)
            out[line, numbers] += values
            for j, column in zip(wrt, derivatives, strict=True):
                assert jacobian is not None
                jacobian[j, line, numbers] = column

    def _evaluate(
        self, problem: Problem, slots: Slots, residuals: bool, details: Floats | None, wanted: bool
    ) -> tuple[Evaluation, Floats | None]:
        """Also the Jacobian, (p, *batch, n), if that is wanted."""
        inputs, p = Inputs(problem), problem.model.p
        coef, theta = (by_slot(self.field(n, slots), inputs.shape) for n in ("coef", "model"))
        coef = np.where([name in self.fixed for name in self.names], np.nan, coef)
        coef[:, self._kept] = theta[:, self._kept]
        out, spread, jacobian = new_rows(problem), None, None
        expression = self.model.expression
        if details is not None:
            details, spread = by_slot(details, inputs.shape), new_rows(problem)
        if wanted or (details is not None and expression is None):
            jacobian = np.zeros((p, *out.shape))
        if expression is None:
            # The kernel still reads the rows, for the offset, y and the checksums.
            zero = " + ".join(f"0*p{j}" for j in range(p))
            program = from_text(zero, tuple(f"x{j}" for j in range(problem.model.k))).program(())
            arguments: tuple[Any, ...] = (None, None, program)
        else:
            wrt = () if details is None and jacobian is None else tuple(range(p))
            arguments = (details, spread, expression.program(wrt), jacobian)
        planned = schedule.routes(inputs, problem.n_rows, problem.starts)
        checksums = schedule.evaluate(
            inputs, planned, self.threads, coef, theta, residuals, out, *arguments
        )
        if expression is None:
            model = np.zeros(out.shape)
            self._call_back(problem, slots, coef, model, jacobian)
            out += -model if residuals else model
            if details is not None and spread is not None and jacobian is not None:
                _find_spread(problem, detail(details, "inner", p), jacobian, spread)
                spread[np.isnan(out)] = np.nan
        shape = (*problem.batch, problem.n_rows)
        found = Evaluation(
            out.reshape(shape), None if spread is None else spread.reshape(shape), checksums
        )
        return found, None if jacobian is None else jacobian.reshape(p, *shape)

    def evaluate(
        self, problem: Problem, slots: Slots, residuals: bool, details: Floats | None = None
    ) -> Evaluation:
        return self._evaluate(problem, slots, residuals, details, False)[0]

    def evaluate_with_jacobian(self, problem: Problem, slots: Slots) -> tuple[Evaluation, Floats]:
        """The residuals, and the Jacobian."""
        found, jacobian = self._evaluate(problem, slots, True, None, True)
        assert jacobian is not None
        return found, jacobian

    def jacobian(self, problem: Problem, slots: Slots) -> Floats:
        """Shape (p, *batch, n). The problem need have no response."""
        jacobian = self._evaluate(problem, slots, False, None, True)[1]
        assert jacobian is not None
        return jacobian

    def linearised_piece(
        self, piece: Problem, slots: Slots, with_jacobian: bool, wanted: str
    ) -> Problem:
        found, jacobian = self._evaluate(piece, slots, True, None, with_jacobian)
        self.check_unchanged(found.checksums, slots, wanted)
        k = piece.model.k if jacobian is None else piece.model.p
        x = piece.x if jacobian is None else (Operand(np.moveaxis(jacobian, 0, -1), None, "x"),)
        others = piece.others._replace(y=Operand(found.values, None, "y"), offset=None)
        model = Model(k, k, False, False, linearised=True)
        return piece._replace(x=x, others=others, model=model, strict=False)

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        def compute(piece: Problem, own: Slots) -> dict[str, Floats]:
            linear = self.linearised_piece(piece, own, not set(names) <= _WITHOUT_JACOBIAN, wanted)
            arrays = measures.allocate(names, linear)
            solve(linear, KEEP_NOTHING, self.threads, None, arrays)
            return measures.by_name(arrays, linear)

        shapes = {name: measures.shape_of(name, problem) for name in names}
        return gather(problem, slots, problem.model.p + 1, shapes, measures.PER_FIT, compute)

    def _piece_details(self, piece: Problem, level: int) -> Floats:
        return solve(piece, level, self.threads)["details"]

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        def compute(piece: Problem, own: Slots) -> dict[str, Floats]:
            linear = self.linearised_piece(piece, own, True, wanted)
            return {"details": self._piece_details(linear, level)}

        shapes = {"details": (*problem.shape, details_size(problem.model.p, level))}
        return gather(problem, slots, problem.model.p + 1, shapes, shapes, compute)["details"]


def _find_spread(problem: Problem, inner: Floats, jacobian: Floats, spread: Floats) -> None:
    for slot, matrix in enumerate(inner):
        line, numbers, _ = Rows.of(problem, slot)
        spread[line, numbers] = np.linalg.norm(matrix.T @ jacobian[:, line, numbers], axis=0)
