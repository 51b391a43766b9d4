"""The text of a formula as its responses and terms.

Each variable is replaced by a placeholder before the algebra is read, so formulaic sees nothing of
the caller's text and evaluates nothing.
"""

import ast
from functools import lru_cache
from typing import Any

from fastfit._formula.terms import Term, Terms, Variable, require_text, variable_from
from fastfit._formula.words import Word, closing, mistake, parted, split
from fastfit._status import InputError

MOST_PRODUCTS = 50_000
MOST_EXPANSION = 200_000  # the terms of all products, with those that are formed on the way
# Python has no ':'. Its '@' binds less tightly, which changes no sum and lowers no estimate.
_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", ":": "@", "**": "**", "^": "**"}
_ARITHMETIC = "Arithmetic goes inside I(), as in I(2*x), and a name with spaces in backticks."


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _summands(node: ast.expr) -> list[tuple[bool, ast.expr]]:
    """The parts of a sum in order, each with whether it is added."""
    parts = []
    while isinstance(node, ast.BinOp) and _is_sum(node):
        parts.append((isinstance(node.op, ast.Add), node.right))
        node = node.left
    return [
        (adding == isinstance(part.op, ast.UAdd), part.operand)
        if isinstance(part, ast.UnaryOp)
        else (adding, part)
        for adding, part in reversed([*parts, (True, node)])
    ]


class _Algebra:
    """One side of a formula, in which variable j is the name vj."""

    def __init__(self, text: str, words: list[Word], factorial: int) -> None:
        self.text, self.factorial = text, factorial
        self.beyond: dict[Term, None] = {}
        self.intercept: bool | None = None
        self.expansion = 0
        numbers: dict[Variable, int] = {}
        self.source, self.places = "", dict[int, Word]()
        at, operand = 0, False
        while at < len(words):
            word, end = words[at], at
            if word.kind == "name":
                if word.text[0] != "`" and [w.text for w in words[at + 1 : at + 2]] == ["("]:
                    end = closing(words, at + 1)
                variable = variable_from(text, words[at : end + 1])
                code = f"v{numbers.setdefault(variable, len(numbers))}"
            elif word.text in ("(", ")") or (word.kind == "number" and word.text.isdigit()):
                code = word.text
            elif word.text in _OPERATORS:
                code = _OPERATORS[word.text]
            else:
                advice = "Name each term." if word.text == "." else _ARITHMETIC
                raise mistake(text, word.start, f"an unexpected {word.text!r}", advice)
            if operand and word.text not in (*_OPERATORS, ")"):
                raise mistake(text, word.start, f"no operator before {word.text!r}", _ARITHMETIC)
            if not operand and word.text in (*_OPERATORS, ")") and word.text not in "+-":
                raise mistake(text, word.start, f"no term before {word.text!r}")
            operand = word.text not in (*_OPERATORS, "(")
            self.places[len(self.source)] = word
            self.source += code + " "
            at = end + 1
        if not operand:
            raise mistake(text, words[-1].start, f"nothing after {words[-1].text!r}")
        self.variables = list(numbers)

    def fault(self, node: ast.expr, problem: str, advice: str) -> InputError:
        return mistake(self.text, self.places[node.col_offset].start, problem, advice)

    def size(self, node: ast.expr) -> int:
        """Check a product, bound the number of its terms, and count them in the expansion."""
        match node:
            case ast.Name():
                return 1
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(power))) if power > 0:
                if (size := self.size(node.left)) == 1:
                    raise self.vanishing(node, power)
                size = min(size, MOST_EXPANSION) ** min(power, 64)
            case ast.BinOp(op=ast.Pow()):
                advice = "Write (a + b)**2 for interactions, or I(x**0.5) for arithmetic."
                raise self.fault(node.right, "a power that is not a positive whole number", advice)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.size(node.left) + self.size(node.right)
            case ast.BinOp(op=ast.Div()):
                size = self.size(node.left) + self.size(node.right)
            case ast.BinOp(left=ast.Name(id=left), right=ast.Name(id=right)) if left == right:
                raise self.vanishing(node, 2)
            case ast.BinOp():
                a, b = self.size(node.left), self.size(node.right)
                size = a * b + (a + b) * isinstance(node.op, ast.Mult)
            case _:
                raise self.fault(node, "a number or a sign in place of a term", _ARITHMETIC)
        self.expansion += size
        return size

    def vanishing(self, node: ast.BinOp, power: int) -> InputError:
        x = self.variables[int(node.left.id[1:])].name if isinstance(node.left, ast.Name) else "x"
        advice = (
            f"In a formula that is just {x}. Write I({x}**{power}) for the power, or "
            f"pol({x}, {power}) for the polynomial."
        )
        return self.fault(node, "a term crossed with itself", advice)

    def product(self, node: ast.expr) -> list[Term]:
        if isinstance(node, ast.Name):
            return [Term.of([self.variables[int(node.id[1:])]])]
        from formulaic.parser import DefaultFormulaParser

        source = self.source[node.col_offset : node.end_col_offset]
        parser = DefaultFormulaParser(include_intercept=False)
        try:
            expanded: Any = parser.get_terms(source.replace("@", ":"))
        except TypeError:  # which is how it meets (a - a)/b
            raise self.fault(node, "a nesting within no terms", "Leave out the '/'.") from None
        numbers = [sorted(int(f.expr[1:]) for f in term.factors) for term in expanded.root]
        terms = [Term.of(self.variables[j] for j in term) for term in sorted(numbers, key=len)]
        # The limit is on expansion: a term that is written out is wanted.
        if "*" in source or "/" in source:
            self.beyond |= dict.fromkeys(t for t in terms if len(t.members) > self.factorial)
            return [term for term in terms if len(term.members) <= self.factorial]
        return terms

    def check(self, node: ast.expr, outermost: bool = True) -> None:
        """Refuse a wrong or vast product before any is expanded."""
        advice = "Cross fewer variables, or lower the power."
        for _, part in _summands(node):
            if _is_sum(part):
                self.check(part, False)
            elif outermost and isinstance(part, ast.Constant) and part.value in (0, 1):
                continue
            elif self.size(part) > MOST_PRODUCTS:
                raise self.fault(part, f"a product of more than {MOST_PRODUCTS:,} terms", advice)
            elif self.expansion > MOST_EXPANSION:
                problem = f"products that expand to more than {MOST_EXPANSION:,} terms"
                raise self.fault(part, problem, advice)

    def total(self, node: ast.expr) -> list[Term]:
        terms: dict[Term, None] = {}
        for adding, part in _summands(node):
            if isinstance(part, ast.Constant):
                self.intercept = adding == bool(part.value)
                continue
            for term in self.total(part) if _is_sum(part) else self.product(part):
                if adding:
                    terms.setdefault(term)
                else:
                    terms.pop(term, None)
        return list(terms)

    def read(self) -> Terms:
        try:
            tree = ast.parse(self.source, mode="eval").body
            self.check(tree)
            terms = self.total(tree)
        except SyntaxError:
            raise InputError(f"{self.text[:80]!r} is not a formula. {_ARITHMETIC}") from None
        except (RecursionError, MemoryError):
            raise InputError(
                "The formula has too long a chain of terms. Put them in bracketed groups."
            ) from None
        return Terms(tuple(terms), self.intercept, tuple(t for t in self.beyond if t not in terms))


