"""A system of equations as a program of its own, which a solver runs as often as it needs."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.node import Node, Varies, ancestry, path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.numerics.arrays import Floats

Linearisation = Callable[[Floats], tuple[Floats, Floats]]
"""From x to the residuals and the Jacobian `[equation, unknown, ..., path]`."""


class Equations:
    """A program for the residual and one row of its Jacobian, cut out of the graph around it."""

    def __init__(self, residual: Callable[[Node], Node], shape: tuple[int, ...]) -> None:
        self._unknowns, self._seed = path_input(*shape), path_input(*shape)
        residuals = residual(self._unknowns)
        assert residuals.shape == shape, "there must be one equation for each unknown"
        self._residuals, self._stand_ins = _isolated(residuals, self._unknowns)
        self.parameters = list(self._stand_ins)
        """The nodes that the residual reads and that vary, the unknowns apart."""
        [gradient] = adjoints({self._residuals: self._seed}, [self._unknowns])
        self._gradient = self._seed * 0.0 if gradient is None else gradient
        self.program = Program([self._residuals, self._gradient])

    @cached_property
    def residual_program(self) -> Program:
        return Program([self._residuals])

    def _tile(
        self, program: Program, width: int, parameters: Sequence[Floats]
    ) -> tuple[Tile, Floats, Floats]:
        unknowns, seed = np.zeros((2, *self._unknowns.shape, width))
        inputs = dict(zip(self._stand_ins.values(), parameters, strict=True))
        tile = Tile(program, width, inputs | {self._unknowns: unknowns, self._seed: seed})
        return tile, unknowns, seed

    @cached_property
    def _identity(self) -> Floats:
        size, *systems = self._unknowns.shape
        return np.eye(size).reshape(size, *[1] * len(systems), size)

    def residuals(self, width: int, parameters: Sequence[Floats]) -> Callable[[Floats], Floats]:
        """A function from x to the residuals alone."""
        tile, unknowns, _ = self._tile(self.residual_program, width, parameters)

        def evaluate(x: Floats) -> Floats:
            unknowns[:] = x
            tile.run()
            return tile[self._residuals].copy()

        return evaluate

    def on_first_path(self, parameters: Sequence[Floats]) -> Linearisation:
        """For one path alone. The path axis is then free, and one run gives the whole Jacobian."""
        size = len(self._unknowns)
        copies = [
            np.empty((*node.shape, size if node.varies is Varies.BY_PATH else 1))
            for node in self.parameters
        ]
        tile, unknowns, seed = self._tile(self.program, size, copies)
        seed[:] = self._identity

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            unknowns[:] = x
            for copy, parameter in zip(copies, parameters, strict=True):
                copy[:] = parameter[..., :1]
            tile.run()
            jacobian = np.moveaxis(tile[self._gradient], -1, 0)[..., None]
            return tile[self._residuals][..., :1].copy(), jacobian.copy()

        return evaluate

    def on_each_path(self, width: int, parameters: Sequence[Floats]) -> Linearisation:
        """It takes a run for each equation."""
        if width == 1:
            return self.on_first_path(parameters)
        tile, unknowns, seed = self._tile(self.program, width, parameters)

        def evaluate(x: Floats) -> tuple[Floats, Floats]:
            unknowns[:] = x
            jacobian = np.empty((len(seed), *seed.shape))
            for equation in range(len(seed)):
                seed[:] = self._identity[..., equation, None]
                tile.run()
                jacobian[equation] = tile[self._gradient]
            return tile[self._residuals].copy(), jacobian

        return evaluate


def _isolated(output: Node, unknowns: Node) -> tuple[Node, dict[Node, Node]]:
    """A copy of the graph from `unknowns` to `output`, cut off from the nodes that it reads.

    Each of those gets a stand-in, so that the iterations neither compute nor search what lies
    behind it. The stand-ins of those that vary are returned too.
    """
    copies = {unknowns: unknowns}
    stand_ins: dict[Node, Node] = {}

    def copy_of(node: Node) -> Node:
        if node not in copies and node not in stand_ins:
            stand_ins[node] = Node(None, (), node.shape, node.varies)
            stand_ins[node].array = node.array
        return copies[node] if node in copies else stand_ins[node]

    for node in ancestry([output], constants=False):
        if any(source in copies for source in node.inputs):
            copies[node] = Node(node.operation, map(copy_of, node.inputs), node.shape, node.varies)
    return copy_of(output), {node: copy for node, copy in stand_ins.items() if node.varies}
