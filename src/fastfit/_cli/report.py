"""The library's report, with what the command adds: each group, rows left out, predictions."""

import json
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import fastfit as ff
from fastfit._cli import frames
from fastfit._cli.frames import Outcome
from fastfit._cli.model import Curve
from fastfit._cli.options import given
from fastfit._cli.spreadsheet import label_text
from fastfit._cli.wording import rephrased
from fastfit._report.render import Summary, json_value
from fastfit._report.tables import Column, Table, counted
from fastfit._report.text import headline

CHOICES = ("sections", "statistics", "suppress", "level", "p_values")
_MOST_ACROSS = 4  # coefficients that fit on a group's line
_SPECS = {"t": ".4g", "p_value": ".3g"}


def _column(name: Any, values: Any) -> Column:
    if values.dtype.kind in "iuf":
        spec = ".6g" if values.dtype.kind == "f" else "d"
        return Column(name, name, values.tolist(), _SPECS.get(name, spec))
    return Column(name, name, [None if pd.isna(v) else label_text(v) for v in values], None)


def _table(title: str, frame: pd.DataFrame, key: str | None = None) -> Table:
    # A label that is a number keeps all its digits.
    labels = {name: object for name in frame if str(name).startswith("group")}
    columns = [_column(name, values) for name, values in frame.astype(labels).items()]
    return Table(key, title, columns, in_json=key is not None)


def _one(fit: Any, options: Namespace) -> Summary:
    if hasattr(fit, "n_improvements"):
        return fit.summary()  # type: ignore[no-any-return]
    choices = {"p_values": True} | given(options, *CHOICES)
    more = {
        "monitoring": options.trace,
        "confidence": options.level,
        "accumulated": options.changes,
    }
    if options.sections or hasattr(fit, "formula"):
        more["accumulated"] = options.changes and fit._solution.criterion is None
        sections = [options.sections or "model,summary,estimates"]
        choices["sections"] = ",".join(sections + [name for name in more if more[name]])
    summary: Summary = fit.summary(**choices)
    if options.drop_tests:
        from fastfit._report.changes import tests_report

        summary._tables = [*summary._tables, *tests_report(fit.drop_tests())._tables]
    return summary


def _each_in_full(outcome: Outcome, options: Namespace) -> tuple[list[Table], list[str], list[Any]]:
    """The tables, the messages and the JSON of every fit's own report."""
    tables, messages, contents = [], [], []
    names = frames.identity(outcome).itertuples(index=False, name=None)
    for name, at in zip(map(label_text, names), np.ndindex(outcome.fit.shape), strict=True):
        one = _one(outcome.fit[at], options)
        tables += [t._replace(title=f"{name}: {t.title}", in_json=False) for t in one._tables]
        messages += [f"{name}: {message}" for message in one.messages]
        contents.append(one.to_dict())
    return tables, messages, contents


def _figures(outcome: Outcome, options: Namespace) -> dict[str, Any]:
    """The statistics on each fit's line."""
    fit = outcome.fit
    if options.statistics:
        from fastfit._report.choices import read_choices
        from fastfit._report.sections import Draft

        names = read_choices(None, options.statistics, None, outcome.level, None).statistics
        columns = Draft(fit, outcome.level, False, names).figures(names or ())
        return {column.key: column.values for column in columns}
    if outcome.is_lattice:
        return {"norm": fit.norm}
    names = ("deviance", "dispersion") if hasattr(fit, "family") else headline(fit)
    return {name: getattr(fit, name) for name in names}


def _each_on_a_line(outcome: Outcome, options: Namespace) -> list[Table]:
    fit = outcome.fit
    who = _table("", frames.identity(outcome)).columns
    figures = _figures(outcome, options) | {"n_obs": fit.n_obs}
    rest = [_column(name, np.ravel(values)) for name, values in figures.items()]
    rest.append(Column("", "status", [ff.Status(s).name for s in fit.status.flat], None))
    if len(fit.names) > _MOST_ACROSS or options.p_values or options.level:
        hidden = ["n_obs", "status"] + ["p_value"] * (options.p_values is False)
        hidden += [] if options.level else ["lower", "upper"]
        terms = frames.terms(outcome).drop(columns=hidden, errors="ignore")
        return [_table("Estimates", terms), Table(None, "Fits", who + rest, in_json=False)]
    for j, name in enumerate(fit.names):
        who.append(Column(name, name, fit.coef[..., j].ravel().tolist()))
        who += [] if outcome.is_lattice else [_column("se", fit.se[..., j].ravel())]
    return [Table(None, "Estimates", who + rest, in_json=False)]


