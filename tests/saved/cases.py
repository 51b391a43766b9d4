"""A fit of each kind and layout, with new rows to ask it about."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import fastfit as ff

rng = np.random.default_rng(9)
N = 24
x = np.repeat(np.linspace(0.5, 6, N // 2), 2)
X = rng.normal(size=(N, 3))
w = rng.uniform(0.5, 2, N)
y = 1 + X @ [1, -2, 0.5] + 0.3 * rng.normal(size=N)
y[5] += 4
Y = y + rng.normal(size=(3, N))
Y[1, 3] = np.nan
decay = 1 + 4 * np.exp(-0.7 * x) + 0.05 * rng.normal(size=(3, N))
counts = rng.poisson(np.exp(1.5 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, (3, N)))
by = np.array(list("bca") * (N // 3))
days = pd.date_range("2024-03-20", periods=N, tz="Europe/Paris", name="day")
TABLE = pd.DataFrame(
    {
        "y": y,
        "y2": Y[1],
        "count": counts[0],
        "x": x,
        "far": x + 1000,
        "dose rate": X[:, 0],
        "z": X[:, 1],
        "w": w,
        "f": by,
        "g": pd.Categorical(["lo", "hi"] * (N // 2), ["lo", "unused", "hi"]),
        "k": pd.array([1, 1, 2, 3, None, 3] * (N // 6), "Int64"),
        "flag": X[:, 2] > 0,
        "day": days,
        "secret": [f"person {i}" for i in range(N)],
    },
    index=[f"r{i}" for i in range(N)],
)
NEW_X, NEW_MATRIX, NEW_TABLE = {"new": [0.7, 9.0]}, {"new": X[:2] + 1}, {"new": TABLE.iloc[[0, 2]]}
DECAY = "a + b*exp(-c*x)"
GRID = {"a": [0, 1, 2], "b": [3, 4, 5], "c": np.linspace(0.1, 1, 5)}
SEARCH = {"calculate": {"u": lambda x, r: r**x}, "start": {"r": 0.6}, "bounds": {"r": (0.3, 0.9)}}


def traced(x, a, b, c):
    return np.where(x > 0, a + b * np.exp(-c * x), 0)


def _accumulated():
    stream = ff.Accumulator()
    stream.update(X, Y, weights=w)
    return stream.fit()


def _formula(text, **keywords):
    return lambda: (ff.fit(text, TABLE, **keywords), NEW_TABLE)


MAKERS = {
    "line": lambda: (ff.line(x, y), NEW_X),
    "poly": lambda: (ff.poly(x + 1e6, y, 3, weights=w), {"new": [1e6 + 1.5]}),
    "mean": lambda: (ff.poly(x, y, 0), NEW_X),
    "y_err": lambda: (ff.linear(X, y, y_err=w, offset=2, where=slice(1, None)), NEW_MATRIX),
    "no intercept": lambda: (
        ff.linear(X, Y, intercept=False, offset=x),
        NEW_MATRIX | {"offset": 1},
    ),
    "aliased": lambda: (ff.linear(np.c_[X[:, :2], 2 * X[:, 0]], y), NEW_MATRIX),
    "frame": lambda: (ff.linear(TABLE[["x", "day", "k"]], TABLE.y), NEW_TABLE),
    "named": lambda: (ff.line(TABLE.day, TABLE[["y", "y2"]], axis=0, by=TABLE.f), NEW_X),
    "masked": lambda: (ff.line(x.astype(">f4"), np.ma.masked_less(counts[0], 2)), NEW_X),
    "failures": lambda: (ff.line(x, [y, y * np.nan, y * np.inf]), NEW_X),
    "empty": lambda: (ff.line(x, Y[:0]), NEW_X),
    "stack": lambda: (ff.line(x, rng.integers(0, 999, (N, 2, 40), "u2"), axis=0), NEW_X),
    "broadcast": lambda: (ff.line(np.stack([x, -x])[:, None], Y, offset=[[1], [2], [3]]), NEW_X),
    "groups": lambda: (ff.line(x, y, by=np.where(x > 5.6, None, by)), NEW_X | {"by": ["c", "a"]}),
    "batch of groups": lambda: (ff.line(x, Y, by=TABLE[["f", "g"]].to_dict("list")), NEW_X),
    "accumulated": lambda: (_accumulated(), NEW_MATRIX),
    "prepared": lambda: (ff.prepare(X, weights=w).fit(Y), NEW_MATRIX),
    "rolling": lambda: (ff.rolling(TABLE[["x", "z"]], TABLE.y, 8, 5, weights=w), NEW_TABLE),
    "expanding": lambda: (
        ff.rolling(X, Y.T, None, axis=0, offset=[[1, 2, 3]], by=np.where(x > 5.6, None, by)),
        NEW_MATRIX,
    ),
    "l1": lambda: (ff.linear(X, y, power=1), NEW_MATRIX),
    "lp": lambda: (ff.linear(X, Y, power=1.5, weights=w), NEW_MATRIX),
    "robust": lambda: (ff.linear(X, y, robust="hampel", tuning=(1, 3, 7)), NEW_MATRIX),
    "robust groups": lambda: (ff.poly(x, y, 2, robust="huber", by=by), NEW_X),
    "poisson": lambda: (ff.glm(X, counts[0], trace=True), NEW_MATRIX),
    "binomial": lambda: (ff.glm(X, counts, "binomial", trials=50, link="probit"), NEW_MATRIX),
    "quasi": lambda: (ff.glm(X, counts[1], dispersion="deviance", link=0.5), NEW_MATRIX),
    "theta": lambda: (ff.glm(X, counts, "negative_binomial", trace=True), NEW_MATRIX),
    "thetas": lambda: (ff.glm(x, counts[0], "negative_binomial", theta=[1, np.inf]), NEW_X),
    "geometric": lambda: (ff.glm(x, counts[0], "geometric", link="logratio", by=by), NEW_X),
    "separated": lambda: (ff.glm(x, x > 3, "binomial"), NEW_X),
    "curve": lambda: (ff.curve(DECAY, x, decay[0], {"c": 1}, trace=True), NEW_X),
    "traced": lambda: (ff.curve(traced, x, decay, [1, 1, 1], weights=w), NEW_X),
    "ready": lambda: (ff.curve(ff.curves.gaussian, x, 9 - decay[0] - x, by=by), NEW_X),
    "held": lambda: (
        ff.curve(DECAY, x, decay, {"c": 0.4}, fixed={"a": [1, 1.1, 0.9]}, bounds={"c": (0, 0.5)}),
        NEW_X,
    ),
    "variables": lambda: (ff.curve("a*x + b*exp(c*z)", TABLE, TABLE.y, {"c": -1}), NEW_TABLE),
    "curve l1": lambda: (ff.curve(DECAY, x, decay[0], {"c": 1}, power=1), NEW_X),
    "curve robust": lambda: (ff.curve(DECAY, x, decay, {"c": 1}, robust="bisquare"), NEW_X),
    "family": lambda: (ff.curve("a*x/(b + x)", x, counts, {"b": 1}, family="poisson"), NEW_X),
    "grid": lambda: (
        ff.curve(DECAY, x, decay, bounds={"c": (0.1, [1, 2, 3])}, grid_lines=4),
        NEW_X,
    ),
    "lattice": lambda: (ff.lattice(DECAY, x, decay[0], GRID, surface=True, refine=1), None),
    "lattices": lambda: (
        ff.lattice(
            traced, x, decay, {"b": [3, 4], "c": [0.5, 0.7]}, fixed={"a": [0, 1, 2]}, power=1
        ),
        None,
    ),
    "formula": _formula("y ~ log(x) + f*g + `dose rate`", reference={"f": "b"}, weights="w"),
    "null": _formula("y ~ 1"),
    "cells": _formula("y ~ 0 + f:g:flag", where="x > 1"),
    "codings": _formula("y ~ C(k, contrasts='sum') + reg(x, 2) + comparison(f, [[1, 0, -1]])"),
    "pol": _formula("y ~ pol(far, 3)"),
    "shifted": _formula("y ~ pol(far, 2)*g + day + I(f == 'a')", offset="log(w)"),
    "dates as levels": lambda: (
        ff.fit("y ~ C(day)", table := TABLE.assign(day=days[np.arange(N) % 3])),
        {"new": table[:2]},
    ),
    "responses": _formula("y + y2 ~ x", by="f"),
    "absorb": _formula("y ~ x + z", absorb="f", weights="w"),
    "absorb batch": _formula("y ~ pol(far, 2)", absorb="f", by="g"),
    "history": lambda: (
        ff.fit("y ~ x + z", TABLE, largest="k").add("f + flag").drop("z").try_terms("w"),
        NEW_TABLE,
    ),
    "factorial": _formula("y ~ x*z*g", factorial=2),
    "formula glm": _formula("count ~ pol(far, 2) + f", family="poisson", trace=True),
    "formula theta": _formula("count ~ z", family="negative_binomial", theta=[2, 3], by="g"),
    "calculated": _formula("y ~ u + C(v)", calculate={"u": lambda x: x**2, "v": "z > 0", "t": "w"}),
    "search": _formula("count ~ u:g + f", **SEARCH, family="negative_binomial", trace=True),
    "searches": _formula("y2 ~ pol(u, 2)", **SEARCH, by="g", grid_lines=3, offset="log(w + r)"),
    "search robust": _formula("y ~ 0 + u + z", **SEARCH, robust="huber", max_iterations=9),
    "spline": _formula("y ~ sspline(x, df=2.5) + f", weights="w", trace=True, tolerance=1e-6),
    "loess": _formula("y + y2 ~ loess(z, `dose rate`, span=0.9, degree=1)", by="g"),
    "additive glm": _formula("count ~ sspline(day) + loess(z, df=3)", family="poisson"),
    "formula robust": _formula("y ~ z + f", robust="huber"),
}


@cache
def case(name):
    with warnings.catch_warnings(action="ignore", category=ff.FitWarning):
        return MAKERS[name]()
