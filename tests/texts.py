"""Random models, conditions and formulas, their meanings in NumPy, and ways to damage them."""

import ast
import itertools
import re

import numpy as np
from scipy import special

from fastfit._expression.functions import FUNCTIONS

UFUNCS = {name: getattr(np, name, None) or getattr(special, name) for name in FUNCTIONS}
OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.Mod: "remainder", ast.FloorDiv: "floor_divide", ast.USub: "negative", ast.UAdd: "positive",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
    ast.Eq: "equal", ast.NotEq: "not_equal", ast.And: "logical_and", ast.Or: "logical_or",
    ast.Not: "logical_not",
}  # fmt: skip
RARER = ("<", "<=", ">", ">=", "==", "!=", "%", "//", "and", "or")
WORDS = """** // == and or not if else in is lambda for None True np. 1e999 0x1 1j 1_ 007 pi
    I( C( pol( reg( log( sspline( loess( comparison( df= __class__ y x f (x) () [1,2]"""
SCRAPS = [
    *"()[]{},.:;~=<>!&|^*/+-%@#$?\\'\"` \t\n\0_0é²\N{MINUS SIGN}\ud800",
    *WORDS.split(),
    "9" * 400,
    "9" * 5000,
]


def model(random, depth, leaves=("x", "x", "a", "b", "c", "0", "1", "2", ".5", "3", "1e-1")):
    """Brackets are left out at random, so that precedence is tried too."""

    def part():
        text = model(random, depth - 1, leaves)
        return f"({text})" if " if " in text or "not " in text or random.random() < 0.6 else text

    kind = random.random()
    if depth <= 0 or kind < 0.08:
        return random.choice(leaves)
    if kind < 0.55:
        return part() + random.choice([*"+-*/+-*/^", "**"]) + part()
    if kind < 0.62:
        return random.choice("--+") + part()
    if kind < 0.68:
        return f"({part()} {random.choice(RARER)} {part()})"
    if kind < 0.70:
        return random.choice([f"{part()} if {part()} else {part()}", f"not {part()}"])
    name = random.choice(list(FUNCTIONS))
    return f"{name}({', '.join(part() for _ in range(FUNCTIONS[name].arity))})"


def evaluate(text, names, each=lambda values: values):
    """`each` sees, and may replace, the result of every operation."""

    def apply(name, *nodes):
        return each(np.asarray(UFUNCS[name](*map(value, nodes)), float))

    def value(node):
        match node:
            case ast.Constant():
                return np.float64(node.value)
            case ast.Name():
                return names[node.id]
            case ast.Call():
                return apply(node.func.id, *node.args)
            case ast.IfExp():
                return apply("where", node.test, node.body, node.orelse)
            case ast.UnaryOp():
                return apply(OPERATORS[type(node.op)], node.operand)
            case ast.Compare():
                return apply(OPERATORS[type(node.ops[0])], node.left, *node.comparators)
        operands = node.values if isinstance(node, ast.BoolOp) else (node.left, node.right)
        return apply(OPERATORS[type(node.op)], *operands)

    with np.errstate(all="ignore"):
        return value(ast.parse(text.replace("^", "**"), mode="eval").body)


def condition(random, depth, data):
    """Its text, and for each row 1, 0, or 0.5 if a missing value leaves it open."""
    if depth > 0 and random.random() < 0.8:
        (a, u), (b, v) = (condition(random, depth - 1, data) for _ in range(2))
        both, either = np.minimum(u, v), np.maximum(u, v)
        forms = [("({}) and ({})", both), ("({}) & ({})", both), ("({}) or ({})", either)]
        forms += [("({})|({})", either), ("not ({})", 1 - u), ("~({})", 1 - u)]
        form, truth = random.choice(forms)
        return form.format(a, b), truth
    x, f, flag = data["x"], data["f"], data["flag"]
    text, truth, unknown = random.choice(
        [
            ("x > 1", x > 1, x != x),
            ("0.5 < x <= 2*`z z`", (x > 0.5) & (x <= 2 * data["z z"]), (x != x)),
            ("x in [1, 2]", np.isin(x, [1, 2]), x != x),
            ("isnan(x)", x != x, False),
            ("f == 'u'", f == "u", np.equal(f, None)),
            ('"v"!=f', f != "v", np.equal(f, None)),
            ("f not in ('u', 'w')", f == "v", np.equal(f, None)),
            ("flag", flag, False),
            ("flag == False", ~flag, False),
            ("day >= '2024-01-09'", data["day"] >= np.datetime64("2024-01-09"), False),
        ]
    )
    return text, np.where(unknown, 0.5, truth)


def terms(random, depth, names):
    """Their text, and the set of the sets of variables that it stands for."""
    if depth <= 0 or random.random() < 0.15:
        name = random.choice(names)
        return name, {frozenset([name])}
    (a, u), (b, v) = (terms(random, depth - 1, names) for _ in range(2))
    crossed = {s | t for s, t in itertools.product(u, v)}
    nested = {t.union(*u) for t in v}
    forms = [("{} + {}", u | v), ("{} + {}", u | v), ("{} - {}", u - v), ("{}:{}", crossed)]
    forms += [("{}*{}", u | v | crossed), ("{}/{}", u | nested)]
    forms += [("{}**2", {s | t for s, t in itertools.product(u, u)})]
    form, found = random.choice(forms)
    return form.format(*(text if text in names else f"({text})" for text in (a, b))), found


def mutated(random, text):
    words = re.findall(r"\w+|.", text)
    for _ in range(random.choice([1, 1, 2, 4])):
        at, other = (random.randrange(len(words) + 1) for _ in range(2))
        new = random.choice([[], [random.choice(SCRAPS)], words[other : other + 3]])
        words[at : at + random.randrange(2)] = new
    return "".join(words)
