"""Writes the numba source of a recurrence and of its adjoint from one scalar step function.

The loop over paths is innermost and free of branches and calls, so the compiler vectorises it.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, count
from typing import Any

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.elementwise import Elementwise, where_rare
from mcrisk.graph.node import Node, ancestry, as_node, path_input
from mcrisk.graph.program import Program
from mcrisk.numerics.jit import filling_vectors, interleaved, load_generated
from mcrisk.numerics.lanes import LANES
from mcrisk.numerics.single import SMALLEST_CONSTANT

HEADER = """\
import math
from math import inf, nan

import numpy as np

from mcrisk.numerics.elementary import EXP_NEAR_ZERO, exp, exp_near_zero, log
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel, summing_kernel
from mcrisk.numerics.lanes import aligned_rows, find_large
from mcrisk.numerics.normal import NORMAL_CDF_NEAR_ZERO, normal_cdf, normal_cdf_near_zero
from mcrisk.numerics.piecewise import gather_segment_adjoints, look_up_segments

"""
_SINGLE_HEADER = "from mcrisk.numerics.single import exp, log, normal_cdf, select\n"
_FORWARD = """
@kernel
def run({arguments}):
    states, batch, dates, width = history.shape
    room = width + {padding}
    places, scratch = np.empty(room, np.uint64), aligned_rows(3, room)
    work = aligned_rows({work_rows}, room).view({real})
    staged = aligned_rows(states, width).view({real})
    for item in range(batch):
        for state in range(states):
            if initial.shape[2] == 1:
                history[state, item, 0] = initial[state, item, 0]
            else:
                for path in range(width):
                    history[state, item, 0, path] = initial[state, item, path]
        far = False
        for step in range(dates - 1):
            far &= step % 8 != 0
{step}
"""
_REVERSE = """
@summing_kernel
def run({arguments}):
    states, batch, dates, width = history.shape
    places, scratch = np.empty(width, np.uint64), np.empty((4, width))
    for item in range(batch):
        for state in range(states):
            for path in range(width):
                carried[state, item, path] = seeds[state, item, dates - 1, path]
        for remaining in range(1, dates):
            step = max(dates - 1 - remaining, 0)
{step}
"""

_RARE, _USUAL = 1, 2  # the two sides of `where_rare`, as positions among its inputs
_SPLIT_COST = 0.55  # of a step whose rare side all paths would take, as measured on Heston's
_LONG_CHAIN = 3  # with this many square roots a step waits on latency, and is worth interleaving
_PATHS, _SLOTS = "path in range(width)", "slot in range(count)"

Loads = dict[Node, str]
"""For each input of a step, the source that reads it inside the loop."""


class StepKernels:
    """The forward and adjoint kernels of one step function, compiled when they first run."""

    def __init__(
        self,
        step: Callable[..., Any],
        states: int,
        names: tuple[str, ...],
        by_path: tuple[bool, ...],
        has_table: bool,
        single: bool = False,
    ) -> None:
        """With `single`, the forward kernel works in single precision between arrays of doubles.
        Its cost is counted as double's, so that a seed gives the same paths in both."""
        self._single = single
        self._padding = LANES * (2 if single else 1)  # the paths in the longest vector
        self._states = [path_input() for _ in range(states)]
        inputs = {name: path_input() for name in names}
        self._by_path = list(compress(inputs.values(), by_path))
        self._shared = [node for node in inputs.values() if node not in self._by_path]
        piece = {"intercept": path_input(), "slope": path_input()} if has_table else {}
        self._piece = list(piece.values())
        following = step(*self._states, **inputs, **piece)
        self._next = [as_node(node) for node in (following if states > 1 else [following])]
        program = Program(self._next)
        self.jumps = program.jumps
        self.nanoseconds = 0.4 * program.path_nanoseconds  # fused, the operations skip memory
        self._choices = [node for node in program.nodes if node.operation is where_rare]
        self.nanoseconds *= _SPLIT_COST if self._choices else 1.0
        self._arrays = [f"input{i}" for i in range(len(self._by_path))]
        self._arguments = ["shared", *self._arrays, *(["lines", "knots"] if has_table else [])]

    @property
    def _path_loads(self) -> Loads:
        loads = {node: f"history[{i}, item, step, path]" for i, node in enumerate(self._states)}
        loads |= {node: f"input{i}[item, step, path]" for i, node in enumerate(self._by_path)}
        return loads | {node: f"scratch[{i}, path]" for i, node in enumerate(self._piece)}

    @property
    def _shared_loads(self) -> Loads:
        return {node: f"shared{i}" for i, node in enumerate(self._shared)}

    def _preamble(self) -> list[str]:
        """The statements at the start of each step, before the loop over paths."""
        lines = [f"shared{i} = shared[{i}, item, step, 0]" for i in range(len(self._shared))]
        if self._piece:
            lines.append(
                "look_up_segments(knots, lines[step], history[0, item, step], places, scratch)"
            )
        return lines

    @cached_property
    def forward(self) -> Any:
        """The kernel that fills `history` with every step's states.

        It is `run(history, initial, shared, *inputs[, lines, knots])`.
        """
        states = range(len(self._next))
        stores = [f"history[{i}, item, step + 1, path]" for i in states]
        copies = []
        if len(stores) > 1:
            # The compiler cannot tell one state's next row from another's present one, and would
            # fall back to a scalar loop. Rows of their own are plainly apart.
            staged = [f"staged[{i}, path]" for i in states]
            copies = [
                line
                for pair in zip(stores, staged, strict=True)
                for line in _loop([" = ".join(pair)])
            ]
            stores = staged
        if self._choices:
            step = self._split_loops(stores)
        else:
            step = self._forward_loop(stores, self._next, self._path_loads)
        source = _source(
            _FORWARD,
            ["history", "initial", *self._arguments],
            self._preamble() + step + copies,
            padding=self._padding,
            work_rows=len(self._path_loads) + 2 * len(self._choices),
            real="np.float32" if self._single else "np.float64",
        )
        if self._single:
            return filling_vectors(load_generated(HEADER + _SINGLE_HEADER + source).run)
        return _compile(source)

    def _forward_loop(
        self,
        targets: Sequence[str],
        outputs: Sequence[Node],
        loads: Loads,
        side: int | None = None,
    ) -> list[str]:
        """The loop that computes and stores some outputs: over packed slots on the rare side."""
        body = _assignments(targets, outputs, loads | self._shared_loads, side, self._single)
        over = _SLOTS if side == _RARE else _PATHS
        return _loop(body, over) if self._single else _small_argument_loops(body, over)

    def _split_loops(self, stores: list[str]) -> list[str]:
        """The loops of a step with `where_rare` choices. All paths take the usual side; those that
        need the other are packed together and done again; then all paths finish the step."""
        choices = self._choices
        (condition,) = {choice.inputs[0] for choice in choices}
        loads, needed = self._path_loads, set(ancestry(choices))
        rows = (f"work[{row}, {{}}]" for row in count())
        packed = {node: next(rows).format("slot") for node in loads if node in needed}
        results = [next(rows).format("slot") for _ in choices]
        of_state = dict(zip(self._next, stores, strict=True))
        kept = {choice: of_state.get(choice, next(rows).format("path")) for choice in choices}
        rest = {s: node for s, node in zip(stores, self._next, strict=True) if kept.get(node) != s}
        # Repeating a path fills the last vector, which is cheaper than a scalar remainder.
        repeat = ["places[count] = places[0]", "count += np.uint64(1)"]
        return [
            *self._forward_loop(
                [*kept.values(), "scratch[2, path]"], [*choices, condition], loads, _USUAL
            ),
            "count = find_large(scratch[2, :width], 0.0, places)",
            *_block(f"while count % np.uint64({self._padding})", repeat),
            *_moves(f"{packed[node]} = {loads[node]}" for node in packed),
            *self._forward_loop(results, choices, packed, _RARE),
            *_moves(map("{} = {}".format, kept.values(), results)),
            *(self._forward_loop(list(rest), list(rest.values()), loads | kept) if rest else []),
        ]

    def reverse(self, wanted: tuple[bool, ...]) -> Any:
        """The adjoint kernel, for the by-path inputs that are `wanted`.

        It is `run(carried, shared_adjoint, *input_adjoints[, lines_adjoint], history, seeds, ...)`,
        ending as `forward`'s arguments do.

        `carried` holds the states' adjoints going backward, and so ends as the initial states'.
        """
        carried = [path_input() for _ in self._states]
        seeds: dict[Node, Node] = {}
        for node, seed in zip(self._next, carried, strict=True):
            seeds[node] = seeds[node] + seed if node in seeds else seed
        sources = [*self._states, *self._shared, *compress(self._by_path, wanted), *self._piece]
        shares = [as_node(0.0 if share is None else share) for share in adjoints(seeds, sources)]

        loads = self._path_loads | self._shared_loads
        loads |= {node: f"carried[{i}, item, path]" for i, node in enumerate(carried)}
        states, sums = range(len(carried)), range(len(self._shared))
        outputs = [f"{array}_adjoint" for array in compress(self._arrays, wanted)]
        targets = [f"back{i}" for i in states] + [f"term{i}" for i in sums]
        targets += [f"{output}[item, step, path]" for output in outputs]
        targets += [f"scratch[{2 + i}, path]" for i in range(len(self._piece))]
        body = _assignments(targets, shares, loads)
        body += [
            f"carried[{i}, item, path] = back{i} + seeds[{i}, item, step, path]" for i in states
        ]
        body += [f"sum{i} += term{i}" for i in sums]
        step = [*self._preamble(), *(f"sum{i} = 0.0" for i in sums), *_loop(body)]
        step += [f"shared_adjoint[{i}, item, step, 0] = sum{i}" for i in sums]
        if self._piece:
            outputs.append("lines_adjoint")
            step.append("gather_segment_adjoints(scratch[2:], places, lines_adjoint[step])")
        arguments = ["carried", "shared_adjoint", *outputs, "history", "seeds", *self._arguments]
        return _compile(_source(_REVERSE, arguments, step))


