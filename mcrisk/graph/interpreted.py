"""A recurrence whose steps are interpreted, so that a new one needs no compilation.

Its adjoint is another list of instructions, which `adjoints` derives from the same scalar graphs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.instructions import STRIP, Assembler, Move, interpreter
from mcrisk.graph.node import Action, Node, Operation, ancestry, constant, path_input
from mcrisk.graph.structural import reshape
from mcrisk.numerics.arrays import Floats, Integers, aligned_empty

_DISPATCH_NANOSECONDS = 4.0  # to read one instruction, whatever the number of paths


@dataclass(frozen=True, eq=False)
class Routine:
    """One kind of step, as a scalar graph of the `states`, the `inputs` and the `shared`."""

    states: Sequence[Node]
    """What a path carries from step to step. Every routine of a loop has as many."""
    next_states: Sequence[Node]
    outputs: Sequence[Node] = ()
    inputs: Sequence[Node] = ()
    """Each stands for one row of the loop's inputs, on the date of the call."""
    shared: Sequence[Node] = ()
    """Numbers that differ from call to call, are the same on every path, and have no adjoint."""

    @property
    def updates(self) -> dict[int, Node]:
        """The states that it changes, by position."""
        pairs = enumerate(zip(self.states, self.next_states, strict=True))
        return {i: after for i, (before, after) in pairs if after is not before}

    @property
    def reads(self) -> dict[Node, tuple[Move, int]]:
        inputs = {node: (Move.READ_INPUT, i) for i, node in enumerate(self.inputs)}
        return inputs | {node: (Move.READ_SHARED, i) for i, node in enumerate(self.shared)}

    @property
    def resident(self) -> dict[Node, int]:
        return {node: i for i, node in enumerate(self.states)}


class _Code:
    """Instructions, and the calls that run them: each is a range of instructions, a date, and its
    first rows among the shared numbers, the outputs and the tape."""

    def __init__(self, assembler: Assembler, calls: Integers, tape_rows: int = 0) -> None:
        self._code = np.array(assembler.code, dtype=np.uint64).reshape(-1, 6)
        self._calls, self._assembler, self._tape_rows = (
            calls.astype(np.uint64),
            assembler,
            tape_rows,
        )
        self.scratch_rows = assembler.registers + tape_rows
        elapsed = np.append(0.0, np.cumsum(assembler.nanoseconds))
        self.nanoseconds = float((elapsed[calls[:, 1]] - elapsed[calls[:, 0]]).sum())
        self.instructions = int((calls[:, 1] - calls[:, 0]).sum())

    def bind(
        self, initial: Floats, inputs: Floats, shared: Floats, outputs: Floats, adjoint: Floats
    ) -> Action:
        width, dates = outputs.shape[-1], np.uint64(inputs.shape[1])
        registers = aligned_empty(self._assembler.registers, min(width, STRIP))
        for value, register in self._assembler.constants.items():
            registers[register] = value
        tape = aligned_empty(self._tape_rows, min(width, STRIP))
        given = [initial, inputs.reshape(len(inputs) * inputs.shape[1], inputs.shape[-1])]
        wide = [rows if rows.shape[1] == width else np.empty((len(rows), width)) for rows in given]
        arguments = (self._code, self._calls, dates, registers, tape, *wide, shared, outputs)
        kernel = partial(interpreter(), *arguments, adjoint)

        def run() -> None:
            for copy, rows in zip(wide, given, strict=True):
                if copy is not rows:
                    copy[:] = rows
            kernel()

        return run


class Loop:
    """Routines that are called in a given order, each on the states that the last one left."""

    def __init__(self, routines: Sequence[Routine], order: Integers, dates: Integers) -> None:
        """For each call, `order` gives its routine and `dates` its column of the inputs."""
        self._routines, self._order, self._dates = routines, order, dates
        self._states = len(routines[0].states)
        self._shared_at = self._starts([len(routine.shared) for routine in routines])
        self._output_at = self._starts([len(routine.outputs) for routine in routines])
        self.output_rows = int(self._output_at[-1])

    def _starts(self, sizes: Sequence[int]) -> Integers:
        """Each call's first row, and then the total, if each routine takes that many rows."""
        return np.append(0, np.cumsum(np.array(sizes)[self._order]))

    def _rows(self, starts: Integers, routine: int, count: int) -> Integers:
        return starts[:-1][self._order == routine, None] + np.arange(count)

    def rows_of(self, routine: int) -> Integers:
        """`[call, output]`: where one routine's outputs are in the result."""
        return self._rows(self._output_at, routine, len(self._routines[routine].outputs))

    def run(
        self,
        initial: Node,
        inputs: Node,
        shared: Sequence[Floats],
        *,
        jumps: bool = False,
        inspect: Callable[[Floats], None] | None = None,
    ) -> Node:
        """`[row]`: the outputs of every call, in order.

        `initial` is `[state]`, `inputs` is `[input, date]`, and `shared` has `[call, number]` for
        each routine. `inspect` is shown the result for each tile of paths.
        """
        numbers = np.empty(self._shared_at[-1])
        for position, (routine, table) in enumerate(zip(self._routines, shared, strict=True)):
            numbers[self._rows(self._shared_at, position, len(routine.shared))] = table
        return Node(_Run(self, numbers, jumps, inspect), [initial, inputs], (self.output_rows,))

    def _calls(self, blocks: Sequence[tuple[int, int]], tape_at: Integers) -> Integers:
        starts = [self._shared_at[:-1], self._output_at[:-1], tape_at[:-1]]
        return np.column_stack([np.array(blocks)[self._order], self._dates, *starts])

    @cached_property
    def forward(self) -> _Code:
        assembler, blocks = Assembler(self._states), []
        for routine in self._routines:
            writes = [(Move.WRITE_OUTPUT, i, node) for i, node in enumerate(routine.outputs)]
            blocks.append(
                assembler.add_block(routine.resident, routine.reads, writes, routine.updates)
            )
        return _Code(assembler, self._calls(blocks, np.zeros_like(self._output_at)))

    @cached_property
    def reverse(self) -> _Code:
        """The calls in order, which put their states on a tape, and then their adjoints backward.
        The initial states' adjoints are written after those of the inputs."""
        assembler, states = Assembler(self._states), self._states
        forward, backward, sizes = zip(
            *(_add_adjoint(assembler, routine) for routine in self._routines), strict=True
        )
        first, inputs = len(assembler.code), max(len(routine.inputs) for routine in self._routines)
        for state in range(states):
            assembler.emit(Move.ADD_TO_ADJOINT, states + state, inputs, state)
        tape_at, last = self._starts(sizes), np.array([[first, first + states, 0, 0, 0, 0]])
        calls = [self._calls(forward, tape_at), self._calls(backward, tape_at)[::-1], last]
        return _Code(assembler, np.vstack(calls), int(tape_at[-1]))


