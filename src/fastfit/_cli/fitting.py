"""From the flags and a table to the library's call."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import fastfit as ff
from fastfit._cli.model import PARAMETER_FLAGS, PER_ROW_FLAGS, Curve, keys_of
from fastfit._cli.options import given, refuse
from fastfit._cli.spreadsheet import label_text
from fastfit._cli.values import is_number
from fastfit._formula.study import Study, as_array, read_condition, read_numbers, source_of
from fastfit._formula.table import Table, as_factor, level_name
from fastfit._solvers.progress import Callback

_KEYWORDS = (
    *PER_ROW_FLAGS,
    *PARAMETER_FLAGS,
    *("missing", "family", "link", "dispersion", "theta", "power", "robust", "tuning"),
    *("max_iterations", "tolerance", "trace", "threads", "refine", "surface", "grid_lines"),
    *("target_sigma", "reference", "absorb", "factorial", "full", "calculate", "largest"),
    *("window", "min_obs"),
)
_OF_STEP = ("criterion", "in_ratio", "out_ratio", "max_steps")


def _taken_by(call: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    accepted = inspect.signature(call).parameters
    return {name: value for name, value in keywords.items() if name in accepted}


def _level(data: pd.DataFrame, factor: str, text: str) -> Any:
    """The label that is written so, which may be a number or a date."""
    spelling = level_name(float(text)) if is_number(text) else text
    levels = {label_text(level): level for level in as_factor(data[factor], factor).levels}
    return levels.get(text, levels.get(spelling, text))


def labels(keys: list[str], data: pd.DataFrame) -> Any:
    return data[keys[0]] if len(keys) == 1 else data[keys]


def _keywords(options: Namespace, data: pd.DataFrame) -> dict[str, Any]:
    keywords = given(options, *_KEYWORDS)
    for name in ("weights", "y_err", "offset", "trials"):
        if name in keywords and keywords[name] not in data and is_number(keywords[name]):
            keywords[name] = float(keywords[name])
    if options.by:
        keywords["by"] = labels(keys_of(options.by, data.columns), data)
    if options.reference:
        keywords["reference"] = {f: _level(data, f, text) for f, text in options.reference.items()}
    if options.start:
        keywords["start"] = {name: at for name, at in options.start.items() if at is not None}
        if options.start.get("grid", 0) is None and not options.grid:
            raise ff.InputError("--start grid starts from the best point of --grid. Give that too.")
    for name, value in (options.fixed or {}).items():
        if value is None and name not in keywords.get("start", ()):
            raise ff.InputError(f"--fixed {name} has no value. Write as in --fixed {name}=0.")
        if value is None:
            keywords["fixed"] = keywords["fixed"] | {name: keywords["start"][name]}
    return keywords


def _formula(options: Namespace, formula: str, data: pd.DataFrame, keywords: dict[str, Any]) -> Any:
    for_curves = keywords.keys() - _taken_by(ff.fit, keywords).keys()
    if not (options.calculate or options.offset):  # which are where its parameters can be
        for_curves |= keywords.keys() & {*PARAMETER_FLAGS, "grid_lines"}
    refuse(for_curves, "is for a curve, such as 'y = a*exp(-b*x)', but the model is a formula.")
    # The models of a sequence share their rows, so those that a later term lacks go at the start.
    later = [terms for change, terms in options.changes if terms and change != "drop"]
    if later := later + [options.largest] * bool(options.largest):
        keywords["largest"] = " + ".join(later)
    fit = ff.fit(formula, data, **keywords)
    for change, terms in options.changes:
        fit = getattr(fit, change)(terms, **(given(options, *_OF_STEP) if change == "step" else {}))
    return fit


def numbers(text: str, data: pd.DataFrame, role: str) -> "pd.Series[Any]":
    """A column or a calculation. As in a formula, log(-1) is a bad value and not a missing one."""
    table = Table(data)
    values = read_numbers(text, table, role)
    name = source_of(text, table, role).strip("`")
    if values.time:
        return data[name]
    found = np.ma.filled(as_array(values.operand).astype(float), np.nan)
    if values.undefined is not None:
        found[values.undefined] = np.inf
    return pd.Series(found, data.index, name=name if name in data else text)


def variables(curve: Curve, data: pd.DataFrame) -> Any:
    """The x of a curve, at the rows of this table."""
    x = {name: numbers(text, data, "x") for name, text in curve.variables.items()}
    return x if isinstance(curve.model, str) else x["x"]


def _curve(options: Namespace, curve: Curve, data: pd.DataFrame, keywords: dict[str, Any]) -> Any:
    of_formulas = keywords.keys() - _taken_by(ff.curve, keywords) - {"grid", "refine", "surface"}
    of_formulas |= {*given(options, "intercept", "drop_tests"), *dict(options.changes)}
    refuse(of_formulas, "is for a formula, such as 'y ~ x + f', but the model is a curve.")
    for name in PER_ROW_FLAGS:
        if isinstance(text := keywords.get(name), str):
            where = name == "where"
            keywords[name] = (
                read_condition(text, Table(data)) if where else numbers(text, data, name)
            )
    arguments = curve.model, variables(curve, data), numbers(curve.response, data, "y")
    if not options.grid:
        refuse(given(options, "refine", "surface"), "belongs to a search of --grid. Give that too.")
        return ff.curve(*arguments, **keywords)
    search = _taken_by(ff.lattice, keywords)
    if not options.start:
        advice = "has no part in a search of --grid. To fit from its best point, add --start grid."
        refuse(keywords.keys() - search.keys(), advice)
        return ff.lattice(*arguments, **search)
    refuse(given(options, "surface"), "is not kept by a fit with --start. Leave out either.")
    refuse(given(options, "family", "link", "trials"), "does not go with --grid. Use --grid-lines.")
    # A parameter with a start is held at it while the grid is searched.
    search["fixed"] = keywords["start"] | keywords.get("fixed", {})
    keywords["start"] = ff.lattice(*arguments, **search)
    return ff.curve(*arguments, **_taken_by(ff.curve, keywords))


def fit_model(
    options: Namespace, model: str | Curve, data: pd.DataFrame, progress: Callback | None
) -> tuple[Any, Study | None]:
    """The result, and for a formula the study that chose its rows."""
    if options.window is None:
        refuse(given(options, "min_obs"), "belongs to --window. Give that too.")
    if "step" not in dict(options.changes):
        refuse(given(options, *_OF_STEP), "belongs to --step. Give that too.")
    keywords = _keywords(options, data) | {"progress": progress}
    if isinstance(model, Curve):
        return _curve(options, model, data, keywords), None
    formula = model + {None: "", True: " + 1", False: " + 0"}[options.intercept]
    if options.window is not None:
        from fastfit._cli.rolling import roll

        of_one_model = given(options, "sections", "drop_tests", "predict") | dict(options.changes)
        return roll(formula, data, keywords | of_one_model)
    fit = _formula(options, formula, data, keywords)
    return fit, fit._layer.study


def has_failed(fit: Any) -> bool:
    """Whether no fit can be used. Without its aliased terms, a formula's fit is a sound one."""
    usable = np.asarray(fit.ok)
    if hasattr(fit, "formula") or hasattr(fit, "window"):
        usable = usable | (fit.status == ff.Status.ALIASED)
    return not usable.any()
