"""The type of the models in `fastfit.curves`."""

import inspect
from collections.abc import Callable, Container
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from fastfit._data.operands import read

if TYPE_CHECKING:
    from fastfit._starts.recipes import Recipe


def _numbers(value: Any, name: str) -> Any:
    """Anything else is left alone, so that a model that calls this one can still be traced."""
    kind = getattr(value.dtype, "kind", "f") if hasattr(type(value), "dtype") else "f"
    if isinstance(value, list | tuple | range) or kind in "iubMmO":
        return read(value, name).as_floats()
    return value


class ReadyCurve:
    """A NumPy function of x and the parameters `names`, whose formula is `text`."""

    text: str
    names: tuple[str, ...]
    _function: Callable[..., Any]
    _recipe: "Recipe"
    __name__: str
    __signature__: inspect.Signature

    def __init__(self, function: Callable[..., Any], text: str, recipe: "Recipe") -> None:
        signature = inspect.signature(function)
        vars(self).update(
            text=text,
            names=tuple(signature.parameters)[1:],
            _function=function,
            _recipe=recipe,
            __name__=function.__name__,
            __module__=function.__module__,
            __doc__=function.__doc__,
            __signature__=signature,
        )

    def __call__(self, *arguments: Any, **by_name: Any) -> Any:
        given = self.__signature__.bind(*arguments, **by_name).arguments
        with np.errstate(over="ignore", divide="ignore"):  # on the way to a finite limit
            return self._function(*(_numbers(value, name) for name, value in given.items()))

    def _unstarted(self, given: Container[str]) -> list[str]:
        return [name for name in self._recipe.searched if name not in given]

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"{self.__name__} cannot be changed.")

    __delattr__ = __setattr__

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<fastfit.curves.{self.__name__}: {self.text}>"


def ready(text: str, recipe: "Recipe") -> Callable[[Callable[..., Any]], ReadyCurve]:
    """The function takes the parameters in the order in which the text first has them."""
    return lambda function: ReadyCurve(function, text, recipe)
