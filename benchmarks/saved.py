"""Making a fit compact, saving it and loading it."""

import io

import numpy as np

import fastfit as ff

SHAPES = {"small": (100, 3), "tall": (500_000, 10), "batch": (50_000, 64, 3)}


class Saved:
    params = (list(SHAPES),)
    param_names = ("shape",)

    def setup(self, name):
        rng = np.random.default_rng(0)
        X = rng.normal(size=SHAPES[name])
        self.fit, self.file = ff.linear(X, rng.normal(size=X.shape[:-1])), io.BytesIO()
        self.fit.save(self.file)

    def time_compact(self, name):
        self.fit.compact()

    def time_save(self, name):
        self.fit.save(io.BytesIO())

    def time_load(self, name):
        self.file.seek(0)
        ff.load(self.file)

    def track_compact_bytes(self, name):
        self.fit.compact().save(file := io.BytesIO())
        return file.tell()

    track_compact_bytes.unit = "bytes"
