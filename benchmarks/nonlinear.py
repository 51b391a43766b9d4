"""Generalized nonlinear models. `python -m benchmarks.nonlinear` compares with least squares."""

import timeit
from functools import partial

import numpy as np

import fastfit as ff

from .workloads import Case, Workload, peak

COUNTS = {"family": "poisson", "link": "identity"}
X, START = np.linspace(-5, 5, 64), [1, 50, 0, 1]
# The background of each case, and its further keywords.
BACKGROUNDS = {
    "10": (10, {}),
    "0.5": (0.5, {}),
    "0.05": (0.05, {}),
    "0": (0, {}),
    "0, bounded": (0, {"bounds": {"level": (0, None)}}),
}


def photons(level, m=20_000):
    rng = np.random.default_rng(1)
    shape = (rng.uniform(*limits, (m, 1)) for limits in [(30, 100), (-1, 1), (0.7, 1.3)])
    return rng.poisson(peak(X, level, *shape)).astype(float)


def least_squares(Y, **options):
    fit = ff.curve(peak, X, Y, START, **options)
    return fit.coef, fit.se


def deviance_loop(Y):
    """SciPy's least squares on the deviance residuals, with errors from the information."""
    from scipy import optimize, special

    def residuals(theta, y):
        mu = peak(X, *theta)
        return np.sign(y - mu) * np.sqrt(2 * np.abs(special.kl_div(y, mu)))

    coef, se = np.empty((2, len(Y), 4))
    for i, y in enumerate(Y):
        coef[i] = optimize.least_squares(residuals, START, args=(y,), ftol=1e-12).x
        steps = 1e-20j * np.eye(4)
        jacobian = np.array([peak(X, *(coef[i] + step)).imag / 1e-20 for step in steps])
        se[i] = np.sqrt(np.diag(np.linalg.inv(jacobian / peak(X, *coef[i]) @ jacobian.T)))
    return coef, se


def poisson_peaks(m=20_000, looped=100):
    Y = photons(10, m)
    fit = partial(ff.curve, peak, X, Y, START, **COUNTS)
    return Case(
        (X, Y), fit, lambda: partial(deviance_loop, Y[:looped]), rtol=1e-3, share=looped / m
    )


def photon_cost():
    """The peer is fastfit's own least squares, whose answers differ and are not compared."""
    case = poisson_peaks()
    return case._replace(make_peer=lambda: lambda: least_squares(case.inputs[1])[:0], share=1)


WORKLOADS = {
    "photons": Workload("20,000 Poisson peaks", "least_squares loop", 80, 250, poisson_peaks),
    "likelihood": Workload(
        "20,000 Poisson peaks", "their least squares", 1 / 3, 1 / 2, photon_cost
    ),
}


class PoissonPeaks:
    """A batch of peaks by likelihood, and by least squares. The target is a ratio of 3 at most."""

    params = (list(BACKGROUNDS),)
    param_names = ("background",)

    def setup(self, background):
        level, self.options = BACKGROUNDS[background]
        self.Y = photons(level)

    def time_likelihood(self, background):
        least_squares(self.Y, **self.options, **COUNTS)

    def time_least_squares(self, background):
        least_squares(self.Y, **self.options)

    def track_ratio(self, background):
        calls = [partial(f, background) for f in (self.time_likelihood, self.time_least_squares)]
        self.seconds = np.min([[timeit.timeit(c, number=1) for c in calls] for _ in range(5)], 0)
        return self.seconds[0] / self.seconds[1]


class CalculatedFormula:
    """One decay rate for five groups. Ten times the rows should cost ten times as much."""

    params = ([100_000, 1_000_000], ["normal", "poisson"])
    param_names = ("rows", "family")

    def setup(self, rows, family):
        import pandas as pd

        rng = np.random.default_rng(2)
        x, group = rng.uniform(0, 4, rows), rng.integers(0, 5, rows)
        y = rng.poisson(np.exp(1 + (2 + group / 4) * np.exp(-0.7 * x)))
        self.data = pd.DataFrame({"y": y, "x": x, "group": pd.Categorical(group)})

    def time_fit(self, rows, family):
        ff.fit(
            "y ~ z*group", self.data, calculate={"z": "exp(-k*x)"}, start={"k": 1}, family=family
        )

    def peakmem_fit(self, rows, family):
        self.time_fit(rows, family)


if __name__ == "__main__":
    for name in BACKGROUNDS:
        case = PoissonPeaks()
        case.setup(name)
        ratio = case.track_ratio(name)
        poisson, squares = 1e6 * case.seconds / len(case.Y)
        print(
            f"background {name}: {poisson:.1f} us a fit, against {squares:.1f}: {ratio:.1f} times"
        )
