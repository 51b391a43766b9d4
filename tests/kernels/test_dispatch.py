import json

import pytest

from fastfit._kernels.dispatch import AVAILABLE
from tests.support import assert_close, python

FIT = """
import numpy as np, fastfit as ff
ff.show_config()
x, y = np.random.default_rng(0).normal(size=(2, 9, 50))
fit = ff.poly(x, y, 4)
print([fit.coef.tolist(), fit.se.tolist()])
"""


@pytest.mark.parametrize("name", AVAILABLE)
def test_each_instruction_set_is_chosen_and_agrees(name):
    chosen, default = (python(FIT, FASTFIT_SIMD=value).stdout for value in (name, ""))
    assert f"simd     {name} " in chosen
    assert f"simd     {AVAILABLE[0]} " in default
    assert_close(*(json.loads(out.splitlines()[-1]) for out in (chosen, default)), 1e-13)


def test_an_unknown_instruction_set_is_refused():
    error = python("import fastfit", FASTFIT_SIMD="mmx").stderr
    assert "FASTFIT_SIMD is 'mmx'" in error
    assert AVAILABLE[-1] in error