def _label(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_label, value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return int(value) if abs(float(value)) < 2**53 else float(value)
    return (
        label_text(value) if isinstance(value, np.datetime64 | pd.Timestamp) else json_value(value)
    )


def _labels(groups: Any) -> Any:
    if groups.dtype.kind in "mM":
        return list(map(_label, groups))
    return [label if type(label) in (int, str) else _label(label) for label in groups.tolist()]


def _listed(values: Any) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, np.array(None))
    return values.tolist()


def _batch_fields(outcome: Outcome, options: Namespace) -> dict[str, Any]:
    """Each field has the batch's shape in front, as the result's has."""
    fit = outcome.fit
    frame = fit.to_frame("fits")
    fields = {"coef": fit.coef}
    if not outcome.is_lattice:
        limits = fit._limits(outcome.level, "pointwise")
        fields |= {"se": fit.se, "t": fit.t, "p_value": fit.p_value, "level": outcome.level}
        fields |= {"lower": limits[..., 0], "upper": limits[..., 1]}
    for name in frame.columns.drop(["fit", "group"], errors="ignore"):
        fields[name] = frame[name].to_numpy().reshape(fit.shape)
    others = ["family", "link", "responses", "terms"]
    others += ["window", "min_obs", "one_step_ahead"]
    others += ["iterations"] * isinstance(outcome.model, Curve)
    if fit._solution.criterion is None and getattr(fit, "_has_likelihood", True):
        others += ["log_likelihood", "aic", "bic"]
    fields |= {name: getattr(fit, name) for name in others if hasattr(fit, name)}
    groups = {} if fit.groups is None else {"groups": _labels(fit.groups)}
    fields |= _figures(outcome, options)
    return groups | {name: _listed(values) for name, values in fields.items()}


class Report:
    """`summary` has what is printed, and `to_json` adds the arrays of a batch."""

    def __init__(
        self,
        outcome: Outcome,
        options: Namespace,
        left_out: dict[str, int],
        notes: list[str],
        predictions: pd.DataFrame | None,
    ) -> None:
        self._outcome, self._options, self._more = outcome, options, dict[str, Any]()
        fit, tables, messages = outcome.fit, list[Table](), list[str]()
        if not fit.shape:
            base = _one(fit, options)
        else:
            base = fit.summary(**given(options, "statistics", "suppress"))
            if options.sections or options.trace or options.drop_tests:
                tables, messages, self._more["fits"] = _each_in_full(outcome, options)
            elif options.format != "json":
                tables = _each_on_a_line(outcome, options)
        tables += base._tables
        if predictions is not None:
            title = f"Predictions, with {100 * outcome.level:.10g}% limits for "
            title += "the mean" if options.interval in (None, "mean") else "a new observation"
            tables.append(_table(title, predictions, "predictions"))
        n_rows = len(outcome.data)
        if left_out:
            counts = [Column("cause", "cause", list(left_out), None)]
            counts.append(Column("count", "rows", list(left_out.values()), ",d"))
            tables.append(
                Table(None, f"Left out of {counted(n_rows, 'row')}", counts, False, False)
            )
        self._more |= {"n_rows": n_rows, "left_out": left_out}
        title = base.title
        if isinstance(outcome.model, Curve):
            title = title.replace(". Model: ", f". Model: {outcome.model.response} = ", 1)
            title += outcome.model.legend
        elif outcome.is_rolling:
            window = (
                f"windows of {counted(fit.window, 'row')}" if fit.window else "expanding windows"
            )
            title += f". Model: {outcome.model}, in {window}"
        messages = list(map(rephrased, [*messages, *base.messages])) + notes
        self.summary = Summary(title, tables, messages, base._fields)

    def to_json(self) -> str:
        """Strict, with a line for each key."""
        fit = self._outcome.fit
        content = _batch_fields(self._outcome, self._options) if fit.shape else {}
        content |= self.summary.to_dict() | self._more
        if self._options.surface:
            content["grid"] = {name: values.tolist() for name, values in fit.grid.items()}
            content["surface"] = _listed(fit.surface)
        lines = (f'  "{key}": {json.dumps(v, allow_nan=False)}' for key, v in content.items())
        return "{\n" + ",\n".join(lines) + "\n}"
