"""A formula in a moving window: its columns, as `rolling` takes them."""

from typing import Any

import numpy as np
import pandas as pd

import fastfit as ff
from fastfit._cli.model import PER_ROW_FLAGS
from fastfit._cli.options import refuse
from fastfit._cli.wording import FailedFit
from fastfit._formula.algebra import parse_formula
from fastfit._formula.design import Design
from fastfit._formula.study import Study, as_array
from fastfit._formula.table import Table, is_missing
from fastfit._formula.terms import smooths_of, variables_of
from fastfit._models.formula import read_settings

_PASSED_ON = ("by", "missing", "min_obs", "threads", "progress")
_CODING = {"factorial": 3, "full": True, "reference": None}
_OF_ROWS = (*PER_ROW_FLAGS, "by", "y")


def _study(formula: str, data: pd.DataFrame, keywords: dict[str, Any]) -> tuple[Study, Design]:
    table = Table(data)
    coding = {name: keywords.get(name, default) for name, default in _CODING.items()}
    settings = read_settings(table, **coding, absorb=None, offset=keywords.get("offset"))
    responses, (terms, intercept, _) = parse_formula(formula, settings.factorial)
    if smooths_of(terms) or len(responses) > 1:
        raise ff.InputError("--window takes a formula with one response and no smooth term.")
    given = {name: keywords.get(name) for name in _OF_ROWS}
    # As a batch, so that a bad value spoils only its own windows.
    given["by"] = np.zeros(len(data), bool) if given["by"] is None else given["by"]
    fixed = variables_of(terms)
    study = Study(table, responses, fixed, settings, given, "drop", keywords.get("threads"))
    codings = {variable: study.coding(variable) for variable in fixed}
    design = Design(terms, intercept is not False, codings, settings.full)
    design.check_size(len(data), len(data), 1)
    design.place_powers(in_kernel=False, shifted=False)
    return study, design


def roll(formula: str, data: pd.DataFrame, keywords: dict[str, Any]) -> tuple[Any, Study]:
    """The fit of the window that ends at each row, and the study that made its columns."""
    others = keywords.keys() - {*_PASSED_ON, *_CODING, *PER_ROW_FLAGS, "window"}
    refuse(others | keywords.keys() & {"trials"}, "does not go with --window.")
    study, design = _study(formula, data, keywords)
    problem = study.problem(design)
    names = design.names[design.intercept :]
    columns = [np.where(is_missing(x), np.nan, x.values)[:, 0] for x in problem.x[: len(names)]]
    y, weights, offset, where, _ = (other and as_array(other) for other in problem.others)
    passed = {name: keywords[name] for name in _PASSED_ON if name in keywords}
    passed["y_err" if problem.errors else "weights"] = weights
    fit = ff.rolling(
        pd.DataFrame(dict(zip(names, columns, strict=True)), data.index),
        pd.Series(y, data.index, name=study.responses[0].label),
        None if keywords["window"] == "expanding" else keywords["window"],
        where=where,
        intercept=design.intercept,
        offset=offset,
        **passed,
    )
    if (fit.status == ff.Status.TOO_FEW_POINTS).all():
        raise FailedFit(
            f"No window has {fit.min_obs:,} usable rows; the most is {fit.n_obs.max():,}. Give a "
            "smaller --window or --min-obs."
        )
    return fit, study
