"""Solved windows, and what can be computed from them by reading the rows again.

To the rest of the package this is a batch of shape (*batch, n) without rows. The rows are in
`series`, and each window's field "row_checksum" is that of its last row.
"""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fastfit._data.problem import Problem
from fastfit._data.subset import select_positions
from fastfit._kernels.estimates import KEEP_ALL, details_size
from fastfit._solvers import windows
from fastfit._solvers.rowless import no_rows, without_rows
from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.view import axes_after_rows, group_of_row
from fastfit._status import NoRowsError


class Rows(NamedTuple):
    """What describes the windows, apart from the data."""

    window: int | None
    min_obs: int
    after: int  # the axes that follow the rows in the caller's y
    labels: Any  # of the groups, or None
    group: Any  # each row's number among them, or -1


class RollingSolution(Solution):
    __slots__ = ("rows", "series")

    def __init__(
        self, problem: Problem, fields: Any, threads: int | None, rows: Rows, series: Problem | None
    ) -> None:
        super().__init__(problem, fields, threads)
        self.rows, self.series = rows, series

    @classmethod
    def of(
        cls,
        series: Problem,
        window: int | None,
        min_obs: int,
        fields: windows.Fields,
        threads: int | None,
    ) -> "RollingSolution":
        """From the flat fields that `windows.roll` gives."""
        shape, groups = (*series.batch, series.n_rows), series.groups
        problem = without_rows(series._replace(groups=None))
        if (offset := problem.others.offset) is not None and offset.values.shape[-1] == 1:
            others = problem.others._replace(offset=offset.apply(np.expand_dims, -1))
            problem = problem._replace(others=others)
        problem = problem._replace(batch=shape, row_axis=None, row_labels=series.row_labels)
        fields = {name: part.reshape(*shape, *part.shape[1:]) for name, part in fields.items()}
        fields["row_checksum"] = fields.pop("checksum")
        for values in fields.values():
            values.setflags(write=False)
        after = axes_after_rows(series, len(series.batch))
        labels, group = (None, None) if groups is None else (groups.labels, group_of_row(series))
        return cls(problem, fields, threads, Rows(window, min_obs, after, labels, group), series)

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), self.rows, self.series

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:3])
        self.rows, self.series = state[3:]

    def check_unchanged(self, checksums: Any, slots: Slots, wanted: str) -> NoReturn:
        raise NoRowsError(
            f"A rolling fit has figures for only the last row of each window, so {wanted} cannot "
            "be computed. Give new rows to interval, or fit the window's rows with linear."
        )

    def measure(self, problem: Problem, slots: Slots, names: Any, wanted: str) -> NoReturn:
        self.check_unchanged(None, slots, wanted)

    def places(self, slots: Any) -> tuple[Any, ...]:
        """These windows' indices in the call's batch, of which a compact fit may be a part."""
        if isinstance(self.fields, dict) and "place" in self.fields:
            return tuple(np.moveaxis(self.field("place", slots), -1, 0))
        shape = self.problem.batch
        return np.unravel_index(slots, shape) if np.size(slots) else (slots,) * len(shape)

    def _series(self, wanted: str) -> Problem:
        if self.series is None:
            raise no_rows(wanted)
        return self.series

    def at_rows(self, rows: Slots, fits: Slots, residuals: bool, wanted: str) -> Floats:
        """The windows in the slots `fits`, each at the row in the same place of `rows`."""
        problem = windows.each_row(self._series(wanted))
        if rows is not None:
            problem = select_positions(problem, rows)
        values, _, checksums = self.evaluate(problem, fits, residuals)
        known = self.field("row_checksum", rows)
        if self.rows.group is not None:  # a row without a label was never read
            at = ... if rows is None else rows % max(len(self.rows.group), 1)
            checksums = np.where(self.rows.group[at] < 0, known, checksums)
        Solution(problem, {"checksum": known}).check_unchanged(checksums, None, wanted)
        return values[..., 0]

    def ahead(self, slots: Slots) -> Floats:
        """Each window's last row, by the window before."""
        wanted = "the predictions one step ahead"
        series = self._series(wanted)
        n, before = series.n_rows, np.arange(series.n_rows) - 1
        if series.starts is not None:
            rows = windows.rows_at(series, np.arange(series.starts[-1]))
            before.fill(-1)
            before[rows[1:]] = rows[:-1]
            before[rows[series.starts[:-1]]] = -1
        own = (
            np.arange(math.prod(self.problem.batch)).reshape(self.problem.batch)
            if slots is None
            else slots
        )
        row = own % max(n, 1)
        values = self.at_rows(slots, own - row + np.maximum(before[row], 0), False, wanted)
        return np.where(before[row] < 0, np.nan, values)

    def details(self, slots: Slots, wanted: str, level: int = KEEP_ALL) -> Floats:
        size = details_size(self.problem.model.p, level)
        if self.fields["details"].shape[-1] >= size:
            return self.field("details", slots)
        series, (window, min_obs, *_) = self._series(wanted), self.rows
        places: Any = ...
        chosen = rows = None
        if slots is not None:
            chosen, inverse = np.unique(slots, return_inverse=True)
            line, row = windows.Places.of(series, window, chosen).covered(series)
            places, rows = inverse.ravel(), line * series.n_rows + row
        self.at_rows(rows, rows, False, wanted)
        again = windows.roll(
            series._replace(strict=False), window, min_obs, level, self.threads, None, chosen
        )
        shape = self.problem.batch if slots is None else slots.shape
        return np.asarray(again.fields["details"][places]).reshape(*shape, size)
