import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data(rng):
    """Variates that are correlated, on a grid that gives ties and keeps dense algebra accurate."""
    n = 90
    a = np.round(rng.uniform(0, 6, n), 1)
    b = np.round(a / 2 + rng.normal(0, 0.5, n), 1)
    f, z = rng.choice(list("uvw"), n), rng.normal(size=n) + np.cos(a)
    eta = np.sin(a) + 0.2 * b**2 + 0.3 * z + 0.4 * (f == "v")
    columns = {"a": a, "b": b, "f": f, "z": z, "w": rng.uniform(0.5, 3, n)}
    columns |= {"y": eta + rng.normal(0, 0.3, n), "count": rng.poisson(np.exp(1 + eta / 2))}
    columns |= {"hits": rng.binomial(8, 1 / (1 + np.exp(0.8 - eta))), "trials": 8}
    columns["size"] = rng.gamma(8, np.exp(eta / 2) / 8)
    columns["clumps"] = rng.negative_binomial(3, 3 / (3 + np.exp(1.5 + eta / 2)))
    return pd.DataFrame(columns)
