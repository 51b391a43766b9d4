"""Fast, accurate regression: one fit or a million with the same call."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from fastfit._config import __version__, show_config
from fastfit._models.linear import line, linear, poly
from fastfit._results.linear import LinearFit
from fastfit._status import FitWarning, InputError, SlowModelWarning, Status, Stop

if TYPE_CHECKING:
    from fastfit import compat, curves, distributed, plots
    from fastfit._models.accumulator import Accumulator
    from fastfit._models.curve import curve
    from fastfit._models.formula import fit
    from fastfit._models.glm import glm
    from fastfit._models.lattice import lattice
    from fastfit._models.prepared import Prepared, prepare
    from fastfit._models.rolling import rolling
    from fastfit._report.render import Summary
    from fastfit._results.accumulated import Accumulated
    from fastfit._results.anova import Anova
    from fastfit._results.comparison import TermTests
    from fastfit._results.curve import CurveFit, Iterations
    from fastfit._results.deviance import AnalysisOfDeviance
    from fastfit._results.deviance_grid import DevianceGrid
    from fastfit._results.formula import FormulaFit
    from fastfit._results.glm import GLMFit, GLMInfluence
    from fastfit._results.glm_figures import GLMIterations
    from fastfit._results.influence import Influence
    from fastfit._results.intervals import Interval
    from fastfit._results.lattice import Improvements, LatticeFit
    from fastfit._results.means import MarginalMeans
    from fastfit._results.message import Message
    from fastfit._results.replicates import LackOfFit
    from fastfit._results.rolling import RollingFit
    from fastfit._results.smooth import Smooth
    from fastfit._results.subsets import BestSubsets
    from fastfit._saved.load import load
    from fastfit._tables.read import read_table

__all__ = [
    "Accumulated",
    "Accumulator",
    "AnalysisOfDeviance",
    "Anova",
    "BestSubsets",
    "CurveFit",
    "DevianceGrid",
    "FitWarning",
    "FormulaFit",
    "GLMFit",
    "GLMInfluence",
    "GLMIterations",
    "Improvements",
    "Influence",
    "InputError",
    "Interval",
    "Iterations",
    "LackOfFit",
    "LatticeFit",
    "LinearFit",
    "MarginalMeans",
    "Message",
    "Prepared",
    "RollingFit",
    "SlowModelWarning",
    "Smooth",
    "Status",
    "Stop",
    "Summary",
    "TermTests",
    "__version__",
    "compat",
    "curve",
    "curves",
    "distributed",
    "fit",
    "glm",
    "lattice",
    "line",
    "linear",
    "load",
    "plots",
    "poly",
    "prepare",
    "read_table",
    "rolling",
    "show_config",
]

# These load on first use, to keep the import short.
_HOMES = {
    "Accumulated": "_results.accumulated",
    "Accumulator": "_models.accumulator",
    "AnalysisOfDeviance": "_results.deviance",
    "Anova": "_results.anova",
    "BestSubsets": "_results.subsets",
    "CurveFit": "_results.curve",
    "DevianceGrid": "_results.deviance_grid",
    "FormulaFit": "_results.formula",
    "GLMFit": "_results.glm",
    "GLMInfluence": "_results.glm",
    "GLMIterations": "_results.glm_figures",
    "Improvements": "_results.lattice",
    "Influence": "_results.influence",
    "Interval": "_results.intervals",
    "Iterations": "_results.curve",
    "LackOfFit": "_results.replicates",
    "LatticeFit": "_results.lattice",
    "MarginalMeans": "_results.means",
    "Message": "_results.message",
    "Prepared": "_models.prepared",
    "RollingFit": "_results.rolling",
    "Smooth": "_results.smooth",
    "Summary": "_report.render",
    "TermTests": "_results.comparison",
    "compat": "compat",
    "curve": "_models.curve",
    "curves": "curves",
    "distributed": "distributed",
    "fit": "_models.formula",
    "glm": "_models.glm",
    "lattice": "_models.lattice",
    "load": "_saved.load",
    "plots": "plots",
    "prepare": "_models.prepared",
    "read_table": "_tables.read",
    "rolling": "_models.rolling",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fastfit' has no attribute {name!r}")
        home = _import_module(f"fastfit.{_HOMES[name]}")
        globals()[name] = value = home if _HOMES[name] == name else getattr(home, name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
