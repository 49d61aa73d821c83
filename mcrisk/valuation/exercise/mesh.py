"""Broadie and Glasserman's (2004) stochastic mesh, with average-density weights."""

import numpy as np

from mcrisk.graph import broadcast
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.numerics.vector import vector_exp
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.timeline import positions
from mcrisk.valuation.exercise.branching import Branching
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.stopping import ExerciseProblem

_SIZE = 512
"""Nodes on each date. The bounds tighten slowly with it, and the cost grows with its square."""
_MAX_WEIGHTS = 2 * 10**8
"""Of one mesh, which is a chunk of work and cannot be split: about two seconds."""
_MAX_NORMALS = 2**22
"""Of one mesh's nodes, which are all in memory at once."""
_NANOSECONDS_PER_WEIGHT, _NANOSECONDS_PER_WEIGHT_AND_ASSET = 4.0, 0.1
"""The cost model's prices."""
_MAX_EXPONENT = 700.0
"""exp overflows a little above it."""
_ALTERNATIVE = "use longstaff_schwartz, with a dual for bounds"


class Mesh:
    """Low and high estimators of a Bermudan's value, from independent meshes of paths.

    A node's value of waiting is a weighted mean of all the next date's nodes. Each weight is the
    transition density to that node, over its average from all of this date's nodes.
    """

    default_units = 128
    """How many meshes are run, if the request does not say."""

    def __init__(self, option: ExerciseProblem, options: EarlyExercise) -> None:
        paths, place = option.paths, ("early_exercise", "method")
        if not (
            isinstance(paths, EquityPaths)
            and paths.process.is_lognormal
            and paths.setup.scheme.lognormal
        ):
            message = "stochastic_mesh needs the transition density of exact Black–Scholes steps"
            raise Refusal(f"{message} with no jump or dividend; {_ALTERNATIVE}", *place)
        self.paths_per_unit = size = options.mesh_size or _SIZE
        self._dates, normals = len(option.times), paths.process.normals
        if self._dates * size**2 > _MAX_WEIGHTS or normals.size * size > _MAX_NORMALS:
            raise Refusal(
                f"{self._dates} dates of {size} nodes pass the limit of {_MAX_WEIGHTS:,} weights "
                f"or {_MAX_NORMALS:,} normals; lower mesh_size, or {_ALTERNATIVE}",
                *place,
            )
        self._payoffs = broadcast(option.payoffs * option.deflators, (self._dates,))
        self._branching = Branching(paths, option.times, [self._payoffs])
        per_weight = _NANOSECONDS_PER_WEIGHT + _NANOSECONDS_PER_WEIGHT_AND_ASSET * len(normals)
        self.unit_nanoseconds = 2.0 * self._dates * size**2 * per_weight
        # The prices are functions of Brownian motions that run on the total variance, whose
        # transition densities give the same weights.
        self._deviations = np.linalg.norm(paths.process.proxy_deviations().value, axis=0)
        self._ends = positions(paths.times, option.times)
        self._variances = np.append(0.0, np.cumsum(self._deviations**2))[self._ends]
        if not (np.diff(self._variances) > 0).all():
            raise Refusal(f"stochastic_mesh needs a volatility above 0; {_ALTERNATIVE}", *place)

    def bounds(self, meshes: int, stream: Stream) -> Floats:
        """`[low or high, mesh]`: both estimators from each of this many new meshes."""
        size = self.paths_per_unit
        workspace = self._branching.workspace(2 * size)
        results = []
        for _ in range(meshes):
            stream.fill_normals(workspace.normals)
            workspace.tile.run()
            moves = (
                workspace.normals.reshape(-1, len(self._deviations), 2 * size)
                * self._deviations[:, None]
            )
            motion = np.cumsum(np.pad(moves, ((0, 0), (1, 0), (0, 0))), axis=1)[:, self._ends]
            results.append(self._estimates(workspace.tile[self._payoffs], motion))
        return np.array(results).T

    def _estimates(self, payoffs: Floats, motion: Floats) -> tuple[float, float]:
        """The low and the high estimator, from discounted payoffs `[date, path]`.

        The first half of the paths are the mesh, whose backward induction gives the high one. The
        second half follow the mesh's exercise rule, and give the low one.
        """
        size = self.paths_per_unit
        nodes, cash = payoffs[-1, :size], payoffs[-1, size:]
        for date in range(self._dates - 2, -1, -1):
            scale = (self._variances[date + 1] - self._variances[date]) ** -0.5
            starts, ends = motion[:, date] * scale, motion[:, date + 1, :size] * scale
            densities = starts.T @ ends
            densities -= 0.5 * (starts * starts).sum(axis=0)[:, None]
            densities -= densities[:size].max(axis=0)
            flat = densities.reshape(-1)
            vector_exp(flat.clip(max=_MAX_EXPONENT), flat)
            waiting = densities @ (nodes / densities[:size].sum(axis=0))
            nodes = np.maximum(payoffs[date, :size], waiting[:size])
            paid = payoffs[date, size:]
            cash = np.where((paid > 0) & (paid >= waiting[size:]), paid, cash)
        return float(cash.mean()), float(nodes.mean())
