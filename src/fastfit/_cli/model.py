"""What the text of a model asks for: a formula or a curve, and which columns."""

import re
from argparse import Namespace
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from typing import Any, NamedTuple

import fastfit as ff
from fastfit._expression.functions import NAMES
from fastfit._formula.table import Table
from fastfit._formula.terms import CODED
from fastfit._formula.words import KEYWORDS, Word, closing, parted, split, written

PARAMETER_FLAGS = ("start", "bounds", "fixed", "grid")
PER_ROW_FLAGS = ("weights", "y_err", "offset", "trials", "where")

_NOT_COLUMNS = re.compile(r"pi|inf|True|False|None|(np|numpy|math)\.\w+")
_LIKE_A_PARAMETER = re.compile(r"([^\W\d]|alpha|beta|theta)_?\d*")
_AS_A_CURVE = "If it is a curve's parameter, write the model with '=' in place of '~'."


class Curve(NamedTuple):
    response: str
    model: Any  # text, or one of `fastfit.curves`
    variables: dict[str, str]  # each name in the model, and the column or calculation behind it

    @property
    def legend(self) -> str:
        """Says what was taken for a column, unless that is plain from the model."""
        renamed = [f"{name} is {text}" for name, text in self.variables.items() if name != text]
        columns = f", with the variables {', '.join(self.variables)}" * (len(self.variables) > 1)
        return columns + f", where {' and '.join(renamed)}" * bool(renamed)


def names_in(text: str) -> list[str]:
    """The names that are not those of functions or of their arguments."""
    words = split(text)
    return [
        word.name
        for word, after in zip(words, [*(word.text for word in words[1:]), ""], strict=False)
        if word.kind == "name"
        and word.text not in KEYWORDS
        and not (word.text[0] != "`" and (after == "(" or (after == "=" and word.depth)))
    ]


def requoted(text: str) -> str:
    """A shell takes the inner quotes out of ``'y ~ sspline(x, df='gcv')'``. Put them back."""
    words = split(text)
    for at in reversed(range(2, len(words) - 1)):
        word, before = words[at], [word.text for word in words[at - 2 : at]]
        if word.text.lower() == "gcv" and word.depth and before == ["df", "="]:
            text = f"{text[: word.start]}'{word.text}'{text[word.end :]}"
    return text


def _unknown(text: str, columns: Collection[str]) -> list[str]:
    names = dict.fromkeys(names_in(text))
    return [name for name in names if name not in columns and not _NOT_COLUMNS.fullmatch(name)]


def require(names: Iterable[str], columns: Collection[str], source: str, advice: str = "") -> None:
    """Raise for the first name that is not a column, with the nearest that is."""
    for name in names:
        try:
            Table(dict.fromkeys(columns, ()), source).column(name)
        except ff.InputError as error:
            more = advice if "Did you mean" not in str(error) else ""
            if all(re.fullmatch(r"column\d+", column) for column in columns):
                more = "It has no header: name its columns, as in --names x,y."
            raise ff.InputError(f"{error} {more}".rstrip()) from None


def keys_of(by: list[str], columns: Collection[str]) -> list[str]:
    parts = ([text] if text in columns else text.split(",") for text in by)
    return list(dict.fromkeys(name.strip().strip("`") for part in parts for name in part))


def _side_texts(options: Namespace) -> dict[str, list[str]]:
    """The flags that hold a column's name, a calculation or terms."""
    texts = {name: [getattr(options, name)] for name in (*PER_ROW_FLAGS, "absorb", "largest")}
    texts["changes"] = [terms for _, terms in options.changes]
    return {name: list(filter(None, found)) for name, found in texts.items()}


def mentioned(options: Namespace, model: str) -> set[str]:
    """Every name in the call that could be a column. No other column is read."""
    names = {*names_in(model), *(options.reference or ())}
    names.add(model.replace("=", "~").partition("~")[0].strip())  # a response without backticks
    names |= {*keys_of(options.by or [], ()), *(options.by or ())}
    for texts in (*_side_texts(options).values(), (options.calculate or {}).values()):
        for text in texts:
            names.add(text)
            try:
                names.update(names_in(text))
            except ff.InputError:  # it may be a column's name, such as "owner's weight"
                continue
    return names


def _declared(options: Namespace) -> set[str]:
    return {name for flag in PARAMETER_FLAGS for name in getattr(options, flag) or ()}


def check_flags(options: Namespace, columns: Collection[str], source: str) -> None:
    require([*keys_of(options.by or [], columns), *(options.reference or ())], columns, source)
    known = [*columns, *(options.calculate or ()), *_declared(options)]
    for flag, texts in _side_texts(options).items():
        advice = "A label goes in quotes, as in \"f == 'a'\"." if flag == "where" else ""
        for text in texts:
            require([] if text in known else _unknown(text, known), columns, source, advice)