def _assignments(
    targets: Sequence[str],
    outputs: Sequence[Node],
    loads: Loads,
    side: int | None = None,
    single: bool = False,
) -> list[str]:
    """Statements that compute the outputs for one path and store them."""
    lines: list[str] = []
    names: dict[Node, str] = {}
    known: dict[str, str] = {}

    def name_of(node: Node) -> str:
        if node in names:
            return names[node]
        if not node.varies:
            return _literal(float(node.value), single)
        if side and node.operation is where_rare:
            return name_of(node.inputs[side])
        expression = loads.get(node)
        if expression is None:
            assert isinstance(node.operation, Elementwise), "a step must be elementwise"
            expression = node.operation.source.format(*map(name_of, node.inputs))
        elif single:
            expression = f"np.float32({expression})"
        if expression not in known:
            known[expression] = f"x{len(lines)}"
            lines.append(f"{known[expression]} = {expression}")
        names[node] = known[expression]
        return names[node]

    stores = [f"{target} = {name_of(node)}" for target, node in zip(targets, outputs, strict=True)]
    return lines + stores


def _literal(number: float, single: bool) -> str:
    if not single:
        return f"({number!r})"
    size = max(abs(number), SMALLEST_CONSTANT) if number else 0.0
    return f"np.float32({math.copysign(size, number)!r})"


