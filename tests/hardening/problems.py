"""A random problem for each kind of fit."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple
from unittest import mock

import numpy as np

import fastfit as ff
from fastfit._kernels import schedule
from tests.hardening.layouts import EDGES, Twins, pick, size_near
from tests.support import assert_close

DECAY = "a + b*exp(-x/c)"
GRID = {"a": [5, 10, 15], "b": np.linspace(30, 90, 9), "c": [20, 40]}


def accumulated(X, y, **rows):
    """In two pieces that are merged, the second of them a single row."""
    first, second = (
        ff.Accumulator().update(X[..., at, :], y[..., at], **{k: rows[k][..., at] for k in rows})
        for at in (slice(-1), slice(-1, None))
    )
    return first.merge(second).fit()


def prepared(X, y, **rows):
    design = ff.prepare(X, **rows)
    fit = design.fit(y)
    out = np.empty((*fit.coef.shape, 2))[..., ::-1, 0]
    assert_close(design.solve(y, out), fit.coef, 1e-7)
    return fit


def table_of(X):
    return {f"x{j}": X[..., j] for j in range(X.shape[-1])}


def by_formula(terms, **keywords):
    def call(X, y, **rows):
        return ff.fit(f"~ {terms}", table_of(X), y=y, **keywords, **rows)

    return call


def with_(function, *arguments, **keywords):
    return lambda x, y, **rows: function(x, y, *arguments, **keywords, **rows)


class Kind(NamedTuple):
    choose: Callable  # from a generator to a function of x, y and the keywords of the rows
    columns: tuple[int, int] | None  # the least and the most, unless x is a vector
    cost: int = 1  # of a value, beside that of a linear fit
    tolerance: float = 1e-8
    grouped: bool = True
    one_design: tuple[str, ...] = ()  # the arguments that cannot have a batch


def _rolling(rng):
    window = pick(rng, None, *[size_near(rng, EDGES[3:], most) for most in (99, 99, 9000)])
    return with_(ff.rolling, window, pick(rng, None, *[min(window or 14, 14)] * 3))


def _glm(rng):
    options = {"family": "poisson"}, {"family": "gamma", "link": "log"}
    return with_(ff.glm, **pick(rng, *options, {"family": "binomial", "trials": 127}))


def _curve(rng):
    options = pick(
        rng, {}, {}, {"bounds": {"c": (1, 99)}}, {"family": "poisson", "link": "identity"}
    )
    return lambda x, y, **rows: ff.curve(DECAY, x, y, {"a": 9, "b": 60, "c": 30}, **options, **rows)


def _lattice(rng):
    power = pick(rng, 1, 1.5, 2, 3)
    return lambda x, y, **rows: ff.lattice(DECAY, x, y, GRID, power=power, **rows)


def _smooth(rng):
    splines = "sspline(x0) + x1", "sspline(x0, 3) + sspline(x1, 3)"
    return by_formula(pick(rng, *splines, "loess(x0) + x1", "loess(x0, x1, degree=1)"))


ROWS = "x", "weights", "y_err", "where", "offset"
KINDS = {
    "line": Kind(lambda rng: ff.line, None),
    "poly": Kind(lambda rng: with_(ff.poly, pick(rng, 0, 1, 2, 3, 5)), None, 4),
    "linear": Kind(lambda rng: with_(ff.linear, intercept=rng.random() < 0.7), (0, 130)),
    "prepare": Kind(lambda rng: prepared, (0, 130), grouped=False, one_design=ROWS),
    "accumulator": Kind(lambda rng: accumulated, (0, 50), grouped=False),
    "rolling": Kind(_rolling, (0, 13), 8),
    "l1": Kind(lambda rng: with_(ff.linear, power=1), (0, 17), 4),
    "power": Kind(lambda rng: with_(ff.linear, power=pick(rng, 1.5, 3)), (1, 34), 8, 1e-5),
    "robust": Kind(lambda rng: with_(ff.linear, robust="huber"), (1, 34), 8, 1e-5),
    "glm": Kind(_glm, (0, 34), 4, 1e-5),
    "curve": Kind(_curve, None, 8, 1e-5),
    "lattice": Kind(_lattice, None, 8),
    "formula": Kind(lambda rng: by_formula("x0*x1 + sqrt(x2)"), (3, 3), 2, one_design=ROWS),
    "smooth": Kind(_smooth, (2, 2), 30, 1e-5, one_design=ROWS),
}


def _arguments(rng, kind, batch, n, k, names):
    def lead(name):
        if name in kind.one_design or rng.random() < (0.02 if name == "y" else 0.35):
            return (1,) * len(batch)
        return tuple(pick(rng, 1, *[size] * 7) for size in batch)

    def twins(name, values, *tail, gaps=0.0):
        if name in kind.one_design:
            values = values.reshape(values.shape[len(batch) :])
            return Twins.of(rng, values, (n, *tail), gaps)
        return Twins.of(rng, values, (*batch, n, *tail), gaps)

    tail = () if k is None else (k,)
    x = rng.uniform(0, 100, (*lead("x"), n, *tail))
    gaps = pick(rng, 0, 0, 0, 0.002, 0.05, 0.3)
    found = {"x": twins("x", x, *tail, gaps=pick(rng, 0, gaps) / (k or 1))}
    trend = 15 + 60 * np.exp(-(x if k is None else x[..., :1].sum(axis=-1)) / 30)
    found["y"] = twins("y", trend + rng.uniform(-8, 8, (*lead("y"), n)), gaps=gaps)
    for name in names:
        values = rng.uniform(1, 3, (*lead(name), pick(rng, 1, n, n, n)))
        if name == "where":
            values = values < 2.8
        elif name == "weights":
            values *= rng.random(values.shape) < 0.95
        found[name] = twins(name, values)
    return found


def _path_edges(call, arguments):
    """The numbers of rows at which this call's fits take another way through the kernels."""
    with (
        mock.patch.object(schedule, "routes", wraps=schedule.routes) as spy,
        suppress(ff.InputError),
    ):
        ask(call, arguments, "odd")
    edges = set()
    for (inputs, _, _, *limits), _ in spy.call_args_list[:3]:

        def way(n, inputs=inputs, limits=limits):
            return [route[:2] for route in schedule.routes(inputs, n, None, *limits)]

        spans = [(1, 1 << 23)]
        for low, high in spans:
            if way(low) != way(high) and high == low + 1:
                edges.add(low)
            elif way(low) != way(high):
                spans += [(low, (low + high) // 2), ((low + high) // 2, high)]
    return sorted(edges)


def draw(rng, kind, values):
    """A call and its arguments, of which x and y have about this many values at most."""
    call, values = kind.choose(rng), values // kind.cost
    k = kind.columns and max(kind.columns[0], size_near(rng, EDGES, pick(rng, 9, kind.columns[1])))
    k = k and min(k, kind.columns[1])
    count = size_near(rng, EDGES, pick(rng, 4, 20, max(2, values // (16 * (k or 1)))))
    batch = pick(rng, (), (), (count,), (count,), (pick(rng, 1, 2, 3), count // 2))
    names = [pick(rng, "weights", "weights", "y_err"), "where", "offset"]
    names = [name for name in names if rng.random() < 0.3]
    most = values // max(1, math.prod(batch) * ((k or 1) + 1))
    edges = EDGES
    if rng.random() < 0.4:
        probe = _arguments(rng, kind, tuple(min(size, 33) for size in batch), 20, k, names)
        edges = [edge for edge in _path_edges(call, probe) if edge < most] or EDGES
    n = size_near(rng, edges, most)
    arguments = _arguments(rng, kind, batch, n, k, names)
    if kind.grouped and rng.random() < 0.25:
        labels = np.floor(pick(rng, 1, 3, 9, 40) * rng.random(n) ** 2)
        arguments["by"] = Twins.of(
            rng, pick(rng, labels, np.sort(labels)), (n,), pick(rng, 0, 0.02)
        )
    return call, arguments


def ask(call, arguments, form):
    rows = {name: getattr(twins, form) for name, twins in arguments.items()}
    return call(rows.pop("x"), rows.pop("y"), **rows)
