"""The figures that come from the rows, and that a compact fit keeps."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from fastfit._results.batch import KEPT
from fastfit._saved.fields import Fields
from fastfit._saved.record import Entry, Record
from fastfit._solvers.solution import Slots
from fastfit._status import InputError

_PIECE_VALUES = 1 << 23
_BY_FIT = "log_likelihood", "press", "durbin_watson", "null_deviance", "theta_se"
_BY_TERM = {"vif": "vif", "standardized_coef": "standardized"}  # and their names in the cache


def _durbin_watson(result: type, solution: Any, slots: Slots) -> Any:
    """It holds all the residuals of the fits that it is asked about, so ask a few at a time."""
    problem = solution.problem
    count, size = math.prod(problem.shape), math.prod(problem.batch) * problem.n_rows
    step = max(1, _PIECE_VALUES * count // max(size, 1))
    if (count if slots is None else slots.size) <= step:
        return result(solution, slots).durbin_watson
    slots = np.arange(count).reshape(problem.shape) if slots is None else slots
    pieces = np.split(slots.ravel(), range(step, slots.size, step))
    found = [result(solution, piece).durbin_watson for piece in pieces]
    return np.concatenate(found).reshape(slots.shape)


def _nonlinear_deviances(fit: Any) -> list[Any]:
    from fastfit._results.smooth import Smooth

    places = range(len(fit._solution.model.specs))
    return [np.asarray(Smooth(fit, j).nonlinear_deviance, float) for j in places]


def write_kept(result: type, solution: Any, slots: Slots) -> Record:
    fit, written = result(solution, slots), dict[str, Any]()
    names = list(_BY_FIT)
    if not solution.centred or hasattr(result, "family"):  # otherwise the factor gives them
        names += _BY_TERM
    if not getattr(fit, "_has_likelihood", True):
        names.remove("log_likelihood")
    for name in (name for name in names if hasattr(result, name)):
        with suppress(InputError):  # it has no meaning for this fit, or the rows are gone
            serial = name == "durbin_watson"
            values = _durbin_watson(result, solution, slots) if serial else getattr(fit, name)
            if values is not None:
                written[name] = np.asarray(values, float)
    if hasattr(solution, "store"):
        with suppress(InputError):
            written["nonlinear_deviance"] = _nonlinear_deviances(fit)
    return written


def read_kept(entry: Entry, solution: Any) -> Fields:
    problem = solution.problem
    shapes = dict.fromkeys(_BY_FIT, problem.shape)
    shapes |= dict.fromkeys(_BY_TERM, (*problem.shape, problem.model.p))
    found = {
        f"{KEPT}{_BY_TERM.get(name, name)}": entry[name].array(float, shape)
        for name, shape in shapes.items()
        if entry.get(name) is not None
    }
    for j, given in enumerate(entry.optional("nonlinear_deviance", Entry.items) or ()):
        found[f"{KEPT}nonlinearity {j}"] = given.array(float, problem.shape)
    return found
