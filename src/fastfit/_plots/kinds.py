"""The kinds of plot, which results each suits, and the default. It loads Matplotlib on demand."""

import math
import re
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastfit._optional import needs
from fastfit._solvers.rowless import has_rows
from fastfit._status import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW_FITS = 12  # that a batch's "fit" shows


class Need(NamedTuple):
    met: Callable[[Any], Any]
    otherwise: str


def _is_rolling(fit: Any) -> bool:
    return hasattr(fit, "window") and bool(np.ptp(fit._last_rows()))


def _has_surface(fit: Any) -> bool:
    return getattr(fit, "surface", None) is not None or hasattr(getattr(fit, "grid", 0), "deviance")


def _has_rows(fit: Any) -> bool:
    return has_rows(fit._solution)


_ONE = Need(lambda f: not f.shape, "is of one fit, and this is a batch: take one, as in fit[0]")
_MANY = Need(lambda f: f.shape, "is of a batch, and this is one fit")
_SOME = Need(lambda f: math.prod(f.shape), "needs a fit, and this batch is empty")
_ROWS = Need(_has_rows, "needs the rows, and a compact, accumulated or rolling fit has no rows")
_IMAGE = Need(lambda f: len(f.shape) == 2, "needs a batch with two axes, as an image stack gives")
_DESIGN = Need(lambda f: hasattr(f, "influence"), "needs leverages, and a lattice has none")
_SMOOTHS = Need(lambda f: getattr(f, "smooths", None), "needs a formula with sspline or loess")
_SURFACE = Need(_has_surface, "needs a lattice with surface=True, or a fit with grid_lines")
_ROLLING = Need(_is_rolling, "needs windows of rolling that end at different rows")


class Kind(NamedTuple):
    function: str  # its module and its name there
    needs: tuple[Need, ...]
    options: tuple[str, ...]
    caption: str
    is_panel: bool = False  # the function fills axes from the rows of one fit

    def obstacle(self, fit: Any) -> str | None:
        return next((need.otherwise for need in (_SOME, *self.needs) if not need.met(fit)), None)

    def load(self) -> Callable[..., Any]:
        module, _, name = self.function.partition(".")
        function: Callable[..., Any] = getattr(import_module(f"fastfit._plots.{module}"), name)
        return function


def _panel(name: str, caption: str, *options: str, needs: tuple[Need, ...] = ()) -> Kind:
    return Kind(f"residuals.{name}", (_ROWS, _ONE, *needs), options, caption, True)


_OF_MODEL = ("x", "level", "bands")
KINDS = {
    "fit": Kind("members.fits", (_ROWS,), _OF_MODEL, "The data and the fit"),
    "residuals": _panel("residuals", "Residuals against fitted values", "x", "worst"),
    "normal": _panel("normal", "Normal plot of the residuals", "worst"),
    "half_normal": _panel("half_normal", "Half-normal plot of the residuals", "worst"),
    "scale_location": _panel("scale_location", "The spread of the residuals", "x", "worst"),
    "leverage": _panel("leverage", "Residuals against leverage", "worst", needs=(_DESIGN,)),
    "sequence": _panel("sequence", "Residuals in the order of the rows"),
    "lag": _panel("lag", "Each residual against the one before"),
    "histogram": _panel("histogram", "Histogram of the residuals"),
    "diagnostics": Kind("residuals.diagnostics", (_ROWS, _ONE), ("worst",), "Checks of the model"),
    "four": Kind("residuals.four", (_ROWS, _ONE), (), "4-plot of the residuals"),
    "smooths": Kind("smooths.smooths", (_ROWS, _ONE, _SMOOTHS), ("terms", "level"), "Smooth terms"),
    "surface": Kind("surface.surface", (_ONE, _SURFACE), ("terms",), "The surface searched"),
    "estimates": Kind("estimates.estimates", (), ("terms", "level"), "The estimates"),
    "maps": Kind("maps.maps", (_IMAGE,), ("terms",), "Maps of the estimates and the status"),
    "status": Kind("maps.status", (_MANY,), (), "The status of the fits"),
    "worst": Kind("members.worst", (_MANY, _ROWS), (*_OF_MODEL, "worst"), "The worst fits"),
    "rolling": Kind("rolling.paths", (_ROLLING,), ("terms", "level"), "Estimates along the rows"),
}
_SPELLINGS = {name.replace("_", ""): name for name in KINDS} | {
    "data": "fit",
    "residual": "residuals",
    "qq": "normal",
    "cook": "leverage",
    "influence": "leverage",
    "4": "four",
    "smooth": "smooths",
    "grid": "surface",
    "coef": "estimates",
    "spread": "estimates",
    "map": "maps",
}


