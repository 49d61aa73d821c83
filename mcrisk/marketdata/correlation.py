"""A request's correlation: a matrix, or one number for every pair."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node
from mcrisk.schema import limits
from mcrisk.schema.base import LIST, NUMBER, by_shape
from mcrisk.schema.errors import Refusal

_ROUNDING = 1e-10
"""A matrix computed in double precision may miss 1, symmetry or an eigenvalue of 0 by this much."""

Coefficient = Annotated[float, Field(ge=-1, le=1)]
_Entry = Annotated[float, Field(ge=-1 - _ROUNDING, le=1 + _ROUNDING)]
# One error for each row is enough, and a large matrix of wrong entries would make a million.
_Row = Annotated[list[_Entry], Field(max_length=limits.ASSETS, fail_fast=True)]
Correlation = Annotated[
    Annotated[Coefficient, NUMBER] | Annotated[list[_Row], Field(max_length=limits.ASSETS), LIST],
    by_shape("a number or a matrix"),
]


def check_correlation(correlation: float | list[list[float]], size: int) -> None:
    """Refuse what no `size` variables can have as their correlation. A singular one is valid."""
    if not isinstance(correlation, list):
        if size > 1 and correlation < -1 / (size - 1) - _ROUNDING:
            raise Refusal(
                f"must be at least {-1 / (size - 1):.4g}: {size} variables cannot all be "
                "correlated below that"
            )
        return
    if len(correlation) != size or any(len(row) != size for row in correlation):
        raise Refusal(f"must have {size} rows of {size} entries")
    matrix = np.array(correlation)
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING):
        raise Refusal("a diagonal entry must be 1", int(i), int(i))
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING):
        raise Refusal(f"differs from entry {j}.{i}; the matrix must be symmetric", int(i), int(j))
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -_ROUNDING * size:
        raise Refusal(
            f"is not positive semidefinite (its lowest eigenvalue is {lowest:.3g}), so no "
            "variables can have these correlations together. Estimate all pairs on the same dates, "
            "or move the entries toward 0"
        )


def correlation_matrix(correlation: Node, size: int) -> Node:
    """`[size, size]`, from a matrix or from one number, with an exact diagonal of 1."""
    return correlation * (1.0 - np.eye(size)) + np.eye(size)
