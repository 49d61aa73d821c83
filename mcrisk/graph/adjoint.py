"""Reverse-mode differentiation: from a graph, the graph of its derivatives."""

import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

from mcrisk.graph.node import Node, Varies, ancestry, constant, discontinuous
from mcrisk.graph.reductions import sum_to
from mcrisk.graph.structural import Placed, assemble


class JumpError(Exception):
    """A derivative was asked for through a jump, where path-by-path derivatives miss a term."""

    def __init__(self) -> None:
        super().__init__(
            "This value jumps, so its pathwise derivative would be wrong. In a product, write the "
            "jump with `paths.indicator`, which can be smoothed, in the place of `exceeds`."
        )


def adjoints(
    seeds: Mapping[Node, Node], sources: Sequence[Node], *, jumps_stay: bool = False
) -> list[Node | None]:
    """The derivative of Σ seed·output with respect to each source; None where it has no effect.

    The derivative for a source that does not vary by path is summed over a tile's paths. So the
    set-up that all paths share, a matrix factorisation for one, is differentiated once a tile.
    Seeds vary by path. `jumps_stay` promises that no source moves a jump's argument.
    """
    order = ancestry(seeds)
    affected = set(sources)
    for node in order:
        if any(source in affected for source in node.inputs):
            affected.add(node)
    jumping = discontinuous(node for node in order if node in affected)
    if not (jumps_stay or jumping.isdisjoint(seeds)):
        raise JumpError
    contributions: dict[Node, list[Placed]] = defaultdict(list)
    for output, seed in seeds.items():
        contributions[output].append(_reduced_to(seed, output))
    found: dict[Node, Node] = {}
    for node in reversed(order):
        if node not in affected or node not in contributions:
            continue
        found[node] = _sum(contributions.pop(node), node)
        wanted = [source in affected for source in node.inputs]
        if node.operation is None or not any(wanted):
            continue
        pulled = node.operation.pull_back(node, found[node], wanted)
        for source, contribution, needed in zip(node.inputs, pulled, wanted, strict=True):
            if needed and contribution is not None:
                contributions[source].append(_reduced_to(contribution, source))
    return [found.get(source) for source in sources]


def derivative(value: Node, state: Node) -> Node:
    """∂value/∂state, of two scalar nodes."""
    (found,) = adjoints({value: constant(1.0)}, [state])
    return constant(0.0) if found is None else found


def _reduced_to(contribution: Node | Placed, target: Node) -> Placed:
    """A contribution summed over the axes, and the paths, that its target was broadcast along."""
    if isinstance(contribution, Placed):
        return contribution
    return Placed(
        sum_to(contribution, target.shape, over_paths=target.varies is not Varies.BY_PATH)
    )


def _sum(contributions: list[Placed], target: Node) -> Node:
    """The target's adjoint: the sum of its contributions."""
    if any(contribution.index for contribution in contributions):
        return assemble(target.shape, contributions)
    return reduce(operator.add, (contribution.node for contribution in contributions))
