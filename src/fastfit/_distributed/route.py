"""Choose how a call on Dask's collections is carried out, and set it up."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np

from fastfit._data import containers, parameters, shapes
from fastfit._data.containers import is_dask
from fastfit._data.groups import Groups
from fastfit._data.keywords import check_threads
from fastfit._data.labels import key_names
from fastfit._data.operands import read
from fastfit._data.problem import Problem, read_groups
from fastfit._distributed.arguments import Arguments
from fastfit._distributed.blocks import solve_blocks
from fastfit._distributed.calls import Call, Leaf, fill, hush
from fastfit._distributed.formulas import Formula, fit_alike, keys_of, own_way
from fastfit._distributed.lazy import LazyFit
from fastfit._distributed.leaves import is_constant, row_bytes, row_chunks, stand_in
from fastfit._distributed.parts import chunk_bytes, split
from fastfit._distributed.tall_result import fit_tall
from fastfit._optional import needs
from fastfit._results.batch import warn_of_statuses
from fastfit._status import InputError

_CALLER = 4  # the frames from `Route.run` to the caller of a public function
_SPECIMEN_ROWS = 2


def _loaded(leaves: list[Leaf], chosen: Callable[[Leaf], bool]) -> list[Leaf]:
    places = [j for j, leaf in enumerate(leaves) if is_dask(leaf.value) and chosen(leaf)]
    values = dict(zip(places, dask.compute(*(leaves[j].value for j in places)), strict=True))
    return [leaf._replace(value=values.get(j, leaf.value)) for j, leaf in enumerate(leaves)]


class Whole:
    """Turns the problem of a chunk or of the specimen, without its rows, into the whole call's."""

    def __init__(self, batch: tuple[int, ...], after: int, offset: Any) -> None:
        self.batch, self.after, self.offset = batch, after, offset
        self.groups: Groups | None = None
        self.by_names: tuple[str, ...] | None = None

    def __call__(self, problem: Problem, with_offset: bool = True) -> Problem:
        if with_offset and self.offset is not None:  # it is each fit's own, and serves new rows
            (self.offset,) = dask.compute(self.offset)
            problem = problem._replace(
                others=problem.others._replace(offset=read(self.offset, "offset"))
            )
        return problem._replace(
            batch=self.batch,
            groups=self.groups,
            by_names=self.by_names,
            row_axis=len(self.batch) - self.after if self.after else None,
        )


