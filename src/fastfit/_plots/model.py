"""One fit's data, with its line or curve and their bands."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fastfit._formula.words import quoted
from fastfit._plots import marks
from fastfit._plots.canvas import Canvas
from fastfit._plots.marks import COLOURS, DASHES, GREY, RED
from fastfit._plots.rows import Rows
from fastfit._plots.titles import title_of
from fastfit._plots.variables import Variable
from fastfit._plots.words import note, set_title
from fastfit._solvers.solution import Floats
from fastfit._status import InputError, Status

_STEPS = 300
_MOST_BARS = 300  # error bars

Entries = list[tuple[Any, str]]


class Plan(NamedTuple):
    """x runs along the axis, each combination of the `split` factors has a curve, and the rest
    are held."""

    x: Variable
    split: list[Variable]
    held: list[str]


class Drawn(NamedTuple):
    entries: Entries  # for a legend
    heading: str = ""  # of the legend
    remark: str = ""  # for the title


def plan(rows: Rows, x: str | None) -> Plan | None:
    """None if no variable is chosen, and no one picture holds them all."""
    names, factors = rows.predictors.names, rows.predictors.factors
    variates = [name for name in names if name not in factors]
    if x is None and (len(variates) > 1 or not names):
        return None
    by_size = sorted(factors, key=lambda name: -len(factors[name].levels or ()))
    along = rows.variable((variates or by_size)[0] if x is None else x)
    split, curves = [], 1
    for factor in factors.values():
        if factor.name != along.name and curves * len(factor.levels or ()) <= len(COLOURS):
            split.append(factor)
            curves *= len(factor.levels or ())
    held = [name for name in names if name not in (v.name for v in (along, *split))]
    return None if held and x is None else Plan(along, split, held)


def steps_along(x: Variable, values: Floats, logarithmic: bool) -> Floats:
    """Even steps, and more where the rows are, so that a narrow peak is not stepped over."""
    if x.levels is not None:
        return np.flatnonzero(np.bincount(values.astype(int))).astype(float)
    even = (np.geomspace if logarithmic else np.linspace)(values.min(), values.max(), _STEPS)
    return np.union1d(even, values[:: max(1, len(values) // _STEPS)])


class Model:
    """The fit along one variable."""

    def __init__(
        self,
        rows: Rows,
        plan: Plan,
        level: float | None,
        bands: tuple[str, ...] | None,
        crowded: bool = False,
    ) -> None:
        if level is not None and (rows.is_lattice or bands == ()):
            raise InputError("level is the coverage of the bands, and this plot has none. Omit it.")
        self.rows, self.plan, self.level = rows, plan, level or 0.95
        predictors, fit = rows.predictors, rows.fit
        self.shown = {v.name: v for v in (plan.x, *plan.split)}
        self.variables = self.shown | {name: predictors.read(name) for name in plan.held}
        self.typical = {name: self.variables[name].typical() for name in plan.held}
        self.adjusted = bool(plan.held) or predictors.offset is not None
        # A function that is called back may need all its rows, as a convolution does.
        called = getattr(getattr(fit._solution, "model", None), "callback", None) is not None
        self.at_rows = called and not self.adjusted and plan.x.levels is None
        self.bands = self._bands(bands, crowded or bool(plan.split) or plan.x.levels is not None)

    def _bands(self, asked: tuple[str, ...] | None, crowded: bool) -> tuple[str, ...]:
        fit, problem = self.rows.fit, self.rows.view.problem
        if self.rows.is_lattice and asked:
            raise InputError("A lattice has no standard errors, and so no bands. Use curve.")
        if self.rows.is_lattice or fit._saturated() or fit.status > Status.ALIASED:
            return ()
        plain = problem.others.weights is None and fit._solution.criterion is None
        plain = plain and not hasattr(fit, "pearson_residuals")
        if asked is None:
            return ("observation", "mean") if plain and not crowded else ("mean",)
        if "observation" in asked and not plain:
            raise InputError(
                "A band for new observations needs least squares with rows of equal precision. "
                "Pass bands='mean'."
            )
        return asked

    def _new(self, shown: dict[str, Any]) -> Any:
        values = shown | self.typical
        columns = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        return self.rows.predictors.new(columns, self.variables)

    def y(self) -> Variable:
        """Each row as if its other variables were those of the curves, and its residual its own."""
        rows, y = self.rows, self.rows.y
        if not self.adjusted or rows.family == "binomial":
            return y
        new = self._new({name: variable.values for name, variable in self.shown.items()})
        held, fitted = rows.fit.predict(new, offset=rows.predictors.offset), rows.fitted.values
        by_ratio = getattr(rows.fit, "link", None) == "log"
        values = y.values * (held / fitted) if by_ratio else y.values + (held - fitted)
        return y._replace(name=f"{y.name}, adjusted", values=values)

    def curve(self, chosen: Any, logarithmic: bool) -> tuple[Floats, Floats, dict[str, Any]]:
        """Over the range of these rows: x, the model, and the limits of each band."""
        rows, x, fit = self.rows, self.plan.x, self.rows.fit
        if self.at_rows:
            order = np.arange(rows.count)[chosen][np.argsort(x.values[chosen])]
            order = order[:: max(1, len(order) // marks.MOST_POINTS)]
            found = {kind: fit.interval(None, kind, self.level)[2:] for kind in self.bands}
            limits = {k: [rows.of_rows(side)[order] for side in v] for k, v in found.items()}
            return x.values[order], rows.fitted.values[order], limits
        steps, offset = steps_along(x, x.values[chosen], logarithmic), rows.predictors.offset
        new = self._new({x.name: steps} | {v.name: v.values[chosen][0] for v in self.plan.split})
        limits = {k: fit.interval(new, k, self.level, offset=offset)[2:] for k in self.bands}
        return steps, fit.predict(new, offset=offset), limits

    def remark(self) -> str:
        parts = [f"{k} = {self.variables[k].describe(value)}" for k, value in self.typical.items()]
        parts = parts if len(parts) <= 3 else ["typical values of the other variables"]
        parts += ["offset = 0"] * (self.rows.predictors.offset is not None)
        return f"At {', '.join(parts)}" if parts else ""


def _subsets(split: list[Variable]) -> list[tuple[str, Any]]:
    """The name and the rows of each combination of levels that occurs."""
    if not split:
        return [("", slice(None))]
    shape = [len(factor.levels or ()) for factor in split]
    cells = np.ravel_multi_index([factor.values.astype(int) for factor in split], shape)
    found = []
    for cell in np.flatnonzero(np.bincount(cells)):
        places = zip(split, np.unravel_index(cell, shape), strict=True)
        found.append((", ".join(f.level_names[j] for f, j in places), cells == cell))
    return found


def _draw_curve(
    ax: Axes, model: Model, y: Variable, chosen: Any, shift: float, number: int | None
) -> Entries:
    """The first entry is the curve's own."""
    x, colour = model.plan.x, RED if number is None else COLOURS[number]
    steps, values, limits = model.curve(chosen, ax.get_xscale() == "log")
    u, v = marks.place(x, steps) + shift, marks.place(y, values)
    style: dict[str, Any] = {"color": colour, "zorder": 3, "gid": "fit"}
    if x.levels is None:
        style |= {"linestyle": DASHES[number or 0], "linewidth": 1.6}
    else:
        style |= {"linestyle": "", "marker": "_", "markeredgewidth": 2}
        style |= {"markersize": np.clip(200 / len(x.levels), 3, 14)}
    entries: Entries = [(ax.plot(u, v, **style)[0], "Fit")]
    for kind in sorted(limits):
        lower, upper = (marks.place(y, side) for side in limits[kind])
        mean = kind == "mean"
        if x.levels is None:
            handle = marks.band(ax, u, lower, upper, colour, 0.22 if mean else 0.09)
        else:
            handle = ax.vlines(u, lower, upper, colour, linewidth=1.6 if mean else 0.6, zorder=3)
        handle.set_gid(kind)
        what = "confidence" if mean else "prediction"
        entries.append((handle, f"{100 * model.level:.10g}% {what}"))
    return entries


