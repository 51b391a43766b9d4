"""Seeded runs of random text. FASTFIT_TEST_EFFORT=100 makes them a hundred times as long."""

from contextlib import suppress
from random import Random

import numpy as np
import pytest

import fastfit as ff
from fastfit._expression.parse import from_text
from fastfit._formula.algebra import parse_terms
from tests import texts
from tests.support import EFFORT, about, quiet

SEEDS = range(300 * EFFORT)
ROWS = np.arange(24)
DATA = {
    "y": np.sin(ROWS) + 2,
    "x": np.where(ROWS % 7 == 3, np.nan, ROWS % 5 / 2),
    "z z": 1 + np.cos(ROWS) / 2,
    "f": np.array(["u", "v", "w", "v", None, "u"] * 4),
    "flag": ROWS % 4 < 2,
    "day": np.datetime64("2024-01-01") + ROWS,
}
FORMULAS = [
    "y ~ x*f + `z z` - 1",
    "log(y) + I(y**2) ~ (x + f + flag)**2 - x:f",
    "y ~ C(f, 'sum')/pol(x, 2) + I(day > '2024-01-09')",
    "y ~ 0 + C(f, reference='v') + reg(`z z`, 2)",
    "y ~ comparison(f, {'a': [1, -1, 0], 'b': [1, 1, -2]}) + reg(f, 1, [[1, 2, 4]])",
    "y ~ sspline(x, df=2) + loess(`z z`, day, span=0.9, degree=1)",
    "y ~ where(f in ['u', 'v'], x, -x) + I(x if flag else 0)",
]


def settled(text, names, rng):
    """NumPy's values, or NaN in the rows where rounding decides them or a step is not finite."""
    finite = np.ones(len(names["x"]), bool)

    def shake(values):
        finite[:] &= (abs(values) < 1e30) & ((abs(values) > 1e-30) | (values == 0))
        return values * (1 + rng.uniform(-1e-13, 1e-13, finite.shape))

    values = texts.evaluate(text, names)
    for _ in range(8):
        finite &= np.isclose(texts.evaluate(text, names, shake), values, 1e-11, 0)
    return np.where(finite, values, np.nan)


def check_model(random):
    text, rng = texts.model(random, random.randint(1, 4)), np.random.default_rng(0)
    x = rng.uniform(-2, 3, 16)
    names = {"x": x} | {name: np.float64(random.uniform(-1, 2)) for name in "abc"}
    with about(text), np.errstate(all="ignore"):
        model = from_text(text, ("x",))
        values = [names[name] for name in model.parameters]
        *slopes, value = model.evaluate([x], values, range(len(values)))
        truth = settled(text, names, rng)
        known = ~np.isnan(truth)
        np.testing.assert_allclose(value[known], truth[known], 1e-10)
        for name, slope in zip(model.parameters, slopes, strict=True):
            steps = (-1e-6, 1e-6)
            low, high = (texts.evaluate(text, names | {name: names[name] + h}) for h in steps)
            left, right = (truth - low) / 1e-6, (high - truth) / 1e-6
            smooth = np.isclose(left, right, 1e-4, 0)
            error = abs(slope - (left + right) / 2) - 1e-3 * abs(right) - 1e-7 * (1 + abs(truth))
            assert (error[smooth] <= 0).all(), name


def check_damaged_model(random):
    text = texts.mutated(random, texts.model(random, 3))
    with about(text), suppress(ff.InputError):
        start = dict.fromkeys(from_text(text, ("x",)).parameters, 0.7)
        repr(ff.curve(text, DATA["z z"], DATA["y"], start, max_iterations=5))


def check_condition(random):
    text, truth = texts.condition(random, 3, DATA)
    with about(text):
        fits = ff.fit("~ 1", DATA, y=np.eye(len(ROWS)), where=text)
        np.testing.assert_array_equal(fits.coef[:, 0] > 0, truth == 1)


def check_damaged_condition(random):
    text = texts.mutated(random, texts.condition(random, 2, DATA)[0])
    keyword = random.choice(["where", "where", "where", "weights", "offset", "by", "absorb"])
    with about(text), suppress(ff.InputError):
        ff.fit("y ~ 1", DATA, **{keyword: text})


def check_terms(random):
    text, truth = texts.terms(random, 3, [*"abcdefg", "log(a)", "`a + b`"])
    with about(text):
        try:
            found = parse_terms(text, 9).terms
        except ff.InputError as error:
            assert "crossed with itself" in str(error) or "within no terms" in str(error)
        else:
            assert {frozenset(v.name for v in term.variables) for term in found} == truth
            assert len(found) == len(truth)


def check_damaged_formula(random):
    text = texts.mutated(random, random.choice(FORMULAS))
    with about(text), suppress(ff.InputError):
        fit = ff.fit(text, DATA)
        np.testing.assert_allclose(ff.fit(fit.formula, DATA).rss, fit.rss, 1e-6, 1e-12)


@pytest.mark.parametrize("check", [f for name, f in globals().items() if name.startswith("check_")])
def test_random_text(check):
    for seed in SEEDS:
        with quiet():
            check(Random(seed))
