"""A local regression. Its amount is the number of neighbours, which `df` may make fractional."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.smooth_schedule import in_lanes, smoothing
from fastfit._smooth.cells import MOST_DIRECT_ROWS, NODES, Vertices, find_vertices
from fastfit._smooth.smoother import Points, Smoother, power_of_two, sort_within
from fastfit._smooth.store import Floats, Ints, Parts, Sides

_SPARE = 2  # neighbours beyond the coefficients: the furthest has no weight
_NO_GAINS = np.zeros((1, 1))
_MOST_TRIALS = 80
_DF_TOLERANCE = 1e-10


def _deviation(x: Floats, rows: Parts, trimmed: Ints) -> Floats:
    """Of each part of sorted x, without this many rows at each end."""
    kept = Parts(rows.sizes - 2 * trimmed)
    x = x[np.arange(kept.starts[-1]) + kept.spread(rows.starts[:-1] + trimmed - kept.starts[:-1])]
    x = x - kept.spread(x[kept.starts[:-1]])
    unit = power_of_two(x[kept.starts[1:] - 1])
    x /= kept.spread(unit)
    x -= kept.spread(kept.sum(x) / kept.sizes)
    return np.asarray(unit * np.sqrt(kept.sum(x * x) / np.maximum(kept.sizes - 1, 1)))


class Loess(Smoother):
    with_variances = False  # `prepare` also finds the trace of the smoother times its adjoint
    _own: "_LoessPoints | None" = None
    _unreached: NDArray[np.bool_] | bool = False

    def _find_unit(self) -> Floats:
        rows, x = self.rows, self.x
        if len(x) == 1 or not self.spec.options.normalize:
            half = rows.reduce(np.maximum, x) / 2 - rows.reduce(np.minimum, x) / 2
            return np.tile(power_of_two(half.max(axis=0)), (len(x), 1))
        tenth, units = np.minimum(-(-rows.sizes // 10), (rows.sizes - 1) // 2), []
        for column in x:
            column = column[sort_within(column, rows)]
            unit = _deviation(column, rows, tenth)
            unit = unit if unit.all() else np.where(unit, unit, _deviation(column, rows, 0 * tenth))
            units.append(np.where(unit, unit, 1))
        return np.array(units)

    @property
    def _fewest(self) -> int:
        return self.spec.local_size + _SPARE

    @property
    def guide(self) -> Floats:
        """The neighbours, or a guess at them that does not depend on the weights."""
        options, n = self.spec.options, self.rows.sizes
        if (span := options.amount) is not None:
            return np.asarray(np.floor(n * span + 1e-5) if span <= 1 else n * span, float)
        return np.maximum(
            1.2 * n * self.spec.local_size / (float(options.df or 0) + 1), self._fewest
        )

    def lacking(self) -> NDArray[np.bool_]:
        return np.asarray(
            (np.minimum(self.guide, self.rows.sizes) < self._fewest) | self._unreached
        )

    def complaint(self) -> str:
        name, n, fewest = self.spec.name, self.rows.sizes[0], self._fewest
        if n < fewest:
            return f"{name} needs {fewest} rows, and {n} are in use. Add rows, or simplify it."
        if self.spec.options.amount is None:
            return (
                f"{name} has more degrees of freedom than the distinct values in the rows in use "
                f"allow. Give df={math.floor(self.df[0] * 100) / 100:g} at most."
            )
        least = math.ceil(1000 * fewest / n) / 1000 if n < 1000 else 1.01 * fewest / n
        return (
            f"{name} has too few neighbours: the span takes in {self.guide[0]:.0f} of {n:,} rows, "
            f"and each local fit needs {fewest}. Give span={least:.3g} at least."
        )

    def radii(self, x: Floats, system: Ints, neighbours: Floats) -> tuple[Floats, Ints]:
        """At points of these systems. Also the nearest rows."""
        radius, anchor = np.empty(len(system)), np.empty(len(system), np.int64)
        kernel = self._kernel(self.rows, self.x, _NO_GAINS)
        job = smoothing.Radii(kernel, np.ascontiguousarray(x), neighbours, radius, anchor)
        cost = self.rows.sizes if len(x) > 1 else np.full(len(self.rows), 16)
        self.run(job, in_lanes(system), cost)
        return radius, anchor

    def tune(self, mean_weight: Floats) -> None:
        df = self.spec.options.df
        self.amount = np.where(np.isnan(self.amount), self.guide, self.amount)
        self.prepare()
        if isinstance(df, float):
            self._match(df)

    def restore(self, amount: Floats) -> None:
        self.amount = amount

    def setting(self, mean_weight: Floats) -> Floats:
        given = self.spec.options.amount
        return self.amount / self.rows.sizes if given is None else np.full(len(self.rows), given)

    def prepare(self) -> None:
        if self._own is None:
            self._own = _LoessPoints(self, self.rows, None)
        self._own.fit(self.with_variances)
        self.kernel, shares = self._own.kernel, self._own.at_points()
        self.df = self.rows.sum(self.w * shares[0]) - 1
        if self.with_variances:
            self.trace_of_square = self.rows.sum(self.w * shares[1])

    def _match(self, df: float) -> None:
        """Secant steps, kept within a bracket. The df beyond a polynomial's fall as a power."""
        least, log_fewest = self.spec.local_size - 1, math.log(self._fewest)
        t, slope = np.log(self.amount), np.full(len(self.rows), -1.0)
        low, high = np.full(t.shape, -np.inf), np.full(t.shape, np.inf)
        before = miss_before = np.full(t.shape, np.nan)
        for turn in range(_MOST_TRIALS):
            miss = np.log(np.maximum(self.df - least, 1e-300) / (df - least))
            low, high = np.where(miss > 0, t, low), np.where(miss > 0, high, t)
            self._unreached = (miss < -_DF_TOLERANCE) & (t <= log_fewest)
            done = (abs(miss) <= _DF_TOLERANCE) | (high - low < 1e-13) | self._unreached
            if done.all():
                break
            secant = (miss - miss_before) / (t - before)
            slope = np.where(secant < 0, secant, slope / (4 if turn else 1))
            trial = t + np.clip(-miss / slope, -2, 2)
            halve = np.isfinite(high - low) & ((trial <= low) | (trial >= high) | (turn % 8 == 7))
            before, miss_before = t, miss
            t = np.where(done, t, np.maximum(np.where(halve, (low + high) / 2, trial), log_fewest))
            self.amount = np.where(done, self.amount, np.maximum(np.exp(t), self._fewest))
            self.prepare()
        self.df = np.where(abs(self.df - df) < 1e-6, df, self.df)

    def at(self, parts: Parts, x: Floats) -> Points:
        points = _LoessPoints(self, parts, x)
        points.fit(False)
        return points


