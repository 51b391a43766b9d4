"""A batch whose fits are made when Dask computes them."""

import copy
import itertools
import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, Self

import dask
import dask.array as da
import numpy as np

from fastfit._data.problem import Problem
from fastfit._distributed import joining
from fastfit._distributed.blocks import Solved, only_item
from fastfit._distributed.calls import PER_ROW, quietly
from fastfit._distributed.tasks import Tasks
from fastfit._report.tables import counted
from fastfit._results.batch import warn_of_statuses
from fastfit._results.intervals import Interval
from fastfit._solvers.solution import Floats, Slots
from fastfit._solvers.view import View, axes_after_rows
from fastfit._status import DataChangedError, InputError

if TYPE_CHECKING:
    from fastfit._results.batch import Batch

_SHARED = {"names", "model", "family", "link", "power", "robust", "tuning", "fixed", "grid"}
_SHARED |= {"formula", "responses", "terms", "term_columns", "window", "min_obs"}


def _answer(question: Callable[[Any], Any], solved: Any) -> Any:
    return quietly(question, only_item(solved).fit)


def _strip(solved: Solved) -> Any:
    return joining.stripped(solved.fit._solution)


def _influence(name: str, fit: Any) -> Any:
    return getattr(quietly(fit.influence, name), name)


def _stacked(question: Callable[[Any], Any], fit: Any) -> Any:
    return np.stack(quietly(question, fit), axis=-1)


def _ask_solution(solved: Solved, slots: Any, question: tuple[str, Any]) -> tuple[Any, Any]:
    solution, (method, arguments) = solved.fit._solution, question
    view = View(getattr(solution, "inner", solution), slots)
    found = quietly(getattr(view.solution, method), view.problem, view.slots, *arguments)
    (found,) = found.values() if isinstance(found, dict) else (found,)
    return view.per_fit(found), solution.field("rss", slots)


class LazyInfluence:
    """The fields of `Influence`, as Dask arrays."""

    def __init__(self, fit: "LazyFit") -> None:
        self._fit = fit

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(quietly(self._fit._specimen.influence), name)
        return self._fit._ask(partial(_influence, name), self._fit._length(name))


