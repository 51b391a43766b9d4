"""The reweighting loop on likelihoods: its maxima, its statuses and its ways."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import fastfit as ff
from tests.glms import MEANS, THETA, counts, distribution
from tests.support import X6, assert_close, assert_same_bits, assert_same_fit, quiet, through

PAIRS = [("binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity")]
PAIRS += [("negative_binomial", "logratio"), ("geometric", "log"), ("exponential", "reciprocal")]
PAIRS += [
    (family, link)
    for family in ("normal", "poisson", "gamma", "inverse_normal", "negative_binomial")
    for link in ("identity", "log", "reciprocal", "sqrt", -2)
]


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_every_family_and_link_is_at_the_maximum_of_its_density(rng, family, link):
    x = rng.uniform(size=60)
    mu = 0.3 + 0.3 * x if family == "binomial" else 4 + 3 * x
    y = distribution(family, mu).rvs(random_state=rng)
    options = {"binomial": {"trials": 12}, "negative_binomial": {"theta": THETA}}.get(family, {})
    known = {"normal": 0.25, "gamma": 0.25, "inverse_normal": 1 / 40}.get(family)
    fit = ff.glm(x, y, family, link=link, dispersion=known, **options)
    moves = 1e-4 * fit.se * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    means = MEANS[link]((fit.coef + moves) @ [np.ones(60), x])
    near = distribution(family, means)
    heights = (near.logpmf if hasattr(near, "logpmf") and y.dtype.kind == "i" else near.logpdf)(y)
    heights = heights.sum(axis=-1)
    assert abs(heights[1:3] - heights[3:]).max() < 2e-9
    assert_close(fit.log_likelihood, heights[0], 1e-10)
    assert_close(fit.fitted, means[0])


def test_the_tightest_tolerance_against_many_digits():
    y = [1, 0, 4, 2, 19, 5]
    with mpmath.workdps(40):
        scores = [
            lambda a, b, j=j: sum(x**j * (v - mpmath.exp(a + b * x)) for x, v in enumerate(y))
            for j in (0, 1)
        ]
        truth = [float(value) for value in mpmath.findroot(scores, (0, 0.5))]
    assert_close(ff.glm(X6, y, tolerance=0).coef, truth, 1e-14)


@pytest.mark.parametrize(
    ("family", "link"), [("poisson", "identity"), ("negative_binomial", None), ("gamma", "log")]
)
def test_every_way(rng, path, family, link):
    X, y = counts(rng, 40)
    y = y * rng.integers(1, 4, 40) + (family == "gamma")
    options = {"link": link, "weights": rng.uniform(1, 2, 40), "offset": rng.uniform(size=40)}
    fit, alone = through(path, ff.glm, X, y, family, **options), ff.glm(X, y, family, **options)
    assert_same_fit(fit, alone, 1e-6)
    assert_close(fit.cov, alone.cov, 1e-6)
    assert_close(fit.aic, alone.aic, 1e-8)


@pytest.mark.parametrize("options", [{}, {"link": "identity"}, {"family": "negative_binomial"}])
def test_neighbours_and_threads_change_no_bit(rng, options):
    X, Y = counts(rng, 400, 30)
    Y[1::7], Y[2::7, ::3], Y[3::7, 4], Y[4::7] = 0, np.nan, -1, Y[4::7] * 1e12
    order = rng.permutation(400)
    with quiet():
        fits = ff.glm(X, Y, threads=1, **options)
        assert_same_bits(ff.glm(X[order], Y[order], threads=3, **options), fits[order])
    assert fits.ok[::7].all()
    assert (fits.status[3::7] == ff.Status.BAD_VALUES).all()
    X, y = counts(rng, 70_000)
    assert_same_bits(*(ff.glm(X, y, threads=threads, **options) for threads in (1, 3)))


def test_origins_and_units():
    y = np.array([1, 2, 4, 2, 19, 5])
    plain = ff.glm(X6, y)
    for x in (X6 + 1.7e9, X6 * 1e-150, X6 * 1e150):
        fit = ff.glm(x, y)
        assert_close(fit.t[1], plain.t[1], 1e-8)
        assert_close(fit.influence().leverage, plain.influence().leverage, 1e-8)
    for unit in (1e-15, 1e15):
        assert_close(ff.glm(X6, y * unit).coef[1], plain.coef[1], 1e-8)
    for link, unit in (("log", 1e200), ("log", 1e-200), ("reciprocal", 1e60), ("identity", 1e-60)):
        fits = ff.glm(X6, [y, y * unit], "gamma", link=link)
        assert_close(fits.t[1, 1], fits.t[0, 1], 1e-6)
    with pytest.raises(ff.InputError, match="other units"):
        ff.glm(X6, y * 1e-150, "gamma")


def test_aliasing_and_rows_that_do_not_count():
    y, trials = np.array([1, 2, 4, 2, 0, 5]), np.array([6, 6, 6, 6, 0, 6])
    truth = ff.glm(X6[trials > 0], y[trials > 0], "binomial", trials=6)
    assert_same_fit(ff.glm(X6, y, "binomial", trials=trials), truth)
    shares = ff.glm(X6, y / 6, "binomial", weights=trials)
    assert_same_fit(shares, truth)
    assert_close(shares.aic, truth.aic)
    with pytest.warns(ff.FitWarning, match="ALIASED.*x2"):
        fit = ff.glm(np.c_[X6, 2 * X6], y, "binomial", trials=trials)
    assert_close(fit.se, [*truth.se, np.nan])
    assert fit.anova().term_df.tolist() == [1, 0]


def test_perfect_and_steep_fits_are_not_separated():
    assert_close(ff.glm([0, 1], [2, 5]).coef, np.log([2, 2.5]))
    assert ff.glm([0, 1, 2, 2 + 1e-6, 4, 5], [0, 0, 1, 0, 1, 1], "binomial").ok
    assert (ff.glm(X6, [0.1, 0.1, 1, 100, 2, 50], "gamma").fitted > 0).all()
    assert np.isnan(ff.glm([0, 1], [2, 5], "gamma").se).all()
    assert ff.glm([0, 1, 2, 300], [1, 400, 9000, 0]).ok


@pytest.mark.parametrize("tolerance", [0, 3e-8, 0.1])
@pytest.mark.parametrize("size", [1, 1e13])
def test_a_zero_cell_is_separated_whatever_the_rest(tolerance, size):
    with pytest.warns(ff.FitWarning, match="SEPARATED.*values: x1"):
        fit = ff.glm([0, 0, 1, 1], np.array([2, 50, 0, 0]) * size, tolerance=tolerance)
    assert_close(fit.coef[0], np.log(26 * size), 1e-8)


def diverging(A, side):
    """The terms left free by the rows that no direction can carry to their own side."""
    S, held = (A * side[:, None])[side != 0], A[side == 0]
    m, p = S.shape
    gains = optimize.linprog(
        np.r_[np.zeros(p), -np.ones(m)],
        np.c_[-S, np.eye(m)],
        np.zeros(m),
        np.c_[held, np.zeros((len(held), m))],
        np.zeros(len(held)),
        [(None, None)] * p + [(0, 1)] * m,
    ).x[p:]
    rest = np.r_[held, S[gains < 0.5]]
    return (np.linalg.pinv(rest) @ rest).diagonal() < 1 - 1e-9


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log"])
def test_separation_against_a_linear_program(rng, link):
    X = rng.integers(0, 3, (80, 10, 3)).astype(float)
    X[40:, :, 0] = rng.normal(size=(40, 10))
    X = X[np.linalg.matrix_rank(X - X[:, :1]) == 3]
    Y = rng.poisson(np.exp(X @ [1, -1, 0.5] - 1))
    family, Y = ("poisson", Y) if link == "log" else ("binomial", np.minimum(Y, 1))
    with pytest.warns(ff.FitWarning, match="SEPARATED.*Diverging"):
        fits = ff.glm(X, Y, family, link=link)
    sides = np.where(Y == 0, -1, int(link != "log"))
    truth = np.array([diverging(np.c_[np.ones(10), x], s) for x, s in zip(X, sides, strict=True)])
    np.testing.assert_array_equal(fits.diverging, truth)
    np.testing.assert_array_equal(fits.status, truth.any(axis=-1) * ff.Status.SEPARATED)
    assert fits.ok.any()
    assert not np.isnan(fits.coef).any()


def test_ordinary_fits_converge_and_stopped_ones_say_so(rng):
    X = rng.normal(size=(2000, 100, 3))
    Y = rng.exponential(np.exp(0.3 * X.sum(axis=-1)))
    assert ff.glm(X, Y, "gamma", link="log").iterations.max() < 10
    with pytest.warns(ff.FitWarning, match="20 NOT_CONVERGED"):
        ff.glm(X[:20], Y[:20], "gamma", link="log", max_iterations=2)


def test_a_maximum_on_the_edge():
    y = np.array([0, 0, 0, 3, 6, 11])
    fit = ff.glm(X6, y, link="identity")
    np.testing.assert_allclose(fit.coef, [0, y.sum() / X6.sum()], atol=1e-9)
    assert fit.on_edge
    assert fit.iterations < 35
    assert "edge" in repr(fit)
    assert not ff.glm(X6, [1, 0, 2, 3, 2, 4], link="identity").on_edge


def test_theta_maximises_the_likelihood(rng):
    X, Y = counts(rng, 200, 50)
    Y[100:] = rng.poisson(Y[100:] * rng.gamma(0.5, 20, (100, 50)))
    fits = ff.glm(X, Y, "negative_binomial")
    finite = fits.theta < np.inf
    assert 100 < finite.sum() < 200
    assert_close(fits.coef[~finite], ff.glm(X, Y).coef[~finite], 1e-6)
    assert np.isnan(fits.theta_se[~finite]).all()
    for factor in (0.99, 1.01):
        near = ff.glm(X, Y, "negative_binomial", theta=np.minimum(fits.theta, 1e4) * factor)
        assert (near.log_likelihood < fits.log_likelihood + 1e-9).all()


def test_the_likelihood_of_huge_counts():
    y = np.array([1e15 - 2e7, 1e15 + 2e7])
    fit = ff.glm(np.ones(2), y, intercept=False)
    assert_close(fit.log_likelihood, stats.norm(1e15, 1e15**0.5).logpdf(y).sum(), 1e-7)


@pytest.mark.parametrize(
    ("family", "link"), [("poisson", "identity"), ("binomial", "identity"), ("binomial", "log")]
)
def test_means_do_not_crawl_to_the_edge(rng, family, link):
    X = rng.uniform(size=(2000, 30, 3))
    mu = np.clip(X.sum(axis=-1) - 1.1, 0.2 * (link == "log"), 1)
    Y = rng.poisson(8 * mu) if family == "poisson" else rng.binomial(1, mu)
    fits = ff.glm(X, Y, family, link=link)
    assert fits.ok.all()
    assert fits.on_edge.mean() > 0.9
    assert fits.iterations.max() < 80