def sides(text: str) -> tuple[str, str, str]:
    """The response, the sign after it, and the rest."""
    sign = next((w for w in split(text) if w.text in ("~", "=") and not w.depth), None)
    if sign is None or not text[: sign.start].strip() or not text[sign.end :].strip():
        raise ff.InputError(
            f"The model is {text[:80]!r}. Give a response and what it depends on, in quotes: "
            "a formula such as 'y ~ x', or a curve such as 'y = a*exp(-b*x)'."
        )
    return text[: sign.start].strip(), sign.text, text[sign.end :].strip()


def _ready(right: str, words: list[Word]) -> tuple[Any, str] | None:
    """The ready curve and its argument, if the text is such as ``logistic(x)``."""
    if len(words) < 4 or words[1].text != "(" or closing(words, 1) != len(words) - 1:
        return None
    name = words[0].text
    if name in NAMES or name in CODED:
        return None
    if name not in ff.curves.__all__:
        if near := get_close_matches(name.lower(), ff.curves.__all__, 1, 0.8):
            raise ff.InputError(f"There is no ready curve {name!r}. Did you mean {near[0]!r}?")
        return None
    if len(parted(words[2:-1], ",")) > 1:
        raise ff.InputError(f"{name} takes one variable. Give parameters in --start or --fixed.")
    return getattr(ff.curves, name), written(right, words[2:-1])


def _plainly_a_curve(words: list[Word], unknown: list[str], columns: Collection[str]) -> bool:
    """Whether a text such as ``a + b*x`` cannot be a formula with a misspelt column."""
    lowered = {name.lower() for name in columns}
    if not all(_LIKE_A_PARAMETER.fullmatch(n) and n.lower() not in lowered for n in unknown):
        return False
    terms: list[list[str]] = [[]]
    for word in words:
        if word.text in ("+", "-") and not word.depth:
            terms.append([])
        else:
            terms[-1].append(word.text)
    return len(unknown) > 1 and all(set(term) & set(unknown) for term in terms if term)


def _variable_spans(words: list[Word], columns: Collection[str]) -> Iterator[list[Word]]:
    """The words of each column in a curve, and of each calculation in ``I(...)``."""
    at = 0
    while at < len(words):
        word, end = words[at], at
        called = at + 1 < len(words) and words[at + 1].text == "("
        if called and word.text == "I":
            end = closing(words, at + 1)
        if end > at or (word.kind == "name" and word.name in columns and not called):
            yield words[at : end + 1]
        at = end + 1


def _curve(left: str, right: str, words: list[Word], columns: Collection[str]) -> Curve:
    """A curve's text has only plain names, so any other variable is given one."""
    taken, aliases = {word.text for word in words} | KEYWORDS, dict[str, str]()
    text, done = "", 0
    for span in _variable_spans(words, columns):
        source = span[0].name if len(span) == 1 else written(right, span)
        if source not in aliases:
            alias = re.sub(r"\W+", "_", source, flags=re.ASCII).strip("_")
            alias = source if source.isidentifier() else alias
            alias = alias if alias.isidentifier() else f"x_{alias}"
            while alias in taken and alias != span[0].text:
                alias += "_"
            taken.add(aliases.setdefault(source, alias))
        text, done = text + right[done : span[0].start] + aliases[source], span[-1].end
    return Curve(left, text + right[done:], {alias: source for source, alias in aliases.items()})


def read_model(options: Namespace, columns: Collection[str], source: str) -> str | Curve:
    """A formula, unless the right side is a ready curve or has parameters."""
    left, sign, right = sides(options.model)
    left = f"`{left}`" if left in columns and "`" not in left and len(split(left)) > 1 else left
    require(_unknown(left, columns), columns, source)
    formula, words = f"{left} ~ {right}", split(right)
    parameters = _declared(options)
    if options.calculate:
        known = [*columns, *options.calculate, *parameters]
        for text in (right, *options.calculate.values()):
            require(_unknown(text, known), columns, source, "If it is a parameter, give --start.")
        return formula
    if ready := _ready(right, words):
        require(_unknown(ready[1], columns), columns, source)
        return Curve(left, ready[0], {"x": ready[1]})
    variables = [name for name in columns if name not in parameters]
    unknown = _unknown(right, variables)
    if not unknown:
        return formula
    if not parameters and all(word.kind == "name" or word.text == "+" for word in words):
        require(unknown, columns, source)
    if not parameters and sign == "~" and not _plainly_a_curve(words, unknown, columns):
        require(unknown, columns, source, _AS_A_CURVE)
    require((w.name for w in words if w.text[0] == "`"), variables, source)
    curve = _curve(left, right, words, variables)
    if not curve.variables:
        candidates = [name for name in unknown if name not in parameters]
        require(sorted(reversed(candidates), key=len, reverse=True), columns, source)
        raise ff.InputError(f"The curve {right[:80]!r} has only parameters. Name a column in it.")
    return curve