def _block(header: str, body: Iterable[str]) -> list[str]:
    return [f"{header}:", *(f"    {line}" for line in body)]


def _loop(body: Iterable[str], over: str = _PATHS) -> list[str]:
    return _block(f"for {over}", body)


def _moves(statements: Iterable[str]) -> list[str]:
    """A loop that copies between paths and their packed slots. The test for its end never passes,
    but keeps it scalar: vector gathers and scatters are slower."""
    return _loop(["path = places[slot]", "if path >= width: break", *statements], _SLOTS)


def _small_argument_loops(body: list[str], over: str) -> list[str]:
    """The loop over paths, tried first with the short polynomials for exp and Φ that hold near 0.

    If an argument is out of their range, the general loop runs, up to the next eighth step.
    """

    def near_zero(call: re.Match[str]) -> str:
        result, function, x = call.groups()
        return (
            f"{result} = {function}_near_zero({x}); far |= abs({x}) > {function.upper()}_NEAR_ZERO"
        )

    short = [re.sub(r"(\w+) = (exp|normal_cdf)\((\w+)\)", near_zero, line) for line in body]
    if short == body or sum("= exp(" in line for line in body) > 1:
        return _loop(body, over)
    return _block("if not far", _loop(short, over)) + _block("if far", _loop(body, over))


def _source(template: str, arguments: list[str], step: list[str], **fields: object) -> str:
    """A template, filled with one step's statements."""
    statements = textwrap.indent("\n".join(step), " " * 12)
    return template.format(arguments=", ".join(arguments), step=statements, **fields)


def _compile(source: str) -> Any:
    kernel = load_generated(HEADER + source).run
    return interleaved(kernel) if source.count("sqrt(") >= _LONG_CHAIN else kernel
