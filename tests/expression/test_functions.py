"""Each function's values against NumPy and SciPy, and its derivatives against mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from fastfit._expression.functions import FUNCTIONS
from fastfit._expression.parse import from_text

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -2.0, 3.0, -2.5, 1e300, -1e300, np.inf, -np.inf, np.nan]
EXACT = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "remainder": lambda a, b: a - b * mp.floor(a / b),
    "fmod": lambda a, b: a - b * int(a / b),
    "abs": abs,
    "minimum": min,
    "maximum": max,
    "fmin": min,
    "fmax": max,
    "clip": lambda a, low, high: min(max(a, low), high),
    "where": lambda condition, a, b: a if condition else b,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2**a,
    "exp10": lambda a: 10**a,
    "log2": lambda a: mp.log(a, 2),
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "expit": mp.sigmoid,
    "logit": lambda a: mp.log(a / (1 - a)),
    "xlogy": lambda a, b: a * mp.log(b),
    "sinc": mp.sincpi,
    "deg2rad": mp.radians,
    "rad2deg": mp.degrees,
    "ndtr": mp.ncdf,
    "gammaln": lambda a: mp.log(abs(mp.gamma(a))),
    "cbrt": lambda a: mp.sign(a) * mp.cbrt(abs(a)),
}


def reference(name, columns):
    with np.errstate(all="ignore"):
        values = (getattr(np, name, None) or getattr(special, name))(*columns).astype(float)
        if name == "gamma":  # older SciPy has inf at every pole, whatever its sides
            (x,) = columns
            values = np.where(x == 0, 1 / x, np.where((x < 0) & (x == np.floor(x)), np.nan, values))
        return values


def call(name, names):
    return f"{name}({', '.join(names[: FUNCTIONS[name].arity])})"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values(name):
    arity = FUNCTIONS[name].arity
    rng = np.random.default_rng(0)
    ordinary = rng.normal(size=(arity, 500)) * 10.0 ** rng.integers(-3, 2, (arity, 500))
    x = np.hstack([np.transpose(list(itertools.product(SPECIAL, repeat=arity))), ordinary])
    model = from_text(call(name, "uvw"), tuple("uvw"[:arity]))
    near_a_root = 2e-15 * (name in ("digamma", "gammaln", "logaddexp", "sinc"))
    rtol = 3e-13 if name in ("ndtr", "erfc") else 1e-14
    assert_allclose(model.evaluate(x, [])[0], reference(name, x), rtol, near_a_root + 1e-305)


@pytest.mark.parametrize("name", [name for name, row in FUNCTIONS.items() if row.arity > 1])
def test_any_operand_may_be_uniform(name):
    arity = FUNCTIONS[name].arity
    x = np.linspace(0.25, 3, 23)
    for names in itertools.product("xa", repeat=arity):
        model = from_text(call(name, names), ("x",))
        expected = reference(name, [x if n == "x" else np.full(23, 1.5) for n in names])
        assert_allclose(model.evaluate([x], [1.5] * ("a" in names))[0], expected, 1e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives(name):
    arity = FUNCTIONS[name].arity
    model = from_text(call(name, "abc"), ())
    exact = EXACT.get(name) or getattr(mp, name.replace("arc", "a"), None)
    stepped = exact is None or name in ("isnan", "isfinite")
    checked = 0
    for first in (-20.3, -2.6, -0.7, -1e-5, 1e-9, 0.12, 0.45, 0.9, 1.3, 7.7, 21.1):
        for point in ([first, 1.7, 2.9][:arity], [first, -0.6, 0.3][:arity]):
            *slopes, value = model.evaluate(np.empty((0, 1)), point, range(arity))[:, 0]
            if not np.isfinite(value) or (name == "power" and first < 0):
                continue
            with mp.workdps(300 if name.startswith(("erf", "ndtr")) else 50):
                orders = np.eye(arity, dtype=int).tolist()
                expected = [0 if stepped else float(mp.diff(exact, point, n)) for n in orders]
            assert_allclose(slopes, expected, 2e-13, err_msg=str(point))
            checked += 1
    assert checked >= 6


@pytest.mark.parametrize("exponent", [*np.arange(-9, 9.5, 0.5), 1 / 3, 100, np.inf])
def test_constant_powers(exponent):
    x = np.array([*SPECIAL, 0.3, 1.7, -1.7, 123.456])
    with np.errstate(all="ignore"):
        expected = np.power(x, np.full(len(x), exponent))
    assert_allclose(from_text(f"x**{exponent}", ("x",)).evaluate([x], [])[0], expected, 2e-15)


@pytest.mark.parametrize("name", ["floor", "ceil", "negative", "abs", "sqrt"])
def test_signs_of_zero(name):
    x = np.array([0.0, -0.0, 0.25, 2.0**52 - 0.5, 2.0**52 + 1] + [-0.25] * (name != "sqrt"))
    result = from_text(f"{name}(x)", ("x",)).evaluate([x], [])[0]
    assert_array_equal(result.view(np.int64), reference(name, [x]).view(np.int64))
