"""What splines and local regressions share: sorted rows, and the line that is taken from them."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.smooth_schedule import Runner, in_lanes, smoothing
from fastfit._smooth.options import Spec
from fastfit._smooth.store import Floats, Ints, Parts, Sides

_COLLINEAR = 2.0**-80  # of a variate's sum of squares


def sort_within(x: Floats, rows: Parts) -> Ints:
    """A stable sort of each part. NumPy's own is not vectorised, and takes four times as long."""
    n, order = len(x), np.argsort(x)
    ordered = x[order]
    if not (rises := ordered[1:] != ordered[:-1]).all():
        order[1:] += n * np.cumsum(rises)
        order = np.sort(order) % n
    if len(rows) > 1:
        order = order[np.sort(rows.spread(n * np.arange(len(rows)))[order] + np.arange(n)) % n]
    return order


def power_of_two(sizes: Floats) -> Floats:
    return np.asarray(np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -1000, 1000)))


class Smoother(ABC):
    """One term, in every system.

    Attributes
    ----------
    unit
        (d, systems): what the variates are divided by.
    amount
        For each system, a spline's log q or a local regression's neighbours; NaN until it is tuned.
    df
        The trace less 1.
    """

    unit: Floats
    kernel: "smoothing.Term"  # whose points are the rows

    def __init__(self, spec: Spec, rows: Parts, x: Floats, run: Runner) -> None:
        self.spec, self.rows, self.run = spec, rows, run
        self._order = sort_within(x[0], rows)
        self.order = self._order - rows.spread(rows.starts[:-1])
        self.x = x.take(self._order, axis=1)
        rises = np.append(True, self.x[0, 1:] != self.x[0, :-1])
        rises[rows.starts[:-1]] = True
        self.distinct = np.add.reduceat(rises, rows.starts[:-1], dtype=np.int64)  # first variates
        self.unit = self._find_unit()
        self.x /= rows.spread(self.unit)
        self.amount, self.df = np.full((2, len(rows)), np.nan)

    @abstractmethod
    def _find_unit(self) -> Floats: ...

    @abstractmethod
    def lacking(self) -> NDArray[np.bool_]:
        """The systems that cannot have this smooth."""

    @abstractmethod
    def complaint(self) -> str:
        """Why the first cannot, and what would work."""

    @abstractmethod
    def tune(self, mean_weight: Floats) -> None:
        """After `weigh`, set the amount from the options, and prepare the kernel."""

    @abstractmethod
    def restore(self, amount: Floats) -> None:
        """After `weigh`, take this amount. `kernel` is ready only after `prepare`."""

    @abstractmethod
    def setting(self, mean_weight: Floats) -> Floats:
        """The amount as the caller would give it."""

    def prepare(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def at(self, parts: Parts, x: Floats) -> "Points":
        """These points in each system, with x in the caller's units."""

    def weigh(self, w: Floats) -> None:
        """Take weights whose mean is 1 in each system."""
        rows, d = self.rows, len(self.x)
        self.w = w = w[self._order]
        self._origin = self.x[:, rows.starts[:-1] + rows.sizes // 2]
        line = self.x - rows.spread(self._origin)
        self._mean = rows.sum(w * line) / rows.sizes
        line -= rows.spread(self._mean)
        self._mixing = np.zeros((d, d, len(rows)))
        for j, column in enumerate(line):
            mixing, whole = self._mixing[j], rows.sum(w * column * column)
            mixing[j] = 1
            for k in [*range(j)] * 2:
                along = rows.sum(w * column * line[k]) / rows.sizes
                column -= rows.spread(along) * line[k]
                mixing -= along * self._mixing[k]
            left = rows.sum(w * column * column) if j else whole
            factor = np.where(left > _COLLINEAR * whole, np.sqrt(rows.sizes / left), 0)
            column *= rows.spread(factor)
            mixing *= factor
        self.line, self.n_slopes = line, self._mixing.any(axis=1).sum(axis=0)

    @property
    def centre(self) -> Floats:
        """The variates' weighted means, in the caller's units."""
        return np.asarray((self._origin + self._mean) * self.unit)

    def line_at(self, parts: Parts, x: Floats) -> Floats:
        """The constant and the variates at scaled x, in the form that is orthonormal."""
        x = x - parts.spread(self._origin) - parts.spread(self._mean)
        return np.vstack([np.ones(x.shape[1]), (parts.spread(self._mixing) * x).sum(axis=1)])

    def ranks(self) -> Ints:
        """Each row's place among the sorted rows of its system."""
        ranks = np.empty_like(self._order)
        ranks[self._order] = np.arange(len(ranks)) - self.rows.spread(self.rows.starts[:-1])
        return ranks

    def unsorted_line(self) -> Floats:
        """The same at the rows, in their own order."""
        columns = np.ones((1 + len(self.x), len(self.w)))
        columns[1:, self._order] = self.line
        return columns

    def _kernel(self, parts: Parts, x: Floats, gains: Floats) -> "smoothing.Term":
        rows = self.rows.starts, self.order, self.x, self.w, self.line
        return smoothing.Term(self.spec.options.degree, *rows, gains, parts.starts, x)


class Points(ABC):
    """Where a smooth is wanted."""

    kernel: "smoothing.Term"

    def __init__(self, term: Smoother, parts: Parts, x: Floats) -> None:
        self.term, self.parts = term, parts
        self.x = np.ascontiguousarray(x / parts.spread(term.unit))
        self.line = term.line_at(parts, self.x)

    @abstractmethod
    def _whole_variances(self) -> Floats: ...

    def variances(self) -> Floats:
        """Beyond the line's: the leverage of a row of unit weight there, and the variance."""
        line = np.square(self.line).sum(axis=0) / self.parts.spread(self.term.rows.sizes)
        return np.asarray(self._whole_variances() - line)

    def values(self, y: Floats, sides: Sides, lines: Floats, out: Floats, start: Ints) -> None:
        """Each right-hand side's smooth less a line, in `out` from its own start."""
        term = self.term
        job = smoothing.Values(self.kernel, y, sides.start, out, start)
        term.run(job, in_lanes(sides.system), term.rows.sizes + self.parts.sizes)
        coef = -lines[:, : len(self.line)]
        combine(term.run, self.parts, self.line, coef, out, Sides(sides.system, start))


def products(
    run: Runner, rows: Parts, columns: Floats, w: Floats, y: Floats, sides: Sides
) -> Floats:
    """Each right-hand side's weighted product with each column of its system."""
    out = np.empty((len(sides.system), len(columns)))
    job = smoothing.Products(columns, w, rows.starts, y, sides.start, out)
    run(job, in_lanes(sides.system), rows.sizes)
    return out


def combine(
    run: Runner, rows: Parts, columns: Floats, coef: Floats, y: Floats, sides: Sides
) -> None:
    """Add to each right-hand side these multiples of its system's columns."""
    job = smoothing.Combinations(columns, rows.starts, np.ascontiguousarray(coef), y, sides.start)
    run(job, in_lanes(sides.system), rows.sizes)
