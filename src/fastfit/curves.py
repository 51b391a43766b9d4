"""Ready models for `curve`, which find their own starting values for each fit of a batch.

Each has its formula as ``text`` and its parameters as ``names``, and can be called like a NumPy
function of x and the parameters. Values given in ``start``, ``fixed`` and ``bounds`` take
precedence over those that would be found.

Examples
--------
>>> import numpy as np, fastfit as ff
>>> x = np.arange(50)
>>> Y = ff.curves.gaussian(x, 1, [[5], [-2]], [[10], [42]], 1.5)
>>> ff.curve(ff.curves.gaussian, x, Y).coef.round(6)
array([[ 1. ,  5. , 10. ,  1.5],
       [ 1. , -2. , 42. ,  1.5]])
"""

from typing import Any

import numpy as np

from fastfit._solvers.ready import ready as _ready
from fastfit._starts import recipes as _recipes

__all__ = [
    "critical_exponential",
    "decay",
    "double_exponential",
    "double_fourier",
    "double_gaussian",
    "emax",
    "exponential",
    "fourier",
    "gaussian",
    "generalized_logistic",
    "gompertz",
    "line_plus_exponential",
    "linear_by_linear",
    "logistic",
    "lorentzian",
    "michaelis_menten",
    "power_law",
    "quadratic_by_linear",
    "quadratic_by_quadratic",
]


def __dir__() -> list[str]:
    return list(__all__)


@_ready("a + b*r**x", _recipes.EXPONENTIAL)
def exponential(x: Any, a: Any, b: Any, r: Any) -> Any:
    """An exponential approach to, or departure from, the level a.

    ``a + b*r**x``. r is the ratio for each unit of x: below 1 for a decay, and above 1 for growth.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.exponential([0, 1, 2], a=1, b=4, r=0.5).round(3)
    array([5., 3., 2.])
    """
    return a + b * r**x


@_ready("a + b*exp(-k*x)", _recipes.DECAY)
def decay(x: Any, a: Any, b: Any, k: Any) -> Any:
    """The `exponential` by its rate k, which suits any unit of x.

    ``a + b*exp(-k*x)``. k is -log(r), and is negative for growth.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.decay([0, 1, 2], a=1, b=4, k=0.5).round(3)
    array([5.   , 3.426, 2.472])
    """
    return a + b * np.exp(-k * x)


@_ready("a + b*r**x + c*s**x", _recipes.DOUBLE_EXPONENTIAL)
def double_exponential(x: Any, a: Any, b: Any, r: Any, c: Any, s: Any) -> Any:
    """The sum of two exponentials.

    ``a + b*r**x + c*s**x``. The starts have r below s.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.double_exponential([0, 1, 2], a=1, b=4, r=0.25, c=2, s=0.5).round(3)
    array([7.  , 3.  , 1.75])
    """
    return a + b * r**x + c * s**x


@_ready("a + (b + c*x)*r**x", _recipes.CRITICAL_EXPONENTIAL)
def critical_exponential(x: Any, a: Any, b: Any, c: Any, r: Any) -> Any:
    """The limit of two exponentials whose ratios meet.

    ``a + (b + c*x)*r**x``. It can have one turning point.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.critical_exponential([0, 1, 2], a=1, b=2, c=4, r=0.5).round(3)
    array([3. , 4. , 3.5])
    """
    return a + (b + c * x) * r**x


@_ready("a + b*r**x + c*x", _recipes.LINE_PLUS_EXPONENTIAL)
def line_plus_exponential(x: Any, a: Any, b: Any, r: Any, c: Any) -> Any:
    """An exponential with a sloping asymptote.

    ``a + b*r**x + c*x``. The asymptote is a + c*x.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.line_plus_exponential([0, 1, 2], a=1, b=4, r=0.5, c=2).round(3)
    array([5., 5., 6.])
    """
    return a + b * r**x + c * x


