"""The exact L1 kernel, against linear programming and rational arithmetic."""

import itertools
import json
import sys
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from fastfit._data.problem import build_problem
from fastfit._kernels import pool, schedule, vertex_schedule
from fastfit._kernels.estimates import KEEP_NOTHING
from fastfit._kernels.inputs import Inputs
from fastfit._solvers import engine
from fastfit._solvers.vertex import Vertices, solve_vertex
from tests.support import X6, assert_close, digits, exact, python, reference_data, through

DEFAULTS = dict.fromkeys(("weights", "y_err", "where", "offset", "by"))
DEFAULTS |= {"intercept": True, "axis": -1, "missing": "drop", "threads": None}


def pose(x, y, degree=None, **options):
    return build_problem(x, y, degree, **DEFAULTS | options)


def solve(x, y, degree=None, limit=None, threads=None, report=None, **options):
    problem = pose(x, y, degree, **options)
    return solve_vertex(problem, engine.solve(problem, KEEP_NOTHING, None), limit, threads, report)


def one(x, y, degree=None, **options):
    """A list of the fits, or the only one."""
    found = solve(x, y, degree, **options)
    assert found.converged.all()
    fits = [Vertices(*fields) for fields in zip(*found, strict=True)]
    return fits if len(fits) > 1 else fits[0]


def residuals(x, y, degree, found, **options):
    """From the stored model, in double-double."""
    problem = pose(x, y, degree, **options)
    inputs, out = Inputs(problem), np.empty((1, len(y)))
    planned = schedule.routes(inputs, len(y), None)
    schedule.evaluate(
        inputs, planned, 1, found.coef[None], found.model[None], True, out, None, None
    )
    return out[0]


@cache
def interpolant(x, y, intercept):
    return exact(x, y, None, intercept, len(x) - intercept).coef


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def least_sum(A, y, w=1.0):
    """From the dual programme, which has only as many equations as A has columns."""
    w = np.broadcast_to(w, len(y))
    found = linprog(-y, A_eq=sparse.csr_array(A.T), b_eq=np.zeros(A.shape[1]), bounds=np.c_[-w, w])
    return -found.fun


def assert_minimum(A, y, coef, w=1.0):
    e = y - A @ np.nan_to_num(coef)
    assert np.sum(w * np.abs(e)) == pytest.approx(least_sum(A, y, w), rel=1e-11, abs=1e-10)
    assert np.sum(np.abs(e) < 1e-11) >= np.isfinite(coef).sum()


def make(kind, rng, n, k):
    X = rng.normal(size=(n, k))
    if kind == "normal":
        return X, X.sum(axis=1) + rng.normal(size=n)
    if kind == "heavy":
        X = rng.standard_t(2, (n, k))
        return X, X.sum(axis=1) + rng.standard_cauchy(n)
    if kind == "replicated":
        rows = rng.integers(0, 2 * k + 2, n) % n
        return X[rows], rng.normal(size=n)[rows]
    if kind == "indicators":
        level = np.minimum(rng.geometric(0.6, n) - 1, k)
        level[: k + 1] = np.arange(k + 1)
        return 1.0 * (level[:, None] == np.arange(k)), 1.0 * rng.poisson(2, n)
    X = rng.integers(0, 4, (n, k)).astype(float)
    wild = (rng.random(n) < 0.3) * rng.integers(-5, 6, n)
    return {
        "integers": (X, 1.0 * rng.integers(0, 4, n)),
        "mostly exact": (X, X.sum(axis=1) + wild),
        "decimals": (X / 10, 0.7 + X.sum(axis=1) / 10 + wild),
        "mostly zero": (X, 1.0 * wild),
        "constant": (X, np.full(n, 0.1)),
    }[kind]


KINDS = ["normal", "heavy", "replicated", "indicators", "integers", "mostly exact", "decimals"]
KINDS += ["mostly zero", "constant"]


@pytest.fixture
def sampled(monkeypatch):
    """Send even a few hundred rows through the rounds of a tall fit."""
    monkeypatch.setattr(vertex_schedule, "_WHOLE_WORK", 0)
    monkeypatch.setattr(vertex_schedule, "_CORE_SPARE", 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "k"), [(2, 1), (4, 3), (7, 1), (12, 4), (64, 5), (301, 12)])
def test_objective_is_that_of_linear_programming(rng, kind, n, k):
    X, y = map(np.array, zip(*(make(kind, rng, n, k) for _ in range(3)), strict=True))
    w = rng.integers(1, 4, y.shape) * [[1], [1], [0.1]]
    w[0] = 1
    for i, fit in enumerate(one(X, y, weights=w)):
        assert_minimum(with_ones(X[i]), y[i], fit.coef, w[i])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "k"), [(5, 2), (900, 1), (1500, 6)])
def test_rounds_of_samples_reach_the_minimum(rng, sampled, kind, n, k):
    X, y = make(kind, rng, n, k)
    assert_minimum(with_ones(X), y, one(X, y).coef)


