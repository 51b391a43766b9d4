"""One triangular factor that serves every least-squares model among some terms.

With [1 X y] = QR, regressing y on combinations of X's columns leaves the same residual as doing so
in R, which is small. X has an indicator for every level of each factor, so that a term's columns
under any coding are such combinations. The kernels' factor will not do: it omits aliased columns.
"""

import itertools
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from fastfit._data.operands import Operand
from fastfit._formula.codings import Coding, Levels, Powers
from fastfit._formula.design import Design
from fastfit._formula.moves import Model
from fastfit._formula.study import Study
from fastfit._formula.terms import Term, Variable, variables_of
from fastfit._kernels.dispatch import fitting
from fastfit._kernels.lapack import eliminate
from fastfit._solvers.solution import Floats
from fastfit._solvers.view import group_of_row
from fastfit._status import InputError

# With more of either, BLAS starts threads, which on busy processors are 100 times slower.
_BLOCK_VALUES, _REFLECTORS = 1 << 15, 4


def _origin(coding: Coding) -> float:
    return coding.origin if type(coding) is Powers else 0.0


def _rows_of(study: Study, slot: int) -> tuple[tuple[Any, ...], NDArray[np.intp]]:
    """One fit's position in the batch, and the rows that it uses."""
    base = study.base
    position = np.unravel_index(slot, base.shape) if base.shape else ()
    used = np.broadcast_to(study.used_by_fit(), (*base.batch, base.n_rows))
    used = used[position[: len(base.batch)]]
    if base.groups is not None:
        used = used & (group_of_row(base) == position[-1])
    return position[: len(base.batch)], np.flatnonzero(used)


def _within(values: Floats, weights: Floats, first: Any, cells: Any) -> Floats:
    """About each level's first value to begin with, so that a constant leaves exact zeros."""
    values = values - values[first][cells]
    return np.asarray(
        values - (np.bincount(cells, weights * values) / np.bincount(cells, weights))[cells]
    )


def _merged(R: Floats, rows: Floats) -> Floats:
    """R with further rows. Both are overwritten."""
    width = min(_REFLECTORS, len(R))
    return np.asarray(lapack.dtpqrt(0, width, R, rows, overwrite_a=True, overwrite_b=True)[0])


