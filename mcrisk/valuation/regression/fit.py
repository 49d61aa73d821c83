"""Least-squares fits of a function of the state, and their use as nodes of a graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mcrisk.graph import Node, reshape, stack, transpose
from mcrisk.graph.interruption import checkpoint
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array, Record
from mcrisk.valuation.regression.basis import FRAME_COLUMNS, basis_for, evaluate

_PATHS_PER_TERM = 40
"""A small sample gets fewer basis functions, so that it is not overfitted."""
_SMALLEST_EIGENVALUE = 1e-12
"""Of a scaled Gram matrix, beside its largest. Directions below it are collinear, and dropped."""
_RIDGE = 1e-11
"""Added to the diagonal of a scaled Gram matrix, so that collinear regressors can be solved for."""
_NANOSECONDS_PER_TERM = 0.4


@dataclass(frozen=True)
class Fit:
    """A fitted function of the state on one date."""

    frame: Floats
    """The knots and scales of its basis: see `Basis.frame`."""
    coefficients: Floats
    """One for each term of the basis."""

    @staticmethod
    def constant(variables: int, value: float, fine: bool = False) -> "Fit":
        """The function that has this value in every state."""
        basis = basis_for(variables, fine)
        frame = np.zeros((len(basis.variables), FRAME_COLUMNS))
        return Fit(frame, value * np.eye(len(basis.terms))[0])


class Regression:
    """The basis functions on a sample of states `[variable, path]`, ready to be fitted."""

    def __init__(self, state: Floats, copies: int = 1, fine: bool = False) -> None:
        """`copies` is how many functions will be fitted at once; they share the sample's size.
        `fine` is as in `basis_for`."""
        self._basis = basis = basis_for(len(state), fine)
        self._frame = basis.frame(state)
        count = int(np.clip(state.shape[1] // (copies * _PATHS_PER_TERM), 1, len(basis.terms)))
        self.terms = basis.matrix(self._frame, state, count)
        """`[term, path]`: the values of the basis functions."""

    def solve(self, target: Floats, *others: Floats, weights: Floats | None = None) -> list[Floats]:
        """Regress `target` on the terms and on any other blocks of regressors `[row, path]`.

        Returns the terms' coefficients, then each other block's. `weights` multiply the paths'
        squared errors.
        """
        checkpoint()
        regressors = np.vstack([self.terms, *others]) if others else self.terms
        if weights is not None:
            regressors, target = regressors * np.sqrt(weights), target * np.sqrt(weights)
        gram = regressors @ regressors.T
        sizes = np.sqrt(gram.diagonal())
        scales = np.where(sizes > 0, sizes, np.inf)
        scaled, right = gram / np.outer(scales, scales), regressors @ target / scales
        solution = np.linalg.lstsq(scaled, right, rcond=_SMALLEST_EIGENVALUE)[0] / scales
        return np.split(solution, np.cumsum([len(self.terms), *map(len, others)])[:-1])

    def fit(self, coefficients: Floats) -> Fit:
        """The function with these coefficients of the terms."""
        unused = len(self._basis.terms) - len(coefficients)
        return Fit(self._frame, np.pad(coefficients, (0, unused)))


def solve_normal_equations(gram: Floats, right: Floats) -> Floats:
    """Solve gram·x = right for many small regressions at once, stacked on the leading axes.

    A regressor that is 0 on every path gets the coefficient 0.
    """
    sizes = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))[..., None]
    scales = np.where(sizes > 0, sizes, np.inf)
    scaled = gram / scales / scales.swapaxes(-1, -2) + _RIDGE * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(scaled, right / scales) / scales)


class Fits(Record):
    """One fitted function for each of several dates, in a form that a plan can store."""

    frames: Array
    coefficients: Array
    fine: bool = False

    @classmethod
    def of(cls, fits: Sequence[Fit], fine: bool = False) -> Self:
        """From each date's fit, in order of time."""
        frames, coefficients = [f.frame for f in fits], [f.coefficients for f in fits]
        return cls(frames=np.array(frames), coefficients=np.array(coefficients), fine=fine)

    def at(self, state: Sequence[Node]) -> Node:
        """`[date]`: the functions' values, given each state variable as `[date]`.

        No derivative flows through them.
        """
        dates = len(self.frames)
        states = reshape(state[0], dates, 1) if len(state) == 1 else transpose(stack(state))
        return Node(_Evaluate(self), [states], (dates,), max(states.varies, Varies.BY_TILE))


@dataclass(frozen=True, eq=False)
class _Evaluate(Operation):
    """The graph's operation behind `Fits.at`."""

    fits: Fits

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        basis, fits = basis_for(inputs[0].shape[1], self.fits.fine), self.fits
        return partial(
            evaluate, out, inputs[0], basis.variables, fits.frames, basis.terms, fits.coefficients
        )

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        return [None]

    def cost(self, node: Node) -> float:
        return _NANOSECONDS_PER_TERM * self.fits.coefficients.size
