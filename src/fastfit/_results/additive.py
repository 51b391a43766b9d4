"""What smooth terms add to a linear or a generalized linear result."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastfit._results import glm, linear
from fastfit._results.fit import Fit
from fastfit._results.glm_figures import GLMIterations, iterations_of
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

if TYPE_CHECKING:
    from fastfit._report.tables import Table


class Additive(Fit):
    __slots__ = ()

    def _variates_in(self: Any, new: Any, place: int) -> Floats:
        """A smooth's variates, calculated from the columns of a table."""
        from fastfit._formula.new_rows import as_table
        from fastfit._formula.study import read_variable
        from fastfit._formula.terms import smooths_of

        design, (table, single) = self._layer.design, as_table(new)
        smooth = smooths_of(design.terms)[place]
        columns = [
            design.codings[v].variate(read_variable(v, table, False, False), v.source).as_floats()
            for v in (smooth, *smooth.others)
        ]
        x = columns[0] if len(columns) == 1 else np.stack(columns, axis=-1)
        return np.asarray(x[0] if single else x)

    def _smooth_table(self) -> "Table":
        from fastfit._report.smooths import smooths_table

        return smooths_table(self)

    def __repr__(self: Any) -> str:
        lines = [] if self.shape else map(repr, self.smooths.values())
        return "\n".join([super().__repr__(), *lines])


class LinearFit(Additive, linear.LinearFit):
    __slots__ = ()

    @property
    def iterations(self) -> Any:
        """The sweeps of backfitting, or with ``df="gcv"`` the rounds of choosing the smoothness."""
        return self._field("iterations")

    @property
    def trace(self: Any) -> GLMIterations | None:
        """The table of iterations, if the fit was made with ``trace=True``."""
        return iterations_of(self, False) if "trace" in self._solution.fields else None

    def best_subsets(self, *arguments: Any, **options: Any) -> Any:
        """Raises `InputError`, since a smooth is more than a column."""
        raise InputError("best_subsets chooses among columns, not smooths. Use step or drop_tests.")


class GLMFit(Additive, glm.GLMFit):
    __slots__ = ()
