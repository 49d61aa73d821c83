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
_MAX_WEIGHTS = 2 * 10**8
_ALTERNATIVE = "use longstaff_schwartz, with a dual for bounds"


class Mesh:
    default_units = 128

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
        self._dates = len(option.times)
        if self._dates * size**2 > _MAX_WEIGHTS or paths.process.normals.size * size > 2**22:
            message = (
                f"{self._dates} dates of {size} nodes pass the limit of {_MAX_WEIGHTS:,} weights"
            )
            raise Refusal(f"{message}; {_ALTERNATIVE}", *place)
        self._values = broadcast(option.payoffs * option.deflators, (self._dates,))
        self._branching = Branching(paths, option.times, [self._values])
        self.unit_nanoseconds = (
            2.0 * self._dates * size**2 * (4.0 + 0.1 * len(paths.process.normals))
        )
        # The prices are functions of Brownian motions on the clock of the variance, whose
        # transition densities give the same weights.
        self._deviations = np.linalg.norm(paths.process.proxy_deviations().value, axis=0)
        self._ends = positions(paths.times, option.times)
        self._clock = np.append(0.0, np.cumsum(self._deviations**2))[self._ends]
        if not (np.diff(self._clock) > 0).all():
            raise Refusal(f"stochastic_mesh needs a volatility above 0; {_ALTERNATIVE}", *place)

    def bounds(self, meshes: int, stream: Stream) -> Floats:
        """`[low or high, mesh]`."""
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
            results.append(self._estimates(workspace.tile[self._values], motion))
        return np.array(results).T

    def _estimates(self, values: Floats, motion: Floats) -> tuple[float, float]:
        """The first half of the paths are the mesh; the second half follow its exercise rule."""
        size = self.paths_per_unit
        nodes, cash = values[-1, :size], values[-1, size:]
        for date in range(self._dates - 2, -1, -1):
            scale = (self._clock[date + 1] - self._clock[date]) ** -0.5
            starts, ends = motion[:, date] * scale, motion[:, date + 1, :size] * scale
            densities = starts.T @ ends
            densities -= 0.5 * (starts * starts).sum(axis=0)[:, None]
            densities -= densities[:size].max(axis=0)
            flat = densities.reshape(-1)
            vector_exp(flat.clip(max=700.0), flat)
            waiting = densities @ (nodes / densities[:size].sum(axis=0))
            nodes = np.maximum(values[date, :size], waiting[:size])
            paid = values[date, size:]
            cash = np.where((paid > 0) & (paid >= waiting[size:]), paid, cash)
        return float(cash.mean()), float(nodes.mean())