def _may_be_logarithmic(rows: Rows, x: Variable) -> bool:
    """A straight line should look straight, so it takes a curve or a logarithm in the formula."""
    logs = {f"{log}({quoted(x.name)})" for log in ("log", "log2", "log10", "ln")}
    logged = any(log in term for term in getattr(rows.fit, "terms", ()) for log in logs)
    return (logged or hasattr(rows.fit._solution, "model")) and x.levels is None and not x.time


def draw_along(ax: Axes, model: Model, number: int | None = None) -> Drawn:
    """With a `number`, it is one of several fits on these axes, and takes that colour."""
    rows, (x, split, _) = model.rows, model.plan
    solved = bool(np.isfinite(rows.fit.coef).any())
    y, subsets = model.y() if solved else rows.y, _subsets(split)
    dense, width = rows.count > marks.MOST_POINTS, 0.7 / len(subsets)
    u, v = marks.place(x), marks.place(y)
    shifts = np.zeros(len(subsets))
    if x.levels is not None:
        shifts, u = (
            (np.arange(len(subsets)) + 0.5) * width - 0.35,
            u + marks.jitter(len(u), width / 2),
        )
        for shift, (_, chosen) in zip(shifts, subsets, strict=True):
            u[chosen] += shift
    if _may_be_logarithmic(rows, x) and number is None and not dense and marks.spans_decades(u):
        marks.use_logarithms(ax, "x")
    if dense:
        marks.points(ax, u, v, behind=bool(split))
    entries: Entries = []
    for j, (name, chosen) in enumerate(subsets):
        own = j if split else number
        dots = [] if dense else [marks.points(ax, u[chosen], v[chosen], own or 0)]
        for dot in dots if x.levels is not None else ():
            dot.set_alpha(0.45)  # so that the fitted means stand out
        if rows.view.problem.errors and rows.count <= _MOST_BARS and not model.adjusted:
            at, error = v[chosen], rows.of_input(rows.view.problem.others.weights)[chosen]
            ax.vlines(u[chosen], at - error, at + error, COLOURS[own or 0], lw=0.7, gid="y_err")
        lines = _draw_curve(ax, model, y, chosen, shifts[j], own) if solved else []
        if own is None:
            entries += [(dot, "Data") for dot in dots] + lines
        else:
            entries.append(((*dots, *(handle for handle, _ in lines[:1])), name))
    marks.set_axis(ax, "x", x)
    marks.set_axis(ax, "y", y)
    if number is None:
        marks.keep_in_view(ax, v)
    return Drawn(entries, ", ".join(factor.name for factor in split), model.remark())


