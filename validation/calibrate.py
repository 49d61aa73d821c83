"""`make calibrate`: how often does a 95% interval hold the truth?"""

import argparse
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import mcrisk
from validation.cells import Cell, cells

BAND = (0.93, 0.97)


def coverage(cell: Cell, seeds: range) -> float:
    held = 0
    for seed in seeds:
        request = cell.request | {"simulation": cell.request["simulation"] | {"seed": seed}}
        figure = mcrisk.run(cell.kind, request)["result"]
        for key in cell.figure:
            figure = figure[key]
        held += figure["ci"][0] <= cell.truth <= figure["ci"][1]
    return held / len(seeds)


def calibrate(cell: Cell, seeds: int) -> tuple[bool, str]:
    """Chance puts one cell in 300 outside the band, so such a cell gets ten times the seeds."""
    share = coverage(cell, range(seeds))
    note = ""
    if not BAND[0] <= share <= BAND[1]:
        note = f"  ({share:.1%} on the first {seeds:,} seeds)"
        share = coverage(cell, range(seeds, 11 * seeds))
    inside = BAND[0] <= share <= BAND[1]
    return inside, f"{share:6.1%}  {cell.name}{note}{'' if inside else '  OUTSIDE'}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression on the cells' names")
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    chosen = [cell for cell in cells() if re.search(options.only, cell.name)]
    outside = 0
    with ProcessPoolExecutor(options.processes) as pool:
        for inside, line in pool.map(partial(calibrate, seeds=options.seeds), chosen):
            outside += not inside
            print(line, flush=True)
    print(f"{len(chosen) - outside} cells inside {BAND[0]:.0%}–{BAND[1]:.0%}, {outside} outside")
    return int(outside > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main())