def _add_adjoint(
    assembler: Assembler, routine: Routine
) -> tuple[tuple[int, int], tuple[int, int], int]:
    """Assemble a routine's two blocks of a reverse sweep. Returns them and its rows of the tape."""
    states, changed = len(routine.states), routine.updates
    carried = [path_input() for _ in routine.states]
    given = [path_input() for _ in routine.outputs]
    seeds: dict[Node, Node] = {}
    results = [*changed.values(), *routine.outputs]
    for node, seed in zip(results, [*(carried[i] for i in changed), *given], strict=True):
        seeds[node] = seeds[node] + seed if node in seeds else seed
    shares = adjoints(seeds, [*routine.states, *routine.inputs])
    updates = {states + i: constant(0.0) for i in changed}
    for i, share in enumerate(shares[:states]):
        if share is not None:
            updates[states + i] = share if i in changed else carried[i] + share
    writes = [
        (Move.ADD_TO_ADJOINT, i, share)
        for i, share in enumerate(shares[states:])
        if share is not None
    ]
    needed = set(ancestry([*updates.values(), *(node for *_, node in writes)]))
    taped = [state for state in routine.states if state in needed]
    reads = routine.reads | {node: (Move.READ_TAPE, i) for i, node in enumerate(taped)}
    reads |= {node: (Move.READ_OUTPUT, i) for i, node in enumerate(given)}
    saves = [(Move.WRITE_TAPE, i, node) for i, node in enumerate(taped)]
    resident = {node: states + i for i, node in enumerate(carried)}
    return (
        assembler.add_block(routine.resident, routine.reads, saves, changed),
        assembler.add_block(resident, reads, writes, updates),
        len(taped),
    )


class _Interpreted(Operation):
    """An operation that the interpreter runs, with the cost of its instructions."""

    def __init__(self, code: _Code, shared: Floats) -> None:
        self._code, self._shared, self.scratch_rows = code, shared, code.scratch_rows

    def overhead(self, node: Node) -> float:
        return 5000.0 + _DISPATCH_NANOSECONDS * self._code.instructions

    def cost(self, node: Node) -> float:
        return self._code.nanoseconds


class _Run(_Interpreted):
    def __init__(
        self, loop: Loop, shared: Floats, jumps: bool, inspect: Callable[[Floats], None] | None
    ) -> None:
        super().__init__(loop.forward, shared)
        self._loop, self.jumps, self._inspect = loop, jumps, inspect

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        initial, table = inputs
        kernel = self._code.bind(initial, table, self._shared, out, np.empty((0, 0)))

        def run() -> None:
            kernel()
            if self._inspect:
                self._inspect(out)

        return run

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node]:
        initial, table = node.inputs
        operation = _ReverseRun(self._loop.reverse, self._shared)
        rows = Node(operation, [initial, table, adjoint], (table.size + initial.size,))
        return [rows[table.size :], reshape(rows[: table.size], *table.shape)]


class _ReverseRun(_Interpreted):
    def bind(self, out: Floats, *inputs: Floats) -> Action:
        initial, table, seeds = inputs
        assert seeds.shape[-1] == out.shape[-1], "the seeds must vary by path"
        kernel = self._code.bind(initial, table, self._shared, seeds, out)

        def run() -> None:
            out.fill(0.0)
            kernel()

        return run


class Formula:
    """A scalar graph that the interpreter runs once on each path: a loop of one call."""

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], shared: Sequence[Node] = ()
    ) -> None:
        once = np.zeros(1, dtype=np.int64)
        self._loop = Loop([Routine((), (), outputs, inputs, shared)], once, once)

    def run(
        self,
        inputs: Node,
        shared: ArrayLike = (),
        *,
        jumps: bool = False,
        inspect: Callable[[Floats], None] | None = None,
    ) -> Node:
        """`[output]`, from `[input]`."""
        table, numbers = reshape(inputs, len(inputs), 1), np.array([shared], dtype=np.float64)
        return self._loop.run(constant([]), table, [numbers], jumps=jumps, inspect=inspect)