@pytest.mark.parametrize("kind", KINDS)
def test_a_tall_fit_equals_one_with_all_rows_in_the_tableau(rng, monkeypatch, kind):
    X, y = make(kind, rng, 40_000, 9)
    tall = one(X, y).coef
    monkeypatch.setattr(vertex_schedule, "_WHOLE_VALUES", 10**7)
    sums = [np.abs(y - with_ones(X) @ np.nan_to_num(b)).sum() for b in (tall, one(X, y).coef)]
    assert sums[0] == pytest.approx(sums[1], rel=1e-14, abs=1e-10)


@pytest.mark.parametrize("kind", ["integers", "mostly exact", "mostly zero"])
def test_heavy_rows_that_depend_on_each_other(rng, kind):
    X, y = map(np.array, zip(*(make(kind, rng, 6, 2) for _ in range(1000)), strict=True))
    heavy = rng.random(y.shape) < 0.5
    sums = []
    for weight in (1e4, 1e16):  # either puts the heavy rows before all else
        found = solve(X, y, weights=np.where(heavy, weight, 1))
        assert found.converged.all()
        coef = np.nan_to_num(found.coef)
        e = np.abs(y - coef[:, :1] - np.einsum("mnk,mk->mn", X, coef[:, 1:]))
        sums.append(np.sum(e, axis=1, where=heavy))
    np.testing.assert_allclose(*sums, atol=1e-12)


def test_levels_too_rare_for_a_uniform_sample(rng):
    level = np.zeros(50_001, int)
    level[rng.choice(len(level), 12, replace=False)] = np.arange(12) % 4 + 1
    y = rng.standard_cauchy(len(level))
    medians = np.array([np.median(y[level == i]) for i in range(5)])
    coef = one(level[:, None] == np.arange(4), y).coef
    assert_close(coef, [medians[4], *(medians[:4] - medians[4])], 1e-15)


def test_many_columns(rng):
    X, y = make("normal", rng, 700, 250)
    A = with_ones(X)
    e = y - A @ one(X, y).coef
    basis = np.abs(e) < 1e-11
    multipliers = np.linalg.solve(A[basis].T, A[~basis].T @ np.sign(e[~basis]))
    assert np.abs(multipliers).max() <= 1


def test_quantreg():
    case = json.loads(reference_data("reference", "rq_median.json").read_text())
    data = np.genfromtxt(reference_data("reference", case["data"]), delimiter=",", names=True)
    expected = case["expected"]["coefficients"]
    X = np.column_stack([data[name] for name in list(expected)[1:]])
    assert_close(one(X, data["stack_loss"]).coef, list(expected.values()), 1e-13)


@pytest.mark.parametrize("outlier", [99, 1e37, 1e300])
def test_exact_data_give_exact_coefficients(path, outlier):
    fit = through(path, one, X6, [0, 2, 4, 6, 8, outlier], 1)
    assert fit.coef.tolist() == [0, 2]
    assert not fit.model.any()


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("precision", ["weights", "y_err"])
def test_keywords_on_every_path(rng, path, intercept, precision):
    X, y = make("heavy", rng, 41, 3)
    X = np.round(100 * X) @ [[1, 0, 1, 0], [0, 1, -1, 0], [0, 0, 0, 1]]
    w, offset = rng.uniform(0.1, 9, 41), rng.normal(size=41)
    y[3], X[5, 1], w[7] = np.nan, np.nan, 0 if precision == "weights" else np.nan
    given = {precision: w if precision == "weights" else w**-0.5, "offset": offset}
    coef = through(path, one, X, y, intercept=intercept, **given).coef
    assert np.flatnonzero(np.isnan(coef)).tolist() == [2 + intercept]
    used = ~np.isin(np.arange(41), [3, 5, 7])
    assert_minimum((with_ones(X) if intercept else X)[used], (y - offset)[used], coef, w[used])


def test_ragged_shuffled_groups(rng):
    sizes = [1, 3, 30_000, 9, 17, 200]
    by = rng.permutation(np.repeat(np.arange(6), sizes))
    X, y = make("heavy", rng, len(by), 2)
    short, *fits = one(X, y, by=by)
    assert np.isnan(short.coef).all()
    assert np.isnan(short.model).all()
    for group, fit in enumerate(fits, 1):
        assert_close(fit.coef, one(X[by == group], y[by == group]).coef, 1e-15)


@pytest.mark.parametrize("n", [20, 30_000])
def test_failures_stay_failed(rng, n):
    x, y = rng.normal(size=(2, 3, n))
    y[0, 4], x[2] = np.inf, 0
    found = solve(x, y, 1, intercept=False)
    assert np.isnan(found.coef[:, 0]).tolist() == [True, False, True]
    assert np.isnan(found.model[:, 0]).tolist() == [True, False, False]
    assert found.converged.all()


