"""What the fuzzing has found."""

import numpy as np
import pytest

import fastfit as ff
from tests.support import assert_close


@pytest.mark.parametrize("options", [{}, {"power": 1}, {"robust": "bisquare"}])
@pytest.mark.parametrize("how", ["y", "where", "weights"])
def test_a_polynomial_that_lacks_the_end_of_a_shared_x(rng, how, options):
    x = np.linspace(0, 1, 30)
    Y, used = x**2 + rng.normal(size=(3, 30)), np.arange(30) < [[30], [27], [30]]
    given = {"y": Y} | {how: np.where(used, Y, np.nan) if how == "y" else used}
    fits, alone = ff.poly(x, degree=2, **given, **options), ff.poly(x[:27], Y[1, :27], 2, **options)
    assert_close(fits.coef[1], alone.coef, 1e-7)
    if not options:
        assert_close(fits.durbin_watson[1], alone.durbin_watson)
        assert_close(fits.influence().cooks_distance[1, :27], alone.influence().cooks_distance)
        assert_close(fits[1].interval([0.5, 2]).se, alone.interval([0.5, 2]).se)


@pytest.mark.parametrize("n", [9, 70_000])
def test_a_design_of_no_columns_is_not_read(rng, n):
    """Only AddressSanitizer would see that."""
    X, y = np.empty((n, 0)), rng.normal(size=(2, n))
    assert_close(ff.linear(X, y[0]).coef, [y[0].mean()])
    assert_close(ff.linear(X, y).coef[:, 0], y.mean(axis=1))
    assert_close(ff.linear(X, y).predict(X[:1])[:, 0], y.mean(axis=1))
    assert_close(ff.prepare(X).solve(y[0]), [y[0].mean()])
