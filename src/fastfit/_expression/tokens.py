"""Cut a model's text into tokens, and say where a mistake is."""

import re
from typing import NamedTuple

from fastfit._status import InputError

MAX_LENGTH = 100_000
MAX_BRACKETS = 100

_WORD = r"[^\s\x00-/:-@\[-^`{-\x7f]"  # a letter, digit or underscore, or anything beyond ASCII
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_WORD}+(?:\.{_WORD}+)*)"
    r"|(?P<operator>\*\*|//|[<>=!]=|[-+*/%^<>&|~(),])"
    r"|\S"
)
_RESPONSE = re.compile(r"\s*[yY]\s*(?:=(?!=)|~)")
_KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
_ADVICE = {
    "=": "Compare with '=='. Arguments go by position, and only 'y =' may precede the model.",
    "[": "Group with round brackets, and give each parameter and variable a name of its own.",
    "{": "Group with round brackets.",
    "\N{MINUS SIGN}": "Did you mean '-'?",
    "\N{EN DASH}": "Did you mean '-'?",
    "\N{MULTIPLICATION SIGN}": "Did you mean '*'?",
    "\N{SUPERSCRIPT TWO}": "Did you mean '**2'?",
    "\N{SUPERSCRIPT THREE}": "Did you mean '**3'?",
}


class Token(NamedTuple):
    kind: str  # number, name or operator
    text: str
    position: int


def mistake(
    text: str, position: int, problem: str, advice: str = "", subject: str = "The model"
) -> InputError:
    """The error for a problem at this index of the text, with the place marked."""
    start = max(position - 40, 0)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : position + 40])
    message = f"{subject} has {problem:.200} at position {position}. {advice:.400}".rstrip()
    return InputError(f"{message}\n    {excerpt}\n    {' ' * (position - start)}^")


def _token(text: str, match: re.Match[str]) -> Token:
    word, position, kind = match.group(), match.start(), match.lastgroup
    if kind == "name" and not word.replace(".", "_").isidentifier():
        offset = next(
            j for j, c in enumerate(word) if c != "." and not ("_" * (j > 0) + c).isidentifier()
        )
        word, position, kind = word[offset], position + offset, None
    if kind is None:
        raise mistake(text, position, f"an unexpected {word!r}", _ADVICE.get(word, ""))
    return Token("operator" if word in _KEYWORDS else kind, word, position)


def tokenize(text: str) -> list[Token]:
    """The tokens after any leading `y =`. Brackets match, and no two operands are adjacent."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The model has {len(text):,} characters. The limit is {MAX_LENGTH:,}.")
    response = _RESPONSE.match(text)
    tokens: list[Token] = []
    opened: list[int] = []
    for match in _TOKEN.finditer(text, response.end() if response else 0):
        token = _token(text, match)
        if tokens and (tokens[-1].kind != "operator" or tokens[-1].text == ")"):
            call = token.text == "(" and tokens[-1].kind == "name"
            if not call and (token.kind != "operator" or token.text == "("):
                problem = f"no operator before {token.text!r}"
                raise mistake(text, token.position, problem, "Write a product with '*'.")
        if token.text == "(":
            opened.append(token.position)
            if len(opened) > MAX_BRACKETS:
                limit = f"The limit is {MAX_BRACKETS}."
                raise mistake(text, token.position, "brackets nested too deeply", limit)
        elif token.text == ")":
            if not opened:
                raise mistake(text, token.position, "a ')' that closes nothing")
            opened.pop()
        tokens.append(token)
    if opened:
        raise mistake(text, opened[-1], "a '(' that is never closed")
    if not tokens:
        raise InputError("The model is empty. Give one such as 'a + b*exp(-c*x)'.")
    return tokens
