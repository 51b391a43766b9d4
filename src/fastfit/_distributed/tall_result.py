"""The result of a tall fit: its errors, and the figures that take further passes."""

import re
from functools import partial
from typing import Any

import numpy as np

from fastfit._data import faults
from fastfit._data.problem import Problem, build_problem
from fastfit._distributed import joining
from fastfit._distributed.calls import Call
from fastfit._distributed.formulas import Formula
from fastfit._distributed.parts import Parts
from fastfit._distributed.tall import Model, add_up, solve_tall
from fastfit._kernels.estimates import STATUS_MISSING
from fastfit._losses.criterion import TOLERANCE
from fastfit._losses.glm_options import MAX_ITERATIONS, Options
from fastfit._models.glm import read_theta
from fastfit._solvers import collinearity
from fastfit._solvers.glm_solution import GLMSolution
from fastfit._solvers.rebased import can_rebase, rebase
from fastfit._solvers.rowless import Rowless, no_rows, without_rows
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._status import InputError, Status

_ROWS = ("weights", "y_err", "where", "intercept", "offset", "by", "axis", "missing", "threads")


def _array_problem(**given: Any) -> Problem:
    x, degree = (given["X"], None) if "X" in given else (given["x"], given.get("degree", 1))
    rows = {name: given[name] for name in _ROWS}
    return build_problem(x, given["y"], degree, **rows, trials=given.get("trials"))


def _fault(options: Options | None, slot: int | None, problem: Problem, _: int) -> list[Any]:
    """A chunk's length and its first bad value, or given a slot that fit's first missing one."""
    error = None
    if slot is None:
        try:
            if options is not None:
                family = options.likelihood(problem).family
                faults.check_response(problem, family.allows, family.name, family.range)
            error = faults.bad_value(problem)
        except InputError as raised:
            error = raised
    elif ((rows := faults._Rows(problem, slot)).chosen & ~rows.used).any():
        error = faults.missing_value(problem, slot)
    return [(problem.n_rows, str(error))]


def _check_outcome(model: Model, parts: Parts, fields: joining.Fields) -> None:
    """As `faults.check_outcome`, with the rows counted from the first chunk."""
    status = fields["status"]
    slot = next(iter(np.flatnonzero(status == STATUS_MISSING).tolist()), None)
    if slot is None and (status.ndim or status not in (Status.TOO_FEW_POINTS, Status.BAD_VALUES)):
        return
    n_rows, text = 0, ""
    for length, text in add_up(partial(_fault, model.options, slot), model, parts):
        if row := re.search(r" in row (\d+)", text):
            raise InputError(text.replace(row[0], f" in row {n_rows + int(row[1])}"))
        n_rows += length
    if status == Status.TOO_FEW_POINTS:
        whole = model.blank._replace(n_rows=n_rows)
        raise faults.too_few_points(whole, int(fields["n_obs"]), whole.model.p)
    raise InputError(text)


def _log_weight(fields: joining.Fields, problem: Problem, threads: int) -> Floats:
    _, weights, _, where, _ = problem.others
    assert weights is not None
    used = ~np.isnan(Solution(problem, fields, threads).evaluate(problem, None, True).values)
    used &= (w := weights.as_floats()) > 0
    if where is not None:
        used &= abs(where.as_floats()) > 0
    return np.asarray(np.where(used, np.log(w), 0).sum(axis=-1) * (-2 if problem.errors else 1))


def _row_sum(
    whole: GLMSolution, name: str, known: dict[str, Any], problem: Problem, threads: int
) -> Floats:
    """One of the sums of glm_rows.py. The deviance is that of the offset alone."""
    solution = GLMSolution(problem, whole.fields, threads, whole.options)
    eta, offset = solution.evaluate(problem, None, False).values, problem.others.offset
    if name == "deviance":
        eta = 0 * eta + (0 if offset is None else offset.as_floats())
    return solution._figures(problem, None, [name], known | {"eta": eta})[name]


