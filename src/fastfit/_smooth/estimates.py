"""The fields of additive fits, from those of the linear fits that they started from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfit._kernels.estimates import FIELDS
from fastfit._smooth.scoring import Task
from fastfit._smooth.store import Floats, Ints, Store
from fastfit._solvers.solution import Solution
from fastfit._status import Status

Fields = dict[str, NDArray[Any]]

_GENERALIZED = ("multiplier", "pearson_chi2", "theta", "on_edge", "diverging")
_KEPT_IF_FAILED = ("status", "checksum", "n_obs", "details")


def raw_transform(store: Store, intercept: bool) -> Floats:
    """From the orthonormal columns' coefficients to the caller's, (systems, p, p)."""
    transform = np.moveaxis(store.by_system["transform"], -1, 0).copy()
    if intercept:
        transform[:, 0] -= (store.by_system["shift"].T[..., None] * transform).sum(axis=1)
    return transform


def covariance_root(store: Store, intercept: bool) -> tuple[Floats, Floats]:
    """For each system, a root of the correlations, and the errors at a dispersion of 1."""
    root = raw_transform(store, intercept) @ np.moveaxis(store.by_system["root"], -1, 0).copy()
    length = np.hypot.reduce(root, axis=-1, initial=0)
    length[length == 0] = np.nan
    return root / length[..., None], length / np.sqrt(store.by_system["mean_weight"])[:, None]


def _coefficients(flat: Fields, store: Store, intercept: bool) -> None:
    """The sum is kept in two words, for the sake of predictions far from the origin."""
    slot, transform = store.by_fit["slot"], store.by_system["transform"]
    change = np.zeros(store.by_fit["coef"].shape, np.longdouble)
    for j, coef in enumerate(store.by_fit["coef"]):
        change += transform[:, j, store.system] * coef
    if intercept:
        change[0] -= (store.by_system["shift"][:, store.system] * change).sum(axis=0)
    change = change.T + np.nan_to_num(flat["model"][slot])
    before = flat["coef"][slot]
    flat["coef"][slot] = after = (before + change).astype(float)
    flat["model"][slot] = np.nan_to_num(before.astype(np.longdouble) - after + change)


def _quality(task: Task, flat: Fields, store: Store, df: Floats) -> Floats:
    """Fill the sums of squares, and return each fit's scale."""
    slot, by_fit = store.by_fit["slot"], store.by_fit
    df = np.where(df > 0, df, np.nan)
    if task.likelihood is None:
        before = flat["n_obs"][slot] - store.by_system["rank"][store.system]
        flat["rss"][slot] *= by_fit["left"]
        flat["r2"][slot] += (1 - flat["r2"][slot]) * (1 - by_fit["left"])
        flat["sigma"][slot] *= np.sqrt(by_fit["left"] * before / df)
        return np.ones(len(slot)) if task.errors else flat["sigma"][slot]
    flat["rss"][slot], flat["sigma"][slot] = by_fit["deviance"], np.sqrt(by_fit["deviance"] / df)
    flat["pearson_chi2"][slot], flat["theta"][slot] = by_fit["pearson_chi2"], by_fit["theta"]
    if isinstance(dispersion := task.likelihood.dispersion, str):
        flat["multiplier"][slot] = np.sqrt(
            by_fit["pearson_chi2" if dispersion == "pearson" else "deviance"] / df
        )
    return np.asarray(flat["multiplier"][slot])


def make_fields(task: Task, linear: Solution, store: Store, refused: Ints) -> Fields:
    """`refused` has a status for each slot whose smooths could not be fitted, and else 0."""
    shape, intercept = linear.problem.shape, linear.problem.model.intercept
    names = FIELDS + (_GENERALIZED if task.likelihood else ())
    flat = {name: np.array(linear.field(name, np.arange(len(refused)))) for name in names}
    flat["iterations"] = np.zeros(len(refused), np.int32)
    flat["rank"] = flat["rank"].astype(np.int32 if task.model.whole else float)
    flat["df_sigma"] = np.zeros(len(refused))
    for name, values in flat.items():
        if name not in _KEPT_IF_FAILED:
            values[refused != 0] = np.nan if values.dtype == float and name != "rank" else 0
    flat["status"][refused != 0] = refused[refused != 0]
    if len(store.system):
        slot, system, by_system = store.by_fit["slot"], store.system, store.by_system
        free = np.where(by_system["free"] > 1e-6, by_system["free"], 0)
        rank = (store.sizes - free)[system]
        flat["rank"][slot] = np.round(rank) if task.model.whole else rank
        flat["df_sigma"][slot] = df = (by_system.get("expected", free) * (free > 0))[system]
        _coefficients(flat, store, intercept)
        scale = _quality(task, flat, store, df)
        flat["se"][slot] = scale[:, None] * covariance_root(store, intercept)[1][system]
        flat["iterations"][slot] = store.by_fit["iterations"]
        status = np.where(np.isnan(flat["coef"][slot]).any(axis=1), Status.ALIASED, Status.OK)
        status[~store.by_fit["converged"]] = Status.NOT_CONVERGED
        status[flat["status"][slot] == Status.SEPARATED] = Status.SEPARATED
        if task.likelihood is not None:
            newly = store.by_fit["separated"] & (status != Status.SEPARATED)
            status[newly] = Status.SEPARATED
            flat["diverging"][slot[newly]] = ~np.isnan(flat["coef"][slot[newly]])
        flat["status"][slot] = status
    return {name: values.reshape(shape + values.shape[1:]) for name, values in flat.items()}
