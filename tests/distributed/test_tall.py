import io

import dask
import dask.array as da
import numpy as np
import pytest

import fastfit as ff
from fastfit import distributed as fd
from tests.chunks import Reads, assert_agree
from tests.support import X6, Y6, assert_close, digits, exact, quiet

FIGURES = "se", "rank", "rss", "sigma", "cov"


def in_rows(values, length=70):
    return da.from_array(values, (length, *values.shape[1:]))


@pytest.fixture
def design(rng):
    return rng.normal(size=(300, 3))


def test_an_ordinary_fit_reads_each_chunk_three_times(rng, design):
    y, reads = design @ [1, 2, 3] + rng.normal(size=300), Reads()
    both = reads.of(np.c_[design, y], (15, 4))
    fit, expected = fd.linear(both[:, :3], both[:, 3]), ff.linear(design, y)
    assert type(fit) is ff.LinearFit
    assert_agree(fit, expected, *FIGURES, "r2", "aic", "vif", rtol=1e-14)
    assert_close(fit.interval(design[:2]).upper, expected.interval(design[:2]).upper)
    assert "Analysis of variance" in str(fit.summary())
    assert reads.count == 3 * 20


def test_ill_conditioned_data_with_large_residuals(rng):
    x = np.linspace(-8, -3, 60)
    y = np.sin(x) + 1e6 * rng.normal(size=60)
    truth, fit = exact(x, y, degree=10), fd.poly(in_rows(x, 7), in_rows(y, 11), 10)
    assert digits(fit.coef, truth.coef) > 14
    assert digits(fit.se, truth.se) > 11
    X = 1e9 + rng.normal(size=(60, 1)) + 1e-6 * rng.normal(size=(60, 3))
    assert digits(fd.linear(in_rows(X, 1), y).coef, exact(X, y).coef) > 14


@pytest.mark.parametrize("name", ["weights", "y_err"])
def test_keywords_and_missing_rows(rng, design, name):
    y, w, offset = rng.normal(size=300), 0.5 + rng.random(300), rng.normal(size=300)
    y[:70], design[100, 1], w[200] = np.nan, np.nan, np.nan
    options = dict(where=slice(None, 290), intercept=False, offset=offset)
    fit = fd.linear(da.from_array(design, (70, 2)), y, **{name: in_rows(w, 41)}, **options)
    assert_agree(fit, ff.linear(design, y, **{name: w}, **options), *FIGURES, "aic")


def test_aliasing_is_decided_on_all_the_rows(rng, design):
    late = np.arange(300) > 280  # constant in each chunk but the last
    X, y = np.c_[design, design[:, 0] - design[:, 2], late], rng.normal(size=300)
    with pytest.warns(ff.FitWarning, match="NaN: x4") as caught:
        fit = fd.linear(in_rows(X), y)
    assert [w.filename for w in caught] == [__file__]
    with quiet():
        assert_agree(fit, ff.linear(X, y), *FIGURES)


def test_chunks_of_unknown_and_of_no_length(rng, design):
    y, chosen = rng.normal(size=300), np.arange(300) > 150
    X, lazy, mask = in_rows(design), in_rows(y), in_rows(chosen)
    expected = ff.linear(design[chosen], y[chosen])
    assert_agree(fd.linear(X[mask], lazy[mask]), expected, *FIGURES)
    assert_agree(fd.linear(X[mask], y[chosen]), expected, *FIGURES)


def test_wide_and_threaded(rng):
    X, y = rng.normal(size=(4000, 100)), rng.normal(size=4000)
    assert_agree(fd.linear(in_rows(X, 2100), y, threads=2), ff.linear(X, y), "se")


