"""Rolling windows and the accumulator. `python -m benchmarks.streams` prints their times."""

import operator
import timeit
from functools import partial

import numpy as np

import fastfit as ff

from .workloads import Case, Workload, sample


def polars_ds(X, y, window):
    """It gives the coefficients and a fitted value, but no errors. Its frame is made untimed."""
    import polars as pl
    import polars_ds as pds

    names = [f"x{j}" for j in range(X.shape[1])]
    frame = pl.DataFrame(X, names).with_columns(one=1.0, y=y)
    fits = pds.rolling_lin_reg("one", *names, target="y", window_size=window)

    def call():
        coef = frame.select(fits).to_series().struct.field("coeffs")[window - 1 :]
        return coef.list.to_array(1 + len(names)).to_numpy(), None

    return call


def windows(n=1_000_000, k=5, window=250):
    X, y = sample((n, k), (n,))

    def read(fits):
        return fits.coef[window - 1 :], fits.se[window - 1 :]

    fit, peer = partial(ff.rolling, X, y, window), partial(polars_ds, X, y, window)
    return Case((X, y), fit, peer, read, rtol=1e-6)


def accumulate(X, y, rows=10_000):
    stream = ff.Accumulator()
    for first in range(0, len(y), rows):
        stream.update(X[first : first + rows], y[first : first + rows])
    return stream.fit()


def blocks(n=1_000_000, k=5):
    X, y = sample((n, k), (n,))
    coefficients = operator.attrgetter("coef", "se")
    return Case((X, y), partial(accumulate, X, y), lambda: lambda: coefficients(ff.linear(X, y)))


WORKLOADS = {
    "rolling": Workload("1,000,000 x 5, window of 250", "polars-ds", 2, 5, windows),
    "accumulator": Workload("1,000,000 x 5 in 100 blocks", "linear on all", 0.5, 1, blocks),
}


class Rolling:
    """The time should not depend on the window, even for data that need a second pass."""

    params = ([20, 250, 5000, None], ["noisy", "nearly exact", "collinear", "one column"])
    param_names = ("window", "data")

    def setup(self, window, data):
        self.X, self.y = sample((1_000_000, 1 if data == "one column" else 5), (1_000_000,))
        if data == "nearly exact":
            self.y = self.X.sum(axis=1) + 1e-8 * self.y
        if data == "collinear":
            self.X[:, 1] = self.X[:, 0] + 1e-6 * self.X[:, 1]

    def time_rolling(self, window, data):
        ff.rolling(self.X, self.y, window)


class Blocks:
    """The target is a ratio of 2 at most."""

    params = ([1, 5, 20],)
    param_names = ("columns",)

    def setup(self, k):
        self.X, self.y = sample((1_000_000, k), (1_000_000,))

    def time_accumulator(self, k):
        accumulate(self.X, self.y)

    def track_ratio_to_linear(self, k):
        calls = [partial(call, self.X, self.y) for call in (accumulate, ff.linear)]
        self.seconds = np.min([[timeit.timeit(c, number=1) for c in calls] for _ in range(9)], 0)
        return self.seconds[0] / self.seconds[1]


class Arrivals:
    def setup(self):
        self.frame = np.random.default_rng(0).normal(size=(512, 512))
        self.pixels = ff.Accumulator().update(0.0, self.frame)
        self.row = np.ones(5)
        self.one = ff.Accumulator().update(self.row, 1.0)

    def time_frame(self):
        self.pixels.update(1.0, self.frame)

    def time_row(self):
        self.one.update(self.row, 1.0)


def _milliseconds(call, repeat):
    return f"{1e3 * min(timeit.repeat(call, number=1, repeat=repeat)):.3g} ms"


if __name__ == "__main__":
    rolling, stream, arrivals = Rolling(), Blocks(), Arrivals()
    lengths, kinds = Rolling.params
    for kind in kinds:
        rolling.setup(None, kind)
        times = {w: _milliseconds(partial(rolling.time_rolling, w, kind), 3) for w in lengths}
        print(f"rolling, {kind}: {times}")
    for k in Blocks.params[0]:
        stream.setup(k)
        ratio = stream.track_ratio_to_linear(k)
        print(f"blocks of {k} columns: {1e3 * stream.seconds[0]:.3g} ms, {ratio:.2f} times linear")
    arrivals.setup()
    for call in (arrivals.time_frame, arrivals.time_row):
        print(call.__name__, _milliseconds(call, 100))