class LazyFit:
    """A batch of fits to Dask's chunks. Nothing is fitted until something is computed.

    It has the fields of the ordinary result, such as ``coef``, ``se``, ``status``, ``cov``, ``aic``
    and ``residuals``, each as a Dask array. Compute those that you need in one call of
    `dask.compute`, and they share one fit of each chunk. They give no warning: see ``status``.

    Attributes
    ----------
    shape, names, groups
        As in the ordinary result. They are known at once.

    Examples
    --------
    >>> import dask.array as da, fastfit as ff
    >>> fits = ff.distributed.line([0, 1, 2], da.from_array([[0, 1, 2], [5, 3, 1]], chunks=(1, 3)))
    >>> fits["x"].compute()
    array([ 1., -2.])
    >>> fits.compute()[1].predict(3)
    -1.0
    """

    __module__ = "fastfit.distributed"

    def __init__(
        self,
        solved: Any,
        specimen: Any,
        describe: joining.Describe,
        n_rows: int | None,
        unjoinable: str | None = None,
    ) -> None:
        """`n_rows` is None if the chunks do not hold the rows in the caller's order."""
        self._solved, self._specimen, self._describe = solved, specimen, describe
        self._n_rows, self._unjoinable = n_rows, unjoinable
        self._problem: Problem = describe(specimen._solution.problem, False)
        self.shape: tuple[int, ...] = solved.shape
        self.groups = None if self._problem.groups is None else self._problem.groups.labels

    def _length(self, wanted: str) -> int:
        if self._n_rows is None:
            raise InputError(
                f"The rows were shuffled into their groups, so there is no lazy {wanted}. Pass the "
                "computed result and the rows to fastfit.distributed.predict, with by=."
            )
        return self._n_rows

    def _ask(self, question: Callable[[Any], Any], n_rows: int | None = None) -> Any:
        """With `n_rows`, the answer has so many rows in place of any axis of groups."""
        example = quietly(question, self._specimen)
        if not isinstance(example, np.ndarray):
            return example
        n_axes = len(self.shape) - (n_rows is not None and self.groups is not None)
        own = example.shape[n_axes:] if n_rows is None else (n_rows, *example.shape[n_axes + 1 :])
        new = range(len(self.shape), len(self.shape) + len(own))
        answer = da.blockwise(
            partial(_answer, question),
            (*range(n_axes), *new),
            self._solved,
            tuple(range(len(self.shape))),
            token="fastfit-field",
            new_axes=dict(zip(new, own, strict=True)),
            align_arrays=False,
            meta=np.empty((0,) * (n_axes + len(own)), example.dtype),
        )
        after = 0 if n_rows is None else axes_after_rows(self._problem, n_axes)
        return da.moveaxis(answer, n_axes, n_axes - after) if after else answer

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(type(self._specimen), name):
            raise AttributeError(f"A lazy fit has no attribute {name!r}.")
        if name in _SHARED:
            return getattr(self._specimen, name)
        example = quietly(getattr, self._specimen, name)
        if not isinstance(example, np.ndarray | None):
            raise AttributeError(f"A lazy fit has no {name}. Ask the result of its .compute().")
        return self._ask(attrgetter(name), self._length(name) if name in PER_ROW else None)

    def __dir__(self) -> list[str]:
        kind = type(self._specimen)
        fields = (name for name in dir(kind) if isinstance(getattr(kind, name), property))
        return sorted({*super().__dir__(), *fields} - {"messages", "trace"})

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise TypeError(
                "A lazy fit is indexed only by a coefficient's name. Index a field, as in "
                "fit.coef[i], or the result of .compute()."
            )
        self._specimen[name]
        return self.coef[..., self.names.index(name)]

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        shape = f" of shape {self.shape}" if len(self.shape) > 1 else ""
        return (
            f"Lazy {type(self._specimen).__name__}: {counted(math.prod(self.shape), 'fit')}{shape} "
            f"in {counted(self._solved.npartitions, 'chunk')}, of {', '.join(self.names)}"
        )

    def conf_int(self, *arguments: Any, **keywords: Any) -> Any:
        """As `LinearFit.conf_int`, as a Dask array.

        Parameters
        ----------
        *arguments, **keywords
            The level and the method.
        """
        return self._ask(methodcaller("conf_int", *arguments, **keywords))

    def influence(self, *fields: str) -> Any:
        """As `LinearFit.influence`, with each field a Dask array.

        Parameters
        ----------
        *fields : str
            They are only checked, since nothing is computed yet.
        """
        quietly(self._specimen.influence, *fields)
        return LazyInfluence(self)

    def _at_rows(self, question: Callable[[Any], Any], new: Any, by: Any, extra: int) -> Any:
        if new is None:
            return self._ask(question, self._length("fitted value"))
        shape = np.shape(quietly(question, self._specimen))
        own = self._specimen.shape
        if by is not None or shape[: len(own)] != own or len(shape) > len(own) + 1 + extra:
            raise InputError(
                "A lazy fit predicts at new rows that all its fits share. For by=, or for other "
                "rows in each fit, ask the result of .compute()."
            )
        answer = self._ask(question)
        after = axes_after_rows(self._problem, len(own)) * (len(shape) > len(own) + extra)
        return da.moveaxis(answer, len(own), len(own) - after) if after else answer

    def predict(self, new: Any = None, **keywords: Any) -> Any:
        """As `LinearFit.predict`, as a Dask array. The new rows are in memory.

        Parameters
        ----------
        new, **keywords
            As there, but without `by`.
        """
        return self._at_rows(methodcaller("predict", new, **keywords), new, keywords.get("by"), 0)

    def interval(self, new: Any = None, *arguments: Any, **keywords: Any) -> Interval:
        """As `LinearFit.interval`, with each field a Dask array.

        Parameters
        ----------
        new, *arguments, **keywords
            As there, but without `by`.
        """
        question = partial(_stacked, methodcaller("interval", new, *arguments, **keywords))
        return Interval._make(
            da.moveaxis(self._at_rows(question, new, keywords.get("by"), 1), -1, 0)
        )

    def persist(self, **keywords: Any) -> Self:
        """Fit now, and keep each chunk with its result where it is, for further questions.

        Parameters
        ----------
        **keywords
            Those of `dask.persist`.
        """
        kept = copy.copy(self)
        kept._solved = self._solved.persist(**keywords)
        return kept

    def _gather(
        self, take: Callable[[Solved], Any], keywords: dict[str, Any]
    ) -> tuple[list[Any], list[joining.Place]]:
        """What is taken from each chunk's result, and that chunk's place in the batch."""
        axes, meta = tuple(range(len(self.shape))), np.empty((0,) * len(self.shape), object)
        taken = da.blockwise(take, axes, self._solved, axes, align_arrays=False, meta=meta)
        edges = [itertools.accumulate(chunks, initial=0) for chunks in self._solved.chunks]
        spans = [[slice(*ends) for ends in itertools.pairwise(edge)] for edge in edges]
        found = dask.compute(*taken.to_delayed().ravel(), **keywords)
        return list(found), list(itertools.product(*spans))

    def compute(self, **keywords: Any) -> "Batch":
        """Fit every chunk, and return the ordinary result, without the rows.

        What an ordinary result computes on first use, such as a large batch's ``cov``, takes
        another pass over the chunks.

        Parameters
        ----------
        **keywords
            Those of `dask.compute`.

        Warns
        -----
        FitWarning
            Once, if any fit's status is not ``Status.OK``.
        """
        if self._unjoinable is not None:
            raise InputError(
                f"With {self._unjoinable}, the chunks' results cannot be joined into one. Compute "
                "the fields that you need, as in dask.compute(fit.coef, fit.se)."
            )
        solutions, places = self._gather(_strip, keywords)
        source = _Chunks(self._solved, keywords)
        solution = joining.join(solutions, places, self._describe, source)
        source.rss = solution.fields["rss"]
        fit: Batch = joining.as_result(self._specimen, solution, self._describe)
        warn_of_statuses(fit, 2)
        return fit


