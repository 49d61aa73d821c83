"""How a run's paths fall into independent groups, tiles and chunks. No clock is consulted."""

import math
from dataclasses import dataclass
from typing import Literal

from mcrisk.schema.record import Record

CHUNK_NANOSECONDS = 2.5e8
_CACHED_NUMBERS = 2**16  # half a megabyte
_MAX_NUMBERS = 2**23
NARROWEST, _WIDEST = 16, 8192
MIN_REPLICATES = 32
_REPLICATES = 48
_MIN_STRATIFIED_GROUPS = 512
_LEADING_CHUNKS = 8
_MIN_PATHS_PER_CHUNK = 4096

Grouping = Literal["pairs", "strata", "tiles", "replicates"]
"""What one independent sample is: a path or an antithetic pair; one path in each stratum; a whole
tile, as wide as the run allows; or a Sobol replicate, which grows through the run."""


@dataclass(frozen=True)
class Workload:
    rows: int
    """Numbers held for each path."""
    path_nanoseconds: float
    tile_nanoseconds: float

    @property
    def widest(self) -> int:
        return max(NARROWEST, floor_power(_MAX_NUMBERS / max(self.rows, 8)))

    @property
    def width(self) -> int:
        """Narrow enough to stay in cache, unless Python's calls would then dominate."""
        cached = floor_power(_CACHED_NUMBERS / max(self.rows, 1))
        amortised = ceil_power(12 * self.tile_nanoseconds / max(self.path_nanoseconds, 1.0))
        return min(max(cached, amortised, 64), _WIDEST, self.widest)

    @property
    def nanoseconds(self) -> float:
        """Per path, all told."""
        return 2.0 + self.path_nanoseconds + self.tile_nanoseconds / self.width


class Batching(Record):
    """A run is counted in units: whole groups, or one more path in every replicate."""

    width: int
    members: int
    """Paths in a group; 1 for replicates."""
    replicates: int
    """0 unless the groups are replicates."""
    units: int
    first_units: int
    """Chunks double in size from this many units, so that an easy target stops early."""
    max_units: int

    @classmethod
    def single(cls, width: int, *, members: int, replicates: int, units: int) -> "Batching":
        """A run of one chunk."""
        return cls(
            width=width,
            members=members,
            replicates=replicates,
            units=units,
            first_units=units,
            max_units=units,
        )

    @property
    def paths_per_unit(self) -> int:
        return self.replicates or self.members

    @property
    def paths(self) -> int:
        return self.units * self.paths_per_unit

    @property
    def _doublings(self) -> int:
        return (self.max_units // self.first_units).bit_length() - 1

    def units_before(self, chunk: int) -> int:
        if chunk > self._doublings:
            return min(self.units, self.max_units * (chunk - self._doublings))
        return min(self.units, self.first_units * 2**chunk // 2 if chunk else 0)

    @property
    def chunks(self) -> int:
        if self.units > self.max_units:
            return self._doublings + -(-self.units // self.max_units)
        return 1 + (-(-self.units // self.first_units) - 1).bit_length()


def floor_power(number: float) -> int:
    """Rounded down to a power of two, and at least 1."""
    return 1 << max(int(number), 1).bit_length() - 1


def ceil_power(number: float) -> int:
    """Rounded up to a power of two, and at least 1."""
    return 1 << (max(math.ceil(number), 1) - 1).bit_length()


def plan_batching(
    workload: Workload,
    grouping: Grouping,
    *,
    paths: int,
    expected_paths: int | None,
    min_members: int,
    whole_tiles: bool = False,
    power_of_two: bool = False,
) -> Batching:
    """Batch a run of `paths`, or of at most `paths` if it has a target.

    `expected_paths` is None for a fixed run, else a guess at where the target will stop it.
    `whole_tiles` keeps every tile within one group, for figures that are summed over a tile.
    """
    scale = min(paths, expected_paths or paths)
    width, replicates, min_groups = workload.width, 0, MIN_REPLICATES
    rounded = math.floor if expected_paths else math.ceil
    if grouping == "replicates":
        # A tile within one replicate is as narrow as that is short, so there they are the fewest.
        usual = MIN_REPLICATES if whole_tiles else _REPLICATES
        units = min(max(min_members, floor_power(paths / usual)), 2**32)
        members, replicates = 1, max(MIN_REPLICATES, rounded(paths / units))
        min_units = min_members
        if whole_tiles:
            length = floor_power(scale / replicates) if expected_paths else units
            min_units = width = max(min_members, min(width, length))
    else:
        if grouping == "tiles":
            # The fewest and widest groups, since the bias is of order one over their size.
            members = min(workload.widest, 16 * -(-scale // (16 * MIN_REPLICATES)))
            if power_of_two:
                members, min_members = floor_power(members), ceil_power(min_members)
        elif grouping == "strata" or whole_tiles:
            groups = _MIN_STRATIFIED_GROUPS // (4 if whole_tiles else 1)
            members = min(width, floor_power(scale / groups))
        else:
            members, min_groups = 1, 2
        members = max(members, min_members)
        width = members if grouping == "tiles" or whole_tiles else max(width, members)
        units, min_units = max(min_groups, rounded(paths / members)), 1

    unit_paths = replicates or members
    most = max(min_units, floor_power(1.4 * CHUNK_NANOSECONDS / workload.nanoseconds / unit_paths))
    first = ceil_power(max(_MIN_PATHS_PER_CHUNK, scale / (2 * _LEADING_CHUNKS)) / unit_paths)
    if expected_paths:
        first = ceil_power(_MIN_PATHS_PER_CHUNK / unit_paths)
    return Batching(
        width=width,
        members=members,
        replicates=replicates,
        units=units,
        first_units=min(max(first, min_units), most),
        max_units=most,
    )