@pytest.mark.parametrize(
    ("degree", "origin", "intercept"), [(3, 0, False), (6, 1e6, True), (14, 0, True)]
)
def test_a_polynomial_is_that_of_its_basis_rows(rng, path, degree, origin, intercept):
    x, y = origin + 1 + rng.permutation(129)[:50] / 64, rng.standard_t(2, 50)
    fit = through(path, one, x, y, degree, intercept=intercept)
    e = residuals(x, y, degree, fit, intercept=intercept)
    basis = np.abs(e) < 1e-18
    assert basis.sum() == len(fit.coef)
    assert digits(fit.coef, interpolant(tuple(x[basis]), tuple(y[basis]), intercept)) > 15
    A = np.polynomial.chebyshev.chebvander(x - origin - 2, len(fit.coef) - 1)
    assert np.abs(e).sum() == pytest.approx(least_sum(A if intercept else A * x[:, None], y), 1e-11)


@pytest.mark.parametrize("n", [400, 20_000])
def test_ill_conditioning_does_not_change_the_basis(rng, n):
    X, y = make("heavy", rng, n, 3)
    X = np.round(np.clip(X, -7, 7) * 256)
    close = X.copy()
    close[:, 1:] = X[:, :1] + X[:, 1:] * 2.0**-37  # exactly the same span
    e, expected = (residuals(x, y, None, one(x, y)) for x in (close, X))
    np.testing.assert_allclose(e, expected, rtol=1e-15, atol=1e-16)


def test_units_and_origins(rng):
    X, y = np.round(rng.normal(size=(80, 2)) * 1000), np.round(rng.normal(size=80) * 1000)
    slopes = one(X, y).coef[1:]
    assert_close(one(X + 1.7e12, y - 1e14).coef[1:], slopes, 1e-15)
    units = np.array([2.0**500, 2.0**-500])
    found = one(X * units, y * 2.0**-400, weights=np.full(80, 1e300)).coef[1:]
    assert_close(found * units * 2.0**400, slopes, 1e-15)


def test_differences_of_one_rounding_are_resolved(rng):
    for _ in range(10):
        x = rng.permutation(12) / 10
        y = 0.3 + 0.7 * x + (x > 1)
        fit = one(x, y, 1)
        points = [(Fraction(a), Fraction(b)) for a, b in zip(x, y, strict=True)]
        least = min(
            sum(abs(v - b - (u - a) * (d - b) / (c - a)) for u, v in points)
            for (a, b), (c, d) in itertools.combinations(points, 2)
        )
        a, b = (Fraction(hi) + Fraction(lo) for hi, lo in zip(fit.coef, fit.model, strict=True))
        assert sum(abs(v - a - b * u) for u, v in points) - least < 1e-28


@pytest.mark.parametrize("n", [50, 30_000])
def test_bits_depend_on_neither_neighbours_nor_threads(rng, n):
    count = 60_000 // n + 1
    X, y = rng.integers(0, 3, (count, n, 3)), rng.integers(0, 3, (count, n)) / 10
    first = solve(X, y, threads=1)
    y[::2] = np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n))
    for field, other in zip(first, solve(X, y, threads=3), strict=True):
        assert field.flags.c_contiguous
        np.testing.assert_array_equal(field[1::2], other[1::2], strict=True)


@pytest.mark.parametrize("n", [500, 30_000])
def test_limit_on_pivots(rng, n):
    X, y = make("heavy", rng, n, 8)
    needed = int(one(X, y).iterations)
    assert one(X, y, limit=needed).iterations == needed
    stopped = solve(X, y, limit=2)
    assert (stopped.iterations[0], stopped.converged[0]) == (2, False)
    assert np.sum(np.abs(y - with_ones(X) @ stopped.coef[0]) < 1e-11) == 9


@pytest.mark.parametrize("shape", [(30_000,), (3000, 40)])
def test_progress_is_reported_and_can_interrupt(rng, monkeypatch, shape):
    monkeypatch.setattr(pool, "SPELL_SECONDS", 0)
    x, y = rng.normal(size=(2, *shape))
    seen = []
    solve(x, y, 1, threads=1, report=seen.append)
    assert seen == sorted(seen)
    assert 0 <= seen[0] < seen[-1] <= 1

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(x, y, 1, threads=1, report=interrupt)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_tall_fit_does_not_copy_its_design():
    code = f"""
        import numpy as np
        from fastfit._data.problem import build_problem
        from fastfit._solvers import engine, vertex
        def megabytes(field):
            return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
        rng = np.random.default_rng(0)
        X, y = rng.integers(0, 99, (10**6, 16), "u1"), rng.integers(0, 9, 10**6, "u1")
        before = megabytes("VmRSS:")
        problem = build_problem(X, y, None, **{DEFAULTS})
        found = vertex.solve_vertex(problem, engine.solve(problem, 0, 2), None, 2, None)
        print(megabytes("VmHWM:") - before if found.converged[0] else "nan")
    """
    assert float(python(code).stdout) < 32
