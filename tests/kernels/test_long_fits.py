"""Long iterative fits have the same bits whether threads share their passes or take them whole."""

import numpy as np
import pytest

import fastfit as ff
from tests.support import assert_same_bits, quiet

CALLS = {
    "curve": lambda x, y, **o: ff.curve("a + b*exp(-c*x)", x, y, {"c": 1}, **o),
    "glm": ff.glm,
    "huber": lambda x, y, **o: ff.line(x, y, robust="huber", **o),
    "l1": lambda x, y, **o: ff.line(x, y, power=1, **o),
}


@pytest.mark.parametrize("name", CALLS)
def test_whole_fits_on_each_thread(rng, name):
    x, told = np.linspace(0, 4, 45_000), []
    Y = 1 + 3 * np.exp(-x) + rng.random((7, len(x)))
    Y[1], Y[2, ::9] = np.nan, np.nan
    with quiet():
        whole = CALLS[name](x, Y, threads=2, progress=lambda *now: told.append(now))
        assert_same_bits(whole[:4], CALLS[name](x, Y[:4], threads=2))
    assert whole.ok.sum() == 6
    assert told == sorted(told)
    assert told[-1] == (7, 7)
