"""A curve's model, as steps of the compiler's whitelist."""

from typing import Any, NoReturn

from fastfit._expression.expression import MAX_STEPS, Expression, Step
from fastfit._expression.functions import FUNCTIONS
from fastfit._saved.record import Entry, Record
from fastfit._status import InputError


def refuse_function(what: str, function: Any) -> NoReturn:
    raise InputError(
        f"The {what} cannot be saved. It is a Python function that could not be traced, and a "
        "saved file holds no code, so the fit could give no predictions or residuals. Write it as "
        "text, or with NumPy's functions of whole arrays, and fit again. Or keep the estimates "
        "with to_frame(), or the whole fit with pickle."
    )


def write_expression(expression: Expression) -> Record:
    return {
        "text": expression.text,
        "variables": expression.variables,
        "parameters": expression.parameters,
        "steps": expression.steps[: expression.result + 1],
    }


def _read_step(entry: Entry, counts: dict[str, int], earlier: int) -> Step:
    first, *operands = entry.items()
    name = first.text()
    first.require(name in FUNCTIONS or name in (*counts, "constant"), "a function of models")
    arity = FUNCTIONS[name].arity if name in FUNCTIONS else 1
    entry.require(len(operands) == arity, f"a step with {arity} operands")
    if name == "constant":
        return name, float.fromhex(operands[0].text()).hex()
    return name, *(operand.whole(0, counts.get(name, earlier) - 1) for operand in operands)


def read_expression(entry: Entry) -> Expression:
    variables, parameters = entry["variables"].texts(), entry["parameters"].texts()
    counts, given = {"variable": len(variables), "parameter": len(parameters)}, entry["steps"]
    given.require(0 < len(given.items()) <= 2 * MAX_STEPS, f"at most {MAX_STEPS:,} steps")
    steps = tuple(_read_step(step, counts, j) for j, step in enumerate(given.items()))
    return Expression(steps, len(steps) - 1, variables, parameters, entry["text"].text())
