"""The columns of a list of terms, coded and ordered as in R."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from fastfit._data.memory import exceeds_memory, memory_error
from fastfit._data.operands import Operand
from fastfit._formula.codings import Coding, Levels, Powers
from fastfit._formula.table import Values
from fastfit._formula.terms import Term, Variable, smooths_of
from fastfit._solvers.solution import Floats

Piece = tuple[Variable, bool]  # a variable of a term, and whether each level has a column
Key = frozenset[tuple[Variable, str, int]]  # a column: each variable's level, power or column

_SQUARES = 6  # the p x p matrices that a wide fit holds at once


def _multiply(a: Operand, b: Operand) -> Operand:
    hidden = a.hidden if b.hidden is None else b.hidden if a.hidden is None else a.hidden | b.hidden
    if a.values.dtype == b.values.dtype == bool:
        return Operand(a.values & b.values, hidden, a.name)
    with np.errstate(all="ignore"):
        values = np.multiply(a.values, b.values, dtype=np.float64)
    if (lost := np.isnan(values)).any():  # zero times infinity must not pass for a missing value
        values[lost & ~np.isnan(a.values) & ~np.isnan(b.values)] = np.inf
    return Operand(values, hidden, a.name)


def _product(a: Floats, b: Floats) -> Floats:
    """a @ b for a sparse b. Long doubles have no BLAS, and the dense product can take minutes."""
    return np.column_stack([a[:, column != 0] @ column[column != 0] for column in b.T])


class Design:
    """The plan of a model's columns. It holds no rows.

    Attributes
    ----------
    pieces
        For each term, its variables and how each is coded there.
    spans
        For each term, its places among the coefficients, of which an intercept is the first.
    degree
        That of a model which is one `pol`. The kernels then take x, and form its powers.
    basis
        If the columns hold powers about another origin, the upper triangular matrix that takes
        their coefficients to those of the raw powers. Otherwise None.
    """

    def __init__(
        self,
        terms: tuple[Term, ...],
        intercept: bool,
        codings: Mapping[Variable, Coding],
        full: bool,
    ) -> None:
        self.terms, self.intercept, self.codings = terms, intercept, dict(codings)
        self.pieces = self._code(promote=full and not intercept)
        width = cache(lambda piece: len(self._suffixes(piece)))
        widths = [math.prod(map(width, term)) for term in self.pieces.values()]
        ends = itertools.pairwise(itertools.accumulate(widths, initial=int(intercept)))
        self.spans = {term: range(*span) for term, span in zip(terms, ends, strict=True)}
        self.p = intercept + sum(widths)
        self.degree: int | None = None
        self.basis: Floats | None = None

    def is_factor(self, variable: Variable) -> bool:
        coding = self.codings[variable]
        return isinstance(coding, Levels) and coding.whole

    def _spans(self, term: Term, part: frozenset[Variable]) -> bool:
        """The cells of f:g add up to those of f, but the slopes of x:f do not."""
        return part <= term.members and all(map(self.is_factor, term.members - part))

    def _code(self, promote: bool) -> dict[Term, list[Piece]]:
        """A factor has contrasts if the term without it is empty, or an earlier one spans that."""
        pieces: dict[Term, list[Piece]] = {}
        earlier: dict[Variable, list[Term]] = {variable: [] for variable in self.codings}

        def spanned(part: frozenset[Variable]) -> bool:
            fewest = min((earlier[variable] for variable in part), key=len)
            return Term(part, ()) in pieces or any(self._spans(term, part) for term in fewest)

        for term in self.terms:
            # Only a term of factors alone can stand in for the constant.
            coded, constant = [], promote and all(map(self.is_factor, term.members))
            for variable in term.variables:
                full = False
                if self.is_factor(variable):
                    rest = term.members - {variable}
                    full = constant or bool(rest and not spanned(rest))
                coded.append((variable, full))
            pieces[term], promote = coded, promote and not constant
            for variable in term.members:
                earlier[variable].append(term)
        return pieces

    def _suffixes(self, piece: Piece) -> list[str]:
        variable, full = piece
        if variable.others:
            return [f"[{v.source.strip('`')}]" for v in (variable, *variable.others)]
        return self.codings[variable].suffixes(full)

    def check_size(self, n_rows: int, n_fits: int, n_copies: int) -> None:
        """Refuse what memory cannot hold. Each column also has `n_copies` copies in float64."""
        widths = {term: span.stop - span.start for term, span in self.spans.items()}
        size = 8 * self.p * (_SQUARES * self.p + 3 * n_fits + n_copies * n_rows)
        for term, width in widths.items():
            size += width * n_rows * (1 if all(map(self.is_factor, term.members)) else 8)
        if widths and exceeds_memory(size):
            widest = max(widths, key=widths.__getitem__)
            why = f"it has {len(widths):,} terms. Cross fewer variables, or lower factorial=."
            if widths[widest] >= len(widths):
                why = (
                    f"the term {widest.name:.80} has {widths[widest]:,} columns. Leave it out, "
                    "merge levels, or pass a factor of many levels as absorb=."
                )
            raise memory_error(size, "The design", why)

    @property
    def names(self) -> tuple[str, ...]:
        names = ["Intercept"] * self.intercept
        for pieces in self.pieces.values():
            labels = [[p[0].label + suffix for suffix in self._suffixes(p)] for p in pieces]
            names += [":".join(parts[::-1]) for parts in itertools.product(*labels[::-1])]
        return tuple(names)

    def columns(self, values: Mapping[Variable, Values]) -> list[Operand]:
        """What the kernels take as x. In a term, the first variable varies fastest.

        The variates of the smooths come last, beyond those that have coefficients.
        """
        if self.degree is not None:
            ((variable, coding),) = self.codings.items()
            assert isinstance(coding, Powers)
            return [coding.variate(values[variable], variable.source)]
        made: dict[Piece, list[Operand]] = {}
        columns = []
        for term, pieces in self.pieces.items():
            for variable, full in set(pieces) - set(made):
                made[variable, full] = self._own_columns(variable, full, values)
            for parts in itertools.product(*(made[piece] for piece in reversed(pieces))):
                columns.append(reduce(_multiply, parts)._replace(name=term.name))
        for variable, coding in self.codings.items():
            # A factor of one level has no column to say that a row is of another, or of none.
            if columns and isinstance(coding, Levels) and len(coding.levels) == 1:
                (own,) = coding.columns(values[variable], variable.label, True)
                columns[0] = _multiply(columns[0], own) if own.hidden is not None else columns[0]
        return columns + [c for smooth in smooths_of(self.terms) for c in made[smooth, False]]

    def _own_columns(
        self, variable: Variable, full: bool, values: Mapping[Variable, Values]
    ) -> list[Operand]:
        own = (variable, *variable.others)
        return [c for v in own for c in self.codings[v].columns(values[v], v.label, full)]

    def place_powers(self, in_kernel: bool, shifted: bool) -> None:
        """Choose how each `pol` keeps its digits: in the kernel, or about a nearer origin."""
        powers = {v: c for v, c in self.codings.items() if type(c) is Powers}
        if in_kernel and len(self.codings) == len(self.terms) == len(powers) == 1:
            self.degree = self.p - self.intercept
            return
        for variable, coding in powers.items():
            # Without a constant, the measures of collinearity would read the shifted columns.
            useful = shifted and self.intercept and coding.origin
            basis = self._unshift(variable, coding.origin) if useful else None
            if basis is None:
                self.codings[variable] = replace(coding, origin=0.0)
            else:
                self.basis = basis if self.basis is None else _product(self.basis, basis)

    def _keys(self) -> list[Key]:
        keys: list[Key] = [frozenset()] * self.intercept
        for pieces in self.pieces.values():
            parts = []
            for variable, full in reversed(pieces):
                coding = self.codings[variable]
                levels = coding.indicated(full) if isinstance(coding, Levels) else None
                numbers = levels or range(1, len(coding.suffixes(full)) + 1)
                parts.append([(variable, "level" if levels else "column", j) for j in numbers])
            keys += map(frozenset, itertools.product(*parts))
        return keys

    def _express(self, key: Key, places: dict[Key, int]) -> Floats | None:
        """A column as a sum of the design's. A reference level is the whole less the others."""
        if key in places:
            return np.eye(1, self.p, places[key]).ravel()
        for variable, kind, level in key:
            coding = self.codings[variable]
            if kind == "level" and isinstance(coding, Levels) and level == coding.reference:
                rest = key - {(variable, kind, level)}
                others = [rest | {(variable, kind, j)} for j in coding.indicated(False) or ()]
                parts = [self._express(part, places) for part in (rest, *others)]
                found = [part for part in parts if part is not None]
                if coding.matrix is None and len(found) == len(parts):
                    return np.asarray(found[0] - sum(found[1:]))
        return None

    def _unshift(self, variable: Variable, origin: float) -> Floats | None:
        """The binomial expansion of each column, if earlier columns hold all its lower powers."""
        keys = self._keys()
        places, basis = {key: j for j, key in enumerate(keys)}, np.eye(self.p, dtype=np.longdouble)
        for j, key in enumerate(keys):
            power = next((number for v, _, number in key if v == variable), 0)
            rest = key - {(variable, "column", power)}
            for i in range(power):
                lower = self._express(rest | {(variable, "column", i)} if i else rest, places)
                if lower is None or lower[j:].any():
                    return None
                basis[:, j] += math.comb(power, i) * np.longdouble(-origin) ** (power - i) * lower
        return np.asarray(basis) if abs(basis).max() < 1e150 else None
