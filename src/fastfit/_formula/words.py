"""Cut a formula or a condition into words. Nothing in either is ever run."""

import ast
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from fastfit._expression import tokens
from fastfit._status import InputError

_NAME = r"[^\W\d][\w.]*"
_WORD = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME}|`[^`]+`)"
    r"""|(?P<label>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"|(?P<sign>\*\*|//|[<>=!]=|\S)"
)
_ESCAPE = re.compile(r"""\\([\n\\'"abfnrtvxNuU0-3]|[4-7](?![0-7]{2}))?""")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
KEYWORDS = frozenset({"and", "or", "not", "if", "else", "in"})


class Word(NamedTuple):
    kind: str  # number, name, label or sign
    text: str
    start: int
    end: int
    depth: int  # of the brackets around it; a bracket is outside itself

    @property
    def name(self) -> str:
        return self.text.strip("`")


def quoted(name: str) -> str:
    """A column's name as a formula has it."""
    return name if re.fullmatch(_NAME, name) and name not in KEYWORDS else f"`{name}`"


def mistake(text: str, position: int, problem: str, advice: str = "") -> InputError:
    return tokens.mistake(text, position, problem, advice, subject="The text")


def split(text: str) -> list[Word]:
    """The words of a text whose quotes and brackets match."""
    if len(text) > tokens.MAX_LENGTH:
        raise InputError(
            f"The text has {len(text):,} characters. The limit is {tokens.MAX_LENGTH:,}."
        )
    words: list[Word] = []
    opened: list[Word] = []
    for match in _WORD.finditer(text):
        sign, start = match.group(), match.start()
        if sign in ("`", "'", '"'):
            raise mistake(text, start, f"a {sign} that is never closed")
        if sign in _CLOSERS.values() and not (opened and _CLOSERS[opened.pop().text] == sign):
            raise mistake(text, start, f"a {sign!r} that closes nothing")
        words.append(Word(str(match.lastgroup), sign, start, match.end(), len(opened)))
        if sign in _CLOSERS:
            opened.append(words[-1])
            if len(opened) > tokens.MAX_BRACKETS:
                limit = f"The limit is {tokens.MAX_BRACKETS}."
                raise mistake(text, start, "brackets nested too deeply", limit)
    if opened:
        raise mistake(text, opened[-1].start, f"a {opened[-1].text!r} that is never closed")
    return words


def closing(words: Sequence[Word], at: int) -> int:
    """The place of the bracket that closes the one at this place."""
    return next(j for j in range(at + 1, len(words)) if words[j].depth == words[at].depth)


def parted(words: Sequence[Word], sign: str) -> list[list[Word]]:
    """The runs of words between the outermost signs of this kind."""
    parts: list[list[Word]] = [[]]
    for word in words:
        if word.text == sign and word.depth == words[0].depth:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def written(text: str, words: Sequence[Word]) -> str:
    return text[words[0].start : words[-1].end]


def literal(text: str, words: Sequence[Word]) -> Any:
    """The value of numbers and quoted labels, alone or in lists and dicts."""
    # Python would warn of a backslash that escapes nothing.
    source = _ESCAPE.sub(lambda m: m[0] if m[1] else "\\\\", " ".join(w.text for w in words))
    try:
        return ast.literal_eval(source)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        advice = "Write out a number, a label in quotes, or a list of those."
        raise mistake(text, words[0].start, "something other than a plain value", advice) from None
