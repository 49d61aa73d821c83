"""How a run's paths fall into independent groups, tiles and chunks. No clock is consulted."""

import bisect
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from mcrisk.schema.record import Record

CHUNK_NANOSECONDS = 2.5e8
"""Long beside the cost of queueing a chunk, and short enough for progress and cancelling."""
_SHORT_CHUNK_NANOSECONDS = 2.5e7
"""Once its chunks are this long, a run to a target can afford to look at its error more often."""
_CHUNKS_PER_DOUBLING = 4
"""It then looks this often while its paths double, and so overshoots by a tenth on average."""
_WORK_PER_TALLIED_NUMBER = 3000.0
"""Nanoseconds. A worker stores and merges a number of a tally in about 400, so a chunk with a large
tally is made longer. Otherwise chunks and their tallies both grow with a portfolio's size."""
NARROWEST, _NARROWEST_USUAL, _WIDEST = 16, 64, 8192
"""Paths in a tile: a few SIMD vectors at the least. At the widest, a call's overhead is small."""
MIN_REPLICATES = 32
"""With fewer independent samples, an error is itself too uncertain to stop on."""
MIN_STRATA = 4
"""Fewer strata gain next to nothing."""

_CACHED_NUMBERS = 2**16
"""Half a megabyte: a tile this size stays in a core's own cache."""
_MAX_NUMBERS = 2**23
"""64 MB, the most that a tile holds unless it is already the narrowest."""
_SHARED_CACHE_NUMBERS = 2**20
"""8 MB: a larger tile waits for main memory, and a short run spends much of its time getting it."""
_WORK_PER_OVERHEAD = (12, 4)
"""A tile is widened until its paths take this many times as long as Python's calls: within that
cache, and beyond it."""
_TALLY_NANOSECONDS = 2.0
"""The cost model's price of adding a path to a tally."""
_USUAL_REPLICATES = 48
"""Each has a power of two of points, so rounding leaves between this many and twice as many."""
_MAX_SOBOL_POINTS = 2**32
_STRATIFIED_GROUPS, _WHOLE_TILE_GROUPS = 512, 128
"""The outer strata make a group's mean very skewed, so it takes many for an honest interval. Tile
sums have no such skew, and wider tiles are faster."""
_FIRST_CHUNK_SHARE = 1 / 16
"""Of a run of fixed size, so that it has several chunks to share among the workers."""
SHORTEST_RUN = 3072
"""No target stops a run before its first chunk, which has at least this many paths. Fewer could
miss the rare paths on which a well controlled payoff's error rests."""
_MIN_PATHS_PER_CHUNK = 4096
"""Fewer would not repay a chunk's overhead."""
_CHUNK_OVERHEAD_NANOSECONDS = 2e5
"""To start a chunk and merge it. A run of fixed size that costs less is not divided."""
_ROUNDING_ALLOWANCE = 1.4
"""About √2, which makes rounding down to a power of two round to the nearest."""

Grouping = Literal["pairs", "strata", "tiles", "replicates"]
"""What one independent sample is: a path or an antithetic pair; one path in each stratum; a whole
tile, as wide as the run allows; or a Sobol replicate, which grows through the run."""


@dataclass(frozen=True)
class Workload:
    """What an estimator's paths cost by the cost model, and the tile width that follows."""

    rows: int
    """Numbers kept in memory for each path."""
    path_nanoseconds: float
    tile_nanoseconds: float
    """Python's overhead on each tile, whatever its width."""

    @property
    def widest(self) -> int:
        """The most paths in a tile that memory allows."""
        return max(NARROWEST, floor_power(_MAX_NUMBERS / max(self.rows, 8)))

    @property
    def width(self) -> int:
        """The usual paths in a tile: few enough to stay in cache, unless Python's calls would then
        dominate.
        """
        cached = floor_power(_CACHED_NUMBERS / max(self.rows, 1))
        overhead = self.tile_nanoseconds / max(self.path_nanoseconds, 1.0)  # in paths
        most, least = (ceil_power(ratio * overhead) for ratio in _WORK_PER_OVERHEAD)
        amortised = max(min(most, floor_power(_SHARED_CACHE_NUMBERS / max(self.rows, 1))), least)
        return min(max(cached, amortised, _NARROWEST_USUAL), _WIDEST, self.widest)

    @property
    def nanoseconds(self) -> float:
        """The time of one path, with its share of a tile's overhead."""
        return _TALLY_NANOSECONDS + self.path_nanoseconds + self.tile_nanoseconds / self.width


