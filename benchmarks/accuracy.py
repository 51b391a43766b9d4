"""asv: correct digits and iterations, on problems whose answers are known by construction."""

import numpy as np

import fastfit as ff


def digits(values, truth):
    return float(abs(np.log10(np.clip(np.max(np.abs(values / truth - 1)), 1e-16, 1))))


def problem(name):
    """Integer data. Each row comes twice, with opposite residuals, which therefore fit nothing."""
    rng = np.random.default_rng(5)
    if name == "polynomial":
        x = np.arange(100, 130)
        X = x[:, None] ** np.arange(1, 7)
    else:
        x = X = rng.integers(-9, 10, (30, 6)) + rng.integers(-(10**9), 10**9, (30, 1))
    coef = rng.integers(1, 99, 7)
    y, e = coef[0] + X @ coef[1:], rng.integers(-(10**6), 10**6, 30)
    return np.concatenate([x, x]), np.concatenate([y + e, y - e]), coef


class Digits:
    params = (["collinear", "polynomial"], ["alone", "batch", "tall"])
    param_names = ("problem", "path")

    def track_coefficients(self, name, path):
        x, y, coef = problem(name)
        if path == "batch":
            x, y = np.stack([x] * 16), np.stack([y] * 16)
        elif path == "tall":
            x, y = np.concatenate([x] * 5000), np.concatenate([y] * 5000)
        return digits((ff.poly(x, y, 6) if name == "polynomial" else ff.linear(x, y)).coef, coef)

    track_coefficients.unit = "digits"


# The model, its true parameters, and a start.
CURVES = {
    "peak": ("a + b*exp(-((x - m)/s)**2)", {"a": 1, "b": 3, "m": 2.5, "s": 0.7}, {"m": 2, "s": 2}),
    "decays": (
        "a*exp(-b*x) + c*exp(-d*x)",
        {"a": 2, "b": 0.5, "c": 3, "d": 1.5},
        {"b": 0.1, "d": 5},
    ),
    "valley": ("a*exp(b/(x + c))", {"a": 0.005, "b": 400, "c": 25}, {"b": 4000, "c": 200}),
}


def fit_curve(name, path):
    """Each row comes twice, with opposite residuals, so the truth is the minimum to rounding."""
    text, truth, start = CURVES[name]
    x = np.linspace(0.2, 5, 30)
    y = eval(text, {"exp": np.exp, "x": x} | truth)
    e = 0.01 * y.std() * np.random.default_rng(5).normal(size=30)
    copies = 2000 if path == "tall" else 1
    x, y = np.tile(x, 2 * copies), np.tile([*(y + e), *(y - e)], copies)
    return ff.curve(text, x, np.stack([y] * 16) if path == "batch" else y, start)


class Curves:
    params = (list(CURVES), ["alone", "batch", "tall"])
    param_names = ("problem", "path")

    def track_coefficients(self, name, path):
        return digits(fit_curve(name, path).coef, np.array(list(CURVES[name][1].values())))

    def track_iterations(self, name, path):
        return float(np.mean(fit_curve(name, path).iterations))

    track_coefficients.unit = "digits"
    track_iterations.unit = "iterations"
