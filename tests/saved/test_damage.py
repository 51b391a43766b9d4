"""A file that is not as `save` wrote it is refused with a reason, and none of it is run."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest

import fastfit as ff
from tests.saved.answers import assert_same, saved
from tests.saved.cases import case


def opened(fit):
    with np.load(io.BytesIO(saved(fit))) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("metadata").item()), arrays


def packed(metadata, arrays, write=np.savez):
    file = io.BytesIO()
    write(file, metadata=json.dumps(metadata), **arrays)
    return file.getvalue()


def refused(content, text):
    with pytest.raises(ff.InputError, match=text):
        ff.load(io.BytesIO(content))


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_another_writer_and_byte_order_will_do(write):
    fit = case("groups")[0]
    metadata, arrays = opened(fit)
    swapped = {name: values.astype(values.dtype.newbyteorder()) for name, values in arrays.items()}
    assert_same(ff.load(io.BytesIO(packed(metadata, swapped, write))).residuals, fit.residuals)


def test_newer_and_foreign_files():
    metadata, arrays = opened(case("line")[0])
    refused(packed({"format": "fastfit", "version": 2}, arrays), "version 2.*newer.*Upgrade")
    refused(packed(metadata | {"kind": "forest"}, arrays), "'forest'.*upgrade")
    for other in ({"format": "other"}, [1]):
        refused(packed(other, arrays), "not a saved fit")
    np.savez(plain := io.BytesIO(), x=[1, 2])
    for content in (b"", b"x,y\n1,2\n", pickle.dumps(case("line")[0]), plain.getvalue()):
        refused(content, "not a saved fit")


def test_cuts_and_flipped_bits(rng):
    fit = case("line")[0]
    whole = saved(fit)
    for end in range(2, len(whole), 401):
        refused(whole[:end], "damaged")
    for at in rng.integers(0, len(whole), 60):
        content = bytearray(whole)
        content[at] ^= 1 << rng.integers(8)
        try:
            again = ff.load(io.BytesIO(content))
        except ff.InputError as error:
            assert "damaged" in str(error)
        else:  # such as a bit of a member's date
            assert saved(again) == whole


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_run(tmp_path):
    path = str(tmp_path / "ran")
    code, payload = f"open({path!r}, 'w')", np.array([Marker(path)])
    metadata, arrays = opened(case("curve")[0])
    refused(packed(metadata, arrays | {"coef": payload}), "holds objects")
    refused(packed(metadata, arrays | {"extra": payload}), "no part of the fit")
    for step in ([code, 0], ["constant", code], ["exp", 99], ["parameter", 3], ["add", 0]):
        metadata["model"]["steps"][-1] = step
        refused(packed(metadata, arrays), "damaged")
    metadata, arrays = opened(case("pol")[0])
    metadata["formula"]["complete_in"] = [f"I({code})"]
    refused(packed(metadata, arrays), "damaged")
    assert not list(tmp_path.iterdir())


def test_sizes_are_checked_before_memory_is_taken():
    metadata, arrays = opened(case("line")[0])
    del arrays["coef"]
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, shape)
    for declared, text in ((0, "not as long"), (8 * 10**12, "too large")):
        with zipfile.ZipFile(file := io.BytesIO(packed(metadata, arrays)), "a") as archive:
            archive.writestr("coef.npy", header.getvalue())
            archive.getinfo("coef.npy").file_size += declared
        refused(file.getvalue(), text)


@pytest.mark.parametrize("name", ["batch of groups", "binomial", "held", "lattices", "absorb"])
def test_each_array_must_have_its_shape(name):
    metadata, arrays = opened(case(name)[0])
    for key, values in arrays.items():
        longer = np.concatenate([values, values], -1) if values.ndim else values[None]
        if not key.endswith("/grid") and values.size:
            refused(packed(metadata, arrays | {key: longer}), "damaged")


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("groups", "data/by/of_row", 3),
        ("groups", "data/by/of_row", -2),
        ("groups", "status", 6),
        ("absorb", "absorbed/level", 3),
        ("absorb", "formula/columns/2/codes", 3),
        ("poisson", "iterations", 99),
        ("spline", "iterations", 2**31 - 1),
        ("factorial", "n_obs", 0),
    ],
)
def test_each_index_must_be_in_range(name, key, value):
    metadata, arrays = opened(case(name)[0])
    arrays[key].flat[-1] = value
    refused(packed(metadata, arrays), "damaged")


@pytest.mark.parametrize(
    ("name", "section", "change"),
    [
        ("line", "data", {"n_rows": 25}),
        ("line", "data", {"batch": [2]}),
        ("line", "data", {"x": []}),
        ("line", "model", {"degree": 2}),
        ("line", "model", {"intercept": False}),
        ("y_err", "data", {"x_is_matrix": False}),
        ("y_err", "model", {"degree": 3}),
        ("l1", "options", {"power": 0}),
        ("poisson", "options", {"family": "binomial", "link": ["log"]}),
        ("variables", "model", {"variables": ["x", "z", "u"]}),
        ("lattice", "options", {"refine": 10**6}),
        ("formula", "formula", {"terms": [["log(x)"]]}),
        ("absorb", "formula", {"columns": []}),
    ],
)
def test_the_metadata_must_agree_with_the_arrays(name, section, change):
    metadata, arrays = opened(case(name)[0])
    metadata[section] |= change
    used = {key: values for key, values in arrays.items() if f'"{key}"' in json.dumps(metadata)}
    refused(packed(metadata, used), "damaged")
