"""asv: plots of a million rows, or of a million fits, saved as PNG."""

import io

import numpy as np

import fastfit as ff


class MillionPoints:
    params = (["fit", "residuals", "normal", "leverage", "diagnostics", "four", "maps"],)
    param_names = ("kind",)
    number = 1  # a fit keeps its residuals, so each sample needs a fresh one
    warmup_time = 0

    def setup(self, kind):
        try:
            ff.line([0, 1, 2], [0, 2, 1]).plot().savefig(io.BytesIO())  # imports and fonts
        except ImportError:
            raise NotImplementedError("needs Matplotlib") from None
        rng = np.random.default_rng(0)
        if kind == "maps":
            self.fit = ff.line(np.arange(4), rng.random((4, 1000, 1000)), axis=0)
        else:
            x = rng.normal(size=10**6)
            self.fit = ff.line(x, x + rng.standard_t(5, x.size))

    def time_draw_and_save(self, kind):
        self.fit.plot(kind).savefig(io.BytesIO(), format="png")
