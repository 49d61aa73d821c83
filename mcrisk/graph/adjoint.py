"""Reverse-mode differentiation: from a graph, the graph of its derivatives."""

import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

from mcrisk.graph.node import Node, Varies, ancestry, discontinuous
from mcrisk.graph.reductions import sum_to
from mcrisk.graph.structural import Placed, assemble


class JumpError(Exception):
    """A derivative was asked for through a jump, where path-by-path derivatives miss a term."""

    def __init__(self) -> None:
        super().__init__(
            "This value jumps, so its pathwise derivative would be wrong. In a product, write the "
            "jump with `paths.indicator`, which can be smoothed, in the place of `exceeds`."
        )


def adjoints(seeds: Mapping[Node, Node], sources: Sequence[Node]) -> list[Node | None]:
    """The derivative of Σ seed·output with respect to each source; None where it has no effect.

    The derivative for a source that does not vary by path is summed over a tile's paths. So the
    set-up that all paths share, a matrix factorisation for one, is differentiated once a tile.
    Seeds vary by path.
    """
    order = ancestry(seeds)
    affected = set(sources)
    for node in order:
        if any(source in affected for source in node.inputs):
            affected.add(node)
    if not discontinuous(node for node in order if node in affected).isdisjoint(seeds):
        raise JumpError
    shares: dict[Node, list[Placed]] = defaultdict(list)
    for output, seed in seeds.items():
        shares[output].append(_fitted(seed, output))
    found: dict[Node, Node] = {}
    for node in reversed(order):
        if node not in affected or node not in shares:
            continue
        found[node] = _sum(shares.pop(node), node)
        wanted = [source in affected for source in node.inputs]
        if node.operation is None or not any(wanted):
            continue
        pulled = node.operation.pull_back(node, found[node], wanted)
        for source, share, needed in zip(node.inputs, pulled, wanted, strict=True):
            if needed and share is not None:
                shares[source].append(_fitted(share, source))
    return [found.get(source) for source in sources]


def _fitted(share: Node | Placed, target: Node) -> Placed:
    if isinstance(share, Placed):
        return share
    return Placed(sum_to(share, target.shape, over_paths=target.varies is not Varies.BY_PATH))


def _sum(shares: list[Placed], target: Node) -> Node:
    if any(share.index for share in shares):
        return assemble(target.shape, shares)
    return reduce(operator.add, (share.node for share in shares))
