"""Transformations and conditions, evaluated on a table by the model compiler's tape.

Each column, and each comparison of one with labels, becomes a variable of one character. The rest
of the text stays in place, so the compiler's whitelist judges it and its positions hold.
"""

import re
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fastfit._data.keywords import as_number
from fastfit._data.memory import exceeds_memory, memory_error
from fastfit._data.operands import Operand, read_with_kind
from fastfit._expression.expression import Expression, Step
from fastfit._expression.functions import CONDITIONS
from fastfit._expression.parse import from_text
from fastfit._formula.table import Factor, Mask, Table, Values, Variate, as_variate, listed
from fastfit._formula.terms import CODED
from fastfit._formula.words import KEYWORDS, Word, closing, literal, mistake, quoted, split
from fastfit._solvers.solution import Floats
from fastfit._status import InputError

_PLACEHOLDERS = range(0x4E00, 0x9FA0)  # letters, and more of them than a model has steps
_CONSTANTS = re.compile(r"pi|inf|(np|numpy|math)\.\w+")
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?(?![\w.])|\d\d?([-/])\d\d?\2\d{4}(?![\w.])")
_TRUTHS = {"True": "1", "False": "0"}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BEFORE = ("", "(", ",", "&", "|", *KEYWORDS)
_AFTER = ("", ")", ",", "&", "|", *KEYWORDS)


def _with_unknowns(expression: Expression) -> Expression:
    """Make a test of a missing value missing too, unless an 'and' or 'or' is settled without it."""
    steps: list[Step] = []
    moved: list[int] = []

    def add(*step: Any) -> int:
        steps.append(step)
        return len(steps) - 1

    zero, nan = add("constant", (0.0).hex()), add("constant", "nan")
    for op, *operands in expression.steps:
        args = operands if op in ("constant", "variable") else [moved[j] for j in operands]
        result = plain = add(op, *args)
        if op == "where" or (op in CONDITIONS and op not in ("isnan", "isfinite")):
            for arg in args[:1] if op == "where" else args:
                result = add("where", add("isnan", arg), nan, result)
        for arg in args if op in ("logical_and", "logical_or") else ():
            settled = add("equal", arg, zero)
            if op == "logical_or":
                settled = add("less", zero, add("abs", arg))
            result = add("where", settled, plain, result)
        moved.append(result)
    return replace(expression, steps=tuple(steps), result=moved[expression.result])


def _as_days(label: Any, name: str, values: Variate) -> float:
    """A label that stands beside a variate must be a date or a duration."""
    if not isinstance(label, str):
        if isinstance(label, int | float):
            return float(label) if isinstance(label, bool) else as_number(label)
    elif values.time:
        try:
            time = pd.Timestamp(label) if values.time == "dates" else pd.Timedelta(label)
            return float(read_with_kind([time], name)[0].values[0])
        except ValueError:
            pass
    example = {"dates": "'2024-01-31'", "durations": "'36h'", None: "3"}[values.time]
    raise InputError(
        f"{name} holds {values.time or 'numbers'}, so it cannot be compared with {label!r}. "
        f"Write a value such as {example}."
    )


