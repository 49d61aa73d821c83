"""Fitting a function of the state on one date, and using a run of such fits in a graph."""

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
from mcrisk.valuation.regression.basis import basis_for, evaluate

_PATHS_PER_TERM = 40
_RIDGE = 1e-11
"""Added to the diagonal of a scaled Gram matrix, so that collinear regressors can be solved for."""


@dataclass(frozen=True)
class Fit:
    frame: Floats
    coefficients: Floats

    @staticmethod
    def constant(variables: int, value: float, fine: bool = False) -> "Fit":
        basis = basis_for(variables, fine)
        return Fit(np.zeros((len(basis.variables), 4)), value * np.eye(len(basis.terms))[0])


def solve_normal_equations(gram: Floats, right: Floats) -> Floats:
    """Solve gram·x = right for many small regressions at once, stacked on the leading axes.

    A regressor that is 0 on every path gets the coefficient 0.
    """
    sizes = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))[..., None]
    scales = np.where(sizes > 0, sizes, np.inf)
    scaled = gram / scales / scales.swapaxes(-1, -2) + _RIDGE * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(scaled, right / scales) / scales)


class Regression:
    """The basis on a sample of states `[variable, path]`: as much of it as the sample supports."""

    def __init__(self, state: Floats, copies: int = 1, fine: bool = False) -> None:
        """`copies` is how many functions will be fitted at once."""
        self._basis = basis = basis_for(len(state), fine)
        self._frame = basis.frame(state)
        count = int(np.clip(state.shape[1] // (copies * _PATHS_PER_TERM), 1, len(basis.terms)))
        self.terms = basis.matrix(self._frame, state, count)

    def solve(self, target: Floats, *companions: Floats) -> list[Floats]:
        """The coefficients of the terms, then those of each further block of regressors."""
        checkpoint()
        regressors = np.vstack([self.terms, *companions])
        gram = regressors @ regressors.T
        sizes = np.sqrt(gram.diagonal())
        scales = np.where(sizes > 0, sizes, np.inf)
        scaled = gram / np.outer(scales, scales)
        solution = np.linalg.lstsq(scaled, regressors @ target / scales, rcond=1e-12)[0] / scales
        return np.split(solution, np.cumsum([len(self.terms), *map(len, companions)])[:-1])

    def fit(self, coefficients: Floats) -> Fit:
        unused = len(self._basis.terms) - len(coefficients)
        return Fit(self._frame, np.pad(coefficients, (0, unused)))


class Fits(Record):
    """One fitted function for each of a run of dates."""

    frames: Array
    coefficients: Array
    fine: bool = False

    @classmethod
    def of(cls, fits: Sequence[Fit], fine: bool = False) -> Self:
        frames, coefficients = [f.frame for f in fits], [f.coefficients for f in fits]
        return cls(frames=np.array(frames), coefficients=np.array(coefficients), fine=fine)

    def at(self, state: Sequence[Node]) -> Node:
        """`[date]`, from each state variable as `[date]`. Derivatives take it as fixed."""
        dates = len(self.frames)
        states = reshape(state[0], dates, 1) if len(state) == 1 else transpose(stack(state))
        return Node(_Evaluate(self), [states], (dates,), max(states.varies, Varies.BY_TILE))


@dataclass(frozen=True, eq=False)
class _Evaluate(Operation):
    fits: Fits

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        basis, fits = basis_for(inputs[0].shape[1], self.fits.fine), self.fits
        return partial(
            evaluate, out, inputs[0], basis.variables, fits.frames, basis.terms, fits.coefficients
        )

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        return [None]

    def cost(self, node: Node) -> float:
        return 0.4 * self.fits.coefficients.size