def test_several_responses_share_the_passes(rng, design):
    Y, reads = rng.normal(size=(3, 300)), Reads()
    Y[1, 5], Y[2, 250] = np.nan, np.inf
    with dask.config.set({"array.chunk-size": "4kB"}), quiet():
        fits = fd.linear(reads.of(design, (100, 3)), da.from_array(Y.T, (100, 1)), axis=0)
        expected = ff.linear(design, Y.T, axis=0)
    assert reads.count == 3 * 3
    assert_agree(fits, expected, *FIGURES)
    assert_close(fits.predict(design[:2]), expected.predict(design[:2]))


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (np.inf, {}, "y is inf in row 4"),
        (-1, {"family": "poisson"}, "y is -1 in row 4"),
        (np.nan, {"missing": "raise"}, "y is missing in row 4"),
        (np.nan, {"where": [3, 4]}, r"1 that can be used \(5 of 6"),
        (1, {"weights": np.array([1, 1, 1, -2, 1, 1])}, "weights is -2 in row 3"),
    ],
)
def test_bad_data_are_named_by_their_row_in_the_whole(value, options, message):
    y = np.where(X6 == 4, value, Y6)
    with pytest.raises(ff.InputError, match=message):
        (fd.glm if "family" in options else fd.line)(X6, in_rows(y, 2), **options)


GLMS = {
    "poisson": lambda rng, m: (rng.poisson(m), {"offset": rng.random(300)}),
    "binomial": lambda rng, m: (rng.binomial(5, m / (1 + m)), {"trials": 5, "link": "probit"}),
    "gamma": lambda rng, m: (rng.gamma(3, m), {"link": "log", "weights": rng.random(300)}),
    "negative_binomial": lambda rng, m: (rng.negative_binomial(2, 1 / (1 + m)), {}),
    "geometric": lambda rng, m: (rng.geometric(1 / (1 + m)), {"intercept": False}),
    "normal": lambda rng, m: (rng.normal(m), {"link": "log"}),
}


@pytest.mark.parametrize("family", GLMS)
def test_glms(rng, design, family):
    y, options = GLMS[family](rng, np.exp(design @ [0.3, -0.2, 0.1]))
    design[7, 0] = np.nan
    fit, expected = (
        fd.glm(in_rows(design, 110), y, family, **options),
        ff.glm(design, y, family, **options),
    )
    figures = "deviance", "dispersion", "iterations", "null_deviance", "aic"
    assert_agree(fit, expected, *FIGURES, *figures, rtol=1e-9)
    if family == "negative_binomial":
        assert_agree(fit, expected, "theta", "theta_se", "vif", rtol=1e-9)


def test_a_glm_takes_one_pass_an_iteration_and_saves(rng, design):
    y, reads = rng.poisson(np.exp(design[:, 0])), Reads()
    fit, expected = fd.glm(reads.of(design, (150, 3)), y), ff.glm(design, y)
    assert reads.count <= 2 * (fit.iterations + 3)
    assert_close(fit.anova().term_deviance, expected.anova().term_deviance, 1e-9)
    fit.save(file := io.BytesIO())
    assert_agree(ff.load(file), expected, "aic", "r2", rtol=1e-9)


def test_separation_and_a_maximum_on_the_edge():
    x, y = np.array([0, 0, 1, 1, 2, 2]), np.array([0, 0, 1, 0, 1, 1])
    with pytest.warns(ff.FitWarning, match="SEPARATED"):
        fit = fd.glm(in_rows(x, 3), y, "binomial")
    assert fit.diverging.all()
    y = np.array([0, 0, 1, 2, 5, 6])
    fit = fd.glm(in_rows(x, 3), y, link="identity")
    assert fit.on_edge
    assert_close(fit["x1"], 14 / 6, 1e-8)


def test_predictions_are_lazy(rng, design):
    fit, reads = ff.glm(design, rng.poisson(2, (2, 300))), Reads()
    lazy = fd.predict(fit, reads.of(design, (70, 2)), scale="link")
    assert (reads.count, lazy.shape) == (0, (2, 300))
    assert_close(lazy.compute(), fit.linear_predictor)
    with pytest.raises(ff.InputError, match="one value for each new row"):
        fd.predict(ff.line(X6, Y6), in_rows(design))
