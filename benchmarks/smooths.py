"""Additive models. `python -m benchmarks.smooths` measures the error of interpolated loess."""

from functools import partial

import numpy as np

import fastfit as ff

from .workloads import Case, Workload

SPLINES = "y ~ sspline(a, df=6) + sspline(b, df=6) + sspline(c, df=6)"
SPAN = 0.3


def sample(n):
    rng = np.random.default_rng(1)
    a, b, c, d = rng.uniform(size=(4, n))
    mean = np.sin(6 * a) + 4 * (b - 0.5) ** 2 + np.exp(c)
    y, count = mean + rng.normal(0, 0.3, n), rng.poisson(np.exp(mean / 2))
    return {"a": a, "b": b, "c": c, "d": d, "y": y, "count": count}


def splines(n=100_000):
    data = sample(n)
    X = np.column_stack([data[name] for name in "abc"])

    def make_peer():
        from pygam import LinearGAM

        return lambda: [np.array([LinearGAM().fit(X, data["y"]).statistics_["scale"]])]

    # The peer has other bases and penalties, so the two agree only on the noise that is left.
    def read(fit):
        return np.array([fit.sigma]), fit.coef, fit.se

    return Case((X, data["y"]), partial(ff.fit, SPLINES, data), make_peer, read, rtol=0.01)


def loess(n=100_000):
    data = sample(n)

    def make_peer():
        from statsmodels.nonparametric.smoothers_lowess import lowess

        # At this spacing of its vertices, its error against direct fits is the same as ours.
        return lambda: [lowess(data["y"], data["a"], SPAN, 0, 0.004, return_sorted=False)]

    fit = partial(ff.fit, f"y ~ loess(a, span={SPAN})", data)
    return Case((data["a"], data["y"]), fit, make_peer, lambda fit: [fit.fitted], rtol=1e-3)


WORKLOADS = {
    "splines": Workload("3 splines, 100,000 rows", "pyGAM", 5, 15, splines),
    "loess": Workload("loess, 100,000 rows", "statsmodels lowess", 1, 2, loess),
}


class Smooths:
    """Ten times the rows should cost at most twelve times the time and memory."""

    formulas = (
        ("splines", SPLINES, "normal"),
        ("poisson", SPLINES.replace("y", "count"), "poisson"),
        ("gcv", "y ~ sspline(a, df='gcv')", "normal"),
        ("loess", f"y ~ loess(a, span={SPAN})", "normal"),
    )
    params = ([10_000, 100_000, 1_000_000], [name for name, *_ in formulas])
    param_names = ("rows", "model")
    timeout = 300

    def setup(self, rows, model):
        formula, family = next(rest for name, *rest in self.formulas if name == model)
        self.fit = partial(ff.fit, formula, sample(rows), family=family)

    def time_fit(self, rows, model):
        self.fit()

    def peakmem_fit(self, rows, model):
        self.fit()


class SmoothResponses:
    def setup(self):
        self.data, self.y = sample(100), np.random.default_rng(2).normal(size=(50_000, 100))

    def time_fit(self):
        ff.fit("~ sspline(a, df=6)", self.data, y=self.y)


def direct_loess(x, y, point, span, degree):
    """One local fit, and the share in it of a row at the point. x is normalised already."""
    u = x - point
    far = np.linalg.norm(u, axis=1)
    radius = np.sort(far)[int(span * len(y)) - 1]
    root = np.clip(1 - (far / radius) ** 3, 0, None) ** 1.5
    squares = [u[:, j] * u[:, k] for j in range(u.shape[1]) for k in range(j + 1)]
    X = np.column_stack([np.ones(len(y)), u, *squares[: len(squares) * (degree - 1)]])
    shares = np.linalg.pinv(X * root[:, None])[0] * root
    return shares @ y, shares[far.argmin()]


def interpolation_error(n, names, degree, points=200):
    """The worst errors of a fitted value, over the deviation of y, and of a leverage."""
    data = sample(n)
    fit = ff.fit(f"y ~ loess({', '.join(names)}, span={SPAN}, degree={degree})", data)
    x = np.column_stack([data[name] for name in names])
    x /= np.sort(x, axis=0)[n // 10 : -(n // 10)].std(axis=0, ddof=1)
    found = [direct_loess(x, data["y"], point, SPAN, degree) for point in x[:points]]
    values, leverages = np.transpose(found)
    return (
        abs(fit.fitted[:points] - values).max() / data["y"].std(),
        abs(fit.influence().leverage[:points] / leverages - 1).max(),
    )


if __name__ == "__main__":
    for count in range(1, 5):
        for degree in (1, 2):
            value, leverage = interpolation_error(10_000, "abcd"[:count], degree)
            print(f"{count} variates, degree {degree}: {value:.1e}, leverages {leverage:.1%}")
