"""`make calibrate`: are the warnings worth reading?

Random requests with known answers are run with default settings. The sweep fails if one ordinary
request in ten warns, or if any figure is wrong and its job did not warn. Hard requests do not count
towards that share, but must be right whether they warn or not.
"""

import argparse
import json
import re
import sys
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

import mcrisk
from validation.cell import Json
from validation.processes import mapped
from validation.sweep_requests import HARD_FAMILIES, ORDINARY_FAMILIES

MOST_WARNED = 0.1
MISS_ERRORS, MISS_SHARE = 4.0, 0.005
"""A figure is wrong if it is off by more than this many standard errors and this share of it."""
_FAMILIES = ORDINARY_FAMILIES | HARD_FAMILIES
_SIZES: tuple[Json, ...] = (
    {"paths": 20_000},
    {"target": {"relative_error": 0.005}},
)


@dataclass(frozen=True)
class Outcome:
    """How one request fared."""

    family: str
    number: int
    request: Json
    warnings: list[str]
    """Their codes."""
    misses: list[str]
    """A line for each figure that is wrong."""
    cpu_seconds: float = 0.0

    @property
    def fails(self) -> bool:
        return bool(self.misses) and (self.family in HARD_FAMILIES or not self.warnings)


def is_miss(estimate: Json, truth: float) -> bool:
    """Whether an estimate is wrong by more than chance and a trader's tolerance allow."""
    allowed = max(MISS_ERRORS * estimate["std_error"], MISS_SHARE * abs(truth))
    return not abs(estimate["value"] - truth) <= allowed


def run_one(task: tuple[str, int], paths: int | None = None) -> Outcome:
    """The request of a family that has this number. The number seeds the request and its run."""
    family, number = task
    question = _FAMILIES[family](np.random.default_rng([zlib.crc32(family.encode()), number]))
    simulation = ({"paths": paths} if paths else _SIZES[number % len(_SIZES)]) | {"seed": number}
    request, started = question.request | {"simulation": simulation}, time.process_time()
    job: Any = mcrisk.run(question.kind, request, workers=1)
    if job["status"] != "succeeded":
        return Outcome(family, number, request, [], [f"failed: {job['error']}"])
    misses = []
    for path, truth in question.truths.items():
        found = reduce(lambda branch, key: branch[key], path.split("."), job["result"])
        if is_miss(found, truth):
            misses.append(
                f"{path} {found['value']:.6g} ± {found['std_error']:.2g}, not {truth:.6g}"
            )
    codes = [warning["code"] for warning in job["diagnostics"]["warning_details"]]
    return Outcome(family, number, request, codes, misses, time.process_time() - started)


def failures(outcomes: Sequence[Outcome]) -> list[str]:
    """Why the sweep fails; empty if it passes."""
    found = [f"{o.family} #{o.number}: {'; '.join(o.misses)}" for o in outcomes if o.fails]
    warned = [bool(o.warnings) for o in outcomes if o.family in ORDINARY_FAMILIES]
    if warned and np.mean(warned) >= MOST_WARNED:
        found.append(f"{np.mean(warned):.1%} of the ordinary requests warn")
    return found


def _summary(name: str, outcomes: Sequence[Outcome]) -> str:
    codes = Counter(code for outcome in outcomes for code in set(outcome.warnings))
    warned, wrong = sum(bool(o.warnings) for o in outcomes), sum(bool(o.misses) for o in outcomes)
    seconds = sum(outcome.cpu_seconds for outcome in outcomes)
    counts = f"{len(outcomes):4} run, {warned:3} warn, {wrong:2} wrong, {seconds:5.1f} s"
    return f"{name:38}{counts}  {', '.join(f'{code} {n}' for code, n in codes.items())}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression on the family's name")
    parser.add_argument("--requests", type=int, default=20, help="from each family")
    parser.add_argument("--first", type=int, default=0, help="the first request's number")
    parser.add_argument("--paths", type=int, help="in place of the usual sizes")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.requests)
    tasks = [(name, n) for name in _FAMILIES if re.search(options.only, name) for n in numbers]
    if not tasks:
        parser.error("no family matches --only")
    by_family = defaultdict(list)
    for outcome in mapped(partial(run_one, paths=options.paths), tasks, options.processes):
        by_family[outcome.family].append(outcome)
        if outcome.misses:
            print(f"  #{outcome.number}", *outcome.misses, outcome.warnings)
            print(f"  {json.dumps(outcome.request)}")
        if outcome.number == numbers[-1]:
            print(_summary(outcome.family, by_family[outcome.family]), flush=True)
    outcomes = [outcome for family in by_family.values() for outcome in family]
    for name, families in (("All ordinary", ORDINARY_FAMILIES), ("All hard", HARD_FAMILIES)):
        print(_summary(name, [outcome for outcome in outcomes if outcome.family in families]))
    for failure in (found := failures(outcomes)):
        print(f"FAILS: {failure}")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
