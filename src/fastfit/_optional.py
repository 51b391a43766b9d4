"""The one error for an optional package that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs(package: str, feature: str, otherwise: str = "") -> Iterator[None]:
    """Put it round the imports. `package` is the requirement as pip takes it."""
    try:
        yield
    except ImportError as error:
        advice = f", or {otherwise}" if otherwise else ""
        argument = package if package.replace("-", "").isalnum() else f"'{package}'"
        kind = ModuleNotFoundError if isinstance(error, ModuleNotFoundError) else ImportError
        # The cause is shown, since the package may be there but too old, or lack one of its own.
        message = f"{feature} needs {package} ({error}). Run: pip install {argument}{advice}"
        raise kind(message, name=error.name) from error
