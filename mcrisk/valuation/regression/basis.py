"""The functions of a path's state on which a value is regressed.

The first two state variables each get a quadratic spline, and their coarse tensor product; all get
low powers. A term is a product of up to three atoms: 1, a variable, or a hinge (x − knot)⁺.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import inlined, kernel

FRAME_COLUMNS = 4
MAX_VARIABLES = 6
_LEVELS = (0.5, 0.2, 0.8, 0.05, 0.95, 0.35, 0.65)
"""The knots' quantiles, the most useful first."""
_FINE_LEVELS = (*np.arange(1, 20) / 20, 0.015, 0.985)
_QUANTILE_SAMPLE = 2048
_STRIP = 512


@dataclass(frozen=True, eq=False)
class Basis:
    variables: Integers
    """For each atom after the constant, its state variable."""
    levels: Floats
    """For each such atom, its knot's quantile; NaN for the variable itself."""
    terms: Integers
    """`[term, 3]` atoms, the most useful terms first."""

    def frame(self, state: Floats) -> Floats:
        """`[atom, 4]`: centre, inverse scale, and bounds, which put each atom in units of its
        variable's spread whatever the spot. Outside the sample's range an atom is held flat."""
        ordered = np.sort(state[:, :_QUANTILE_SAMPLE], axis=1)[self.variables]
        low, high = state.min(axis=1)[self.variables], state.max(axis=1)[self.variables]
        is_hinge = ~np.isnan(self.levels)
        places = (np.where(is_hinge, self.levels, 0.5) * (ordered.shape[1] - 1)).astype(int)
        centres, spreads = ordered[np.arange(len(places)), places], high - low
        varies = spreads > 1e-10 * np.maximum(np.abs(low), np.abs(high))
        inverse = np.where(varies, 4.0 / np.where(varies, spreads, 1.0), 0.0)
        return np.column_stack([centres, inverse, np.where(is_hinge, centres, low), high])

    def matrix(self, frame: Floats, state: Floats, count: int) -> Floats:
        """`[term, path]` for the first `count` terms."""
        out = np.empty((count, state.shape[1]))
        _fill_terms(out, np.ascontiguousarray(state), self.variables, frame, self.terms)
        return out


@cache
def basis_for(variables: int, fine: bool = False) -> Basis:
    """`fine` adds a linear spline in the first variable, for a value that has a kink."""
    atoms = [(variable, np.nan) for variable in range(variables)]
    plain = range(1, variables + 1)
    hinges = []
    for variable in range(min(variables, 2)):
        levels = _LEVELS[: 5 if variable else None]
        hinges.append([len(atoms) + 1 + i for i in range(len(levels))])
        atoms += [(variable, level) for level in levels]
    terms: list[tuple[int, ...]] = [(), *((atom,) for atom in plain)]
    terms += combinations_with_replacement(plain, 2)
    terms += [(atom, atom) for group in hinges for atom in group]
    if variables > 1:
        terms += [t for t in combinations_with_replacement(plain[:3], 3) if len(set(t)) > 1]
        terms += [(a, a, other) for a in hinges[0][:3] for other in plain[1:3]]
        terms += [(b, b, 1) for b in hinges[1][:3]]
    if fine:
        terms += [(len(atoms) + 1 + i,) for i in range(len(_FINE_LEVELS))]
        atoms += [(0, level) for level in _FINE_LEVELS]
    padded = [(*term, 0, 0, 0)[:3] for term in terms]
    return Basis(np.array([v for v, _ in atoms]), np.array([q for _, q in atoms]), np.array(padded))


@inlined
def _atom(x: float, centre: float, inverse: float, low: float, high: float) -> float:
    x = high if x > high else x
    return ((x if x > low else low) - centre) * inverse


@kernel
def _fill_terms(
    out: Floats, state: Floats, variables: Integers, frame: Floats, terms: Integers
) -> None:
    atoms = np.ones((len(variables) + 1, _STRIP))
    for start in range(0, state.shape[1], _STRIP):
        for atom in range(len(variables)):
            centre, inverse, low, high = frame[atom]
            values = state[variables[atom], start : start + _STRIP]
            for path in range(len(values)):
                atoms[atom + 1, path] = _atom(values[path], centre, inverse, low, high)
        for term in range(len(out)):
            a, b, c = atoms[terms[term, 0]], atoms[terms[term, 1]], atoms[terms[term, 2]]
            row = out[term, start : start + _STRIP]
            for path in range(len(row)):
                row[path] = a[path] * b[path] * c[path]


@kernel
def evaluate(
    out: Floats,
    states: Floats,
    variables: Integers,
    frames: Floats,
    terms: Integers,
    coefficients: Floats,
) -> None:
    """`out[date, path]` from `states[date, variable, path]`, in strips that stay in cache.

    An atom and its square are added in one pass. Only the other terms need the atoms kept.
    """
    atoms, powers = np.ones((len(variables) + 1, _STRIP)), np.empty((len(variables) + 1, 2))
    is_crossed = np.empty(len(terms), np.bool_)
    for date in range(len(out)):
        powers[:] = 0.0
        for term in range(len(terms)):
            first, second, third = terms[term]
            is_own = third == 0 and (second == 0 or second == first)
            powers[first, int(second != 0)] += coefficients[date, term] if is_own else 0.0
            is_crossed[term] = not is_own and coefficients[date, term] != 0.0
        keeps = is_crossed.any()
        for start in range(0, out.shape[1], _STRIP):
            row = out[date, start : start + _STRIP]
            for path in range(len(row)):
                row[path] = powers[0, 0]
            for atom in range(len(variables)):
                centre, inverse, low, high = frames[date, atom]
                linear, square = powers[atom + 1]
                values = states[date, variables[atom], start : start + _STRIP]
                for path in range(len(row)):
                    x = _atom(values[path], centre, inverse, low, high)
                    row[path] += x * (linear + square * x)
                    if keeps:
                        atoms[atom + 1, path] = x
            for term in range(len(terms)):
                if is_crossed[term]:
                    a, b, c = atoms[terms[term, 0]], atoms[terms[term, 1]], atoms[terms[term, 2]]
                    weight = coefficients[date, term]
                    for path in range(len(row)):
                        row[path] += (weight * a[path]) * (b[path] * c[path])
