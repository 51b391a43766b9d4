"""Look for cliffs between the ways of fitting: python -m benchmarks.sweep [layout ...]

Each table has a line for each number of rows and a column for each number of x columns. A plain
layout shows nanoseconds for each value read, and `layout:variation` its cost over the plain one.
"""

import argparse
import timeit
import warnings
from functools import cache, partial

import numpy as np

import fastfit as ff

ROWS = (3, 8, 20, 64, 150, 400, 1000, 3000, 10_000, 100_000)
COLUMNS = (1, 2, 3, 5, 10, 20, 33, 50)
LAYOUTS = {
    "stack": "a design for each fit",
    "shared": "one design for all",
    "image": "one design, and the rows on y's first axis",
    "groups": "sorted groups",
    "single": "one fit",
}


@cache
def _draws(size):
    return np.random.default_rng(1).standard_normal(size)


def noise(*shape, skip=0):
    count = int(np.prod(shape))
    return _draws(2 << count.bit_length())[skip : skip + count].reshape(shape)


def with_gaps(X, y):
    return X, np.where(noise(*y.shape, skip=1) > 1.645, np.nan, y), None


def spaced(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


VARIATIONS = {
    "weights": lambda X, y: (X, y, 1 + abs(noise(*y.shape, skip=1))),
    "missing": with_gaps,
    "float32": lambda X, y: (X.astype(np.float32), y.astype(np.float32), None),
    "strided": lambda X, y: (spaced(X), spaced(y), None),
    "fortran": lambda X, y: (np.asfortranarray(X), np.asfortranarray(y), None),
}


def case(layout, n, k, values, variation=None):
    """The call, and how many values it reads: about `values`, unless it is a single fit."""
    own = layout in ("stack", "groups")
    m = max(16, values // (n * (k + 1 if own else 1)))
    y_shape = {"single": (n,), "groups": (m * n,), "image": (n, m)}.get(layout, (m, n))
    X = noise(*(y_shape if own else (n,)), k)
    y, weights = abs(noise(*y_shape, skip=2)), None
    if variation:
        X, y, weights = VARIATIONS[variation](X, y)
    by = np.repeat(np.arange(m), n) if layout == "groups" else None
    axis = 0 if layout == "image" else -1
    return partial(ff.linear, X, y, weights=weights, by=by, axis=axis), X.size + y.size


def nanoseconds(call, size):
    """For each value."""
    first = timeit.timeit(call, number=1)
    return 1e9 * min(first, *timeit.repeat(call, number=1, repeat=2 + int(0.003 / first))) / size


def table(name, rows, columns, values):
    layout, _, variation = name.partition(":")
    print(f"\n{name}: {LAYOUTS[layout]}\n{'':>9}", *(f"{k:>6}" for k in columns))
    for n in rows:
        cells = []
        for k in (k for k in columns if k + 1 < n):
            cost = nanoseconds(*case(layout, n, k, values))
            if variation:
                cost = nanoseconds(*case(layout, n, k, values, variation)) / cost
            cells.append(f"{cost:6.2f}")
        print(f"{n:>9,}", *cells, flush=True)


def growth(values):
    print("\ngrowth: what ten times the fits of 32 x 3, or the rows of one fit, costs")
    sizes = [size for size in (10**power for power in range(8)) if size <= values // 32]
    fits = [(noise(m, 32, 3), abs(noise(m, 32))) for m in sizes]
    rows = [(noise(32 * m, 3), abs(noise(32 * m))) for m in sizes]
    print(f"{'':>9}", *(f"{size:>9,}" for size in sizes[1:]))
    for name, problems in ("fits", fits), ("rows / 32", rows):
        times = [nanoseconds(partial(ff.linear, *problem), 1) for problem in problems]
        print(f"{name:>9}", *(f"{step:9.1f}" for step in np.divide(times[1:], times[:-1])))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    every = [f"{name}{v}" for name in LAYOUTS for v in ("", *(f":{v}" for v in VARIATIONS))]
    every.append("growth")
    parser.add_argument("names", nargs="*", metavar="layout", help=", ".join(every))
    parser.add_argument("--rows", type=int, nargs="+", default=ROWS)
    parser.add_argument("--columns", type=int, nargs="+", default=COLUMNS)
    parser.add_argument("--values", type=int, default=4_000_000, help="in each batch")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(every):
        parser.error(f"no layout named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", ff.FitWarning)  # gaps leave some short fits too few rows
    for name in arguments.names or every:
        if name == "growth":
            growth(arguments.values)
        else:
            table(name, arguments.rows, arguments.columns, arguments.values)


if __name__ == "__main__":
    main()
