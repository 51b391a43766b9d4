"""The library's messages in the words of the command: flags for keywords, and one line each."""

import ast
import re
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from fastfit import InputError
from fastfit._cli.options import flag_of, flags

# What a message says to someone who writes Python, and what it says here.
_PHRASES = {
    r" See the result's status\.": "",
    r"see to_frame\('rows'\)": "--rows writes them all",
    r"fit again with trace=True": "add --trace",
    r"(?<=Left out by )factorial=": "--factorial ",
    r"The fit's messages have": "There are",
    r" Step one, as in fit\[0\].*": " Leave out --by, or choose one group with --where.",
    r", or fastfit\.poly": "",
    r"Replace it with NaN to leave the row out": "Correct it, or leave the row out with --where",
    r"replace it with NaN to leave the row out": "leave the row out with --where",
    r"or weights for relative": "or --weights for relative",
    r"; NaN leaves the row out": "; a blank leaves the row out",
    r"x and y have (?=\d)": "there are ",
    r"Give the lower first, and None for no bound": "Give the lower first",
    r"(?<=Give a positive number), or None[^.]*": "",
    r"\bkind='observation'": "--interval observation",
    r"Leave out kind, weights and y_err;.*": "Leave out --interval.",
    r"^kind is (?='.*kind of plot)": "--plot names ",
    r": take one, as in fit\[0\]": ": choose one group with --where",
    r"or None for one that expands": "or --window expanding",
    r"Add it to grid": "Add it to --grid",
    r"(?<=is in both )grid and fixed": "--grid and --fixed",
    r"\b(start|fixed|bounds)=\{'(\w+)': (\w+)\}": r"--\1 \2=\3",
    r"^(start|fixed|bounds|grid|calculate)\['(\w+)'\]": r"--\1 \2",
}
_QUOTED = r"""(?<![\w=])(?:'[^']*'|"[^"]*"|`[^`]*`)"""
_VALUE = r"""'[^']*'|"[^"]*"|\[[^]]*\]|-?\d+(?:\.\d+)?(?:e-?\d+)?|\w+"""
# A parameter or a column may have a keyword's name.
_NOT_KEYWORDS = r"--[\w-]+ \w+=|at the start \([^)]*\)|Did you mean \w+|Its parameters are .*"
_KEYWORD = re.compile(
    rf"{_QUOTED}|{_NOT_KEYWORDS}|(?<![\w./-])(?P<name>[a-z_]+)(?![./-]?\w)"
    rf"(?P<sign>=(?!=)(?P<value>{_VALUE})?)?"
)
_CARET = re.compile(r" at position \d+(?P<rest>.*)\n {4}(?P<text>.*)\n {4}(?P<before> *)\^$")
_ROW = re.compile(rf"{_QUOTED}|(?<= in row )(\d+)")
# For a single fit the library raises where a batch gets TOO_FEW_POINTS or BAD_VALUES.
_FAILURE = re.compile(
    r"^(Too few rows|No start was found|At every point|The estimates are beyond)"
    r"| in row \d| at the start \("
)


class FailedFit(Exception):
    """The call was right, but its data cannot be fitted."""


def rephrased(message: str) -> str:
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return message


def _setting(flag: str, literal: str | None) -> str:
    """The flag that gives a keyword this value, as it is typed in a shell."""
    if literal is None:
        return flag
    try:
        value = ast.literal_eval(literal)
    except (ValueError, SyntaxError):
        return f"{flag} {literal}"
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if value == [...]:
        return f"{flag} A,B,..."
    if isinstance(value, list) and all(isinstance(word, str) for word in value):
        value = ",".join(f'"{word}"' if "," in word else word for word in value)
    text = "tab" if value == "\t" else str(value)
    joint = "=" if text.startswith("-") else " "
    return flag + joint + (repr(text) if text in (",", ".") else shlex.quote(text))


def in_flags(message: str, given: Collection[str] = ()) -> str:
    """A keyword without '=' may be a plain word. It counts if it was given and comes first."""
    known = flags()

    def spelt(match: re.Match[str]) -> str:
        name = match["name"]
        if not name or flag_of(name) not in known:
            return match[0]
        if match["sign"] or "_" in name or (match.start() == 0 and name in given):
            return _setting(flag_of(name), match["value"])
        return match[0]

    def pointed(match: re.Match[str]) -> str:
        return f' at "{match["text"][len(match["before"]) :][:24].rstrip()}"{match["rest"]}'

    message = _CARET.sub(pointed, message)
    message = re.sub(r" \(at position \d+\)", "", " ".join(message.splitlines()))
    return _KEYWORD.sub(spelt, rephrased(message))


@contextmanager
def about_rows(labels: Any, given: Collection[str], source: str = "") -> Iterator[None]:
    """An error gives a row's position from 0. This gives its label, as the report does."""
    try:
        yield
    except InputError as error:
        text = _ROW.sub(
            lambda match: str(labels[int(match[1])]) if match[1] else match[0], str(error)
        )
        kind = FailedFit if _FAILURE.search(text) else InputError
        raise kind(source + in_flags(text, given)) from None
