"""A scalar graph as a list of instructions, and the one kernel that runs any such list.

`scan` compiles a kernel for each step function, which takes seconds. That is too long for a step
that a request brings with it, so this kernel is compiled once and reads the step as data. Each
instruction is a vector loop over a strip of paths, which makes the cost of reading it small.
"""

import textwrap
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import Any

from mcrisk.graph import branching, elementwise
from mcrisk.graph.elementwise import Elementwise
from mcrisk.graph.node import Node, ancestry
from mcrisk.graph.step_kernels import HEADER
from mcrisk.numerics.jit import load_generated

STRIP = 128
"""Paths that run together: thirty registers of this length stay in the first cache."""
_MOST_OPERANDS = 4
_SIMPLE_NANOSECONDS = 0.15  # of an instruction for one path, if it only adds, compares or moves


class Move(IntEnum):
    """The instructions that move a row between a register and an array."""

    READ_INPUT = 0
    READ_SHARED = 1
    READ_OUTPUT = 2
    READ_TAPE = 3
    WRITE_OUTPUT = 4
    WRITE_TAPE = 5
    ADD_TO_ADJOINT = 6


_MOVES = (
    "registers[to, path] = inputs[a * dates + date, start + path]",
    "registers[to, path] = shared[shared_at + a]",
    "registers[to, path] = outputs[output_at + a, start + path]",
    "registers[to, path] = tape[tape_at + a, path]",
    "outputs[output_at + a, start + path] = registers[to, path]",
    "tape[tape_at + a, path] = registers[to, path]",
    "adjoints[a * dates + date + b, start + path] += registers[to, path]",
)
_OPERATIONS = (
    *(elementwise.stop_gradient, elementwise.add, elementwise.subtract, elementwise.multiply),
    *(elementwise.divide, elementwise.exp, elementwise.log, elementwise.sqrt),
    *(elementwise.normal_cdf, elementwise.absolute, elementwise.maximum, elementwise.minimum),
    *(elementwise.where, elementwise.exceeds),
    *(branching.quotient, branching.greater, branching.smooth_step, branching.first_fault),
)
_OPCODES = {operation.source: len(Move) + i for i, operation in enumerate(_OPERATIONS)}
_COPY = _OPCODES[elementwise.stop_gradient.source]

# A branch that a path does not take may hold anything, NaN included. Its weight and its adjoint
# are 0, and here 0 times anything is 0, so nothing of it gets out.
_ABSORBING_ZERO = {
    elementwise.multiply: "select(({0} == 0.0) | ({1} == 0.0), 0.0, {0} * {1})",
    elementwise.divide: "select({0} == 0.0, 0.0, {0} / {1})",
}

_KERNEL = """
@kernel
def run(code, calls, dates, registers, tape, initial, inputs, shared, outputs, adjoints):
    states, width, strip = len(initial), outputs.shape[1], registers.shape[1]
    for first_path in range(0, width, strip):
        start, count = np.uint64(first_path), np.uint64(min(strip, width - first_path))
        for state in range(states):
            for path in range(count):
                registers[state, path] = initial[state, start + path]
                registers[states + state, path] = 0.0
        for call in range(len(calls)):
            date, shared_at = calls[call, 2], calls[call, 3]
            output_at, tape_at = calls[call, 4], calls[call, 5]
            for line in range(calls[call, 0], calls[call, 1]):
                opcode, to, a = code[line, 0], code[line, 1], code[line, 2]
                b, c, d = code[line, 3], code[line, 4], code[line, 5]
{cases}
"""


@cache
def interpreter() -> Any:
    """The kernel. Its source is the same whatever it is given to run."""
    operands = [f"registers[{name}, path]" for name in "abcd"]
    statements = [*_MOVES] + [
        "registers[to, path] = " + _ABSORBING_ZERO.get(op, op.source).format(*operands)
        for op in _OPERATIONS
    ]
    cases = [
        f"{'elif' if opcode else 'if'} opcode == np.uint64({opcode}):\n"
        f"    for path in range(count):\n        {statement}"
        for opcode, statement in enumerate(statements)
    ]
    body = textwrap.indent("\n".join(cases), " " * 16)
    return load_generated(HEADER + _KERNEL.format(cases=body)).run


