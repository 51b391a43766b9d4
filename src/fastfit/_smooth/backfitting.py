"""One weighted additive fit: ordinary columns beside the nonlinear parts of some smooths.

Let G give the sum of the nonlinear parts when there are no columns, and A = (I - G*) Q, where Q is
an orthonormal form of the columns and G* the adjoint. The coefficients that leave residuals
orthogonal to Q are then inv(A'WQ) A'W y. So the columns take no part in the iteration, and their
errors allow for the smooths exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastfit._cached import cached_property
from fastfit._kernels.smooth_schedule import Runner, smoothing
from fastfit._smooth.loess import Loess
from fastfit._smooth.options import Additive
from fastfit._smooth.smoother import Smoother, combine, products
from fastfit._smooth.spline import Spline
from fastfit._smooth.store import Floats, Ints, Sides, Store

MOST_SWEEPS = 300
_ABSORBED = 1e-9  # what the smooths leave of a column that one of them can imitate


def smoother(model: Additive, j: int, store: Store, run: Runner) -> Smoother:
    spec, x = model.specs[j], store.by_row["x"][model.variates()[j]]
    return (Loess if spec.options.degree else Spline)(spec, store.rows, x, run)


class Solved(NamedTuple):
    coef: Floats  # (sides, p), of the orthonormal columns
    residual: Floats
    parts: Floats  # a line for each smooth, laid out like the residuals
    lines: Floats  # (smooths, sides, LINE): a part is the smooth of its partial residuals less this
    sweeps: Ints  # negative if the limit came first


def eliminate(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """The pivots of a stack of matrices, taken in order, and the row operations that give them.

    A pivot with less than this share of its entry is made zero, and passed over.
    """
    p, whole = matrix.shape[1], abs(np.diagonal(matrix, 0, 1, 2))
    work = np.concatenate([matrix, np.broadcast_to(np.eye(p), matrix.shape)], axis=2)
    for j in range(p):
        work[:, j] *= abs(work[:, j, j, None]) > least * whole[:, j, None]
        pivot = np.where(work[:, j, j] != 0, work[:, j, j], np.inf)[:, None]
        column, live = work[:, j + 1 :, j] / pivot, slice(j + 1, p + j + 1)
        work[:, j + 1 :, live] -= column[:, :, None] * work[:, None, j, live]
    return np.diagonal(work, 0, 1, 2), work[:, :, p:]


class Backfitting:
    """The smoothers must be ready, at the store's weights."""

    def __init__(
        self,
        model: Additive,
        store: Store,
        terms: Sequence[Smoother],
        tolerance: float,
        most_sweeps: int = MOST_SWEEPS,
    ) -> None:
        self.model, self.rows, self.terms, self.run = model, store.rows, terms, terms[0].run
        self.w, self.Q = store.by_row["w"], store.by_row["columns"]
        self.limits = tolerance, most_sweeps
        self.sides, p = Sides.of_columns(self.rows, len(self.Q)), len(self.Q)
        self.A = self.Q if model.plain else self.Q.copy()
        sweeps = 1 if model.plain else self._sweep(self.A.ravel(), self.sides, None, None, True)
        self.sweeps = np.broadcast_to(sweeps, len(self.sides.system)).reshape(-1, p)
        matrix = self.cross(self.Q, self.A)
        self.aliased = ~store.by_system["transform"].any(axis=0).T
        matrix[:, np.arange(p), np.arange(p)] += self.aliased * self.rows.sizes[:, None]
        self.matrix = np.where(np.isfinite(matrix), matrix, 0)

    def cross(self, left: Floats, right: Floats) -> Floats:
        """The weighted products of two sets of columns, as (systems, right, left)."""
        sides = Sides.of_columns(self.rows, len(right))
        found = products(self.run, self.rows, left, self.w, right.ravel(), sides)
        return found.reshape(len(self.rows), len(right), len(left))

    def absorbed(self) -> NDArray[np.bool_]:
        """Marks of the columns that the smooths imitate, (systems, p)."""
        return ~(abs(eliminate(self.matrix, 0)[0]) > _ABSORBED * self.rows.sizes[:, None])

    @cached_property
    def inverse(self) -> Floats:
        singular = np.linalg.slogdet(self.matrix)[0][:, None, None] == 0
        found = np.linalg.inv(np.where(singular, np.eye(len(self.Q)), self.matrix))
        return np.where(singular, np.nan, found)

    def root(self) -> Floats:
        """A square root of the coefficients' covariance, at a variance of 1 for unit weight."""
        square = np.nan_to_num(self.cross(self.A, self.A), posinf=0, neginf=0)
        scale = np.sqrt(np.diagonal(square, 0, 1, 2))[..., None]
        unit = np.where(scale > 0, scale, 1)
        values, vectors = np.linalg.eigh(square / unit / unit.swapaxes(1, 2))
        return np.asarray(self.inverse @ (scale * vectors * np.sqrt(values.clip(0))[:, None]))

    def _sweep(
        self, y: Floats, sides: Sides, parts: Floats | None, lines: Floats | None, adjoint: bool
    ) -> Ints:
        sweeps = np.empty(len(sides.system), np.int64)
        kernels = [term.kernel for term in self.terms]
        job = smoothing.Backfits(
            kernels, self.w, y, sides.start, parts, lines, sweeps, adjoint, *self.limits
        )
        self.run.backfit(job, sides.system, self.rows.sizes, len(kernels))
        return sweeps

    def solve(self, y: Floats, sides: Sides) -> Solved:
        """y becomes the residuals."""
        along = products(self.run, self.rows, self.A, self.w, y, sides)
        inverse, coef = self.inverse, np.zeros_like(along)
        for j, column in enumerate(along.T):  # BLAS might round each fit by its place in the batch
            coef += inverse[sides.system, :, j] * column[:, None]
        combine(self.run, self.rows, self.Q, -coef, y, sides)
        parts = np.empty((len(self.terms), len(y)))
        lines = np.empty((len(self.terms), len(coef), smoothing.LINE))
        sweeps = self._sweep(y, sides, parts, lines, False)
        if self.model.plain:
            columns, line = self.terms[0].unsorted_line(), lines[0, :, : len(self.Q)].copy()
            combine(self.run, self.rows, columns, line, parts[0], sides)
            combine(self.run, self.rows, columns, -line, y, sides)
            lines[...] = 0
        failed = (sweeps < 0) | (self.sweeps.min(axis=1) < 0)[sides.system]
        sweeps = np.maximum(abs(sweeps), abs(self.sweeps).max(axis=1)[sides.system])
        return Solved(coef, y, parts, lines, np.where(failed, -sweeps, sweeps))
