"""Operations that act element by element. Each has its derivative and its form inside a kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mcrisk.graph.array_loops import LOOP_OVERHEAD, ArrayLoop, Opcode
from mcrisk.graph.node import Action, Node, Operation, Shape, Value, as_node
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.vector import vector_exp, vector_log, vector_normal_cdf

_broadcast_shapes = lru_cache(maxsize=1024)(np.broadcast_shapes)
_FEW = 16  # numbers, for which a job need not load a kernel

AdjointRule = Callable[..., Node] | None
"""`(adjoint, result, *inputs)` to what is added to one input's adjoint; None if nothing is."""


@dataclass(frozen=True, eq=False)
class Elementwise(Operation):
    """An operation on matching elements of its inputs, which broadcast as NumPy's do."""

    source: str
    """The expression in a generated kernel, with `{0}`, `{1}`, ... for the inputs."""
    function: Callable[..., object]
    """NumPy's form, called as `function(*inputs, out=out)`."""
    adjoint_rules: tuple[AdjointRule, ...]
    """One for each input."""
    vector_kernel: Callable[[Floats, Floats], None] | None = None
    nanoseconds: float = 0.4
    jumps: bool = False

    def __call__(self, *inputs: Value) -> Node:
        nodes = [as_node(value) for value in inputs]
        shape: Shape = ()
        for node in nodes:
            if node.shape and node.shape != shape:
                shape = _broadcast_shapes(shape, node.shape) if shape else node.shape
        return Node(self, nodes, shape)

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        if self.vector_kernel is not None and out.shape[-1] > 1:
            return partial(self.vector_kernel, inputs[0].reshape(-1), out.reshape(-1))
        return partial(self.function, *inputs, out=out)

    def loops(self, out: Floats, *inputs: Floats) -> list[ArrayLoop] | None:
        opcode = _OPCODES.get(self.function)
        return None if opcode is None else [(opcode, out, inputs)]

    def overhead(self, node: Node) -> float:
        return LOOP_OVERHEAD if self.function in _OPCODES else super().overhead(node)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        return [
            rule(adjoint, node, *node.inputs) if rule and needed else None
            for rule, needed in zip(self.adjoint_rules, wanted, strict=True)
        ]


def _where(condition: Floats, if_true: Floats, if_false: Floats, out: Floats) -> None:
    np.copyto(out, np.where(condition != 0.0, if_true, if_false))


_OPCODES: dict[object, Opcode] = {
    np.add: Opcode.ADD,
    np.subtract: Opcode.SUBTRACT,
    np.multiply: Opcode.MULTIPLY,
    np.divide: Opcode.DIVIDE,
    np.greater: Opcode.EXCEEDS,
    np.maximum: Opcode.MAXIMUM,
    np.minimum: Opcode.MINIMUM,
    _where: Opcode.WHERE,
}


def _normal_cdf(x: Floats, out: Floats) -> None:
    if x.size > _FEW:
        vector_normal_cdf(x.ravel(), out.reshape(-1))
    else:
        out.flat[:] = [0.5 * math.erfc(element) for element in (-math.sqrt(0.5) * x).flat]


def normal_density(x: Node) -> Node:
    """φ(x), the standard normal density."""
    return exp(-0.5 * x * x) * (2.0 * math.pi) ** -0.5


def clip(x: Value, low: Value, high: Value) -> Node:
    """x, kept between `low` and `high`."""
    return minimum(maximum(x, low), high)


def power(x: Value, exponent: Value) -> Node:
    """x to a power, for x ≥ 0, with 0 taken as 1e-300."""
    return exp(log(maximum(x, 1e-300)) * exponent)


add = Elementwise("{0} + {1}", np.add, (lambda g, y, a, b: g, lambda g, y, a, b: g))
subtract = Elementwise("{0} - {1}", np.subtract, (lambda g, y, a, b: g, lambda g, y, a, b: -g))
multiply = Elementwise(
    "{0} * {1}", np.multiply, (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a)
)
divide = Elementwise(
    "{0} / {1}",
    np.divide,
    (lambda g, y, a, b: g / b, lambda g, y, a, b: -(g / b) * y),
    nanoseconds=0.6,
)
exp = Elementwise("exp({0})", np.exp, (lambda g, y, x: g * y,), vector_exp, 1.5)
log = Elementwise("log({0})", np.log, (lambda g, y, x: g / x,), vector_log, 1.8)
cos: Elementwise = Elementwise(
    "math.cos({0})", np.cos, (lambda g, y, x: g * cos(x + 0.5 * math.pi),), nanoseconds=12.0
)
sqrt = Elementwise(
    "math.sqrt({0})",
    np.sqrt,
    # At 0 the argument is held there by a floor or a zero volatility, and passes nothing back.
    (lambda g, y, x: where(kink(y, 0.0), 0.5 * g / y, 0.0),),
    nanoseconds=0.9,
)
normal_cdf = Elementwise(
    "normal_cdf({0})", _normal_cdf, (lambda g, y, x: g * normal_density(x),), vector_normal_cdf, 5.0
)
absolute = Elementwise("abs({0})", np.abs, (lambda g, y, x: where(kink(0.0, x), -g, g),))
maximum = Elementwise(
    "select({1} > {0}, {1}, {0})",
    np.maximum,
    (
        lambda g, y, a, b: where(kink(b, a), 0.0, g),
        lambda g, y, a, b: where(kink(b, a), g, 0.0),
    ),
)
minimum = Elementwise(
    "select({0} > {1}, {1}, {0})",
    np.minimum,
    (
        lambda g, y, a, b: where(kink(a, b), 0.0, g),
        lambda g, y, a, b: where(kink(a, b), g, 0.0),
    ),
)
where: Elementwise = Elementwise(
    "select({0} != 0.0, {1}, {2})",
    _where,
    (None, lambda g, y, c, a, b: where(c, g, 0.0), lambda g, y, c, a, b: where(c, 0.0, g)),
    nanoseconds=1.5,
)
"""`where(condition, a, b)`: a on the paths where the condition is not 0, and b on the others."""
where_rare = replace(where, nanoseconds=0.5)
"""A `where` for a step whose first side is costly and seldom taken. A step has one condition."""
exceeds = Elementwise("select({0} > {1}, 1.0, 0.0)", np.greater, (None, None), jumps=True)
"""1 where a > b, else 0. Whatever is made of it jumps, so `adjoints` refuses to differentiate it.
A product writes its jumps with `Paths.indicator`, which Greeks can smooth."""
kink: Elementwise = replace(exceeds, jumps=False)
"""The condition a > b for a `where` whose two sides are equal at a = b. The result then has a kink
and no jump, and can be differentiated path by path. Products do not use it."""


class _StopGradient(Elementwise):
    is_view = True
    stops_gradient = True

    def view(self, *inputs: Floats) -> Floats:
        return inputs[0]


stop_gradient = _StopGradient("{0}", np.positive, (None,))
"""The same value, taken as fixed when differentiating. Any jump inside it is ignored too."""

Node.operators.update(add=add, subtract=subtract, multiply=multiply, divide=divide)
