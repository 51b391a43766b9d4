"""What every result shares: a batch of fits that can be indexed, and fields computed once."""

import warnings
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any, Self, cast, overload

import numpy as np
from numpy.typing import NDArray

from fastfit._solvers.solution import Floats, Slots, Solution
from fastfit._solvers.view import View
from fastfit._status import FitWarning, InputError, Status

if TYPE_CHECKING:
    from os import PathLike

    from fastfit._results.message import Message

KEPT = "kept "  # starts the name of a field that stands for a cached figure: see rowless.py


def frozen(values: Any) -> Any:
    """An array made read-only, or a Python number in place of one without axes."""
    values = np.asarray(values)
    if values.ndim == 0:
        return values.item()
    values.setflags(write=False)
    return values


def explain(lacking: Any, what: str, why: str, fatal: bool = False) -> None:
    """Say why a question has no answer for these fits. Call it from the public method."""
    count = np.count_nonzero(lacking)
    if count and np.ndim(lacking):
        text = f"{what} is NaN for {count:,} of {np.size(lacking):,} fits: {why}."
        warnings.warn(text, FitWarning, stacklevel=3)
    elif count and fatal:
        raise InputError(f"This fit has no {what}: {why}.")
    elif count:
        warnings.warn(f"{what} is NaN: {why}.", FitWarning, stacklevel=3)


def warn_of_statuses(fit: "Batch", stacklevel: int = 2) -> None:
    """The one warning of a call. `stacklevel` is as the caller would give it to `warnings.warn`."""
    if np.count_nonzero(fit._field("status")):
        warnings.warn(fit._warning(), FitWarning, stacklevel=stacklevel + 1)


class Batch:
    __slots__ = ("__weakref__", "_cache", "_slots", "_solution")

    def __init__(self, solution: Solution, slots: Slots = None) -> None:
        self._solution = solution
        self._slots = slots
        self._cache: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solution, self._slots)

    def _field(self, name: str) -> Any:
        if self._slots is None:
            values = self._solution.fields[name]
            return values if values.ndim else values.item()
        return self._cached(name, lambda: self._solution.field(name, self._slots))

    def _cached(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._cache:
            fields = self._solution.fields
            if isinstance(fields, dict) and KEPT + name in fields:
                return self._field(KEPT + name)
            with np.errstate(all="ignore"):
                self._cache[name] = frozen(compute())
        return self._cache[name]

    def _view(self) -> View:
        return View(self._solution, self._slots)

    def _warning(self) -> str:
        """What to say if some status is not OK."""
        from fastfit._report.text import status_warning

        return status_warning(self)

    def _remarks(self) -> list[str]:
        """What a reader of a single fit's estimates must also know."""
        return []

    def _aliased(self) -> list[str]:
        """The names of the terms of a single fit that could not be estimated."""
        return [name for name, b in zip(self.names, self.coef, strict=True) if np.isnan(b)]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        return self._solution.names

    @property
    def coef(self) -> Floats:
        """The coefficients, shape (..., p). That of an aliased term is NaN."""
        coef: Floats = self._field("coef")
        return coef

    @property
    def status(self) -> Any:
        """A `Status`, or for a batch an array of their values."""
        status = self._field("status")
        return Status(status) if isinstance(status, int) else status

    @property
    def ok(self) -> Any:
        """Whether the status is ``Status.OK``."""
        return self._cached("ok", lambda: self._field("status") == Status.OK.value)

    @property
    def messages(self) -> tuple["Message", ...]:
        """What the checks of the fit found, such as large residuals or aliasing. See `Message`.

        A batch counts its fits by what went wrong, and does not read the rows: ``fit[i].messages``
        has the rest.
        """
        from fastfit._results.messages import collect

        return collect(self)

    @property
    def n_obs(self) -> Any:
        """The rows used: those that are selected, complete and of non-zero weight."""
        return self._field("n_obs")

    @property
    def groups(self) -> Any:
        """The labels of `by`, along the batch's last axis; one label for one fit; else None."""
        groups = self._solution.problem.groups
        if groups is None:
            return None
        if self._slots is None:
            return frozen(groups.labels)
        members = self._slots % max(len(groups.labels), 1)
        while members.ndim > 1 and len(members) and (members == members[0]).all():
            members = members[0]
        labels = groups.labels[members]
        return frozen(labels) if members.ndim else labels

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch; ``()`` for a single fit."""
        return (self._solution.fields["status"] if self._slots is None else self._slots).shape

    def compute(self) -> Self:
        """This result. A lazy one from Dask arrays has the same method, so code can take either."""
        return self

    def compact(self) -> Self:
        """The same fits without their rows: small to keep, to pickle and to save.

        It has the estimates and their errors, the figures of quality, predictions and intervals at
        new rows, and a summary. What needs the rows, such as `residuals`, raises `InputError`.

        Returns
        -------
        The same kind of result
            It refers to none of the arrays that were fitted, which may then be changed or freed.

        Examples
        --------
        >>> import fastfit as ff
        >>> small = ff.line([0, 1, 2, 3], [1, 3, 5, 7]).compact()
        >>> small.n_obs, small.predict(10)
        (4, 21.0)
        """
        from fastfit._saved.fits import compact

        return cast(Self, compact(self))

    def save(self, path: "str | PathLike[str] | IO[bytes]") -> None:
        """Write the result to a file that `load` opens, in this release and every later one.

        The file is an ``.npz`` archive of arrays and JSON, with no pickle. It holds the rows that
        were fitted: to leave them out, save `compact` ``()``.

        Parameters
        ----------
        path : str, path or binary file
            No suffix is added. A file that is already there is replaced only once the new one is
            complete.

        Raises
        ------
        InputError
            If the model is a function that could not be compiled, if a label is of a class of your
            own, or if large inputs have changed since the fit.

        Examples
        --------
        >>> import io, fastfit as ff
        >>> file = io.BytesIO()
        >>> ff.line([0, 1, 2], [1, 3, 5]).save(file)
        >>> ff.load(file).coef
        array([1., 2.])
        """
        from fastfit._saved.fits import save

        save(self, path)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A single fit has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: Any) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            names = self.names
            if names.count(key) != 1:
                problem = "more than one coefficient" if key in names else "no coefficient"
                raise KeyError(f"{key!r} names {problem}. The names are {names}.")
            return frozen(self.coef[..., names.index(key)])
        if not self.shape and key is not Ellipsis and not (isinstance(key, tuple) and not key):
            raise IndexError("A single fit has no batch to index. Use fit.coef[i] or fit['name'].")
        slots: NDArray[np.intp] = self._cached("slots", self._all_slots)
        return type(self)(self._solution, np.array(np.asarray(slots)[key]))

    def _all_slots(self) -> NDArray[np.intp]:
        if self._slots is not None:
            return self._slots
        return np.arange(self._solution.fields["status"].size).reshape(self.shape)
