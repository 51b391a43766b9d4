"""Every dtype and layout gives the numbers of plain float64."""

import numpy as np
import pytest

import fastfit as ff
from tests.support import assert_same_bits, assert_same_fit

DTYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g"]


def unaligned(array):
    copy = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "padded": lambda a: np.concatenate([a, a], axis=-1)[..., : a.shape[-1]],
    "swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "unaligned": unaligned,
}


def draw(rng, dtype, shape):
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    if dtype.kind == "f":
        return (rng.normal(size=shape) * 10 ** rng.uniform(-6, 2, shape)).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_dtypes_and_layouts(dtype, layout, rng):
    for x_shape, y_shape, by in (
        ((19, 37, 3), (19, 37), None),
        ((37, 1), (3, 9, 37), None),
        ((5003, 3), (5003,), None),
        ((400, 2), (400,), np.arange(400) % 9),
        ((400, 2), (400,), np.arange(400) // 45),
    ):
        X, y = draw(rng, dtype, x_shape), draw(rng, dtype, y_shape)
        plain = ff.linear(X.astype(float), y.astype(float), by=by)
        fit = ff.linear(LAYOUTS[layout](X), LAYOUTS[layout](y), by=by)
        assert_same_bits(fit, plain)
        np.testing.assert_array_equal(fit.residuals, plain.residuals)


@pytest.mark.parametrize("dtype", ["u2", ">i2", "f4", "f8"])
@pytest.mark.parametrize("layout", ["c", "fortran", "reversed", "padded"])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_large_stacks_are_read_in_place(dtype, layout, axis, rng):
    stack = LAYOUTS[layout](rng.integers(0, 4000, (67, 71, 61)).astype(dtype))
    stack.flags.writeable = False
    x = np.arange(stack.shape[axis])
    rows_last = np.ascontiguousarray(np.moveaxis(stack, axis, -1), float)
    fit = ff.line(x, stack, axis=axis)
    assert_same_bits(fit, ff.line(x, rows_last))
    np.testing.assert_allclose(fit.fitted + fit.residuals, stack, atol=1e-9)


@pytest.mark.parametrize("dtype", ["f2", ">f2", "i2", ">f8"])
@pytest.mark.parametrize("layout", ["strided", "unaligned", "fortran"])
def test_large_designs_are_read_in_place(dtype, layout, rng):
    X, y = draw(rng, np.dtype(dtype).newbyteorder("="), (100_003, 3)), rng.normal(size=100_003)
    assert_same_bits(ff.linear(LAYOUTS[layout](X.astype(dtype)), y), ff.linear(X.astype(float), y))


def test_every_half_precision_value():
    values = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    identity = ff.line([0, 1, 2], [0, 1, 2])
    with np.errstate(invalid="ignore"):  # on Arm, NumPy's cast of a signalling NaN warns
        doubles = values.astype(float)
    np.testing.assert_array_equal(identity.predict(values), doubles)


def test_memory_mapped(tmp_path, rng):
    y = rng.normal(size=(20, 90, 90)).astype("f4")
    np.save(tmp_path / "stack.npy", y)
    mapped = np.load(tmp_path / "stack.npy", mmap_mode="r")
    assert_same_fit(ff.line(range(20), mapped, axis=0), ff.line(range(20), y, axis=0))


def test_inputs_are_never_written(rng):
    arrays = rng.uniform(1, 2, (4, 300, 400))
    arrays[1, ::7, ::5] = np.nan
    before = arrays.copy()
    x, y, w, offset = arrays
    assert ff.poly(x, y, 2, weights=w, offset=offset).residuals.shape == y.shape
    np.testing.assert_array_equal(arrays, before)
