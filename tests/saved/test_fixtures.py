"""Files that releases have written still open, and give the answers that they gave then.

tools/saved_fixtures.py made them. If one fails, mend the reader: never write the file again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import fastfit as ff
from fastfit._saved.archive import VERSION
from fastfit._saved.fits import KINDS

FOLDER = Path(__file__).parent / "files"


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
