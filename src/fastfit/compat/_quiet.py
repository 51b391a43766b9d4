"""Silence fastfit where the other tool's interface has its own way to say the same.

`warnings.catch_warnings` would silence every thread, and for good if two overlapped. So one filter
stays in place, and what it matches depends on the thread that asks.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from fastfit import FitWarning

_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class _Matcher(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _silenced.get())


class _Silenced(Warning, metaclass=_Matcher):
    pass


@contextmanager
def quiet(category: type[Warning] = FitWarning) -> Iterator[None]:
    if [entry[2] for entry in warnings.filters[:1]] != [_Silenced]:
        warnings.simplefilter("ignore", _Silenced)
    token = _silenced.set((*_silenced.get(), category))
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _silenced.reset(token)