class _Chunks:
    """Puts a question about some fits to the chunks that hold them."""

    rss: Floats

    def __init__(self, solved: Any, keywords: dict[str, Any]) -> None:
        self.solved, self.keywords = solved, keywords

    def __call__(self, slots: Slots, method: str, *arguments: Any) -> Floats:
        solved, shape = self.solved, self.solved.shape if slots is None else slots.shape
        flat = np.arange(solved.size) if slots is None else slots.ravel()
        chunk = within = np.zeros(len(flat), np.intp)
        for at, lengths in zip(np.unravel_index(flat, solved.shape), solved.chunks, strict=True):
            ends = np.cumsum(lengths)
            j = np.searchsorted(ends, at, "right")
            chunk = chunk * len(lengths) + j
            within = within * np.take(lengths, j) + at - (ends - lengths)[j]
        order = np.argsort(chunk, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
        tasks = Tasks()
        keys, question = (
            tasks.take(solved.to_delayed().ravel()),
            tasks.constant((method, arguments)),
        )
        asked = [
            tasks.add(
                _ask_solution,
                keys[chunk[m[0]] if m.size else 0],
                tasks.constant(within[m]),
                question,
            )
            for m in members
        ]
        found, rss = map(np.concatenate, zip(*tasks.compute(asked, **self.keywords), strict=True))
        if not np.allclose(rss, self.rss.reshape(-1)[flat[order]], 1e-6, 0, equal_nan=True):
            raise DataChangedError(
                "The chunks have changed since the fit, so this cannot be computed. Fit again."
            )
        answer = np.empty_like(found)
        answer[order] = found
        return answer.reshape((*shape, *found.shape[1:]))
