"""Calls from hot code: a prepared design, and the functions for compiled code."""

from functools import partial

import numpy as np

import fastfit as ff

from . import peers
from .workloads import Case, Workload, sample


def prepared(m=1000, n=100, k=3):
    """A Python loop of solves, against one of products with the design's pseudo-inverse."""
    X, Y = sample((n, k), (m, n))
    design, responses = ff.prepare(X), list(Y)
    inverse = np.linalg.pinv(peers.with_ones(X))

    def solves():
        return ([design.solve(y) for y in responses],)

    def products():
        return ([inverse @ y for y in responses],)

    return Case((X, Y), solves, lambda: products, read=tuple)


WORKLOADS = {"prepared": Workload("prepared 100 x 3, 1,000 y", "NumPy product", 0.2, 1, prepared)}


class Prepared:
    """What a kept factor saves, from a small design to a tall and a wide one."""

    params = ([(32, 1), (100, 3), (10_000, 10), (1_000_000, 20), (2000, 300)],)
    param_names = ("shape",)

    def setup(self, shape):
        self.X, self.y = sample(shape, shape[:1])
        self.design, self.out = ff.prepare(self.X), np.empty(shape[1] + 1)

    def time_prepare(self, shape):
        ff.prepare(self.X)

    def time_solve(self, shape):
        self.design.solve(self.y, self.out)

    def time_linear(self, shape):
        ff.linear(self.X, self.y)


def compiled_loop():
    import ctypes

    import numba
    from numba.extending import get_cython_function_address

    def bind(name, *types):
        return ctypes.CFUNCTYPE(*types)(get_cython_function_address("fastfit.capi", name))

    index, pointer, size, flag = ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    workspace_size = bind("workspace_size", size, index, index)
    linear = bind("linear", flag, index, index, pointer, index, index, flag, *[pointer] * 8, size)

    @numba.njit
    def loop(X, Y):
        m, n, k = X.shape
        coef, se = np.empty((m, k + 1)), np.empty((m, k + 1))
        work = np.empty(workspace_size(n, k), np.uint8)
        for i in range(m):
            x, y, b, s = X[i].ctypes, Y[i].ctypes, coef[i].ctypes, se[i].ctypes
            linear(n, k, x, k, 1, 1, y, 0, b, s, 0, 0, 0, work.ctypes, work.size)
        return coef, se

    return loop


class Compiled:
    """Calls of `capi.linear` from Numba, on 100,000 rows in all."""

    params = ([(32, 1), (100, 3), (10_000, 10)],)
    param_names = ("shape",)

    def setup(self, shape):
        m = 100_000 // shape[0]
        self.call = partial(compiled_loop(), *sample((m, *shape), (m, shape[0])))
        self.call()

    def time_calls(self, shape):
        self.call()
