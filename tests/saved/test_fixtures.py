"""Files that releases have written still open, and give the answers that they gave then.

tools/saved_fixtures.py made them. If one fails, mend the reader: never write the file again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import fastfit as ff
from fastfit._expression.functions import FUNCTIONS
from fastfit._saved.archive import VERSION
from fastfit._saved.fits import KINDS
from fastfit._status import Stop

FOLDER = Path(__file__).parent / "files"
STEPS = {
    1: "negative positive logical_not isnan isfinite abs sign floor ceil sqrt cbrt square "
    "reciprocal exp exp2 exp10 expm1 log log2 log10 log1p expit logit sin cos tan arcsin "
    "arccos arctan sinc deg2rad rad2deg sinh cosh tanh arcsinh arccosh arctanh erf erfc ndtr "
    "gamma gammaln digamma",
    2: "add subtract multiply divide power remainder fmod floor_divide less less_equal greater "
    "greater_equal equal not_equal logical_and logical_or logical_xor minimum maximum fmin "
    "fmax heaviside hypot logaddexp xlogy arctan2",
    3: "where clip",
}


def follow(found, path, new):
    for step in path.split("."):
        name, call, argument = step.partition("(")
        found = getattr(found, name)
        found = found(*[new] * (argument == "new)")) if call else found
    return found


@pytest.mark.parametrize(
    "name", [f"{path.parent.name}/{path.stem}" for path in sorted(FOLDER.glob("*/*.json"))]
)
def test_an_old_file(name):
    fit, expected = (
        ff.load(FOLDER / f"{name}.npz"),
        json.loads((FOLDER / f"{name}.json").read_text()),
    )
    assert all(isinstance(fit, getattr(ff, name)) for name in expected.pop("classes"))
    assert list(fit.names) == expected.pop("names")
    groups = None if fit.groups is None else [str(label) for label in np.ravel(fit.groups)]
    assert groups == expected.pop("groups")
    new = expected.pop("new")
    for path, values in expected.items():
        np.testing.assert_allclose(follow(fit, path, new), values, 1e-9, 1e-13, err_msg=path)
    assert repr(fit)


def test_each_kind_has_a_file_in_this_version():
    kinds = set()
    for path in FOLDER.glob(f"v{VERSION}/*.npz"):
        with np.load(path) as file:
            kinds.add(json.loads(file["metadata"].item())["kind"])
    assert kinds == set(KINDS)


def test_the_codes_and_steps_of_version_1_keep_their_meaning():
    statuses = "OK ALIASED TOO_FEW_POINTS BAD_VALUES NOT_CONVERGED SEPARATED"
    stops = "NOT_STARTED CONVERGED ROUNDING TARGET_SIGMA MAX_ITERATIONS STALLED BAD_START"
    for kind, names in ((ff.Status, statuses), (Stop, stops)):
        assert all(kind[name] == code for code, name in enumerate(names.split()))
    for arity, names in STEPS.items():
        assert {FUNCTIONS[name].arity for name in names.split()} == {arity}
