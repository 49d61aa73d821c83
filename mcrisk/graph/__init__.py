"""Array expressions over a tile of paths.

Models and products describe their arithmetic once, with these functions. The same description is
then run tile after tile, differentiated, and costed.
"""

from mcrisk.graph.elementwise import (
    absolute,
    clip,
    cos,
    exceeds,
    exp,
    kink,
    log,
    maximum,
    minimum,
    normal_cdf,
    normal_density,
    power,
    sqrt,
    stop_gradient,
    where,
    where_rare,
)
from mcrisk.graph.formulas import factor_loadings, smooth_function
from mcrisk.graph.node import Node, Value, as_node, constant, path_input
from mcrisk.graph.recurrence import PiecewiseLinear, scan
from mcrisk.graph.reductions import greatest, least, running_total, tile_mean, total
from mcrisk.graph.sparse import gather, sparse_product, sum_by
from mcrisk.graph.structural import broadcast, concatenate, reshape, stack, transpose

__all__ = [
    "Node",
    "PiecewiseLinear",
    "Value",
    "absolute",
    "as_node",
    "broadcast",
    "clip",
    "concatenate",
    "constant",
    "cos",
    "exceeds",
    "exp",
    "factor_loadings",
    "gather",
    "greatest",
    "kink",
    "least",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "normal_density",
    "path_input",
    "power",
    "reshape",
    "running_total",
    "scan",
    "smooth_function",
    "sparse_product",
    "sqrt",
    "stack",
    "stop_gradient",
    "sum_by",
    "tile_mean",
    "total",
    "transpose",
    "where",
    "where_rare",
]
