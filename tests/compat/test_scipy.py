import inspect
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import fastfit as ff
from fastfit.compat import curve_fit

X = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(3).normal(0, 0.05, (4, 30))
SIGMA = np.linspace(0.03, 0.1, 30)
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.5 ** abs(np.subtract.outer(range(30), range(30)))


def decay(x, a, b, c):
    return a + b * np.exp(-c * x)


def slow(x, a, b, c):
    return np.array([a + b * math.exp(-c * value) for value in x])


def slopes(x, a, b, c):
    return np.column_stack([np.ones(len(x)), np.exp(-c * x), -b * x * np.exp(-c * x)])


BATCH = decay(X, 0.5, 2.5, np.array([[0.7], [1.0], [1.3], [2.0]])) + NOISE
Y = BATCH[2]


def agree(ours, theirs):
    np.testing.assert_allclose(ours[0], theirs[0], rtol=2e-5)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3, atol=1e-10)


def test_the_signature_is_scipys():
    def outline(function):
        return [
            (a.name, a.kind, a.default) for a in inspect.signature(function).parameters.values()
        ]

    assert outline(curve_fit) == outline(optimize.curve_fit)


@pytest.mark.parametrize("f", [decay, slow])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"p0": (0, 2, 2), "maxfev": 500, "ftol": 1e-12, "xtol": 1e-12, "epsfcn": 1e-14},
        {"absolute_sigma": True},
        *(
            {"sigma": sigma, "absolute_sigma": absolute}
            for sigma in (0.3, SIGMA, COVARIANCE)
            for absolute in (False, True)
        ),
        {"bounds": (0, [3, 9, 1.0]), "max_nfev": 200, "loss": "linear"},
        {"bounds": optimize.Bounds([0, 0, 0], np.inf), "method": "dogbox", "jac": "3-point"},
        {"jac": slopes},
        {"jac": slopes, "sigma": COVARIANCE},
        {"jac": lambda *arguments: slopes(*arguments).T, "col_deriv": True},
    ],
)
def test_results_are_scipys(f, keywords):
    ours, theirs = (
        fit(f, X, Y, full_output=True, **keywords) for fit in (curve_fit, optimize.curve_fit)
    )
    agree(ours, theirs)
    np.testing.assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-3)
    assert ours[2]["nfev"] > 1 and isinstance(ours[3], str) and ours[4] == 1
    assert ours[0].flags.writeable and ours[1].flags.writeable


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x, a, b, c: decay(x[0], a, b, c) + 0.01 * x[1], np.array([X, X**2])),
        (lambda x, a, b, c: decay(x.sum(axis=0), a, b, c), (X, list(X))),
        (lambda x, a, b, c: decay(x[:, 0], a, b, c), np.column_stack([X, X])),
        (lambda x, a, b, c: decay(x[0], a, b, c).ravel(), (X.reshape(5, 6),) * 2),
        (lambda x, a, b, c: decay(x.t, a, b, c), SimpleNamespace(t=X)),
        (lambda x, a, b, c: decay(x["t"], a, b, c), {"t": X}),
        (lambda x, a, b, c=1: decay(x, a, b, c), list(X)),
    ],
)
def test_kinds_of_xdata(f, x):
    agree(curve_fit(f, x, Y), optimize.curve_fit(f, x, Y))


def test_one_parameter_and_starred_parameters():
    for f, p0 in [(lambda x, c: decay(x, 0.5, 2.5, c), 2), (lambda x, *p: decay(x, *p), [1, 1, 1])]:
        agree(curve_fit(f, X, Y, p0), optimize.curve_fit(f, X, Y, p0))


def test_the_default_start_is_scipys():
    def flat(x, a, b, c, d):
        return 0 * x * np.sin(a * b * c * d)

    with pytest.warns(optimize.OptimizeWarning):
        popt, _ = curve_fit(flat, X, Y, bounds=([2, 5, -np.inf, -np.inf], [4, np.inf, -3, np.inf]))
    assert popt.tolist() == [3, 6, -4, 1]


@pytest.mark.parametrize("sigma", [None, SIGMA, COVARIANCE])
def test_omitted_points(sigma):
    x, y = X.copy(), Y.copy()
    x[3] = y[7] = np.nan
    kept = np.flatnonzero(~np.isnan(x + y))  # SciPy 1.13 does not omit them from sigma
    theirs = None if sigma is None else sigma[np.ix_(*[kept] * sigma.ndim)]
    agree(
        curve_fit(decay, x, y, sigma=sigma, nan_policy="omit"),
        optimize.curve_fit(decay, x[kept], y[kept], sigma=theirs),
    )