@_ready("a + c/(1 + exp(-b*(x - m)))", _recipes.LOGISTIC)
def logistic(x: Any, a: Any, c: Any, b: Any, m: Any) -> Any:
    """A symmetric sigmoid from a to a + c, with its middle at m.

    ``a + c/(1 + exp(-b*(x - m)))``. The start has a positive slope b, so a falling curve has a
    negative c.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.logistic([0, 1, 2], a=1, c=4, b=2, m=1).round(3)
    array([1.477, 3.   , 4.523])
    """
    return a + c / (1 + np.exp(-b * (x - m)))


@_ready("a + c/(1 + t*exp(-b*(x - m)))**(1/t)", _recipes.GENERALIZED_LOGISTIC)
def generalized_logistic(x: Any, a: Any, c: Any, t: Any, b: Any, m: Any) -> Any:
    """Richards' sigmoid between a and a + c, which is steepest at m.

    ``a + c/(1 + t*exp(-b*(x - m)))**(1/t)``. t = 1 is the `logistic`, and t near 0 the `gompertz`.
    A negative b mirrors it.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.generalized_logistic([0, 1, 2], a=1, c=4, t=0.5, b=2, m=1).round(3)
    array([1.181, 2.778, 4.509])
    """
    return a + c / (1 + t * np.exp(-b * (x - m))) ** (1 / t)


@_ready("a + c*exp(-exp(-b*(x - m)))", _recipes.GOMPERTZ)
def gompertz(x: Any, a: Any, c: Any, b: Any, m: Any) -> Any:
    """A sigmoid that leaves a quickly and nears a + c slowly, and is steepest at m.

    ``a + c*exp(-exp(-b*(x - m)))``. A negative b mirrors it.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.gompertz([0, 1, 2], a=1, c=4, b=2, m=1).round(3)
    array([1.002, 2.472, 4.494])
    """
    return a + c * np.exp(-np.exp(-b * (x - m)))


@_ready("a + c/(1 + exp(-b*(log(x) - m)))", _recipes.EMAX)
def emax(x: Any, a: Any, c: Any, b: Any, m: Any) -> Any:
    """Hill's dose-response curve, which is the `logistic` in log(x).

    ``a + c/(1 + exp(-b*(log(x) - m)))``. exp(m) is the dose of half the effect c, and b is Hill's
    slope. x may be 0.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.emax([0, 1, 3], a=1, c=4, b=1, m=0).round(3)
    array([1., 3., 4.])
    """
    return a + c / (1 + np.exp(-b * (np.log(x) - m)))


@_ready("a + b/(1 + d*x)", _recipes.LINEAR_BY_LINEAR)
def linear_by_linear(x: Any, a: Any, b: Any, d: Any) -> Any:
    """A rectangular hyperbola.

    ``a + b/(1 + d*x)``. Its asymptotes are y = a and x = -1/d.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.linear_by_linear([0, 1, 3], a=1, b=4, d=1).round(3)
    array([5., 3., 2.])
    """
    return a + b / (1 + d * x)


@_ready("a + b/(1 + d*x) + c*x", _recipes.QUADRATIC_BY_LINEAR)
def quadratic_by_linear(x: Any, a: Any, b: Any, d: Any, c: Any) -> Any:
    """A hyperbola with a sloping asymptote.

    ``a + b/(1 + d*x) + c*x``. Its asymptotes are y = a + c*x and x = -1/d.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.quadratic_by_linear([0, 1, 3], a=1, b=4, d=1, c=2).round(3)
    array([5., 5., 8.])
    """
    return a + b / (1 + d * x) + c * x


