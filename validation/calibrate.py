"""`make calibrate`: how often does a 95% interval hold the truth?"""

import argparse
import json
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from operator import getitem
from typing import Any

import mcrisk
from validation.cell import Cell
from validation.cells import cells
from validation.processes import mapped

BAND = (0.93, 0.97)
_MORE_SEEDS = 4
_ROUNDING = 1e-12


def coverages(alike: Sequence[Cell], seeds: range) -> list[float]:
    """Of cells that share a request, and so its runs."""
    kind, request, held = alike[0].kind, alike[0].request, [0] * len(alike)
    for seed in seeds:
        simulation = request.get("simulation", {}) | {"seed": seed}
        result: Any = mcrisk.run(kind, request | {"simulation": simulation}, workers=1)["result"]
        for number, cell in enumerate(alike):
            low, high = reduce(getitem, cell.figure, result)["ci"]
            slack = _ROUNDING * abs(cell.truth)
            held[number] += low - slack <= cell.truth <= high + slack
    return [count / len(seeds) for count in held]


def coverage(cell: Cell, seeds: range) -> float:
    return coverages([cell], seeds)[0]


def is_inside(cell: Cell, share: float) -> bool:
    return BAND[0] <= share <= (1.0 if cell.is_discrete else BAND[1])


def calibrate(alike: Sequence[Cell], seeds: int) -> list[tuple[Cell, float, str]]:
    """Chance puts one cell in 300 outside the band on 1,000 seeds, so such a cell is judged on
    more and other seeds."""
    first = dict(zip([c.name for c in alike], coverages(alike, range(seeds)), strict=True))
    found = {cell.name: (cell, first[cell.name], "") for cell in alike}
    if doubtful := [cell for cell in alike if not is_inside(cell, first[cell.name])]:
        again = coverages(doubtful, range(seeds, (1 + _MORE_SEEDS) * seeds))
        for cell, share in zip(doubtful, again, strict=True):
            note = f"  ({first[cell.name]:.1%} on the first {seeds:,} seeds)"
            found[cell.name] = cell, share, note
    return list(found.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression on 'kind: cell name'")
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    by_request, by_kind, outside = defaultdict(list), defaultdict(list), 0
    for cell in cells():
        if re.search(options.only, f"{cell.kind}: {cell.name}"):
            by_request[cell.kind, json.dumps(cell.request, sort_keys=True)].append(cell)
    if not by_request:
        parser.error("no cell matches --only")
    measure = partial(calibrate, seeds=options.seeds)
    for found in mapped(measure, by_request.values(), options.processes):
        for cell, share, note in found:
            by_kind[cell.kind].append(share)
            outside += (is_outside := not is_inside(cell, share))
            verdict = "  OUTSIDE" if is_outside else ""
            print(f"{share:6.1%}  {cell.kind}: {cell.name}{note}{verdict}", flush=True)
    for kind, shares in by_kind.items():
        print(f"{kind:15}{len(shares):4} cells, {min(shares):.1%} to {max(shares):.1%}")
    print(f"{outside} cells outside {BAND[0]:.0%}–{BAND[1]:.0%}")
    return int(outside > 0)


if __name__ == "__main__":
    sys.exit(main())
