"""Array expressions over a tile of paths.

Models and products describe their arithmetic once, with these functions. The same description is
then run tile after tile, differentiated, and costed.
"""

from mcrisk.graph.elementwise import (
    absolute,
    clip,
    exceeds,
    exp,
    held,
    jump,
    log,
    maximum,
    minimum,
    normal_cdf,
    normal_density,
    power,
    rarely,
    sqrt,
    where,
)
from mcrisk.graph.formulas import factor_loadings, smooth_function
from mcrisk.graph.node import Node, Value, as_node, constant, path_input
from mcrisk.graph.recurrence import Lines, scan
from mcrisk.graph.reductions import greatest, least, running_total, tile_mean, total
from mcrisk.graph.sparse import sparse_product, sum_by
from mcrisk.graph.structural import broadcast, concatenate, reshape, stack, transpose

__all__ = [
    "Lines",
    "Node",
    "Value",
    "absolute",
    "as_node",
    "broadcast",
    "clip",
    "concatenate",
    "constant",
    "exceeds",
    "exp",
    "factor_loadings",
    "greatest",
    "held",
    "jump",
    "least",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "normal_density",
    "path_input",
    "power",
    "rarely",
    "reshape",
    "running_total",
    "scan",
    "smooth_function",
    "sparse_product",
    "sqrt",
    "stack",
    "sum_by",
    "tile_mean",
    "total",
    "transpose",
    "where",
]