def _triangle(columns: list[Any], root: Floats, origin: Floats) -> Floats:
    """R of the weighted columns about an origin, from blocks of rows that stay in the cache."""
    p = len(columns)
    R: Floats = np.zeros((p, p), order="F")
    step = max(_BLOCK_VALUES // p, 64)
    for first in range(0, len(root), step):
        rows = slice(first, first + step)
        block = np.array([column[rows] for column in columns], float).T
        block -= origin
        block *= root[rows, None]
        R = _merged(R, block)
    return R


class Candidates:
    """The models of the fit in one slot that are made of these terms."""

    def __init__(self, study: Study, terms: Model, intercept: bool, slot: int) -> None:
        self.study, self.intercept = study, intercept
        self.codings = {variable: study.coding(variable) for variable in variables_of(terms)}
        study.design(terms, intercept)  # refuses what memory cannot hold
        position, rows = _rows_of(study, slot)
        base, self.n_rows = study.base, len(rows)
        chosen = slice(None) if len(rows) == base.n_rows else rows

        def take(operand: Operand | None, default: float) -> Floats:
            values = default if operand is None else operand.as_floats()
            return np.asarray(np.broadcast_to(values, (*base.batch, base.n_rows))[position][chosen])

        columns: list[Any] = [np.broadcast_to(1.0, len(rows))]
        self.spans: dict[tuple[Term, tuple[float, ...]], slice] = {}
        for term in terms:
            # Whether a `pol` may have a nearer origin depends on the other terms too.
            choices = ({0.0, _origin(self.codings[v])} for v in term.variables)
            for origins in itertools.product(*choices):
                made = [column.values[chosen] for column in self._columns(term, origins)]
                if not all(np.isfinite(column).all() for column in made):
                    raise InputError(
                        f"{term.name} is infinite or undefined in a row in use. Leave out the "
                        "term, or such rows with where=."
                    )
                self.spans[term, origins] = slice(len(columns), len(columns) + len(made))
                columns += made
        columns.append(take(base.others.y, 0) - take(base.others.offset, 0))
        root = take(base.others.weights, 1) ** (-1 if base.errors else 0.5)
        self._factor(columns, root, chosen)

    def _columns(self, term: Term, origins: tuple[float, ...]) -> list[Operand]:
        codings: dict[Variable, Coding] = {}
        for variable, origin in zip(term.variables, origins, strict=True):
            coding = self.codings[variable]
            codings[variable] = replace(coding, origin=origin) if type(coding) is Powers else coding
        design = Design((term,), False, codings, True)
        design.pieces[term] = [(v, design.is_factor(v)) for v in term.variables]
        return design.columns({variable: self.study.values(variable) for variable in codings})

    def _factor(self, columns: list[Any], root: Floats, chosen: Any) -> None:
        """`raw` has the columns as they are, and `R` what the constant or the levels leave."""
        absorb, self.n_swept = self.study.settings.absorb, int(self.intercept)
        if absorb is None:
            origin = np.array([0, *(column[0] for column in columns[1:])], float)
            R = _triangle(columns, root, origin)
            self.raw = R + np.outer(R[:, 0], origin)
            self.R = R[1:] if self.intercept else self.raw
            return
        codes = self.study.columns(self.design(()), {absorb: self.study.values(absorb)})[-1]
        _, first, cells = np.unique(codes.values[chosen], return_index=True, return_inverse=True)
        self.raw = np.array([[np.hypot.reduce(root * column) for column in columns]])
        columns = [_within(np.asarray(c, float), root**2, first, cells) for c in columns]
        self.R, self.n_swept = _triangle(columns, root, np.zeros(len(columns))), len(first)

    def design(self, model: Model) -> Design:
        return self.study.design(model, self.intercept)

    def _combination(self, design: Design, term: Term) -> Floats:
        """From the term's columns here to those in the design."""
        matrices: list[Any] = []
        for variable, full in reversed(design.pieces[term]):
            coding = design.codings[variable]
            matrix = np.eye(len(coding.suffixes(design.is_factor(variable))))
            if isinstance(coding, Levels) and coding.whole:
                indicated = coding.indicated(full)
                matrix = np.asarray(coding.matrix) if indicated is None else matrix[:, indicated]
            matrices.append(matrix)
        return np.asarray(reduce(np.kron, matrices))

    def solve(self, design: Design) -> tuple[float, int]:
        """The residual sum of squares and degrees of freedom."""
        raw_powers = design.degree is not None and not self.intercept
        parts, sizes = [], []
        for term in design.terms:
            origins = (0.0 if raw_powers else _origin(design.codings[v]) for v in term.variables)
            span = self.spans[term, tuple(origins)]
            part, raw = self.R[:, span], self.raw[:, span]
            if any(map(design.is_factor, term.variables)):
                combination = self._combination(design, term)
                part, raw = part @ combination, raw @ abs(combination)
            parts.append(part)
            sizes.append(raw)
        A = np.hstack([*parts, self.R[:, -1:]])
        lengths, size = (
            np.hypot.reduce(matrix, initial=0)
            for matrix in (A, np.hstack([*sizes, self.raw[:, -1:]]))
        )
        unit = np.where(lengths > 0, lengths, 1)
        noise = fitting.ARITHMETIC_TOLERANCE + fitting.VALUE_TOLERANCE * (size / unit) ** 2
        R = _merged(np.zeros((len(unit), len(unit)), order="F"), A / unit)
        *kept, last = abs(eliminate(R, noise).diagonal())
        # All exact fits get the same residual, so that rounding does not choose among them.
        residual = unit[-1] * (1 / last if last else noise[-1] ** 0.5)
        return float(residual**2), self.n_rows - self.n_swept - int(np.count_nonzero(kept))
