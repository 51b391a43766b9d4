"""The arrays that the influence pass fills."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fastfit._data.problem import Problem
from fastfit._kernels.estimates import empty_block
from fastfit._kernels.schedule import Measures

INFLUENCE = (
    "leverage",
    "cooks_distance",
    "residual_variance",
    "standardized",
    "studentized_internal",
    "studentized_external",
    "deleted",
    "dffits",
    "covratio",
)
PER_TERM = ("dfbetas", "catcher")
PER_FIT = ("press", "log_weight")
_PLAIN = ("weighted_residuals", "root_weight", "replicate_key")
MEASURES = (*INFLUENCE, *_PLAIN, *PER_TERM, *PER_FIT, "marks")  # in the order of measures.pxd
# With "marks", these are incomplete in the marked rows.
CANCELLING = frozenset({*INFLUENCE, "dfbetas", "press"} - {"leverage", "standardized"})


def shape_of(name: str, problem: Problem) -> tuple[int, ...]:
    if name in PER_FIT:
        return problem.shape
    rows = (*problem.batch, problem.n_rows)
    return (problem.model.p, *rows) if name in PER_TERM else rows


def allocate(names: Collection[str], problem: Problem) -> Measures:
    starts = problem.starts
    measures: Measures = [None] * len(MEASURES)
    for name in names:
        size = math.prod(shape_of(name, problem))
        values = np.zeros(size, np.uint8) if name == "marks" else empty_block(size)
        measures[MEASURES.index(name)] = values
        if name != "marks" and starts is not None and starts[-1] < problem.n_rows:
            values.fill(np.nan)  # a row without a label belongs to no fit
    return measures


def by_name(measures: Measures, problem: Problem) -> dict[str, NDArray[np.float64]]:
    return {
        name: values.reshape(shape_of(name, problem))
        for name, values in zip(MEASURES, measures, strict=True)
        if values is not None
    }
