"""Which messages a result has."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fastfit._results import row_checks, term_checks
from fastfit._results.batch import Batch
from fastfit._results.fit import Fit
from fastfit._results.inference import NO_FREEDOM
from fastfit._results.message import CHANGED, KINDS, ROW_KINDS, Message
from fastfit._solvers.rowless import has_rows
from fastfit._status import DataChangedError, NoRowsError, Status

_FAILURES = {
    Status.TOO_FEW_POINTS: "There are fewer usable rows than coefficients.",
    Status.BAD_VALUES: "A value or a weight is out of range, so there are no estimates.",
    Status.NOT_CONVERGED: "The fit did not converge: the estimates are its last values.",
}
_UNCHECKED = Message("The fit has no rows, so its residuals and leverages are not checked.")
_STATUS_KINDS = {Status.ALIASED: "aliasing", Status.SEPARATED: "separation"}
_FROM_ROWS = (
    (term_checks.aliasing, ("aliasing",)),
    (term_checks.inflation, ("inflation",)),
    (row_checks.check, ROW_KINDS),
)


def _no_freedom(fit: Fit) -> Any:
    return (fit.df_resid == 0) & ~np.isnan(fit.rss)


def _counts(fit: Batch) -> list[Message]:
    """What a batch can say without reading its rows."""
    marks = [
        (_STATUS_KINDS.get(status, "status"), f"Status {status.name}", fit.status == status.value)
        for status in list(Status)[1:]
    ]
    if isinstance(fit, Fit):
        marks.append(("df", "No residual degrees of freedom", _no_freedom(fit)))
    return [
        Message(f"{text} in {count:,} of {mark.size:,} fits.", kind, values=[count])
        for kind, text, mark in marks
        if (count := int(np.count_nonzero(mark)))
    ]


def _dispersion(fit: Fit) -> list[Message]:
    known = np.asarray(fit.dispersion)[~np.isnan(fit.rss)] if fit._known_errors else np.empty(0)
    if not known.size:
        return []
    basis = "y_err" if fit._solution.problem.errors else f"a dispersion fixed at {known[0]:.6g}"
    text = f"The standard errors follow from {basis}, not from the residuals."
    return [Message(text, "dispersion", values=known[:1])]


def _single(fit: Batch) -> list[Message]:
    found = [Message(_FAILURES[fit.status], "status")] if fit.status in _FAILURES else []
    if isinstance(fit, Fit) and _no_freedom(fit):
        lost = "There are no standard errors" if fit._saturated() else "The fit cannot be checked"
        found.append(Message(f"{lost}: {NO_FREEDOM}.", "df"))
    return found + [text if isinstance(text, Message) else Message(text) for text in fit._remarks()]


def _checks(fit: Fit, suppress: Collection[str]) -> list[Message]:
    found: list[Message] = []
    for check, kinds in _FROM_ROWS:
        if all(kind in suppress for kind in kinds):
            continue
        key = f"messages of {kinds[0]}"
        try:
            if key not in fit._cache:
                with np.errstate(all="ignore"):
                    fit._cache[key] = check(fit)
            found += fit._cache[key]
        except (DataChangedError, NoRowsError):
            why = CHANGED if has_rows(fit._solution) else _UNCHECKED
            found += term_checks.aliased_names(fit) if "aliasing" in kinds else []
            found += [why] * (why not in found)
    return found


def collect(fit: Batch, suppress: Collection[str] = ()) -> tuple[Message, ...]:
    """In the order of `KINDS`. A check whose messages are all suppressed is not made."""
    found = _counts(fit) if fit.shape else _single(fit)
    if isinstance(fit, Fit):
        found += _dispersion(fit)
        if not fit.shape and not np.isnan(fit.rss):
            found += _checks(fit, suppress)
    if (layer := getattr(fit, "_layer", None)) is not None:
        found += term_checks.marginality(layer)
        found += term_checks.factorial(layer) if fit.shape else []  # one fit has it as a remark
    kept = (message for message in found if message.kind not in suppress)
    return tuple(sorted(kept, key=lambda message: KINDS.index(message.kind)))
