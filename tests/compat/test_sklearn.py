import doctest

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastfit as ff
from fastfit.compat import sklearn as regressors
from fastfit.compat.sklearn import GLMRegressor, LinearRegression, RobustRegressor
from tests.support import X6, Y6, assert_close, python

KINDS = [LinearRegression, GLMRegressor, RobustRegressor]


@parametrize_with_checks([*(kind() for kind in KINDS), GLMRegressor("normal")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("targets", [(), (1,), (3,)])
@pytest.mark.parametrize("design", ["tall", "wide", "indicators", "zeros"])
def test_as_scikit_learns_least_squares(rng, design, targets, intercept):
    X = rng.normal(size=(20, 30 if design == "wide" else 4)) * (design != "zeros")
    if design == "indicators":
        X = np.c_[np.eye(3)[np.arange(20) % 3], X, X[:, 0] - 2 * X[:, 1]]
    y, weights = rng.normal(size=(20, *targets)), np.arange(20) % 4
    ours = LinearRegression(fit_intercept=intercept).fit(X, y, weights)
    theirs = linear_model.LinearRegression(fit_intercept=intercept).fit(X, y, weights)
    assert ours.coef_.shape == theirs.coef_.shape
    assert ours.rank_ == theirs.rank_
    new = rng.normal(size=X.shape)
    assert_close(ours.coef_, theirs.coef_, 1e-9)
    assert_close(ours.predict(new), theirs.predict(new), 1e-9)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_as_scikit_learns_glms(rng, family, intercept):
    X, weights = rng.normal(size=(80, 3)), rng.random(80)
    y = 1 + rng.poisson(np.exp(0.5 * X[:, 0]))
    peer = linear_model.PoissonRegressor if family == "poisson" else linear_model.GammaRegressor
    theirs = peer(alpha=0, solver="newton-cholesky", tol=1e-12, fit_intercept=intercept)
    ours = GLMRegressor(family, link="log", fit_intercept=intercept).fit(X, y, weights)
    assert_close(ours.predict(X + 1), theirs.fit(X, y, weights).predict(X + 1), 1e-6)

    twice = GLMRegressor(family, link="log", fit_intercept=intercept).fit(np.c_[X, X], y, weights)
    assert_close(twice.coef_, np.tile(ours.coef_ / 2, 2), 1e-6)
    assert_close(twice.predict(np.c_[2 * X, 0 * X]), ours.predict(X), 1e-6)


def test_parameters_reach_the_fit():
    X, y = X6[:, None], np.array([1, 3, 2, 30, 4, 6])
    model = RobustRegressor("cauchy", tuning=2, tol=1e-3).fit(X, y, 1 + X6)
    truth = ff.linear(X, y, robust="cauchy", tuning=2, tolerance=1e-3, weights=1 + X6)
    assert [model.intercept_, *model.coef_, model.n_iter_] == [*truth.coef, truth.iterations]
    options = {"theta": 3, "link": "sqrt", "dispersion": "deviance"}
    model = GLMRegressor("negative_binomial", **options).fit(X, y)
    truth = ff.glm(X, y, "negative_binomial", **options)
    assert_close(model.result_.se, truth.se)
    assert_close(model.predict(X), truth.fitted)


@pytest.mark.parametrize("kind", KINDS)
def test_feature_names(rng, kind):
    X = pd.DataFrame(rng.random((30, 2)), columns=["dose", "age"])
    model = kind().fit(X, rng.poisson(9, 30))
    assert model.result_.names == ("Intercept", *model.feature_names_in_) == ("Intercept", *X)
    assert_close(model.predict(X), model.result_.fitted)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["age", "dose"]])


@pytest.mark.parametrize("kind", KINDS)
def test_in_a_pipeline_and_a_search(rng, kind):
    X = rng.uniform(-1, 1, (90, 1))
    y = rng.poisson(20 + 60 * X[:, 0] ** 2)
    pipeline = make_pipeline(PolynomialFeatures(), kind())
    search = GridSearchCV(pipeline, {"polynomialfeatures__degree": [1, 2]}, cv=3).fit(X, y)
    assert search.best_params_ == {"polynomialfeatures__degree": 2}
    assert search.best_score_ > 0.7


@pytest.mark.parametrize(
    ("model", "y", "status"),
    [
        (GLMRegressor("binomial"), X6 > 2, "SEPARATED"),
        (GLMRegressor(max_iter=1), Y6, "NOT_CONVERGED"),
        (RobustRegressor(max_iter=1), [1, 3, 2, 50, 4, 6], "NOT_CONVERGED"),
    ],
)
def test_a_failed_iteration_warns(model, y, status):
    with pytest.warns(ConvergenceWarning, match=status):
        model.fit(X6[:, None], y)


@pytest.mark.parametrize(
    ("model", "y", "weights", "message"),
    [
        (LinearRegression(), np.c_[Y6, Y6], X6 - 1, "negative"),
        (LinearRegression(), np.c_[Y6, Y6 * 1e307], None, "beyond the range"),
        (LinearRegression(fit_intercept=2), Y6, None, "fit_intercept"),
        (GLMRegressor(), -Y6, None, "poisson family needs"),
        (GLMRegressor("negative_binomial", theta=[1, 2]), Y6, None, "one number"),
        (RobustRegressor("hubert"), Y6, None, "hubert"),
    ],
)
def test_bad_input(model, y, weights, message):
    with pytest.raises(ff.InputError, match=message):
        model.fit(X6[:, None] / 1000, y, weights)


def test_without_scikit_learn():
    code = """
        import sys
        sys.modules["sklearn"] = None
        import fastfit as ff
        from fastfit.compat import *
        print("the rest works")
        ff.compat.sklearn
    """
    outcome = python(code)
    assert outcome.stdout == "the rest works\n"
    assert "pip install 'scikit-learn>=1.6'" in outcome.stderr.splitlines()[-1]


@pytest.mark.parametrize("name", regressors.__all__)
def test_docstring_examples(name):
    (example, *_) = doctest.DocTestFinder().find(getattr(regressors, name), globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