class Route:
    def __init__(self, function: Callable[..., Any], given: dict[str, Any]) -> None:
        check_threads(given["threads"])
        if given["progress"]:
            raise InputError(
                "progress does not follow Dask's tasks. Use dask.diagnostics.ProgressBar, or a "
                "cluster's dashboard."
            )
        self.function, self.given = function, given
        self.own_way = own_way(given) if "formula" in given else None
        self.formula = Formula(given) if "formula" in given and not self.own_way else None
        self.arguments = Arguments(function, given)
        self.leaves = self.arguments.leaves
        self.call = Call(self.formula or function, self.arguments.call.form)
        self.grouped = given.get("by") is not None

    def _formula_obstacle(self) -> str | None:
        return self.own_way if self.formula is None else self.formula.obstacle()

    def _obstacle(self) -> str | None:
        """What keeps the fit from being a sum over chunks of its rows."""
        given = self.given
        found = {
            self.function.__name__: "model" in given,
            "robust=": given.get("robust") is not None,
            "power=": given.get("power", 2) != 2,
            "trace=": given.get("trace"),
            "by= and a batch": self.grouped,
        }
        return self._formula_obstacle() or next((k for k, v in found.items() if v), None)

    def _too_long(self) -> bool:
        """Whether the rows of one fit are more than a chunk should hold."""
        leaves = [leaf for leaf in self.arguments.by_row if not is_constant(leaf)]
        return self.arguments.n_rows() * sum(map(row_bytes, leaves)) > chunk_bytes()

    def _require_short(self, what: str | None) -> None:
        if self._too_long():
            raise InputError(
                f"With {what}, a fit needs all its rows at once, and these are more than Dask's "
                "array.chunk-size. If they fit in memory, put them in one chunk or partition, or "
                "load them with .compute()."
            )

    def run(self) -> Any:
        by_row = self.arguments.by_row
        is_split = any(len(row_chunks(leaf)) > 1 for leaf in by_row)
        batched = any(leaf.batch for leaf in by_row)
        if "window" in self.given:
            return self._windows(is_split, batched)
        obstacle = self._obstacle()
        lazy_rows = any(is_dask(leaf.value) for leaf in by_row)
        if self.grouped and lazy_rows and not batched and not self._formula_obstacle():
            return self._groups()
        batched |= any(leaf.batch for leaf in self.leaves)
        if is_split and obstacle is None and (not batched or self._too_long()):
            fit = self._tall()
            warn_of_statuses(fit, _CALLER)
            return fit
        if is_split:
            self._require_short(obstacle)
        if batched:
            return self._blocks()
        values = [leaf.value for leaf in _loaded(self.leaves, lambda _: True)]
        return self.function(**fill(self.call.form, values))

    def _specimen(self, n_rows: int = _SPECIMEN_ROWS) -> Any:
        """The same call on one fit of a few rows: it checks the arguments, and shows the fields."""
        self.stand_ins = [stand_in(leaf, n_rows) for leaf in self.leaves]
        keywords = self.call.keywords(self.stand_ins)
        if keywords["missing"] == "raise":
            keywords["missing"] = "drop"
        # A batch raises no error about its values.
        self.tail = int(self.grouped or not any(leaf.batch for leaf in self.leaves))
        if "window" in keywords:
            self.tail = 1
        elif self.tail:
            keywords["by"] = np.zeros(n_rows, int)
        hush()
        specimen = self.call.function(**keywords)
        if self.formula is not None:
            specimen._layer.study._check_references()
        return specimen

    def _whole(self, specimen: Any, labels: Any = None) -> Whole:
        own = specimen.shape[: len(specimen.shape) - self.tail]
        batches = {"the model": own} | {
            leaf.name: leaf.batch[: len(leaf.batch) - self.grouped * (not leaf.by_row)]
            for leaf in self.leaves
        }
        if (batch := shapes.broadcast(*batches.values())) is None:
            listed = ", ".join(f"{k} has {s}" for k, s in batches.items() if math.prod(s) != 1)
            raise InputError(
                f"The batch axes do not broadcast: {listed}. Apart from the rows, each axis must "
                "have one length in all arguments, or length 1."
            )
        offsets = [v.value for v in self.leaves if v.name == "offset" and is_constant(v)]
        whole = Whole(batch, self.arguments.after, next(iter(offsets), None))
        if labels is not None:
            whole.groups = Groups(labels, np.zeros(len(labels) + 1, np.int64), None)
            whole.by_names = key_names(keys_of(self.call.keywords(self.stand_ins)))
        problem = whole(specimen._solution.problem, False)
        for j, leaf in enumerate(self.leaves):
            if not leaf.by_row and containers.is_a(leaf.value, "pandas", "Series"):
                values = parameters._by_label(leaf.value, problem, leaf.name)
                self.leaves[j] = leaf = leaf._replace(value=values)
            if not leaf.by_row and labels is not None and leaf.batch[-1] not in (1, len(labels)):
                raise InputError(
                    f"{leaf.name} has shape {leaf.batch}, but there are {len(labels)} groups. Give "
                    "one value, or one for each fit."
                )
        return whole

    def _tall(self) -> Any:
        self.leaves = _loaded(self.leaves, lambda leaf: not leaf.by_row)
        parts = split(self.leaves)
        if self.formula is not None:
            self.formula.learn_from(self.call, parts)
        specimen = self._specimen()
        whole = self._whole(specimen)
        call = self.call
        if "theta" in call.form:
            call = call.given(theta=fill(call.form["theta"], [leaf.value for leaf in self.leaves]))
        return fit_tall(call, parts, self.stand_ins, specimen, whole)

    def _groups(self) -> Any:
        with needs("dask[dataframe]", "by= with chunks of rows"):
            from fastfit._distributed.grouping import solve_groups, take_census

        parts = split(self.leaves)
        if self.formula is None:
            specimen = self._specimen()
        census = take_census(self.call, parts)
        if self.formula is not None and census.survey is not None:
            self.formula.learn(census.survey)
            specimen = self._specimen()
        if not len(census.labels):
            return self.call.run([stand_in(leaf, 0) for leaf in self.leaves])
        whole = self._whole(specimen, census.labels)
        shape = (*whole.batch, len(census.labels))
        solved = solve_groups(self.call, self.leaves, parts, self.stand_ins, census, shape)
        return LazyFit(solved, specimen, whole, None)

    def _blocks(self) -> LazyFit:
        n_rows, labels = self.arguments.n_rows(), None
        self.leaves = _loaded(self.leaves, lambda v: v.argument in ("by", "data") and not v.batch)
        rows = [
            stand_in(v, n_rows) if is_dask(v.value) or v.batch else v.value for v in self.leaves
        ]
        if self.formula is not None:
            self.formula.learn_in_memory(self.call.keywords(rows))
        if self.grouped:
            labels = read_groups(keys_of(self.call.keywords(rows)), n_rows, None).labels
        specimen, call = (
            self._specimen(n_rows if self.own_way else min(n_rows, _SPECIMEN_ROWS)),
            self.call,
        )
        if self.own_way:
            if any(variable.function == "reg" for variable in specimen._layer.study.fixed):
                raise InputError(
                    f"With {self.own_way}, each chunk would make its own contrasts for reg(). Use "
                    "pol() or comparison()."
                )
            call = Call(partial(fit_alike, specimen.names), call.form)
        whole = self._whole(specimen, labels)
        shape = whole.batch if labels is None else (*whole.batch, len(labels))
        solved = solve_blocks(call, self.leaves, shape, self.tail)
        return LazyFit(solved, specimen, whole, n_rows, self.own_way)

    def _windows(self, is_split: bool, batched: bool) -> LazyFit:
        from fastfit._distributed import windows

        self.leaves = _loaded(self.leaves, lambda leaf: leaf.argument == "by")
        specimen = self._specimen()
        whole, window, groups = self._whole(specimen), specimen.window, None
        if (
            window is not None
            and not self.grouped
            and (not batched or (is_split and self._too_long()))
        ):
            solved = windows.solve_overlapping(self.call, self.leaves, whole.batch, window)
        else:
            if is_split:
                self._require_short("by=" if self.grouped else "window=None")
            n_rows = self.arguments.n_rows()
            solved = solve_blocks(self.call, self.leaves, (*whole.batch, n_rows), 1)
            if self.grouped:
                by = fill(self.call.form["by"], [leaf.value for leaf in self.leaves])
                groups = windows.labels_of_rows(by, n_rows)
        describe = Whole(solved.shape, 0, None if whole.offset is None else whole.offset[..., None])
        return windows.LazyWindows(solved, specimen, describe, whole.after, groups)