def require_matplotlib() -> None:
    with needs("matplotlib", "A plot"):
        import matplotlib  # noqa: F401


def suiting(fit: Any) -> list[str]:
    return [name for name, kind in KINDS.items() if kind.obstacle(fit) is None]


def _preferred(fit: Any) -> list[str]:
    """The first that suits is the default."""
    if fit.shape:
        few = math.prod(fit.shape) <= FEW_FITS
        image = fit.groups is None and min(fit.shape) > 1
        return ["rolling", *["fit"] * few, *["maps"] * image, "estimates", "fit", "worst"]
    smooths = getattr(fit, "smooths", {}) if _has_rows(fit) else {}
    plain = [len(smooth.variables) for smooth in smooths.values()] == [1] and len(fit.terms) == 1
    return ["surface", *["smooths"] * (not plain), "fit", "estimates", "diagnostics"]


def resolve(fit: Any, kind: Any, options: dict[str, Any]) -> str:
    """The name of a kind that suits the result and takes these options."""
    suitable = suiting(fit)
    if not suitable:
        raise InputError("This batch is empty, so there is nothing to plot.")
    advice = f"For this result, choose from {', '.join(map(repr, suitable))}."
    if kind is None:
        names = [name for name in _preferred(fit) if name in suitable]
        name = next((n for n in names if set(options) <= set(KINDS[n].options)), names[0])
    else:
        spelt = re.sub(r"[-_ ]|plot$", "", kind.lower()) if isinstance(kind, str) else ""
        if spelt not in _SPELLINGS:
            raise InputError(f"kind is {kind!r}, which is not a kind of plot. {advice}")
        name = _SPELLINGS[spelt]
    if (obstacle := KINDS[name].obstacle(fit)) is not None:
        raise InputError(f"The plot {name!r} {obstacle}. {advice}")
    for option in sorted(set(options) - set(KINDS[name].options)):
        takers = ", ".join(repr(n) for n, kind in KINDS.items() if option in kind.options)
        raise InputError(f"The plot {name!r} has no use for {option}=, which is for {takers}.")
    return name


def draw(fit: Any, kind: Any, ax: Any, options: dict[str, Any]) -> "Figure":
    """The figure is unknown to pyplot."""
    require_matplotlib()
    from fastfit._plots.canvas import Canvas

    chosen, canvas = KINDS[resolve(fit, kind, options)], Canvas(ax)
    with np.errstate(all="ignore"):
        if chosen.is_panel:
            from fastfit._plots.residuals import alone

            alone(chosen.load(), fit, canvas, **options)
        else:
            chosen.load()(fit, canvas, **options)
    return canvas.figure


def draw_at_level(fit: Any, kind: Any, level: float | None) -> "Figure":
    """With the level of a report, if this kind has bands or limits."""
    name = resolve(fit, kind, {})
    applies = level not in (None, 0.95) and "level" in KINDS[name].options
    return draw(fit, name, None, {"level": level} if applies else {})


def for_report(fit: Any) -> list[str]:
    """The kinds that a page shows by default."""
    suitable = suiting(fit)
    if not suitable:
        return []
    first = resolve(fit, None, {})
    if not fit.shape:
        rest = ["fit", "diagnostics", "four"]
    elif first == "rolling":
        rest = []
    else:
        rest = ["estimates", *["worst"] * (first != "fit")]
        rest += ["status"] * bool(first != "maps" and np.any(fit.status))
    return [name for name in dict.fromkeys([first, *rest]) if name in suitable]
