"""`make calibrate`: how often does a 95% interval hold the truth?"""

import argparse
import json
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import getitem
from typing import Any

import mcrisk
from validation.cell import Cell
from validation.cells import cells
from validation.hedged_cells import hedged_cells
from validation.multilevel_cells import multilevel_cells
from validation.processes import mapped
from validation.scheme_cells import exercise_cells, scheme_cells

LEVEL, TOLERANCE, FULL_SEEDS = 0.95, 0.02, 1000
"""A coverage must be within the tolerance of the level. On fewer seeds it widens with the noise."""
_MORE_SEEDS = 4  # times as many, for a cell that falls outside at first
PARTS: dict[str, Callable[[], Iterable[Cell]]] = {
    "unbiased": cells,
    "schemes": scheme_cells,
    "exercise": exercise_cells,
    "multilevel": multilevel_cells,
    "hedged": hedged_cells,
}


def coverages(alike: Sequence[Cell], seeds: range) -> list[float]:
    """The share of intervals that hold the truth, for cells that share a request and its runs."""
    kind, request, covered = alike[0].kind, alike[0].request, [0] * len(alike)
    for seed in seeds:
        simulation = request.get("simulation", {}) | {"seed": seed}
        drawn = draw(seed) if (draw := alike[0].fields_by_seed) else {}
        fields = request | drawn | {"simulation": simulation}
        result: Any = mcrisk.run(kind, fields, workers=1)["result"]
        for number, cell in enumerate(alike):
            low, high = reduce(getitem, cell.figure, result)["ci"]
            slack = cell.accuracy * abs(cell.truth)
            covered[number] += low - slack <= cell.truth <= high + slack
    return [count / len(seeds) for count in covered]


def coverage(cell: Cell, seeds: range) -> float:
    """The share of one cell's intervals that hold the truth."""
    return coverages([cell], seeds)[0]


def is_inside(cell: Cell, share: float, seeds: int) -> bool:
    """Whether a coverage that was measured on this many seeds is as it should be."""
    tolerance = TOLERANCE * max(FULL_SEEDS / seeds, 1.0) ** 0.5 + 1e-12
    may_be_high = cell.is_discrete or cell.accuracy > Cell.accuracy
    return LEVEL - tolerance <= share and (may_be_high or share <= LEVEL + tolerance)


def calibrate(alike: Sequence[Cell], seeds: int | None) -> list[tuple[Cell, float, bool, str]]:
    """Each cell with its coverage, whether that is inside its band, and a note.

    Chance puts one cell in 300 outside, so such a cell is judged on more and other seeds.
    """
    seeds = seeds or alike[0].seeds
    found = {
        cell.name: (cell, share, is_inside(cell, share, seeds), "")
        for cell, share in zip(alike, coverages(alike, range(seeds)), strict=True)
    }
    if doubtful := [cell for cell, _, inside, _ in found.values() if not inside]:
        more = range(seeds, (1 + _MORE_SEEDS) * seeds)
        for cell, share in zip(doubtful, coverages(doubtful, more), strict=True):
            note = f"  ({found[cell.name][1]:.1%} on the first {seeds:,} seeds)"
            found[cell.name] = cell, share, is_inside(cell, share, len(more)), note
    return list(found.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, help="run this group of set-ups alone")
    parser.add_argument("--only", default="", help="a regular expression on 'kind: cell name'")
    parser.add_argument("--seeds", type=int, help="in place of each cell's own number")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    by_request, by_group, outside = defaultdict(list), defaultdict(list), 0
    for part in [options.part] if options.part else PARTS:
        for cell in PARTS[part]():
            if re.search(options.only, f"{cell.kind}: {cell.name}"):
                by_request[cell.kind, json.dumps(cell.request, sort_keys=True)].append(cell)
    if not by_request:
        parser.error("no cell matches --only")
    measure = partial(calibrate, seeds=options.seeds)
    for found in mapped(measure, by_request.values(), options.processes):
        for cell, share, inside, note in found:
            by_group[cell.group or cell.kind].append(share)
            outside += not inside
            verdict = "" if inside else "  OUTSIDE"
            print(f"{share:6.1%}  {cell.kind}: {cell.name}{note}{verdict}", flush=True)
    for group, shares in by_group.items():
        print(f"{group:15}{len(shares):4} cells, {min(shares):.1%} to {max(shares):.1%}")
    print(f"{outside} cells outside their bands")
    return int(outside > 0)


if __name__ == "__main__":
    sys.exit(main())
