"""Members that other results have and one kind lacks. Asking for one explains why."""

from typing import Any, NoReturn

from fastfit._results.linear import LinearFit
from fastfit._status import AbsentError


def refuse_member(fit: object, name: str, why: str) -> Any:
    """What a result's `__getattr__` does. `why` has a place for the name."""
    if not name.startswith("_") and hasattr(LinearFit, name) and not hasattr(type(fit), name):
        raise AbsentError(why.format(name))
    return object.__getattribute__(fit, name)  # for Python's own error, or a property's


class Absent:
    """Takes away what a subclass would inherit."""

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError("This kind of result lacks the member.")
