"""All that a result says, so that two can be compared."""

import dataclasses
import io
import warnings
from functools import partial

import numpy as np
import pandas as pd

import fastfit as ff


class Refusal(str):
    """The text of an InputError."""


def saved(fit):
    file = io.BytesIO()
    fit.save(file)
    return file.getvalue()


def reloaded(fit):
    return ff.load(io.BytesIO(saved(fit)))


def _properties(thing):
    kind = type(thing)
    return [n for n in dir(kind) if n[0] != "_" and isinstance(getattr(kind, n, None), property)]


def _questions(fit, new):
    asked = {name: partial(getattr, fit, name) for name in _properties(fit)}
    methods = "conf_int", "anova", "lack_of_fit", "best_subsets", "to_frame", "drop_tests"
    for name in (*methods, "interval", "marginal_means"):
        if hasattr(type(fit), name):
            asked[name + "()"] = getattr(fit, name)
    asked |= {"repr": partial(repr, fit), "summary": lambda: fit.summary().to_json()}
    asked["fits"] = partial(fit.to_frame, "fits")
    asked.pop("smooths", None)
    for name, smooth in getattr(fit, "smooths", {}).items():
        asked |= {f"{name} {key}": partial(getattr, smooth, key) for key in _properties(smooth)}
        asked[f"{name} interval"] = partial(smooth.interval, new["new"])
    if new is not None:
        asked["predict(new)"] = partial(fit.predict, **new)
        asked["interval(new)"] = partial(fit.interval, **new)
        asked["rows"] = partial(fit.to_frame, "rows")
    return asked


def answers(fit, new):
    found = {}
    with warnings.catch_warnings(action="ignore", category=ff.FitWarning):
        for name, ask in _questions(fit, new).items():
            try:
                found[name] = ask()
            except ff.InputError as error:
                found[name] = Refusal(error)
    return found


def assert_same(a, b, name=""):
    """In type and in every bit."""
    assert type(a) is type(b), (name, a, b)
    if isinstance(a, pd.DataFrame):
        assert a.equals(b), (name, a, b)
    elif isinstance(a, ff.Message) or dataclasses.is_dataclass(a):
        public = ({k: v for k, v in vars(c).items() if k[0] != "_"} for c in (a, b))
        assert_same(*public, name)
        assert str(a) == str(b), name
    elif isinstance(a, dict):
        assert list(a) == list(b), name
        for key in a:
            assert_same(a[key], b[key], f"{name} {key}")
    elif isinstance(a, tuple | list):
        for first, second in zip(a, b, strict=True):
            assert_same(first, second, name)
    elif isinstance(a, np.ndarray | float):
        a, b = np.asarray(a), np.asarray(b)
        assert a.dtype == b.dtype, name
        assert np.array_equal(a, b, equal_nan=a.dtype.kind == "f"), (name, a, b)
    else:
        assert a == b, name
