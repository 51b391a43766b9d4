"""A result as the tables that the command writes: of terms, fits, rows and predictions."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fastfit as ff
from fastfit._cli.fitting import labels, numbers, variables
from fastfit._cli.model import Curve
from fastfit._cli.options import given
from fastfit._cli.values import is_number
from fastfit._formula.study import Study
from fastfit._report import rolling
from fastfit._report.frames import fit_columns
from fastfit._solvers.view import group_of_row


class Outcome(NamedTuple):
    """A result, and what the command knows about it."""

    fit: Any
    model: str | Curve
    data: pd.DataFrame
    study: Study | None  # of a formula
    keys: list[str]  # the columns of --by
    level: float

    @property
    def is_lattice(self) -> bool:
        return hasattr(self.fit, "n_improvements")

    @property
    def is_rolling(self) -> bool:
        return hasattr(self.fit, "window")

    @property
    def responses(self) -> tuple[str, ...]:
        if isinstance(self.model, Curve):
            return (self.model.response,)
        return (
            (self.study.responses[0].label,)
            if self.is_rolling and self.study
            else self.fit.responses
        )


def _named(outcome: Outcome, frame: pd.DataFrame) -> pd.DataFrame:
    """With the name of the response in place of its position, and a column for each key."""
    if "fit" in frame:
        frame["fit"] = np.array(outcome.responses, object)[frame["fit"]]
        frame = frame.rename(columns={"fit": "response"})
    if "group" in frame and len(outcome.keys) > 1:
        at, groups = list(frame).index("group"), frame.pop("group")
        for j, key in enumerate(outcome.keys):
            parts = [label[j] if isinstance(label, tuple) else None for label in groups]
            frame.insert(at + j, f"group_{key}", pd.Series(parts, frame.index, object))
    return frame


def identity(outcome: Outcome) -> pd.DataFrame:
    """The columns that tell the fits apart."""
    fits = np.arange(np.size(outcome.fit.status))
    columns = (rolling._identity if outcome.is_rolling else fit_columns)(outcome.fit, fits)
    return _named(outcome, pd.DataFrame(columns, fits))


def fits(outcome: Outcome) -> pd.DataFrame:
    return _named(outcome, outcome.fit.to_frame("fits"))


def terms(outcome: Outcome) -> pd.DataFrame:
    """It has the status too, so that a failure shows in a table that is read alone."""
    fit = outcome.fit
    frame = _named(outcome, fit.to_frame("terms"))
    if not outcome.is_lattice:
        frame[["lower", "upper"]] = fit._limits(outcome.level, "pointwise").reshape(-1, 2)
    status = np.array([status.name for status in ff.Status], object)[np.ravel(fit.status)]
    p = len(fit.names)
    return frame.assign(n_obs=np.repeat(fit.n_obs, p), status=np.repeat(status, p))


def _with_inputs(frame: pd.DataFrame, inputs: pd.DataFrame) -> pd.DataFrame:
    """These columns of the file after "row". One whose name is taken gets a suffix."""
    at = list(frame).index("row") + 1
    for name, column in reversed(list(inputs.loc[frame["row"]].items())):
        while name in frame:
            name = f"{name}_data"
        frame.insert(at, name, column.array)
    return frame


def _lattice_rows(outcome: Outcome) -> pd.DataFrame:
    fit, data = outcome.fit, outcome.data
    columns: dict[str, Any] = {}
    if outcome.keys:
        groups = np.fromiter([*fit.groups, None], object)
        columns["group"] = groups[group_of_row(fit._solution.problem)]
    columns |= {"row": data.index, "y": numbers(outcome.responses[0], data, "y").to_numpy()}
    return pd.DataFrame(columns | {"fitted": fit.fitted, "residuals": fit.residuals})


def rows(outcome: Outcome) -> pd.DataFrame:
    frame = _lattice_rows(outcome) if outcome.is_lattice else outcome.fit.to_frame("rows")
    shown = [*outcome.keys, *(name.strip("`") for name in outcome.responses)]
    return _with_inputs(_named(outcome, frame), outcome.data.drop(columns=shown, errors="ignore"))


def _at_new_rows(options: Namespace, name: str, new: pd.DataFrame) -> Any:
    text = getattr(options, name)
    return float(text) if is_number(text) and text not in new else numbers(text, new, name)


def predictions(outcome: Outcome, new: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """If the table has the columns of --by, each row has its own group's. Else it has all."""
    fit, model, keys = outcome.fit, outcome.model, outcome.keys
    if outcome.is_lattice:
        raise ff.InputError("--predict needs a fit, not a search of --grid. Add --start grid.")
    per_row = [*given(options, "offset")]
    if options.interval not in (None, "mean"):
        per_row += given(options, "weights", "y_err")
    keywords = {name: _at_new_rows(options, name, new) for name in per_row}
    own = [key for key in keys if key in new]
    if own and own != keys:
        lacking = next(key for key in keys if key not in own)
        raise ff.InputError(f"It has the column {own[0]!r} of --by, but not {lacking!r}. Add that.")
    if own:
        keywords["by"] = labels(keys, new)
    x = variables(model, new) if isinstance(model, Curve) else new
    band = fit.interval(x, options.interval or "mean", outcome.level, **keywords)

    which = identity(outcome)
    if own:  # then only the responses repeat the rows
        which = which.filter(["response"]).iloc[:: len(fit.groups)]
    frame = which.iloc[np.repeat(np.arange(len(which)), len(new))].reset_index(drop=True)
    frame["row"] = np.resize(new.index, len(frame))
    for name in ("fit", "se", "lower", "upper"):
        frame[name] = np.ravel(getattr(band, name))
    return _with_inputs(frame, new)
