"""A solution whose coefficients are reported in another basis than they were found in."""

from collections.abc import Collection
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels.estimates import FIELDS
from fastfit._solvers import collinearity
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.view import to_rows


def can_rebase(solution: Solution, basis: Floats) -> bool:
    """Whether no estimated column has a share in an aliased one, which has no coefficient."""
    aliased = np.isnan(solution.fields["coef"])
    return not (aliased & ((basis != 0) @ ~aliased[..., None])[..., 0]).any()


def rebase(solution: Solution, basis: Floats) -> Solution:
    return cast(Solution, Rebased(solution, basis))


class Rebased:
    """Stands for any kind of `Solution`, with ``basis @ coef`` as its coefficients.

    The basis is unit upper triangular: one matrix, or one for each fit. So all that concerns rows
    or sequential sums of squares is the same in both, and is left to the `inner` solution.
    """

    def __init__(self, inner: Solution, basis: Floats) -> None:
        self.inner, self.basis = inner, basis
        fields = inner.fields
        self.fields = {n: fields[n] for n in (fields if isinstance(fields, dict) else FIELDS)}
        aliased = np.isnan(fields["coef"])
        # The low parts of the coefficients make up for some of what cancels here.
        coef = np.nan_to_num(fields["coef"]).astype(np.longdouble) + np.nan_to_num(fields["model"])
        with np.errstate(all="ignore"):
            coef = (basis @ coef[..., None])[..., 0].astype(float)
            se = self._root(None, inner.parts(None, "se", "root")[0], fields["se"])[1]
        self.fields |= {"coef": np.where(aliased, np.nan, coef), "se": se}
        if "diverging" in self.fields:
            self.fields["diverging"] = ((basis != 0) @ fields["diverging"][..., None])[..., 0]
        if "trace" in self.fields:  # each line ends in the coefficients
            self.fields["trace"] = lines = fields["trace"].copy()
            steps = lines[..., -len(basis) :]
            steps[...] = np.where(np.isnan(steps), np.nan, np.nan_to_num(steps) @ basis.T)
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for values in self.fields.values():
            values.setflags(write=False)

    def __getattr__(self, name: str) -> Any:
        if name == "inner" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.inner, name)

    def field(self, name: str, slots: Slots) -> NDArray[Any]:
        return Solution.field(cast(Solution, self), name, slots)

    def _basis(self, slots: Slots) -> Floats:
        basis = self.basis.astype(float)
        if slots is None or basis.ndim == 2:
            return basis
        return np.asarray(basis.reshape(-1, *basis.shape[-2:])[slots])

    def _root(self, slots: Slots, root: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """A root of the correlations and the standard errors, from those of the inner basis."""
        root = self._basis(slots) @ np.nan_to_num(root * scale[..., None])
        length = np.where(np.isnan(scale), np.nan, np.hypot.reduce(root, axis=-1))
        return root / length[..., None], length

    def _correlation_root(self, slots: Slots, wanted: str) -> Floats:
        """The standard errors give the scales, except in a fit that is exact or saturated."""
        (root,), scale = self.inner.parts(slots, wanted, "root"), self.inner.field("se", slots)
        if (lacking := ~(scale > 0) & ~np.isnan(self.field("coef", slots))).any():
            (unit_se,) = self.inner.parts(slots, wanted, "unit_se")
            scale = np.where(lacking.any(axis=-1, keepdims=True), unit_se, scale)
        with np.errstate(all="ignore"):
            return self._root(slots, root, scale)[0]

    def parts(self, slots: Slots, wanted: str, *names: str) -> list[Floats]:
        if names == ("root",):
            return [self._correlation_root(slots, wanted)]
        needed = set(names)
        for pair in ({"root", "unit_se"}, {"factor", "norm"}):
            needed |= pair if pair & needed else set()
        parts = dict(zip(needed, self.inner.parts(slots, wanted, *needed), strict=True))
        with np.errstate(all="ignore"):
            if "root" in parts:
                parts["root"], parts["unit_se"] = self._root(slots, parts["root"], parts["unit_se"])
            if "factor" in parts:
                factor = parts["factor"] * parts["norm"][..., None, :]
                factor = factor @ np.linalg.inv(self._basis(slots))
                parts["norm"] = norm = np.hypot.reduce(factor, axis=-2)
                parts["factor"] = factor / np.where(norm == 0, 1, norm)[..., None, :]
        return [parts[name] for name in names]

    def vif(self, problem: Problem, slots: Slots) -> Any:
        """A generalized linear fit asks its solution for these."""
        return collinearity.vif(cast(Solution, self), slots)

    def measure(
        self, problem: Problem, slots: Slots, names: Collection[str], wanted: str
    ) -> dict[str, Floats]:
        found = self.inner.measure(problem, slots, names, wanted)
        for name in found.keys() & {"dfbetas", "catcher"}:
            basis, planes = self._basis(slots), found[name]
            if name == "dfbetas":
                (before,), (after,) = (
                    s.parts(slots, wanted, "unit_se") for s in (self.inner, self)
                )
                basis = np.nan_to_num(basis * before[..., None, :] / after[..., None])
            shared = (basis != 0).reshape(-1, *basis.shape[-2:]).any(axis=0)
            found[name] = result = np.where(np.isnan(planes), np.nan, 0.0)
            for i, j in np.argwhere(shared):
                result[i] += to_rows(basis[..., i, j], problem) * np.nan_to_num(planes[j])
        return found
