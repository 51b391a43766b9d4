"""Batches whose solvers hold copies of the estimates are solved a piece at a time."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastfit as ff
from fastfit._solvers import pieces
from tests.support import python, quiet


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("values", [100, 2000])
def test_pieces_change_no_bit(rng, monkeypatch, grouped, values):
    x, Y = rng.normal(size=60), rng.normal(size=(3, 7, 60))
    Y[1, 2], Y[2, 3, ::4] = np.nan, np.nan
    by = rng.permutation(np.arange(60) % 5) if grouped else None
    held = {"c": rng.normal(size=(3, 7, 5) if grouped else (3, 7))}
    grid = {"a": range(-3, 4), "b": range(-3, 4)}

    def results(progress):
        with quiet():
            l1 = ff.line(x, Y, by=by, power=1, progress=progress)
            best = ff.lattice(
                "a + b*x + c*x^2", x, Y, grid, fixed=held, by=by, refine=2, surface=True
            )
        return l1.coef, l1.se, l1.cov, l1.status, l1.fitted, best.coef, best.surface, best.fitted

    whole, told = results(False), []
    monkeypatch.setattr(pieces, "_MOST_ESTIMATES", 0)
    monkeypatch.setattr(pieces, "_PIECE_VALUES", values)
    for found, expected in zip(results(lambda done, _: told.append(done)), whole, strict=True):
        assert_array_equal(found, expected)
    assert told == sorted(told)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    "call",
    [
        "line(x, y, power=1)",
        "lattice('a + b*x', x, y, {'a': [0, 1], 'b': [0, 1]}, refine=1)",
        "curve('a + b*x', x, y, [1, 1], bounds=(-9, 9))",
    ],
)
def test_memory_of_many_fits(call):
    code = f"""
        import numpy as np, fastfit as ff
        def megabytes(field):
            return int(open("/proc/self/status").read().split(field)[1].split()[0]) / 1024
        x, y = np.arange(3), np.random.default_rng(0).random((1_200_000, 3), "f4")
        fit = ff.{call}
        print(megabytes("VmHWM:") - megabytes("VmRSS:"))
    """
    assert float(python(code).stdout) < 48
