"""Likelihoods whose deviance at the maximum is only rounding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastfit as ff
from tests.glms import MEANS, THETA
from tests.kernels.test_likelihood import PAIRS
from tests.support import quiet, through


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_a_saturated_model_gives_the_data_back(rng, family, link):
    X, Y = rng.uniform(-1, 1, (60, 6, 5)), rng.integers(1, 12, (60, 6))
    options = {"trials": 12} if family == "binomial" else {}
    if link == "logratio":
        options["theta"] = THETA
    fits = ff.glm(X, Y, family, link=link, weights=rng.uniform(0.1, 9, 6), **options)
    assert fits.ok.all()
    assert_allclose(fits.fitted, Y / options.get("trials", 1), rtol=1e-9)
    if family == "negative_binomial" and not options:
        assert (fits.theta == np.inf).all()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
@pytest.mark.parametrize("link", ["log", "identity"])
def test_data_without_noise_give_their_coefficients(rng, path, family, link):
    X, truth = rng.uniform(size=(12, 2)), np.array([3, 1.5, -2])
    fit = through(path, ff.glm, X, MEANS[link](truth[0] + X @ truth[1:]), family, link=link)
    assert fit.ok
    assert_allclose(fit.coef, truth, rtol=1e-12)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_saturated_table_is_separated_only_by_its_empty_cells(rng, family):
    Y = rng.poisson(2, (200, 5))
    with quiet():
        fits = ff.glm(np.eye(5)[:, 1:], Y, family)
    assert (fits.status == (Y == 0).any(axis=1) * ff.Status.SEPARATED).all()
    assert_allclose(fits.fitted, Y, atol=1e-9)