@_ready("a + (b + c*x)/(1 + d*x + e*x**2)", _recipes.QUADRATIC_BY_QUADRATIC)
def quadratic_by_quadratic(x: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """A ratio of quadratics.

    ``a + (b + c*x)/(1 + d*x + e*x**2)``. It has the asymptote y = a, and up to two turning points.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.quadratic_by_quadratic([0, 1, 2], a=1, b=4, c=2, d=1, e=1).round(3)
    array([5.   , 3.   , 2.143])
    """
    return a + (b + c * x) / (1 + d * x + e * x**2)


@_ready("a + b*exp(-(x - m)**2/(2*s**2))", _recipes.GAUSSIAN)
def gaussian(x: Any, a: Any, b: Any, m: Any, s: Any) -> Any:
    """A peak of height b at m, on the level a.

    ``a + b*exp(-(x - m)**2/(2*s**2))``. s is its standard deviation. A dip has a negative b.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.gaussian([0, 1, 2], a=1, b=4, m=1, s=0.5).round(3)
    array([1.541, 5.   , 1.541])
    """
    return a + b * np.exp(-((x - m) ** 2) / (2 * s**2))


@_ready("a + b*exp(-(x - m)**2/(2*s**2)) + c*exp(-(x - n)**2/(2*t**2))", _recipes.DOUBLE_GAUSSIAN)
def double_gaussian(x: Any, a: Any, b: Any, m: Any, s: Any, c: Any, n: Any, t: Any) -> Any:
    """Two `gaussian` peaks on one level.

    ``a + b*exp(-(x - m)**2/(2*s**2)) + c*exp(-(x - n)**2/(2*t**2))``. The starts have m below n.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.double_gaussian([0, 1, 2], a=1, b=4, m=0, s=0.5, c=2, n=2, t=0.5).round(3)
    array([5.001, 1.812, 3.001])
    """
    return a + b * np.exp(-((x - m) ** 2) / (2 * s**2)) + c * np.exp(-((x - n) ** 2) / (2 * t**2))


@_ready("a + b/(1 + ((x - m)/s)**2)", _recipes.LORENTZIAN)
def lorentzian(x: Any, a: Any, b: Any, m: Any, s: Any) -> Any:
    """A peak of height b at m with long tails, on the level a.

    ``a + b/(1 + ((x - m)/s)**2)``. s is its half width at half height. A dip has a negative b.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.lorentzian([0, 1, 2], a=1, b=4, m=1, s=1).round(3)
    array([3., 5., 3.])
    """
    return a + b / (1 + ((x - m) / s) ** 2)


@_ready("a + b*sin(2*pi*(x - e)/w)", _recipes.FOURIER)
def fourier(x: Any, a: Any, b: Any, e: Any, w: Any) -> Any:
    """A wave of amplitude b and period w about the level a.

    ``a + b*sin(2*pi*(x - e)/w)``. It rises through a at e, which starts near the middle of the
    data.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.fourier([0, 1, 3], a=1, b=4, e=0, w=4).round(3)
    array([ 1.,  5., -3.])
    """
    return a + b * np.sin(2 * np.pi * (x - e) / w)


@_ready("a + b*sin(2*pi*(x - e)/w) + c*sin(4*pi*(x - f)/w)", _recipes.DOUBLE_FOURIER)
def double_fourier(x: Any, a: Any, b: Any, e: Any, w: Any, c: Any, f: Any) -> Any:
    """A `fourier` wave and its harmonic of half the period.

    ``a + b*sin(2*pi*(x - e)/w) + c*sin(4*pi*(x - f)/w)``. The harmonic has amplitude c, and rises
    through 0 at f.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.double_fourier([0, 1, 2], a=1, b=4, e=0, w=8, c=2, f=0).round(3)
    array([1.   , 5.828, 5.   ])
    """
    return a + b * np.sin(2 * np.pi * (x - e) / w) + c * np.sin(4 * np.pi * (x - f) / w)


@_ready("b*x**p", _recipes.POWER_LAW)
def power_law(x: Any, b: Any, p: Any) -> Any:
    """A power of x, fitted to y itself and not to its logarithm.

    ``b*x**p``. x must not be negative.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.power_law([1, 4, 9], b=2, p=0.5).round(3)
    array([2., 4., 6.])
    """
    return b * x**p


@_ready("vmax*x/(km + x)", _recipes.MICHAELIS_MENTEN)
def michaelis_menten(x: Any, vmax: Any, km: Any) -> Any:
    """A rate that rises from the origin and saturates at vmax.

    ``vmax*x/(km + x)``. It reaches half of that at km.

    Examples
    --------
    >>> import fastfit as ff
    >>> ff.curves.michaelis_menten([0, 2, 6], vmax=4, km=2).round(3)
    array([0., 2., 3.])
    """
    return vmax * x / (km + x)
