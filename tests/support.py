"""Independent truth, reference data, and ways to send one problem down each path."""

import os
import subprocess
import sys
import textwrap
import warnings
from contextlib import contextmanager
from fractions import Fraction
from math import sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import fastfit as ff

EFFORT = int(os.environ.get("FASTFIT_TEST_EFFORT", "1"))  # lengthens the random and tabled tests
THOROUGH = EFFORT > 1
X6 = np.arange(6.0)
Y6 = np.array([1.0, 3, 2, 5, 4, 6])
SLOPE = 31 / 35
FIELDS = ("coef", "se", "rss", "sigma", "r2", "n_obs", "rank", "status")


def reference_data(*parts):
    """A file of the reference data, which are not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("FASTFIT_TEST_DATA", default), *parts)
    if not path.exists():
        reason = f"the reference file {'/'.join(parts)} is absent; see FASTFIT_TEST_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


class Exact(NamedTuple):
    coef: np.ndarray
    se: np.ndarray
    cov: np.ndarray
    rss: float
    r2: float
    fitted: np.ndarray
    residuals: np.ndarray


def fractions(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, object))


def exact(X, y, weights=None, intercept=True, degree=None, offset=0):
    """The least-squares fit of these very doubles, in rational arithmetic."""
    X, offset = fractions(X), fractions(offset)
    y = fractions(y) - offset
    n = len(y)
    w = fractions(np.ones(n) if weights is None else weights)
    A = X.reshape(n, -1) if degree is None else X[:, None] ** np.arange(1, degree + 1, dtype=object)
    if intercept:
        A = np.column_stack([fractions(np.ones(n)), A])
    p = A.shape[1]
    M = np.column_stack([A.T @ (w[:, None] * A), A.T @ (w * y), fractions(np.eye(p))])
    for j in range(p):
        M[j] /= M[j, j]
        for i in set(range(p)) - {j}:
            M[i] -= M[i, j] * M[j]
    coef, inverse = M[:, p], M[:, p + 1 :]
    e = y - A @ coef
    rss = w @ e**2
    tss = w @ (y - (w @ y / w.sum() if intercept else 0)) ** 2
    cov = inverse * rss / max(1, int(np.count_nonzero(w)) - p)
    return Exact(
        coef.astype(float),
        np.array([sqrt(v) for v in cov.diagonal()]),
        cov.astype(float),
        float(rss),
        float(1 - rss / tss) if tss else np.nan,
        (y - e + offset).astype(float),
        e.astype(float),
    )


def digits(values, truth):
    """Correct digits of the worst value: relative, or absolute where the truth is zero."""
    truth = np.asarray(truth, float)
    error = np.abs(values - truth) / np.where(truth == 0, 1, np.abs(truth))
    return -np.log10(np.max(error, initial=1e-17))


def assert_close(actual, desired, rtol=1e-11):
    desired = np.asarray(desired)
    scale = np.max(np.abs(desired), initial=0, where=np.isfinite(desired))
    np.testing.assert_allclose(actual, desired, rtol=rtol, atol=rtol * 1e-2 * scale)


def assert_same_fit(fit, other, rtol=1e-11):
    largest_r2 = np.max(other.r2, initial=0, where=np.isfinite(other.r2))
    for name in FIELDS:
        assert np.shape(getattr(fit, name)) == np.shape(getattr(other, name)), name
        if name == "r2":  # 1 - rss/tss, so it has the rounding of 1, however small it is
            np.testing.assert_allclose(fit.r2, other.r2, rtol, max(1e-15, rtol * 1e-2 * largest_r2))
        else:
            assert_close(getattr(fit, name), getattr(other, name), rtol)


def assert_same_bits(fit, other):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(fit, name), getattr(other, name), name, strict=True)


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ff.FitWarning)
        yield


@contextmanager
def about(case):
    """Say which of a test's many cases failed."""
    try:
        yield
    except BaseException as error:
        error.add_note(f"The case was {case!a:.500}")
        raise


PATHS = ("alone", "stack", "shared", "pixels", "groups", "long", "long stack", "tall")


def through(path, call, x, y, *arguments, **options):
    """One problem, fitted by way of this path. On the long ones, unused rows surround it."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    n = len(y)
    vectors = {k: np.asarray(v, float) for k, v in options.items() if np.ndim(v) == 1}

    def spread(rows, **more):
        chosen = options | {name: vector[rows] for name, vector in vectors.items()} | more
        return x[rows], y[rows], chosen

    if path == "alone":
        return call(x, y, *arguments, **options)
    if path == "stack":
        return call(np.stack([x] * 11), np.stack([y] * 11), *arguments, **options)[9]
    if path == "shared":
        return call(x, np.stack([y] * 19), *arguments, **options)[17]
    if path == "groups":
        x, y, options = spread(np.tile(np.arange(n), 3)[::-1])
        return call(x, y, *arguments, by=np.arange(3 * n) // n, **options)[1]
    length = {"pixels": 4000, "long": 9000, "long stack": 9000, "tall": 150_000}[path]
    where = np.zeros(length, bool)
    where[np.linspace(0, length - 1, n).astype(int)] = True
    x, y, options = spread(np.cumsum(where) - 1, where=where)
    if path == "pixels":
        return call(x, np.stack([y] * 33, axis=1), *arguments, axis=0, **options)[32]
    if path == "long stack":
        return call(np.stack([x] * 2), np.stack([y] * 2), *arguments, **options)[1]
    return call(x, y, *arguments, **options)


def python(code, **environment):
    """Run code in a fresh interpreter."""
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
