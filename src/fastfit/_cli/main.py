"""The entry point: run the command, and turn whatever happens into a line and an exit status."""

import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from fastfit import FitWarning, InputError
from fastfit._cli.options import parse
from fastfit._cli.terminal import say
from fastfit._cli.wording import FailedFit, in_flags

FAILED, WRONG_CALL, INTERNAL = 1, 2, 70


def _stop(number: int, _: object) -> NoReturn:
    sys.exit(128 + number)


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Python's own response to SIGTERM would leave the drafts of files behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, _stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            say(f"warning: {in_flags(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show
        yield


def _error(text: str, status: int) -> int:
    say(f"error: {text}")
    return status


def run_command(argv: Sequence[str]) -> int:
    """Run the command with these arguments. Returns the exit status."""
    try:
        with _tidy_on_termination(), _warnings_as_lines():
            options = parse(argv)
            from fastfit._cli.run import run

            return 0 if run(options) else FAILED
    except SystemExit as stop:  # after --help, --version or SIGTERM
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # the reader has all that it wants, as `head` has
        return 128 + signal.SIGPIPE
    except FailedFit as error:
        return _error(str(error), FAILED)
    except (InputError, ImportError) as error:
        return _error(in_flags(str(error)), WRONG_CALL)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _error(f"{place}{error.strerror or error}", WRONG_CALL)
    except MemoryError:
        return _error("There is not enough memory. Use fewer rows, terms or groups.", FAILED)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        text = f"This is a fault of fastfit, whose place PYTHONDEVMODE=1 shows: {error!r}"
        return _error(text, INTERNAL)


def main() -> int:
    """The process. Searching the imported modules for garbage would take a fifth of its time."""
    gc.set_threshold(200_000)
    status = run_command(sys.argv[1:])
    gc.freeze()
    return status