def test_an_infinite_sigma_drops_its_point():
    sigma = np.append(np.inf, SIGMA[1:])
    agree(curve_fit(decay, X, Y, sigma=sigma), curve_fit(decay, X[1:], Y[1:], sigma=SIGMA[1:]))


@pytest.mark.parametrize("fit", [curve_fit, optimize.curve_fit])
def test_failures_are_scipys(fit):
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        fit(decay, X, Y, [1, 1, 3], maxfev=2)
    for f, step in [(decay, 10), (lambda x, a, b, c: decay(x, a, b, 1.3), 1)]:
        with pytest.warns(optimize.OptimizeWarning, match="could not be estimated"):
            popt, pcov = fit(f, X[::step], Y[::step])
        assert np.isinf(pcov).all() and abs(f(X, *popt) - Y).max() < 0.3
    assert np.isfinite(fit(decay, X[::10], Y[::10], absolute_sigma=True)[1]).all()


@pytest.mark.parametrize("sigma", [None, SIGMA, SIGMA * [[1], [2], [3], [4]], COVARIANCE])
def test_a_batch_is_a_loop(sigma):
    popt, pcov = curve_fit(decay, X, BATCH, np.ones((4, 3)), sigma, True)
    for j, y in enumerate(BATCH):
        own = sigma[j] if np.shape(sigma) == BATCH.shape else sigma
        agree((popt[j], pcov[j]), optimize.curve_fit(decay, X, y, None, own, True))


@pytest.mark.parametrize(
    ("keywords", "failures"), [({"nan_policy": "omit"}, 1), ({"check_finite": False}, 2)]
)
def test_failed_fits_of_a_batch(keywords, failures):
    y = BATCH.copy()
    y[0], y[1, 5], y[2] = np.nan, np.nan, 0
    with pytest.warns(optimize.OptimizeWarning, match=f"found for {failures} of 4") as caught:
        popt, pcov, info, _, ier = curve_fit(
            decay, X, y.reshape(2, 2, 30), full_output=True, **keywords
        )
    assert len(caught) == 1 and info["fvec"].shape == (2, 2, 30)
    assert np.isnan(popt[0, :failures]).all() and np.isnan(pcov[0, :failures]).all()
    assert (ier == 5).sum() == failures and np.isinf(pcov[1, 0]).all()
    agree((popt[1, 1], pcov[1, 1]), optimize.curve_fit(decay, X, y[3]))


def test_a_slow_batch_says_so():
    with pytest.warns(ff.SlowModelWarning):
        agree(curve_fit(slow, X, BATCH), curve_fit(decay, X, BATCH))


def test_a_ready_curve_finds_its_start():
    y = ff.curves.gaussian(X, 1, 2, 3.5, 0.2) + NOISE[0]
    theirs = optimize.curve_fit(ff.curves.gaussian, X, y, [1, 2, 3.5, 0.2])
    agree(curve_fit(ff.curves.gaussian, X, y), theirs)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss": "huber"}, "cannot honour loss"),
        ({"args": (1,)}, "cannot honour args"),
        ({"method": "newton"}, "method is"),
        ({"jac": "exact"}, "jac is"),
        ({"ftol": -1}, "ftol is"),
        ({"nan_policy": "propagate"}, "nan_policy is"),
        ({"ydata": np.append(Y[1:], np.nan)}, "infs or NaNs"),
        ({"ydata": np.append(Y[1:], np.nan), "nan_policy": "raise"}, "infs or NaNs"),
        ({"ydata": np.append(Y[1:], np.nan), "check_finite": False}, "missing in row 29"),
        ({"xdata": np.append(X[1:], -np.inf)}, "infs or NaNs"),
        ({"xdata": X[1:]}, "shape"),
        ({"ydata": []}, "ydata has shape"),
        ({"ydata": Y * 1j}, "real numbers"),
        ({"sigma": [1, 2]}, "sigma has shape"),
        ({"sigma": -COVARIANCE}, "positive definite"),
        ({"sigma": COVARIANCE, "ydata": COVARIANCE}, "errors or a covariance"),
        ({"bounds": ([0, 0], 1)}, "bounds must be"),
        ({"bounds": (0, 1), "p0": [2, 2, 2]}, "outside its bounds"),
        ({"f": lambda x, *p: x}, "Give p0"),
        ({"f": "a*x"}, "Give a function"),
    ],
)
def test_wrong_calls(keywords, message):
    with pytest.raises(ff.InputError, match=message):
        curve_fit(**{"f": decay, "xdata": X, "ydata": Y} | keywords)
