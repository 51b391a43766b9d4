"""Fits without their rows, as `compact` and an accumulator make them.

The problem has zero rows, the details are all there will be, and the fields have no checksum. Every
question that reads the rows compares the checksum, and is refused there, unless its answer was
kept: the field ``batch.KEPT + name`` stands for what `Batch._cached` would compute.
"""

from functools import cache
from typing import Any, NoReturn

import numpy as np

from fastfit._data.operands import Operand
from fastfit._data.problem import Others, Problem
from fastfit._solvers.solution import Solution
from fastfit._status import NoRowsError

_ADVICE = (
    "A compact or an accumulated fit keeps only what its estimates and predictions need: ask a fit "
    "that has the rows, or give the rows to predict or interval."
)


def no_rows(wanted: str, advice: str = _ADVICE) -> NoRowsError:
    return NoRowsError(f"This fit has no rows, so {wanted} cannot be computed. {advice}")


class Rowless(Solution):
    """A least-squares solution without rows. `rowless` mixes it into any other kind."""

    kind: type[Solution] = Solution
    advice = _ADVICE

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (self.kind, self.advice), self.__getstate__()

    def check_unchanged(self, checksums: Any, slots: Any, wanted: str) -> NoReturn:
        raise no_rows(wanted, self.advice)

    def measure(self, problem: Problem, slots: Any, names: Any, wanted: str) -> NoReturn:
        if "press" in names:  # the rows would not help
            self.require_squares("press")
        raise no_rows(wanted, self.advice)

    def _details_again(self, problem: Problem, slots: Any, level: int, wanted: str) -> NoReturn:
        raise no_rows(wanted, self.advice)


@cache
def _class_for(kind: type[Solution]) -> type[Rowless]:
    return Rowless if kind is Solution else type(kind.__name__, (Rowless, kind), {"kind": kind})


def _blank(kind: type, advice: str) -> Rowless:
    made = object.__new__(_class_for(kind))
    made.advice = advice
    return made


def rowless(solution: Solution, advice: str = _ADVICE) -> Solution:
    """A solution that was made without rows, as one that refuses the questions about them."""
    made = _blank(type(solution), advice)
    made.__setstate__(solution.__getstate__())
    return made


def has_rows(solution: Solution) -> bool:
    return not isinstance(solution.fields, dict) or "checksum" in solution.fields


def without_rows(problem: Problem) -> Problem:
    """All that describes the model and its inputs. It shares no array but the groups' labels."""
    x = tuple(Operand(np.empty((0, part.values.shape[-1])), None, part.name) for part in problem.x)
    others = Others._make(
        other and Operand(np.empty(0), None, other.name) for other in problem.others
    )
    offset, groups = problem.others.offset, problem.groups
    if offset is not None and offset.values.shape[-1] == 1:  # it serves for new rows too
        others = others._replace(offset=offset.apply(np.copy))
    if groups is not None:
        groups = groups._replace(starts=np.zeros(len(groups.starts), np.int64), order=None)
    return problem._replace(x=x, others=others, n_rows=0, groups=groups, row_labels=None)
