"""Runs a graph on tiles of paths."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcrisk.graph.array_loops import ArrayLoop, LoopRunner, loop_scratch
from mcrisk.graph.interruption import checkpoint
from mcrisk.graph.memory import Memory
from mcrisk.graph.node import Action, Node, Varies, ancestry, discontinuous
from mcrisk.numerics.arrays import Floats


class Program:
    """The nodes that some outputs need, in an order in which they can run."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.outputs, self.nodes = outputs, ancestry(outputs, constants=False)
        self.jumps = not discontinuous(self.nodes).isdisjoint(outputs)
        """Whether some output is discontinuous in the inputs, as a digital's payoff is."""
        self.rows = 0
        """About how many numbers are held for each path."""
        self.path_nanoseconds = self.tile_nanoseconds = 0.0
        for node in self.nodes:
            operation = node.operation
            if not node.varies or (operation and operation.is_view):
                continue
            self.rows += node.size if node.varies is Varies.BY_PATH else 0
            if operation:
                self.rows += operation.scratch_rows
                self.tile_nanoseconds += operation.overhead(node)
                if Varies.BY_PATH in [source.varies for source in node.inputs]:
                    self.path_nanoseconds += operation.cost(node)

    @cached_property
    def constant_bytes(self) -> int:
        """The memory of the arrays that do not vary by path, which the graph itself keeps."""
        return sum(node.array.nbytes for node in ancestry(self.outputs) if node.array is not None)


class Tile:
    """A program's arrays for a fixed number of paths, allocated once and used for every run."""

    def __init__(self, program: Program, width: int, inputs: dict[Node, Floats]) -> None:
        arrays, memory = dict(inputs), Memory(program.nodes, program.outputs)
        steps: list[Action | list[ArrayLoop]] = []
        # NumPy copies a broadcast input into its buffer if that is longer than a row.
        self._buffer_size = width - width % 16 if 256 <= width < 8192 else 8192
        for node in program.nodes:
            if node.array is not None:
                arrays[node] = node.array
            elif node not in arrays:
                assert node.operation is not None, "an input of the program was not supplied"
                sources = [arrays[source] for source in node.inputs]
                array = node.operation.view(*sources)
                if array is None:
                    array = node.operation.allocate(node, width, memory.lend)
                    loops = node.operation.loops(array, *sources)
                    if loops is None:
                        steps.append(node.operation.bind(array, *sources))
                    elif steps and isinstance(steps[-1], list):
                        steps[-1] += loops
                    else:
                        steps.append(loops)
                else:
                    memory.share(node)
                arrays[node] = array
                memory.release_inputs(node)
        scratch = loop_scratch()
        self._actions = [LoopRunner(s, scratch) if isinstance(s, list) else s for s in steps]
        self._outputs = {node: arrays[node] for node in program.outputs}

    def run(self) -> None:
        """Compute every node from whatever the input arrays hold now."""
        checkpoint()
        # Both sides of a `where` are computed, and the unused one may overflow. Whoever reads
        # the outputs checks that they are finite.
        with np.errstate(all="ignore"):
            np.setbufsize(self._buffer_size)  # until the block ends
            for action in self._actions:
                action()

    def __getitem__(self, node: Node) -> Floats:
        """One of the program's outputs. Any other node's memory may have been used again."""
        return self._outputs[node]
