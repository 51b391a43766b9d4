"""Every kind of fit as one function of a table and keywords, for tests that try them all."""

import numpy as np

import fastfit as ff

N = 72
CURVE = "a + b*x + exp(c*z)"
GRID = {"a": np.linspace(1, 9, 33), "b": np.linspace(-1, 5, 25), "c": np.linspace(0, 3, 13)}


def table(batch=(), seed=5):
    """y is a count, so that any family can take it."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(0, 2, (2, N))
    y = 1.0 + rng.poisson(4 + 2 * x + np.exp(1.4 * z), (*batch, N))
    return {"x": x, "z": z, "f": np.array(list("uuvvww"))[np.arange(N) % 6], "y": y}


def columns(data):
    return {name: data[name] for name in "xz"}


def of_arrays(call, *arguments, **usual):
    return lambda data, **given: call(columns(data), data["y"], *arguments, **usual | given)


def of_curve(call, model, *arguments, **usual):
    return of_arrays(lambda *rest, **given: call(model, *rest, **given), *arguments, **usual)


def of_formula(terms, **usual):
    return lambda data, **given: ff.fit(f"~ {terms}", data, y=data["y"], **usual | given)


def untraceable(x, a, b, c):
    return a + b * x["x"] + np.exp(float(c) * x["z"])


def accumulated(data, **given):
    own = {name: given.pop(name) for name in ("intercept", "missing", "threads") if name in given}
    total = ff.Accumulator(**own)
    total.update(columns(data), data["y"], **given)
    return total.fit()


def prepared(data, axis=-1, **given):
    return ff.prepare(columns(data), **given).fit(data["y"], axis=axis)


CALCULATED = {"calculate": {"u": "exp(c*z)"}, "start": {"c": 1}}
CALLS = {
    "line": lambda data, **given: ff.line(data["x"], data["y"], **given),
    "poly": lambda data, **given: ff.poly(data["x"], data["y"], 2, **given),
    "linear": of_arrays(ff.linear),
    "glm": of_arrays(ff.glm, "poisson"),
    "glm gamma": of_arrays(ff.glm, "gamma", link="log"),
    "curve": of_curve(ff.curve, CURVE, {"c": 1}),
    "curve slow": of_curve(ff.curve, untraceable, [4, 2, 1]),
    "curve glm": of_curve(ff.curve, CURVE, {"c": 1}, family="poisson", link="identity"),
    "lattice": of_curve(ff.lattice, CURVE, GRID),
    "fit": of_formula("x + f + pol(z, 2)"),
    "fit glm": of_formula("x + f", family="poisson"),
    "fit robust": of_formula("x + f", robust="huber"),
    "fit spline": of_formula("sspline(x, df=2) + sspline(z, df=3)"),
    "fit loess": of_formula("loess(x, span=1) + loess(z, span=0.8)"),
    "fit spline glm": of_formula("x + sspline(z, df=3)", family="poisson"),
    "fit calculated": of_formula("x + u", **CALCULATED),
    "fit calculated glm": of_formula("x + u", family="poisson", link="identity", **CALCULATED),
    "fit absorbed": of_formula("x + z", absorb="f"),
    "rolling": of_arrays(ff.rolling, None),
    "Accumulator": accumulated,
    "prepare": prepared,
}
