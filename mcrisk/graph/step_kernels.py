"""Writes the numba source of a recurrence and of its adjoint from one scalar step function.

The loop over paths is innermost and free of branches and calls, so the compiler vectorises it.
"""

import re
import textwrap
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.elementwise import Elementwise
from mcrisk.graph.node import Node, ancestry, as_node, path_input
from mcrisk.graph.program import Program
from mcrisk.numerics.jit import load_generated

_HEADER = """\
import math
from math import inf, nan

from mcrisk.numerics.elementary import NEAR_ZERO, exp, exp_near_zero, log
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel, summing_kernel
from mcrisk.numerics.normal import normal_cdf

"""
_FORWARD = """
@kernel
def run({arguments}):
    states, batch, dates, width = history.shape
    for item in range(batch):
        for state in range(states):
            for path in range(width):
                source = min(path, initial.shape[2] - 1)
                history[state, item, 0, path] = initial[state, item, source]
        far = False
        for step in range(dates - 1):
{before}
            for path in range(width):
{body}
"""
# A short step's exponents are small. The loop is tried on that assumption, which it checks.
_HOPEFUL_LOOP = """\
if not far:
    for path in range(width):
{body}
    if not far:
        continue"""
_CHECKED_EXP = r"\1 = exp_near_zero(\2); far |= abs(\2) > NEAR_ZERO"
_MOST_HOPEFUL_STATEMENTS = 16  # in a longer step the saving is not worth compiling it twice
_REVERSE = """
@summing_kernel
def run({arguments}):
    states, batch, dates, width = history.shape
    for item in range(batch):
        for state in range(states):
            for path in range(width):
                carried[state, item, path] = seeds[state, item, dates - 1, path]
        for remaining in range(1, dates):
            step = max(dates - 1 - remaining, 0)
{before}
            for path in range(width):
{body}
{after}
"""


class StepKernels:
    """A traced step function. Its kernels are compiled when they first run."""

    def __init__(
        self,
        step: Callable[..., Any],
        states: int,
        names: tuple[str, ...],
        by_path: tuple[bool, ...],
    ) -> None:
        self._states = [path_input() for _ in range(states)]
        inputs = [path_input() for _ in by_path]
        self._by_path = list(compress(inputs, by_path))
        self._shared = [node for node in inputs if node not in self._by_path]
        following = step(*self._states, **dict(zip(names, inputs, strict=True)))
        self._next = [as_node(node) for node in (following if states > 1 else [following])]
        program = Program(self._next)
        self.jumps = program.jumps
        self.nanoseconds = 0.6 * program.path_nanoseconds  # fused, the operations skip memory
        self._arrays = [f"input{i}" for i in range(len(self._by_path))]

    @cached_property
    def forward(self) -> Any:
        """`run(history, initial, shared, *inputs)`."""
        lines, names = self._statements(self._next)
        for i, node in enumerate(self._next):
            lines.append(f"history[{i}, item, step + 1, path] = {names[node]}")
        arguments = ["history", "initial", "shared", *self._arrays]
        before = self._shared_loads()
        body = "\n".join(lines)
        hopeful = re.sub(r"(\w+) = exp\((\w+)\)", _CHECKED_EXP, body)
        if hopeful != body and len(lines) <= _MOST_HOPEFUL_STATEMENTS:
            before.append(_HOPEFUL_LOOP.format(body=textwrap.indent(hopeful, " " * 8)))
        return _compile(_FORWARD, arguments, before, lines)

    def reverse(self, wanted: tuple[bool, ...]) -> Any:
        """`run(carried, shared_adjoint, *wanted_adjoints, history, seeds, shared, *inputs)`.

        `carried` holds the states' adjoints going backward, and so ends as the initial states'.
        """
        carried = [path_input() for _ in self._states]
        seeds: dict[Node, Node] = {}
        for node, seed in zip(self._next, carried, strict=True):
            seeds[node] = seeds[node] + seed if node in seeds else seed
        sources = [*self._states, *self._shared, *compress(self._by_path, wanted)]
        shares = [as_node(0.0 if s is None else s) for s in adjoints(seeds, sources)]
        loads = {node: f"carried[{i}, item, path]" for i, node in enumerate(carried)}
        lines, names = self._statements(shares, loads)
        results = iter(names[share] for share in shares)
        sums = range(len(self._shared))
        outputs = [f"{array}_adjoint" for array in compress(self._arrays, wanted)]
        for i in range(len(carried)):
            lines.append(
                f"carried[{i}, item, path] = {next(results)} + seeds[{i}, item, step, path]"
            )
        lines += [f"sum{i} += {next(results)}" for i in sums]
        lines += [f"{output}[item, step, path] = {next(results)}" for output in outputs]
        return _compile(
            _REVERSE,
            ["carried", "shared_adjoint", *outputs, "history", "seeds", "shared", *self._arrays],
            self._shared_loads() + [f"sum{i} = 0.0" for i in sums],
            lines,
            [f"shared_adjoint[{i}, item, step, 0] = sum{i}" for i in sums],
        )

    def _shared_loads(self) -> list[str]:
        return [f"shared{i} = shared[{i}, item, step, 0]" for i in range(len(self._shared))]

    def _statements(
        self, outputs: Sequence[Node], more_loads: dict[Node, str] | None = None
    ) -> tuple[list[str], dict[Node, str]]:
        """Assignments that compute the outputs for one path, and the name of each node."""
        loads = {node: f"history[{i}, item, step, path]" for i, node in enumerate(self._states)}
        loads |= {node: f"input{i}[item, step, path]" for i, node in enumerate(self._by_path)}
        loads |= {node: f"shared{i}" for i, node in enumerate(self._shared)} | (more_loads or {})
        lines: list[str] = []
        names: dict[Node, str] = {}
        for node in ancestry(outputs, constants=False):
            if not node.varies:
                names[node] = f"({float(node.value)!r})"
                continue
            if node in loads:
                expression = loads[node]
            else:
                assert isinstance(node.operation, Elementwise), "a step must be elementwise"
                expression = node.operation.source.format(*(names[n] for n in node.inputs))
            names[node] = f"x{len(lines)}"
            lines.append(f"{names[node]} = {expression}")
        return lines, names


def _compile(
    template: str,
    arguments: list[str],
    before: list[str],
    body: list[str],
    after: Sequence[str] = (),
) -> Any:
    source = template.format(
        arguments=", ".join(arguments),
        before=textwrap.indent("\n".join(before), " " * 12),
        body=textwrap.indent("\n".join(body), " " * 16),
        after=textwrap.indent("\n".join(after), " " * 12),
    )
    return load_generated(_HEADER + source).run
