"""Calls from many threads at once."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import fastfit as ff
from tests.hardening.calls import CALLS, bits, data
from tests.support import assert_same_fit, quiet

pytestmark = pytest.mark.usefixtures("restless")


def together(*functions):
    barrier = threading.Barrier(len(functions))

    def call(function):
        barrier.wait()
        return function()

    with ThreadPoolExecutor(len(functions)) as executor:
        return list(executor.map(call, functions))


def first_calls():
    found = together(*(partial(bits, name, 600, threads=3) for name in CALLS))
    assert found == [bits(name, 600, threads=1) for name in CALLS]


def test_first_calls_load_their_modules_and_share_the_pool(in_a_new_process):
    in_a_new_process(first_calls)


@pytest.mark.parametrize(
    "name",
    ["line", "groups", "rolling", "robust", "theta", "traced", "lattice", "absorb", "additive glm"],
)
def test_one_result_fills_its_caches(name):
    from tests.saved.answers import answers, assert_same
    from tests.saved.cases import MAKERS

    with quiet():
        alone, shared = answers(*MAKERS[name]()), MAKERS[name]()
        for found in together(*[partial(answers, *shared)] * 3):
            assert_same(found, alone)


def test_one_formula_fit_makes_others():
    def changes(fit):
        return [fit.add(term).coef.tolist() for term in ("v", "C(g)", "log(v)", "pol(v, 2)")]

    alone, shared = (ff.fit("y ~ u", data(27).table) for _ in range(2))
    assert together(*[partial(changes, shared)] * 4) == [changes(alone)] * 4


@pytest.mark.parametrize("shape", [(24, 3), (3000, 8), (40_000, 4), (200, 100)])
def test_one_prepared_design(rng, shape):
    prepared = ff.prepare(rng.normal(size=shape), threads=2)
    Y = rng.normal(size=(4, 5, shape[0]))
    Y[:, 2, 0] = np.nan

    def solve(responses):
        return [(prepared.solve(y).tolist(), prepared.fit(y).se.tolist()) for y in responses]

    assert together(*(partial(solve, part) for part in Y)) == [solve(part) for part in Y]


@pytest.mark.parametrize("batch", [(), (12_000,)])
def test_one_accumulator_loses_no_row(rng, batch):
    X, Y = rng.normal(size=(4, 6, 3, 2)), rng.normal(size=(4, 6, *batch, 3))
    rows = ff.Accumulator(threads=2)

    def feed(X, Y):
        for i in range(0, len(X), 2):
            rows.update(X[i], Y[i]).merge(ff.Accumulator().update(X[i + 1], Y[i + 1]))
            assert len(np.unique(rows.fit().n_obs)) == 1

    together(*(partial(feed, *part) for part in zip(X, Y, strict=True)))
    whole = np.moveaxis(Y, (0, 1), (-3, -2)).reshape(*batch, -1)
    assert_same_fit(rows.fit(), ff.linear(X.reshape(-1, 2), whole), 1e-9)


def test_accumulators_merge_each_other():
    first, second = (ff.Accumulator().update([0, 1, 2], [1, 3, 5]) for _ in range(2))

    def merge(one, other):
        return [one.merge(other) for _ in range(15)]

    together(partial(merge, first, second), partial(merge, second, first))
    np.testing.assert_allclose([first.fit().coef, second.fit().coef], [[1, 2]] * 2)


def test_a_call_that_hides_warnings_hides_only_its_own():
    from fastfit.compat import curve_fit

    inside, heard = threading.Event(), threading.Event()

    def model(x, a, b):
        inside.set()
        heard.wait()
        return a * np.exp(b * x)

    def aliased():
        inside.wait()
        try:
            with pytest.raises(ff.FitWarning):
                ff.line([1, 1, 1], [1, 2, 3])
        finally:
            heard.set()

    with warnings.catch_warnings(action="error"):
        together(partial(curve_fit, model, np.arange(4.0), [1, 2, 4, 9], [1, 0.7]), aliased)
        aliased()