def _against_fitted(ax: Axes, rows: Rows) -> Drawn:
    x = rows.fitted if rows.predictors.names else rows.order
    u = marks.place(x)
    marks.points(ax, u, marks.place(rows.y))
    marks.set_axis(ax, "x", x)
    marks.set_axis(ax, "y", rows.y)
    if np.isfinite(u).any():
        ends = [np.nanargmin(u), np.nanargmax(u)]
        at = ends if rows.predictors.names else slice(None, None, max(1, len(u) // _STEPS))
        ax.plot(u[at], marks.place(rows.fitted)[at], color=RED, linewidth=1.2, gid="fit")
    return Drawn([])


def draw(
    ax: Axes,
    rows: Rows,
    x: str | None = None,
    level: float | None = None,
    bands: tuple[str, ...] | None = None,
) -> Drawn:
    if not rows.count:
        note(ax, "No rows")
        return Drawn([])
    if (chosen := plan(rows, x)) is not None and np.isfinite(chosen.x.values).all():
        return draw_along(ax, Model(rows, chosen, level, bands))
    if level is not None or bands:
        raise InputError(
            "The response is drawn against the fitted values, which have no bands. For a curve "
            "with bands, name one of the model's variables in x=."
        )
    return _against_fitted(ax, rows)


def data_and_fit(fit: Any, canvas: Canvas, **options: Any) -> None:
    rows, (ax,) = Rows(fit), canvas.panels(1)
    drawn = draw(ax, rows, **options)
    set_title(ax, title_of(fit), drawn.remark)
    marks.explain_density(ax)
    canvas.legend(ax, drawn.entries, drawn.heading)


def echo(source: Axes, target: Axes) -> None:
    """Repeat the curves of one panel faintly in another."""
    for line in source.lines:
        if line.get_gid() == "fit" and line.get_linestyle() != "None":
            x, y = line.get_data()
            target.plot(x, y, color=GREY, linewidth=0.7, scalex=False, scaley=False, gid="other")
