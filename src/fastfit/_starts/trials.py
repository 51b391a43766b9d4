"""Choose among candidate starts by the search kernel's rss, with the linear parameters solved."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.parameters import Floats, Values
from fastfit._data.problem import Model, Others, Problem
from fastfit._expression.parse import from_text
from fastfit._solvers.curve_model import CurveModel
from fastfit._solvers.search import Given, Limits, search
from fastfit._starts.pieces import Lines
from fastfit._starts.sample import Sample

_MOST_TRIALS = 4096  # in one call of the kernel
_LOOK = Limits(0.0, 0.0, 0)
_DESCEND = Limits(3e-3, 0.0, 40)  # far enough to tell one minimum from another
FREE = Given({}, frozenset(), {}, {})


@lru_cache(64)
def _compiled(text: str) -> CurveModel:
    expression = from_text(text, ("x",))
    return CurveModel(expression.parameters, text, expression)


class Points(NamedTuple):
    """Parameters by name, and the rss there. Each is (candidates, fits)."""

    values: Values
    rss: Floats

    def best(self, count: int = 1) -> "Points":
        places = np.argsort(self.rss, axis=0, kind="stable")[:count], np.arange(self.rss.shape[1])
        return Points({k: v[places] for k, v in self.values.items()}, self.rss[places])


def stack(*sets: Values) -> Values:
    """The candidates of each set in turn. A set's values broadcast to (candidates, fits)."""
    arrays = [np.broadcast_arrays(*(np.atleast_2d(v[k]) for k in sets[0])) for v in sets]
    fits = max(own[0].shape[1] for own in arrays)
    return {
        name: np.concatenate([np.broadcast_to(own[j], (len(own[j]), fits)) for own in arrays])
        for j, name in enumerate(sets[0])
    }


class Trials:
    """A model and some fits' rows. `given` has the values to hold, and the bounds."""

    def __init__(self, text: str, lines: Lines, errors: bool = False, given: Given = FREE) -> None:
        self._model, self._given, self._fits = _compiled(text), given, len(lines.y)
        x, y, weights = (
            None if v is None else Operand(v[0] if len(v) < self._fits else v, None, "")
            for v in lines
        )
        assert x is not None
        self._problem = Problem(
            (x.apply(np.expand_dims, -1),),
            Others(y, weights),
            (),
            lines.y.shape[1],
            Model(1, len(self._model.names), False, False),
            errors,
        )

    @classmethod
    def on(cls, text: str, sample: Sample) -> "Trials":
        return cls(text, Lines(sample.u, sample.v, sample.w if sample.weighted else None))

    def _run(self, candidates: Values, limits: Limits, held: frozenset[str]) -> Points:
        names, candidates = self._model.names, stack(candidates)
        count, step = len(next(iter(candidates.values()))), max(_MOST_TRIALS // self._fits, 1)
        theta, rss = np.empty((len(names), count, self._fits)), np.empty((count, self._fits))
        for first in range(0, count, step):
            some = slice(first, first + step)
            start = {name: values[some] for name, values in candidates.items()} | self._given.start
            given = self._given._replace(start=start, fixed=self._given.fixed | held)
            problem = self._problem._replace(batch=rss[some].shape)
            fields = search(self._model, problem, given, limits, False, 1)
            theta[:, some], rss[some] = np.moveaxis(fields["model"], -1, 0), fields["rss"]
        values = dict(zip(names, theta, strict=True))
        for name, tried in candidates.items():
            values[name] = np.where(rss == rss, values[name], tried)
        return Points(values, rss)

    def look(self, candidates: Values) -> Points:
        """The candidates as they are."""
        # Holding them saves their derivatives, but the kernel needs something to solve for.
        spare = set(self._model.names) - set(candidates) - self._given.fixed
        return self._run(candidates, _LOOK, frozenset(candidates if spare else ()))

    def descend(self, candidates: Values) -> Points:
        """Where a short search from each candidate leads."""
        return self._run(candidates, _DESCEND, frozenset())

    def choose(self, candidates: Values, tries: int, margin: float | None = None) -> Points:
        """The best end of the searches from the most promising candidates, if there are any.

        With a margin, those whose rss is that many times the least are not searched from.
        """
        candidates = stack(candidates)
        if len(next(iter(candidates.values()))) > tries or margin:
            promising = self.look(candidates).best(max(tries, 1))
            if not tries:
                return promising
            candidates = {name: promising.values[name] for name in candidates}
            if margin:
                hopeless = promising.rss > margin * promising.rss[0]
                candidates = {k: np.where(hopeless, np.nan, v) for k, v in candidates.items()}
        return self.descend(candidates).best()