class _LoessPoints(Points):
    term: Loess

    def __init__(self, term: Loess, parts: Parts, x: Floats | None) -> None:
        """Without x, the sorted rows."""
        if x is None:
            self.term, self.parts, self.x = term, parts, term.x
        else:
            super().__init__(term, parts, x)
        if term.rows.sizes.max() <= MOST_DIRECT_ROWS:
            vertices = Vertices.direct(self.x)
            self.vertices = vertices._replace(node=vertices.node - parts.spread(parts.starts[:-1]))
            self.by_system = parts
        else:
            found = [self._vertices(system) for system in range(len(parts))]
            self.vertices = Vertices._make(np.concatenate(a, -1) for a in zip(*found, strict=True))
            self.by_system = Parts(np.array([vertices.x.shape[1] for vertices in found]))
        self.system = np.repeat(np.arange(len(parts)), self.by_system.sizes)
        self._amount = np.full(len(parts), np.nan)

    def _vertices(self, system: int) -> Vertices:
        term = self.term
        rows = term.x[:, slice(*term.rows.starts[system : system + 2])]
        own = rows if self.x is term.x else self.x[:, slice(*self.parts.starts[system:][:2])]
        if rows.shape[1] <= MOST_DIRECT_ROWS:
            return Vertices.direct(own)
        return find_vertices(rows, own, partial(self._radii, system, term.guide))

    def _radii(self, system: int, neighbours: Floats, x: Floats) -> Floats:
        return self.term.radii(x, np.full(x.shape[1], system), neighbours)[0]

    def fit(self, variances: bool) -> None:
        """At the term's present weights and amount."""
        term, node = self.term, self.vertices.node
        x, place = np.ascontiguousarray(self.vertices.x), np.ascontiguousarray(self.vertices.place)
        if not np.array_equal(self._amount, term.amount):
            self._reach, self._amount = term.radii(x, self.system, term.amount), term.amount.copy()
        coef = np.empty((x.shape[1], term.spec.local_size))
        self.kernel = term._kernel(self.parts, self.x, _NO_GAINS)
        starts = self.by_system.starts
        self.kernel.set_vertices(starts, x, *self._reach, coef, node, place, NODES)
        self.shares = np.empty((1 + variances, x.shape[1]))
        job = smoothing.LocalFits(self.kernel, self.shares)
        term.run(job, in_lanes(self.system), term.rows.sizes)

    def at_points(self) -> Floats:
        """The shares, from the vertices. Their logarithms are the smoother."""
        count, out = len(self.shares), np.empty((len(self.shares), self.x.shape[1]))
        given, wanted = (Sides.of_columns(parts, count) for parts in (self.by_system, self.parts))
        logs = np.log(self.shares).ravel()
        job = smoothing.Values(self.kernel, logs, given.start, out.ravel(), wanted.start, True)
        self.term.run(job, in_lanes(given.system), self.parts.sizes)
        return np.exp(out)

    def _whole_variances(self) -> Floats:
        self.fit(True)
        return self.at_points()