class _Passes:
    """Answers for a `Linked` solution, from further passes over the rows."""

    def __init__(self, model: Model, parts: Parts, solution: Any) -> None:
        self.model, self.parts, self.solution = model, parts, solution
        self.fields = solution.fields

    def __call__(self, slots: Slots, method: str, *arguments: Any) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(getattr(self, method)(*arguments))
        n_axes = self.fields["status"].ndim
        return values if slots is None else values.reshape(-1, *values.shape[n_axes:])[slots]

    def _sum(self, name: str, **known: Any) -> Any:
        return add_up(partial(_row_sum, self.solution, name, known), self.model, self.parts)

    def measure(self, names: list[str], wanted: str) -> Any:
        if names == ["press"]:
            raise no_rows(wanted, "A fit to rows that stay in Dask's chunks has no leverages.")
        if names == ["log_weight"]:
            return add_up(partial(_log_weight, self.fields), self.model, self.parts)
        return self._sum(*names)

    def vif(self) -> Any:
        return collinearity.vif(Rowless(self.model.blank, self.fields), None)

    def log_likelihood(self) -> Any:
        solution, rss = self.solution, self.fields["rss"]
        if solution.known_dispersion:
            dispersion = solution.scale(None) ** 2
        else:
            normal = solution.options.family == "normal"
            dispersion = rss / (self.fields["n_obs"] if normal else self._sum("total_weight"))
        saturated = self._sum("saturated_likelihood", dispersion=dispersion)
        return np.where(dispersion == 0, np.inf, saturated - rss / dispersion / 2)

    def deviance_of_first(self, p: int, wanted: str) -> Any:
        (call, blank, options), failed = self.model, np.isnan(self.fields["rss"])
        assert options is not None
        if p == 0:
            return np.where(failed, np.nan, self._sum("deviance"))
        options = options._replace(
            theta=self.fields["theta"],
            tolerance=min(options.tolerance, TOLERANCE),
            max_iterations=max(options.max_iterations, MAX_ITERATIONS),
        )
        smaller = blank._replace(model=blank.model._replace(p=p))
        found = solve_tall(Model(call, smaller, options), self.parts)
        exact = (found["status"] == Status.SEPARATED) & (found["rss"] < 1e-9)
        exact &= p == blank.model.intercept
        failed |= found["status"] == Status.NOT_CONVERGED
        return np.where(failed, np.nan, np.where(exact, 0, found["rss"]))


def fit_tall(
    call: Call,
    parts: Parts,
    stand_ins: list[Any],
    specimen: Any,
    describe: joining.Describe,
    shifted: bool = True,
) -> Any:
    """`call` has its values for each fit in place."""
    formula = call.function if isinstance(call.function, Formula) else None
    maker = Call(
        _array_problem if formula is None else partial(formula.problem, shifted), call.form
    )
    blank = describe(
        without_rows(maker.function(**maker.keywords(stand_ins) | {"missing": "drop"}))
    )
    blank = blank._replace(strict=call.form["missing"] == "raise")
    options: Options | None = getattr(specimen._solution, "options", None)
    if options is not None and options.theta is not None:
        given = options._replace(
            theta=options.theta if call.form["theta"] is None else call.form["theta"]
        )
        options = options._replace(theta=read_theta(blank, given)[1])
    model = Model(maker, blank, options)
    fields = solve_tall(model, parts)
    _check_outcome(model, parts, fields)

    plain = (
        Solution(blank, fields) if options is None else GLMSolution(blank, fields, None, options)
    )
    solution = joining.linked(joining.stripped(plain), blank, fields, _Passes(model, parts, plain))
    if formula is not None:
        basis = specimen._layer.study.design(formula.terms, formula.intercept, shifted).basis
        if basis is not None and not can_rebase(solution, basis):
            return fit_tall(call, parts, stand_ins, specimen, describe, False)
        solution = solution if basis is None else rebase(solution, basis)
    return joining.as_result(specimen, solution, describe)