def parse_terms(text: Any, factorial: int, name: str = "terms") -> Terms:
    """A right side alone. A response in front of it is passed over."""
    words = parted(require_text(text, name, "a + b*c"), "~")
    if len(words) > 2 or not words[-1]:
        raise InputError(f"{name} is {text[:80]!r}. Give terms, such as 'a + b*c'.")
    return _Algebra(text, words[-1], factorial).read()


@lru_cache(256)
def columns_named(text: str) -> tuple[str, ...]:
    """The plain names on the right of a checked formula, including those that it takes away."""
    variables = _Algebra(text, parted(split(text), "~")[1], 0).variables
    return tuple(variable.label for variable in variables if len(variable.key) == 1)


@lru_cache(256)
def parse_formula(text: str, factorial: int) -> tuple[tuple[Variable, ...], Terms]:
    """The responses, of which there may be none, and the terms."""
    sides = parted(split(text), "~")
    if len(sides) != 2 or not sides[1]:
        raise InputError(
            f"The formula {text[:80]!r} must have one '~' with terms after it, as in 'y ~ a + b'. "
            "The null model is 'y ~ 1'."
        )
    responses = []
    for words in parted(sides[0], "+") if sides[0] else ():
        call = len(words) > 2 and words[1].text == "(" and closing(words, 1) == len(words) - 1
        if not ((call or len(words) == 1) and words[0].kind == "name"):
            start = (words or sides[0])[0].start
            raise mistake(text, start, "a response that is not one variable", _ARITHMETIC)
        responses.append(variable_from(text, words))
        if responses[-1].function:
            advice = "A response is a column of numbers or a calculation, such as I(f == 'yes')."
            raise mistake(text, words[0].start, f"{words[0].text!r} in the response", advice)
    return tuple(responses), _Algebra(text, sides[1], factorial).read()