class Reader:
    def __init__(self, text: str, table: Table, strict: bool) -> None:
        self.text, self.table, self.strict, self.words = text, table, strict, split(text)
        self.letters = (chr(code) for code in _PLACEHOLDERS if chr(code) not in text)
        self.inputs: dict[str, tuple[str, Floats]] = {}  # by what each stands for
        self.undefined: dict[str, Mask] = {}  # of those that are themselves calculated
        self.characters = list(text)
        self.dated = False  # whether a column of dates takes part in the arithmetic

    def sign(self, at: int) -> str:
        return self.words[at].text if 0 <= at < len(self.words) else ""

    def put(self, first: Word, last: Word, code: str) -> None:
        self.characters[first.start : last.end] = code.ljust(last.end - first.start)

    def bind(self, first: Word, last: Word, values: Floats, form: str = "{}") -> None:
        meaning = self.text[first.start : last.end]
        if meaning not in self.inputs:
            if (letter := next(self.letters, None)) is None:
                raise InputError("The text has too many comparisons. Use 'in' with a list.")
            self.inputs[meaning] = letter, values
        self.put(first, last, form.format(self.inputs[meaning][0]))

    def matches(self, name: str, labels: Any) -> Floats:
        """1 in the rows that hold one of these labels, 0 in the others, and NaN if missing."""
        labels = list(labels) if isinstance(labels, list | tuple | set) else [labels]
        values = self.table.read(name)
        if isinstance(values, Variate):
            x = values.operand.as_floats()
            found = np.isin(x, [_as_days(label, name, values) for label in labels])
            return np.where(np.isnan(x), np.nan, found)
        for label in labels:
            if self.strict and label not in values.levels:
                raise InputError(
                    f"{name} has no level {label!r}. Its levels are {listed(values.levels)}."
                )
        return values.spread([level in labels for level in values.levels])

    def comparison(self, at: int) -> int | None:
        """Bind a comparison with labels that starts here, and return the place of its end."""
        words, sign = self.words, self.sign(at + 1)
        start = at + 2 + (sign == "not")
        if start >= len(words) or self.sign(at - 1) not in _BEFORE:
            return None
        column, labels, end = words[at], words[start : start + 1], start
        if self.sign(start - 1) == "in" and self.sign(start) in ("(", "[", "{"):
            end = closing(words, start)
            labels = words[start : end + 1]
        elif sign not in _COMPARISONS or "label" not in (column.kind, labels[0].kind):
            return None
        elif column.kind == "label":
            column, labels = labels[0], [column]
        if column.kind != "name" or self.sign(end + 1) not in _AFTER:
            return None
        value = literal(self.text, labels)
        if sign in ("==", "!=", "in", "not"):
            form = "({}<1)" if sign in ("!=", "not") else "({}>0)"
            self.bind(words[at], words[end], self.matches(column.name, value), form)
            return end
        values = self.table.read(column.name)
        if isinstance(values, Factor):
            advice = f"List the levels, as in {column.text} in ['a', 'b']."
            raise mistake(self.text, words[at + 1].start, f"{sign!r} between labels", advice)
        self.bind(column, column, values.operand.as_floats())
        days = _as_days(value, column.name, values)
        self.bind(labels[0], labels[0], np.full(self.table.n_rows, days))
        return end

    def substitute(self, matrix: bool) -> str:
        at = 0
        while at < len(self.words):
            word, end = self.words[at], None
            if word.kind in ("name", "label") and word.text not in KEYWORDS:
                end = self.comparison(at)
            if end is None and (word.kind == "label" or word.text == "in"):
                advice = "Compare a column with labels, as in f == 'a' or f in ['a', 'b']."
                raise mistake(self.text, word.start, f"an unexpected {word.text}", advice)
            if end is None and word.kind == "name" and word.text not in KEYWORDS:
                self.name(word, self.sign(at + 1) == "(", matrix)
            at = (at if end is None else end) + 1
        return "".join(self.characters)

    def name(self, word: Word, called: bool, matrix: bool) -> None:
        if called:
            if word.text in CODED:
                advice = (
                    "It makes a whole term, so it goes outermost: write pol(log(x), 2), and for "
                    "the levels of a factor just pol(f, 2)."
                )
                raise mistake(self.text, word.start, f"{word.text}() inside a calculation", advice)
            if word.text == "I":
                self.put(word, word, "")
        elif word.name not in self.table.columns and word.text in _TRUTHS:
            self.put(word, word, _TRUTHS[word.text])
        elif word.name in self.table.columns or not _CONSTANTS.fullmatch(word.text):
            values = self.table.read(word.name, matrix)
            self.dated |= isinstance(values, Variate) and values.time == "dates"
            truth = isinstance(values, Factor) and {type(v) for v in values.levels} == {bool}
            self.bind(word, word, as_variate(values, quoted(word.name)).operand.as_floats())
            if isinstance(values, Variate) and values.undefined is not None:
                self.undefined[word.text] = values.undefined
            if truth:  # as a comparison, it may stand beside '&', '|' and '~'
                self.characters[word.start] = f"({self.characters[word.start]}>0)"

    def check_size(self) -> None:
        """Each comparison with labels becomes a column, which is then copied once."""
        words = self.words
        count = sum(word.text == "in" for word in words) + sum(
            word.kind == "label" and self.sign(at - 1) in _COMPARISONS
            for at, word in enumerate(words)
        )
        if count > 1 and exceeds_memory(size := 16 * count * self.table.n_rows):
            why = f"it has {count:,} comparisons with labels. Use one 'in' with a list."
            raise memory_error(size, repr(self.text[:80]), why)

    def expression(self, matrix: bool) -> Expression:
        self.check_size()
        code = self.substitute(matrix)
        for word in self.words if self.dated else ():
            if word.kind == "number" and _DATE.match(self.text, word.start):
                advice = "That would be arithmetic. Put it in quotes, as in '2020-06-01'."
                raise mistake(self.text, word.start, "a date without quotes", advice)
        try:
            return from_text(code, tuple(letter for letter, _ in self.inputs.values()))
        except InputError as error:
            meanings = {ord(letter): meaning for meaning, (letter, _) in self.inputs.items()}
            reason = str(error).partition("\n")[0].translate(meanings)
            reason = re.sub(r" at position \d+| If it is a factor.*| Arguments go by.*", "", reason)
            raise InputError(reason.replace("The model", repr(self.text[:80]), 1)) from None


def is_constant(name: str) -> bool:
    return name in _TRUTHS or bool(_CONSTANTS.fullmatch(name))


def names_in(text: str) -> tuple[str, ...]:
    """Those that are not called as functions."""
    words = split(text)
    following = [*(word.text for word in words[1:]), ""]
    pairs = zip(words, following, strict=False)
    named = (w for w, sign in pairs if w.kind == "name" and w.text not in KEYWORDS and sign != "(")
    return tuple(dict.fromkeys(word.name for word in named))


def column_name(text: str) -> str | None:
    """The column that the text names, if it is no more than that."""
    first, *rest = split(text)
    return first.name if first.kind == "name" and not rest else None


def calculate(text: str, table: Table, strict: bool = True, matrix: bool = False) -> Values:
    """A column or a calculation. A condition gives a factor with the levels False and True.

    If `strict`, a label that is compared with a factor must be one of its levels.
    """
    if (name := column_name(text)) is not None:
        return table.read(name, matrix)
    reader = Reader(text, table, strict)
    expression = reader.expression(matrix)
    columns = [values for _, values in reader.inputs.values()]
    x = np.array(np.broadcast_arrays(*columns)) if columns else np.empty((0, table.n_rows))
    flat = x.reshape(len(x), np.prod(x.shape[1:]))
    result = _with_unknowns(expression).evaluate(flat, ())[0].reshape(x.shape[1:])
    lacking = np.isnan(result)
    if expression.steps[expression.result][0] in CONDITIONS and result.ndim == 1:
        return Factor(np.where(lacking, -1, result).astype(np.int8), [False, True], True)
    undefined = reduce(np.logical_or, reader.undefined.values(), lacking & ~np.isnan(x).any(axis=0))
    return Variate(Operand(result, None, text), None, undefined if undefined.any() else None)
