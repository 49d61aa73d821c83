"""One expression by itself, such as a diffusion's drift or an expectation's integrand."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcrisk.graph import Node, constant
from mcrisk.graph.branching import greater
from mcrisk.graph.node import ancestry
from mcrisk.scripting.syntax import Code
from mcrisk.scripting.translation import Context, Translation


@dataclass(frozen=True)
class Expression:
    """An expression as a scalar graph."""

    value: Node
    fault: Node
    """The path's first fault, once the expression has been computed."""

    @staticmethod
    def of(code: Code, names: Mapping[str, Node], context: Context, fault: Node) -> "Expression":
        """`fault` is the path's before it."""
        translation = Translation(code, context, names, constant(1.0), fault)
        return Expression(translation.value(code.expression), translation.fault)

    def jumps_in(self, *variables: Node) -> bool:
        """Whether it has a condition on any of these."""
        tests = [node for node in ancestry([self.value]) if node.operation is greater]
        return not set(variables).isdisjoint(ancestry(tests))
