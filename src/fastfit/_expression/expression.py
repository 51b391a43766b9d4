"""A model as data, from which its programs are compiled on demand."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastfit._expression.assemble import assemble
from fastfit._expression.derivatives import differentiate
from fastfit._expression.functions import FUNCTIONS
from fastfit._expression.gather import gather
from fastfit._expression.graph import PARAMETERS, Graph, Node, X, ordered
from fastfit._expression.linearity import linear_parameters, poles
from fastfit._expression.lower import lower

if TYPE_CHECKING:
    from fastfit._kernels.tape import Program

MAX_STEPS = 20_000
MAX_PARAMETERS = 300

# ("variable", j), ("parameter", j), ("constant", its float.hex), or a function's name and the
# numbers of the earlier steps that are its operands.
Step = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Expression:
    """A model of `variables` and `parameters`, whose value is that of the step `result`.

    `text` is what the user wrote, or a function's name and arguments. `positions` gives the index
    at which each name first appears in a written model.
    """

    steps: tuple[Step, ...] = field(repr=False)
    result: int = field(repr=False)
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    text: str
    positions: dict[str, int] = field(default_factory=dict, repr=False)
    _compiler: _Compiler = field(init=False, repr=False)

    def __post_init__(self) -> None:
        compiler = _compiler(self.steps, self.result, len(self.variables), len(self.parameters))
        object.__setattr__(self, "_compiler", compiler)

    def __reduce__(self) -> tuple[type[Expression], tuple[object, ...]]:
        names = (self.variables, self.parameters)
        return Expression, (self.steps, self.result, *names, self.text, self.positions)

    @property
    def used_variables(self) -> tuple[str, ...]:
        """The names of the variables that the value depends on."""
        return tuple([self.variables[j] for j in self._compiler.used_variables()])

    @property
    def poles(self) -> dict[int, int]:
        """By number, the parameters that are in a denominator: 2 for a factor of one, else 1."""
        return self._compiler.poles()

    @property
    def amplitudes(self) -> list[int]:
        """The numbers of the parameters whose derivative depends on some parameter."""
        return self._compiler.amplitudes()

    def pruned(self) -> Expression:
        """The same model, as one of its used variables alone. It keeps at least one."""
        kept = self._compiler.used_variables() or [0]
        if len(kept) == len(self.variables):
            return self
        renamed: dict[Step, Step] = {
            ("variable", j): ("variable", kept.index(j)) if j in kept else ("constant", "0")
            for j in range(len(self.variables))
        }
        steps = tuple(renamed.get(step, step) for step in self.steps)
        return replace(self, steps=steps, variables=tuple(self.variables[j] for j in kept))

    def linear(self, candidates: tuple[int, ...]) -> tuple[int, ...]:
        """A largest set of these parameters, in their order, in which the model is affine."""
        return self._compiler.linear(candidates)

    def program(self, wrt: tuple[int, ...]) -> Program:
        """The program whose outputs are the derivatives by these parameters, and last the value."""
        return self._compiler.program(wrt)

    def evaluate(
        self, x: ArrayLike, parameters: ArrayLike, wrt: tuple[int, ...] = ()
    ) -> NDArray[np.float64]:
        """The outputs of `program(wrt)`, one to a row, for an x of shape (variables, n)."""
        program = self._compiler.program(tuple(wrt))
        return program.evaluate(np.asarray(x, np.float64), np.asarray(parameters, np.float64))


def build_nodes(steps: tuple[Step, ...], variable_level: int) -> list[Node]:
    """A node for each step."""
    graph = Graph()
    nodes: list[Node] = []
    for op, *operands in steps:
        if op == "constant":
            nodes.append(graph.constant(float.fromhex(operands[0])))
        elif op in ("variable", "parameter"):
            level = variable_level if op == "variable" else PARAMETERS
            nodes.append(graph.leaf(op, level, operands[0]))
        else:
            function, args = FUNCTIONS[op], [nodes[j] for j in operands]
            early = None if function.partials else function.expansion
            nodes.append(early(*args) if early else graph.make(op, *args))
    return nodes


class _Compiler:
    """What follows from a model's steps. Each answer builds a graph, so threads share none."""

    def __init__(
        self, steps: tuple[Step, ...], result: int, n_variables: int, n_parameters: int
    ) -> None:
        self.steps, self.result = steps, result
        self.n_variables, self.n_parameters = n_variables, n_parameters
        self.program = lru_cache(64)(self._program)
        self.linear = lru_cache(64)(self._linear)
        self.used_variables = lru_cache(1)(self._used_variables)
        self.amplitudes = lru_cache(1)(self._amplitudes)
        self.poles = lru_cache(1)(lambda: poles(self._build()))

    def _build(self) -> Node:
        return build_nodes(self.steps[: self.result + 1], X)[-1]

    def _program(self, wrt: tuple[int, ...]) -> Program:
        value = gather(self._build())
        parameters = [value.graph.leaf("parameter", PARAMETERS, j) for j in wrt]
        outputs = [*differentiate(value, parameters), value]
        return assemble(lower(outputs), self.n_variables, self.n_parameters)

    def _amplitudes(self) -> list[int]:
        value = self._build()
        leaves = [value.graph.leaf("parameter", PARAMETERS, j) for j in range(self.n_parameters)]
        slopes = differentiate(value, leaves)
        return [j for j, slope in enumerate(slopes) if slope.level & PARAMETERS]

    def _linear(self, candidates: tuple[int, ...]) -> tuple[int, ...]:
        return linear_parameters(self._build(), candidates)

    def _used_variables(self) -> list[int]:
        return sorted(int(node.value) for node in ordered([self._build()]) if node.op == "variable")


_compiler = lru_cache(256)(_Compiler)
