"""A solved problem, and what can be computed from it by reading the rows again."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._data.subset import select
from fastfit._kernels import schedule
from fastfit._kernels.estimates import (
    FIELDS,
    KEEP_ALL,
    KEEP_NOTHING,
    KEEP_ROOT,
    Estimates,
    detail,
    details_size,
)
from fastfit._kernels.inputs import Inputs
from fastfit._solvers import measures
from fastfit._solvers.engine import solve
from fastfit._status import DataChangedError

if TYPE_CHECKING:
    from fastfit._losses.criterion import Criterion

Floats = NDArray[np.float64]
Fields = Estimates | dict[str, NDArray[Any]]
Slots = NDArray[np.intp] | None  # None stands for every fit, in the problem's shape

_PIECE_VALUES = 1 << 21  # of the details, or the data, of the fits that are redone at a time


class Evaluation(NamedTuple):
    """Each of the first two is (*batch, n)."""

    values: Floats
    spread: Floats | None  # the standard errors of the values, over s and the details' `unit`
    checksums: NDArray[np.uint64]


def new_rows(problem: Problem) -> Floats:
    """A line for each batch position. A row without a label belongs to no fit, and is NaN."""
    out = np.empty((math.prod(problem.batch), problem.n_rows))
    if problem.starts is not None and problem.starts[-1] < problem.n_rows:
        out.fill(np.nan)
    return out


def by_slot(values: Floats, shape: tuple[int, ...]) -> Floats:
    """A vector for each fit, as a matrix with a row for each slot of this batch."""
    width = values.shape[-1]
    return np.ascontiguousarray(np.broadcast_to(values, (*shape, width))).reshape(-1, width)


class Solution:
    """Shared by a result and by all that are taken from it by indexing."""

    __slots__ = ("_problem", "fields", "threads")
    criterion: "Criterion | None" = None  # what was minimised, if not squares

    def __init__(
        self, problem: tuple[Any, ...], fields: Fields, threads: int | None = None
    ) -> None:
        self._problem = problem
        self.fields = fields
        self.threads = threads

    def __getstate__(self) -> tuple[Any, ...]:
        fields = self.fields
        if not isinstance(fields, dict):
            fields = {name: fields[name] for name in FIELDS}
        return self._problem, fields, self.threads

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._problem, self.fields, self.threads = state
        for array in state[1].values():
            array.setflags(write=False)

    @property
    def problem(self) -> Problem:
        if not isinstance(self._problem, Problem):
            self._problem = Problem.from_tuples(self._problem)
        return self._problem

    @property
    def names(self) -> tuple[str, ...]:
        problem = self.problem
        k, p, intercept = problem.model[:3]
        if problem.matrix:
            terms = problem.x_names or [f"x{j + 1}" for j in range(k)]
        else:
            x = problem.x_names[0] if problem.x_names else "x"
            terms = [x if j == 1 else f"{x}**{j}" for j in range(1, p + 1 - intercept)]
        return ("Intercept", *terms) if intercept else tuple(terms)

    @property
    def centred(self) -> bool:
        """Whether the variation of y is taken about its mean."""
        return self.problem.model.intercept

    @property
    def influence(self) -> tuple[str, ...]:
        """The figures that this kind of fit has for each row."""
        return measures.INFLUENCE

    def require_squares(self, wanted: str) -> None:
        """Raise if the question has no meaning, since something else was minimised."""

    def as_table(self, new: Any) -> Any:
        """New rows, if they are in a form that only this kind of fit takes."""
        return new

    def field(self, name: str, slots: Slots) -> NDArray[Any]:
        values = self.fields[name]
        if slots is None:
            return values
        shape = self.fields["status"].shape
        return np.asarray(values.reshape(math.prod(shape), *values.shape[len(shape) :])[slots])

    def df_resid(self, slots: Slots) -> NDArray[np.int64]:
        free = self.field("n_obs", slots) - self.field("rank", slots)
        return np.where(np.isnan(self.field("rss", slots)), 0, free)

    def df_sigma(self, slots: Slots) -> Any:
        """What rss is divided by to give the square of sigma."""
        return self.df_resid(slots)

    def df_smooth(self, slots: Slots) -> Any:
        """What the nonlinear parts of smooth terms add to the rank."""
        return 0

    def df_null(self, slots: Slots) -> Any:
        """The parameters of the model that the variation of y is taken about."""
        return int(self.centred)

    def df_error(self, slots: Slots) -> Floats:
        """The degrees of freedom of `scale`."""
        df = self.df_resid(slots)
        return np.full(df.shape, np.inf) if self.problem.errors else df.astype(float)

    def scale(self, slots: Slots) -> Floats:
        """s, the standard deviation of a row of unit weight."""
        if self.problem.errors:
            return np.where(np.isnan(self.field("rss", slots)), np.nan, 1.0)
        return self.field("sigma", slots)

    def check_unchanged(self, checksums: NDArray[np.uint64], slots: Slots, wanted: str) -> None:
        if not np.array_equal(checksums, self.field("checksum", slots)):
            raise DataChangedError(
                f"The data have changed since the fit, so {wanted} cannot be computed. A fit "
                "refers to large arrays and does not copy them: read this before changing them, "
                "pass a copy, or fit again."
            )

    def evaluate(
        self, problem: Problem, slots: Slots, residuals: bool, details: Floats | None = None
    ) -> Evaluation:
        """The fits in these slots at the rows of a problem, to whose batch they broadcast."""
        inputs = Inputs(problem)
        coef, model = (by_slot(self.field(n, slots), inputs.shape) for n in ("coef", "model"))
        out, spread = new_rows(problem), None
        if details is not None:
            details, spread = by_slot(details, inputs.shape), new_rows(problem)
        planned = schedule.routes(inputs, problem.n_rows, problem.starts)
        checksums = schedule.evaluate(
            inputs, planned, self.threads, coef, model, residuals, out, details, spread
        )
        shape = (*problem.batch, problem.n_rows)
        return Evaluation(
            out.reshape(shape), None if spread is None else spread.reshape(shape), checksums
        )

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        """Run the influence pass on these fits, given as a problem of their own."""
        marked = not measures.CANCELLING.isdisjoint(names)
        arrays = measures.allocate([*names, "marks"] if marked else names, problem)
        fields = [by_slot(self.field(name, slots), problem.shape) for name in ("coef", "model")]
        fields += [self.field(name, slots).reshape(-1) for name in ("sigma", "r2")]
        known = schedule.Known(fields, getattr(self.fields, "finished", None))
        again = solve(problem, KEEP_NOTHING, self.threads, None, arrays, known)
        self.check_unchanged(again["checksum"], slots, wanted)
        found = measures.by_name(arrays, problem)
        if marked and (marks := found.pop("marks")).any():
            from fastfit._solvers.refits import complete

            complete(self, problem, slots, marks, found)
        return found

    def _details_again(self, problem: Problem, slots: Slots, level: int, wanted: str) -> Floats:
        again = solve(problem, level, self.threads)
        self.check_unchanged(again["checksum"], slots, wanted)
        return again["details"]

    def details(self, slots: Slots, wanted: str, level: int = KEEP_ALL) -> Floats:
        """What the fits know of their factors (see estimates.pxd), to at least this level."""
        size = self.fields["details"].shape[-1]
        if size > (self.problem.model.p**2 if level == KEEP_ALL else 0):
            return self.field("details", slots)
        if slots is None:
            return self._details_again(self.problem, None, level, wanted)
        subset = select(self.problem, slots)
        return self._details_again(subset.problem, subset.slots, level, wanted)[subset.places]

    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        """Some parts of the details. A large batch never holds them all at once."""
        problem = self.problem
        p, shape = problem.model.p, problem.shape if slots is None else slots.shape
        level = KEEP_ROOT if names == ("root",) else KEEP_ALL
        count, size = math.prod(shape), details_size(p, level)
        if level == KEEP_ROOT or count * size <= max(2 * _PIECE_VALUES, size):
            details = self.details(slots, wanted, level)
            return [detail(details, name, p) for name in names]
        rows = problem.n_rows * math.prod(problem.batch) // math.prod(problem.shape)
        step = max(1, _PIECE_VALUES // max(size, rows * (problem.model.k + 1)))
        flat = np.arange(count) if slots is None else slots.reshape(-1)
        parts = [np.empty((count, *detail(np.empty(size), name, p).shape)) for name in names]
        for first in range(0, count, step):
            details = self.details(flat[first : first + step], wanted)
            for name, part in zip(names, parts, strict=True):
                part[first : first + step] = detail(details, name, p)
        return [part.reshape(*shape, *part.shape[1:]) for part in parts]
