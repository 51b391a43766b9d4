"""The interfaces of other tools, each a thin layer over the public API.

`dataplot` has Dataplot's linear FIT, `LineFit` is Perl's Statistics::LineFit, and `slr_fitted` is
NumXL's SLR_FITTED. `curve_fit` is SciPy's, and `sklearn` has regressors for scikit-learn.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fastfit.compat import dataplot
from fastfit.compat._linefit import LineFit
from fastfit.compat._numxl import slr_fitted
from fastfit.compat._scipy import curve_fit

# Without `sklearn`, so that `import *` neither needs scikit-learn nor hides it.
__all__ = ["LineFit", "curve_fit", "dataplot", "slr_fitted"]

if _TYPE_CHECKING:
    from fastfit.compat import sklearn as sklearn
else:

    def __getattr__(name: str) -> object:
        if name != "sklearn":
            raise AttributeError(f"module 'fastfit.compat' has no attribute {name!r}")
        return _import_module("fastfit.compat.sklearn")