class Batching(Record):
    """The division of a run into independent groups of paths, into tiles and into chunks.

    A run is counted in units: whole groups, or one more path in every replicate.
    """

    width: int
    """Paths in a tile."""
    members: int
    """Paths that are drawn together: a pair, a set of strata, or a tile of matched paths."""
    replicates: int
    """0 unless the groups are replicates."""
    units: int
    """In the whole run."""
    first_units: int
    """Chunks double in size from this many units, so that an easy target stops early."""
    max_units: int
    """In the largest chunk."""
    short_units: int | None = None
    """With a target: from this size on, chunks grow more slowly than by doubling."""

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

    def thinned(self, ratio: int) -> "Batching":
        """The same chunks with a power of two fewer units, which must leave four in the first."""
        sizes = self.model_dump(include={"units", "first_units", "max_units", "short_units"})
        return self.replace(
            **{name: size and max(size // ratio, 1) for name, size in sizes.items()}
        )

    @property
    def paths_per_unit(self) -> int:
        return self.replicates or self.members

    @property
    def paths(self) -> int:
        return self.units * self.paths_per_unit

    @property
    def _starts(self) -> tuple[int, ...]:
        return _growing_starts(self.first_units, self.short_units or self.max_units, self.max_units)

    def units_before(self, chunk: int) -> int:
        """The units in all the chunks before this one."""
        starts = self._starts
        growing = min(chunk, len(starts) - 1)
        return min(self.units, starts[growing] + self.max_units * (chunk - growing))

    @property
    def chunks(self) -> int:
        starts = self._starts
        if self.units <= starts[-1]:
            return bisect.bisect_left(starts, self.units)
        return len(starts) - 1 + -(-(self.units - starts[-1]) // self.max_units)


@lru_cache(maxsize=256)
def _growing_starts(first: int, short: int, most: int) -> tuple[int, ...]:
    """The units before each chunk, up to the first of the largest size. Each chunk starts at a
    multiple of its size, as Sobol points need."""
    starts, size = [0], first
    while size < most:
        starts.append(done := starts[-1] + size)
        size = max(size, min(done, short), floor_power(done / _CHUNKS_PER_DOUBLING))
    return tuple(starts)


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
    tally_numbers: int = 0,
) -> Batching:
    """Batch a run of `paths`, or of at most `paths` if it has a target.

    `expected_paths` is None for a fixed run, else a guess at where the target will stop it.
    `whole_tiles` keeps every tile within one group, for figures that are summed over a tile.
    `min_members` is the fewest paths in a group, and `power_of_two` is for Sobol points.
    `tally_numbers` is about how many a chunk's tally holds.
    """
    scale = min(paths, expected_paths or paths)
    width, replicates, min_groups = workload.width, 0, MIN_REPLICATES
    rounded = math.floor if expected_paths else math.ceil
    if grouping == "replicates":
        # A tile within one replicate is as narrow as that is short, so there they are the fewest.
        usual = MIN_REPLICATES if whole_tiles else _USUAL_REPLICATES
        units = min(max(min_members, floor_power(paths / usual)), _MAX_SOBOL_POINTS)
        members, replicates = 1, max(MIN_REPLICATES, rounded(paths / units))
        min_units = min_members
        if whole_tiles:
            min_units = width = max(min_members, min(width, units))
            if expected_paths:
                # Tiles widen with the chunks. Narrower ones than this would be mostly overhead.
                useful = ceil_power(workload.tile_nanoseconds / max(workload.path_nanoseconds, 1.0))
                min_units = max(min_members, min(width, useful, ceil_power(scale / replicates)))
    else:
        if grouping == "tiles":
            # The fewest and widest groups, since the bias is of order one over their size.
            members = min(workload.widest, NARROWEST * -(-scale // (NARROWEST * MIN_REPLICATES)))
            if power_of_two:
                members, min_members = floor_power(members), ceil_power(min_members)
        elif grouping == "strata" or whole_tiles:
            groups = _WHOLE_TILE_GROUPS if whole_tiles else _STRATIFIED_GROUPS
            members = min(width, floor_power(scale / groups))
        else:
            members, min_groups = 1, 2
        members = max(members, min_members)
        width = members if grouping == "tiles" or whole_tiles else max(width, members)
        units, min_units = max(min_groups, rounded(paths / members)), 1

    unit_paths = replicates or members
    chunk_nanoseconds = max(CHUNK_NANOSECONDS, _WORK_PER_TALLIED_NUMBER * tally_numbers)
    chunk_paths = _ROUNDING_ALLOWANCE * chunk_nanoseconds / workload.nanoseconds
    most = max(min_units, floor_power(chunk_paths / unit_paths))
    first = ceil_power(max(_MIN_PATHS_PER_CHUNK, scale * _FIRST_CHUNK_SHARE) / unit_paths)
    if paths * workload.nanoseconds < _CHUNK_OVERHEAD_NANOSECONDS:
        first = ceil_power(units)
    short = None
    if expected_paths:
        first = ceil_power(SHORTEST_RUN / unit_paths)
        short = ceil_power(most * _SHORT_CHUNK_NANOSECONDS / CHUNK_NANOSECONDS)
    return Batching(
        width=width,
        members=members,
        replicates=replicates,
        units=units,
        first_units=min(max(first, min_units), most),
        max_units=most,
        short_units=short,
    )