class Assembler:
    """Writes instructions, and gives out registers: first the states, then their adjoints."""

    def __init__(self, states: int) -> None:
        self.code: list[tuple[int, ...]] = []
        """Each is an opcode, the register that it fills or stores, and its operands."""
        self.nanoseconds: list[float] = []
        self.registers = 2 * states
        self.constants: dict[float, int] = {}
        """The register of each number, which is filled once."""
        self._free: list[int] = []

    def emit(self, opcode: int, register: int, *operands: int, nanoseconds: float = 0.0) -> None:
        self.code.append((opcode, register, *operands, *[0] * (_MOST_OPERANDS - len(operands))))
        self.nanoseconds.append(max(nanoseconds, _SIMPLE_NANOSECONDS))

    def add_block(
        self,
        resident: Mapping[Node, int],
        reads: Mapping[Node, tuple[Move, int]],
        writes: Sequence[tuple[Move, int, Node]],
        updates: Mapping[int, Node],
    ) -> tuple[int, int]:
        """Add the instructions that make the `writes` and then set the registers in `updates`.

        The graph's inputs are `resident` in a register or among the `reads`. Returns the range of
        the new instructions.
        """
        first, results = len(self.code), [*(node for *_, node in writes), *updates.values()]
        nodes, same = _distinct(results)
        last_reader = {same[source]: node for node in nodes for source in _operands(node)}
        kept = {same[node] for node in results}
        places, temporary = dict(resident), set()
        for node in nodes:
            if not node.varies:
                places[node] = self._constant(float(node.value))
            if node in places:
                continue
            # The result never shares a register with an operand, or the loop would be scalar.
            places[node] = self._temporary()
            temporary.add(places[node])
            if node in reads:
                self.emit(reads[node][0], places[node], reads[node][1])
                continue
            operation, sources = node.operation, [same[source] for source in node.inputs]
            assert isinstance(operation, Elementwise), "a routine must be elementwise"
            self.emit(
                _OPCODES[operation.source],
                places[node],
                *(places[source] for source in sources),
                nanoseconds=0.5 * operation.nanoseconds * ("select" not in operation.source),
            )
            for source in dict.fromkeys(sources):
                is_done = last_reader[source] is node and source not in kept
                if is_done and places[source] in temporary:
                    temporary.remove(places[source])
                    self._free.append(places[source])
        for move, row, node in writes:
            self.emit(move, places[same[node]], row)
        origins = {register: places[same[node]] for register, node in updates.items()}
        for register, origin in origins.items():
            if origin in origins:  # it is about to be overwritten itself
                origins[register] = self._temporary()
                temporary.add(origins[register])
                self.emit(_COPY, origins[register], origin)
        for register, origin in origins.items():
            self.emit(_COPY, register, origin)
        self._free += sorted(temporary)
        return first, len(self.code)

    def _new_register(self) -> int:
        self.registers += 1
        return self.registers - 1

    def _temporary(self) -> int:
        return self._free.pop() if self._free else self._new_register()

    def _constant(self, value: float) -> int:
        if value not in self.constants:
            self.constants[value] = register = self._new_register()
            return register
        return self.constants[value]


def _operands(node: Node) -> tuple[Node, ...]:
    return node.inputs if node.varies else ()


def _distinct(results: Sequence[Node]) -> tuple[list[Node], dict[Node, Node]]:
    """The nodes behind some results, in order and with each common subexpression once; and for
    every node, the one among those that equals it."""
    known: dict[object, Node] = {}
    same: dict[Node, Node] = {}
    for node in ancestry(results, constants=False):
        key: object = node if node.varies else float(node.value)
        if _operands(node):
            key = (node.operation, *(same[source] for source in node.inputs))
        same[node] = known.setdefault(key, node)
    return list(known.values()), same
