"""Fitted additive models at any points: their values, variances and leverages.

Each smooth alone has exact variances and leverages. What the other terms change is confined to a
few smooth directions, so the whole model is run on an orthonormal set of *probes* that spans them,
and its response takes the place of the lone smooths' there.
"""

from collections.abc import Iterator

import numpy as np

from fastfit._cached import cached_property
from fastfit._kernels.smooth_schedule import Runner, smoothing
from fastfit._smooth.backfitting import Backfitting, Solved, eliminate, smoother
from fastfit._smooth.options import Additive
from fastfit._smooth.smoother import Points, Smoother, combine, products
from fastfit._smooth.store import Floats, Parts, Sides, Store

_TOLERANCE = 1e-9
_MOST_PROBES = 100  # for each smooth
_AT_A_TIME = 16
_NOISE = 1e-14  # of a column's sum of squares
_DEPENDENT = 1e-9  # of a probe's sum of squares


class Curves:
    def __init__(self, model: Additive, store: Store, threads: int | None) -> None:
        self.model, self.store, self.run = model, store, Runner(threads)
        self._terms: dict[int, Smoother] = {}

    def term(self, j: int) -> Smoother:
        if j not in self._terms:
            self._terms[j] = term = smoother(self.model, j, self.store, self.run)
            term.weigh(self.store.by_row["w"])
            term.restore(self.store.by_system["amount"][j])
        return self._terms[j]

    @cached_property
    def fitting(self) -> Backfitting:
        terms = [self.term(j) for j in range(len(self.model.specs))]
        for term in terms:
            term.prepare()
        return Backfitting(self.model, self.store, terms, _TOLERANCE)

    def values(self, points: dict[int, Points]) -> Floats:
        """The sum of these terms' nonlinear parts, for each fit in turn."""
        store, (parts,) = self.store, {own.parts for own in points.values()}
        starts = Parts(parts.sizes[store.system]).starts
        total, out = np.zeros((2, starts[-1]))
        for j, own in points.items():
            partial = store.by_value["residual"] + store.by_value["parts"][j]
            own.values(partial, store.sides, store.by_fit["lines"][j].T, out, starts[:-1])
            total += out
        return np.asarray(total)

    def _sample_range(self, j: int) -> Floats:
        """Smoothed noise, which spans the shapes that the term passes."""
        store, term = self.store, self.term(j)
        counts = np.minimum(2 * np.ceil(store.by_system["df"][j]) + 6, _MOST_PROBES)
        counts = np.minimum(counts, store.sizes)
        place = term.ranks()  # so that the order of the rows does not matter
        noise = np.empty((int(counts.max()), len(place)))
        for k, line in enumerate(noise):
            draws = np.random.default_rng([j, k]).random(store.sizes.max()) - 0.5
            line[:] = draws[place] * store.rows.spread(k < counts) / np.sqrt(store.by_row["w"])
        rest, sides = noise.copy(), Sides.of_columns(store.rows, len(noise))
        sweeps = np.empty(len(sides.system), np.int64)
        arrays = store.by_row["w"], rest.ravel(), sides.start, None, None, sweeps
        job = smoothing.Backfits([term.kernel], *arrays, True, 0, 1)
        self.run.backfit(job, sides.system, store.sizes, 1)
        noise -= rest
        return noise

    def _probes(self) -> Iterator[Floats]:
        fitting, rows, specs = self.fitting, self.store.rows, self.model.specs
        smoothed = fitting.Q - fitting.A
        smoothed *= rows.spread(rows.sum(fitting.w * smoothed**2) > _NOISE * rows.sizes)
        spanning = [fitting.Q, smoothed]
        if len(specs) > 1 or (specs[0].options.degree and not self.model.plain):
            spanning += map(self._sample_range, range(len(specs)))
        columns = np.concatenate(spanning)
        del spanning, smoothed
        pivots, mixing = eliminate(fitting.cross(columns, columns), _DEPENDENT)
        mixing *= np.where(pivots > 0, pivots**-0.5, 0)[..., None]
        for first in range(0, len(columns), _AT_A_TIME):
            coef = mixing[:, first : first + _AT_A_TIME, : first + _AT_A_TIME]
            probes = np.zeros((coef.shape[1], columns.shape[1]))
            sides, coef = Sides.of_columns(rows, len(probes)), coef.reshape(-1, coef.shape[2])
            combine(self.run, rows, columns[: coef.shape[1]], coef, probes.ravel(), sides)
            yield probes

    def _solve(self, probes: Floats) -> tuple[Sides, Solved]:
        sides = Sides.of_columns(self.store.rows, len(probes))
        return sides, self.fitting.solve(probes.flatten(), sides)

    def _alone(self, points: Points, probes: Floats, sides: Sides) -> Floats:
        """What a term would make of the probes by itself, less their lines."""
        rows, y, line = self.store.rows, probes.ravel(), points.term.unsorted_line()
        lines = products(self.run, rows, line, self.store.by_row["w"], y, sides)
        out = np.empty((len(probes), points.x.shape[1]))
        start = Sides.of_columns(points.parts, len(probes)).start
        points.values(y, sides, lines / rows.sizes[sides.system, None], out.ravel(), start)
        return out

    def variances(self, points: dict[int, Points], design: Floats) -> Floats:
        """Of these terms' nonlinear parts plus this orthonormal design's, for a unit dispersion."""
        (parts,) = {own.parts for own in points.values()}
        total = np.sum([own.variances()[1] for own in points.values()], axis=0)
        for probes in self._probes():
            sides, solved = self._solve(probes)
            whole, part = np.zeros((2, len(probes), design.shape[1]))
            wanted = Sides.of_columns(parts, len(probes))
            combine(self.run, parts, design, solved.coef, whole.ravel(), wanted)
            for j, own in points.items():
                partial = solved.residual + solved.parts[j]
                own.values(partial, sides, solved.lines[j], part.ravel(), wanted.start)
                whole += part
                for line in self._alone(own, probes, sides):
                    total -= line * line
            for line in whole:
                total += line * line
        return np.asarray(total.clip(0) / parts.spread(self.store.by_system["mean_weight"]))

    def leverages(self) -> Floats:
        store, x = self.store, self.store.by_row["x"]
        points = [self.term(j).at(store.rows, x[at]) for j, at in enumerate(self.model.variates())]
        total = np.sum([own.variances()[0] for own in points], axis=0)
        for probes in self._probes():
            sides, solved = self._solve(probes)
            change = probes - solved.residual.reshape(probes.shape)
            for own in points:
                change -= self._alone(own, probes, sides)
            for probe, line in zip(probes, change, strict=True):
                total += probe * line
        total *= store.by_row["w"]
        return np.where(total > 1 - 1e-10, 1, total.clip(0))

    def catcher(self, transform: Floats) -> Floats:
        """What each row's y adds to each coefficient, given the way to those (systems, p, p)."""
        fitting, rows = self.fitting, self.store.rows
        coef, out = transform @ fitting.inverse, np.zeros_like(fitting.A)
        combine(self.run, rows, fitting.A, coef.reshape(-1, len(out)), out.ravel(), fitting.sides)
        return np.asarray(out * fitting.w)
