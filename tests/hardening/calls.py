"""A call of each kind, at any size. Each returns arrays, whose bits no mishap may change."""

import io
import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np

import fastfit as ff

DECAY = "a + b*exp(-c*x)"
GRID = {"a": [0, 1, 2], "b": [3, 4, 5], "c": [0.5, 1]}


@cache
def data(m):
    """For m fits of 24 rows, or one of all those rows. The threads share the work from m = 2000."""
    rng = np.random.default_rng(m)
    X = rng.uniform(0, 4, (m, 24, 3))
    Y = 1 + 4 * np.exp(-X[..., 0]) + rng.uniform(-0.1, 0.1, (m, 24))
    tall, y = X.reshape(-1, 3), Y.ravel()
    table = {"u": tall[:, 0], "v": tall[:, 1], "y": y, "g": np.arange(24 * m) % max(1, m // 9)}
    return SimpleNamespace(X=X, x=X[..., 0], Y=Y, tall=tall, y=y, table=table)


def _diagnosed(fit):
    return fit.coef, fit.cov, fit.residuals, fit.influence().cooks_distance, fit.interval().se


def _restored(fit):
    fit.save(file := io.BytesIO())
    return ff.load(io.BytesIO(file.getvalue())).coef, pickle.loads(pickle.dumps(fit)).coef


def _accumulated(d, **options):
    first, second = (ff.Accumulator(**options).update(d.X, d.Y) for _ in range(2))
    return [first.merge(second).fit().coef]


def _refused(d, **options):
    try:
        return ff.linear(d.tall, d.y, weights=-d.y, **options).coef
    except ff.InputError as error:
        return [np.array(str(error))]


def _decay(x, a, b, c):
    return a + b * np.exp(-c * x)


CALLS = {
    "line": lambda d, **o: [ff.line(d.table["u"], d.y, **o).coef],
    "lines": lambda d, **o: _diagnosed(ff.line(d.x, d.Y, **o)),
    "tall": lambda d, **o: _diagnosed(ff.linear(d.tall, d.y, weights=d.y, **o)),
    "groups": lambda d, **o: [ff.poly(d.table["u"], d.y, 2, by=d.table["g"], **o).durbin_watson],
    "refused": _refused,
    "prepare": lambda d, **o: [ff.prepare(d.tall, **o).solve(d.y)],
    "accumulator": _accumulated,
    "rolling": lambda d, **o: [ff.rolling(d.tall, d.y, 12, **o).coef],
    "l1": lambda d, **o: [
        ff.linear(X, y, power=1, **o).coef for X, y in [(d.X, d.Y), (d.tall, d.y)]
    ],
    "robust": lambda d, **o: [ff.linear(d.tall, d.y, robust="huber", **o).se],
    "glm": lambda d, **o: _diagnosed(ff.glm(d.X, d.Y, "gamma", link="log", **o)),
    "curve": lambda d, **o: _diagnosed(ff.curve(DECAY, d.x, d.Y, {"c": 1}, **o)),
    "traced": lambda d, **o: [ff.curve(_decay, d.table["u"], d.y, [1, 4, 1], **o).coef],
    "lattice": lambda d, **o: [ff.lattice(DECAY, d.x, d.Y, GRID, **o).coef],
    "subsets": lambda d, **o: [ff.linear(d.tall, d.y, **o).best_subsets().rss],
    "formula": lambda d, **o: [ff.fit("y ~ log(u)*v", d.table, **o).drop("log(u):v").coef],
    "smooth": lambda d, **o: [ff.fit("y ~ sspline(u) + loess(v)", d.table, by="g", **o).fitted],
    "saved": lambda d, **o: _restored(ff.linear(d.X, d.Y, **o)),
}


def bits(name, m, **options):
    return b"".join(np.asarray(array).tobytes() for array in CALLS[name](data(m), **options))
