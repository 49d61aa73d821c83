"""Every model, product and kind under every technique, against plain sampling.

A cell must agree with plain sampling or be refused with a reason. Greeks have a cell for each
method too.
"""

import argparse
import json
import math
import re
import sys
import time
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import mcrisk
from mcrisk.analyses.greeks.methods import Method
from mcrisk.schema.techniques import TechniqueName
from validation.catalogue import FILES, MODELS, PRODUCTS, Json
from validation.processes import mapped
from validation.rows import Row, rows

TECHNIQUES = ("auto", *get_args(TechniqueName))
METHODS = get_args(Method)

THRESHOLD = 6.0
"""In joint standard errors. The table compares about 35,000 figures. Student's t with 31 degrees of
freedom, as for 32 replicates, passes 6 with a chance of 1.2e-6, so by Bonferroni's bound a sound
table raises a false alarm less than one time in twenty."""

PATHS = 10_240  # the fewest that moment_matching and weighted run
PLAIN_PATHS = 8 * PATHS  # so that the joint error is mostly the technique's own
VAGUEST = 10.0  # times plain sampling's error at equal paths; a wider error agrees with anything
_ROUNDING = 1e-9
_UNUSED = ("technique_unused", "option_not_used")  # the warnings that say a choice was not taken


@dataclass(frozen=True)
class Cell:
    """How one request fared under one technique or method."""

    kind: str
    subject: str
    choice: str
    """A technique, or a method for Greeks."""
    verdict: Literal["agrees", "refused", "unsupported", "fault"]
    """`refused` is for the choice, and `unsupported` for a request refused under any."""
    reason: str = ""
    distances: Sequence[float] = ()
    """Of each figure from plain sampling's, in joint standard errors."""

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject} {self.choice}"


class Fault(Exception):
    """An answer that is neither sound nor a refusal with a reason."""


def choices(row: Row) -> tuple[str, ...]:
    """The techniques and methods that a row is run under."""
    return TECHNIQUES + METHODS if "greeks" in row.request else TECHNIQUES


def _leaves(tree: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each estimate and each bare value, under its dotted path."""
    if isinstance(tree, list) or (isinstance(tree, dict) and "std_error" not in tree):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _leaves(branch, f"{place}.{key}".lstrip("."))
    else:
        yield place, tree


def _figures(job: Json) -> dict[str, Json]:
    """A job's estimates by dotted path, the headline first. A histogram is left out: its bins are
    not the same in each run."""
    return {
        place: leaf
        for place, leaf in _leaves(job["result"])
        if isinstance(leaf, dict) and not place.startswith("histogram")
    }


def require_sound(job: Json) -> None:
    """Raise a `Fault` unless the job succeeded, every number is finite, and every interval holds
    its own estimate."""
    if job["status"] != "succeeded":
        raise Fault(f"{job['status']}: {job['error']}")
    for place, leaf in _leaves({"result": job["result"], "diagnostics": job["diagnostics"]}):
        is_estimate = isinstance(leaf, dict)
        parts = [leaf["value"], leaf["std_error"], *leaf.get("ci", ())] if is_estimate else [leaf]
        if (is_estimate and None in parts) or any(
            isinstance(part, float) and not math.isfinite(part) for part in parts
        ):
            raise Fault(f"{place} is {parts}")
        if len(parts) == 4:
            value, error, low, high = parts
            slack = _ROUNDING * abs(value)
            if error < 0 or not low - slack <= value <= high + slack:
                raise Fault(f"{place} is {parts}")


def _request(row: Row, choice: str, paths: int) -> Json:
    # One seed for the row: an exercise rule or a hedge is fitted from the seed, and two fits
    # differ by noise that is in neither error. The few paths that are shared only bring the two
    # sides closer.
    simulation: Json = {"seed": zlib.crc32(row.name.encode())}
    if "simulation" in row.request:
        simulation |= row.request["simulation"] | {"paths": paths}
    if row.kind == "cva":
        # A PFE's error is read off its interval, which must reach as far as the comparison does:
        # beside an exercise boundary the quantile function has a kink.
        simulation["confidence"] = 0.99999
    if choice in METHODS:
        return row.request | {"method": choice, "simulation": simulation}
    simulation["variance_reduction"] = choice if choice in ("auto", "none") else [choice]
    return row.request | {"simulation": simulation}


def _run(row: Row, choice: str, paths: int) -> Json:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            job = mcrisk.run(row.kind, _request(row, choice, paths), histories=FILES, workers=1)
    except mcrisk.RequestError as refusal:
        if refusal.errors and all(error.field and error.message for error in refusal.errors):
            raise
        raise Fault("is refused without a field and a reason") from refusal
    except Exception as error:
        raise Fault(f"raises {error!r}") from error
    require_sound(job)
    return job


def _blames_choice(refusal: mcrisk.RequestError) -> bool:
    field = refusal.errors[0].field
    return field.startswith("simulation.variance_reduction") or field in ("simulation", "method")


def _distances(job: Json, plain: Json, vaguest: float) -> Iterator[float]:
    found, expected = _figures(job), _figures(plain)
    if missing := expected.keys() - found.keys():
        raise Fault(f"lacks {', '.join(sorted(missing))}")
    widest = vaguest * math.sqrt(PLAIN_PATHS / PATHS)
    for number, (place, reference) in enumerate(expected.items()):
        value, error = found[place]["value"], found[place]["std_error"]
        rounding = _ROUNDING * max(abs(reference["value"]), 1e-3)
        distance = (value - reference["value"]) / math.hypot(
            error, reference["std_error"], rounding
        )
        is_vague = number == 0 and error > widest * reference["std_error"] + rounding
        if abs(distance) > THRESHOLD or is_vague:
            raise Fault(
                f"{place} is {value:.6g} ± {error:.2g}, and plainly {reference['value']:.6g} ± "
                f"{reference['std_error']:.2g}: "
                + ("too vague" if is_vague else f"{abs(distance):.1f} errors apart")
            )
        yield distance


def _judge(row: Row, choice: str, plain: Json | None) -> Cell:
    try:
        job = _run(row, choice, PATHS)
    except mcrisk.RequestError as refusal:
        reason = refusal.errors[0].message
        if plain is None:
            return Cell(row.kind, row.subject, choice, "unsupported", reason)
        if choice == "auto" or not _blames_choice(refusal):
            raise Fault(
                f"is accepted under plain sampling, but refused with {refusal}"
            ) from refusal
        return Cell(row.kind, row.subject, choice, "refused", reason)
    if plain is None:
        raise Fault("is accepted, but plain sampling is refused")
    notes = job["diagnostics"]
    used = ["auto", *notes["techniques"], *(notes["methods"] or {}).values()]
    is_explained = any(warning["code"] in _UNUSED for warning in notes["warning_details"])
    if choice not in used and not is_explained:
        raise Fault("is ignored without a warning")
    # A method's noise is its own affair: the likelihood ratio's is known to be large.
    distances = _distances(job, plain, math.inf if choice in METHODS else VAGUEST)
    return Cell(row.kind, row.subject, choice, "agrees", distances=tuple(distances))


def _reference(row: Row) -> Json | None:
    """Plain sampling, or `auto` where there is none, as for ruin with no horizon."""
    for choice in ("none", "auto"):
        try:
            return _run(row, choice, PLAIN_PATHS)
        except mcrisk.RequestError as refusal:
            if not _blames_choice(refusal):
                break
    return None


def check(row: Row, chosen: Sequence[str]) -> list[Cell]:
    """A row's cells under the chosen techniques and methods."""
    try:
        plain = _reference(row)
    except Fault as fault:
        return [Cell(row.kind, row.subject, "none", "fault", str(fault))]
    cells = []
    for choice in chosen:
        try:
            cells.append(_judge(row, choice, plain))
        except Fault as fault:
            cells.append(Cell(row.kind, row.subject, choice, "fault", str(fault)))
    return cells


def _table(cells: list[Cell]) -> Iterator[str]:
    counts = Counter((cell.kind, cell.choice, cell.verdict) for cell in cells)
    kinds = sorted({cell.kind for cell in cells})
    widths = {kind: max(len(kind), 7) + 2 for kind in kinds}
    yield f"{'agree/refused':18}" + "".join(f"{kind:>{widths[kind]}}" for kind in kinds)
    for name in TECHNIQUES + METHODS:
        pairs = {k: f"{counts[k, name, 'agrees']}/{counts[k, name, 'refused']}" for k in kinds}
        yield f"{name:18}" + "".join(f"{pairs[kind]:>{widths[kind]}}" for kind in kinds)
    unsupported = {(cell.kind, cell.subject) for cell in cells if cell.verdict == "unsupported"}
    by_kind = Counter(kind for kind, _ in unsupported)
    yield f"{'unsupported rows':18}" + "".join(f"{by_kind[kind]:>{widths[kind]}}" for kind in kinds)


def _reasons(cells: Iterable[Cell]) -> Iterator[str]:
    """The reasons for refusals, counted. Those that differ only in a name count as one."""
    names = "|".join([*MODELS, *PRODUCTS])
    kinds = defaultdict(list)
    for cell in cells:
        kinds[re.sub(rf"\b({names})(?= needs| is not)", "…", cell.reason)].append(cell.kind)
    for reason, found in sorted(kinds.items(), key=lambda item: -len(item[1])):
        yield f"{len(found):6}  [{', '.join(dict.fromkeys(found))}] {reason}"


def report(cells: list[Cell]) -> Iterator[str]:
    """The lines of the summary: counts, reasons for refusals, and faults."""
    yield from _table(cells)
    for verdict, title in (("refused", "the technique or method"), ("unsupported", "the request")):
        yield f"\nCells refused for {title}:"
        yield from _reasons(cell for cell in cells if cell.verdict == verdict)
    faults = [cell for cell in cells if cell.verdict == "fault"]
    yield ""
    yield from (f"FAULT  {cell.name}: {cell.reason}" for cell in faults)
    distances = [abs(distance) for cell in cells for distance in cell.distances]
    yield (
        f"{len(cells):,} cells, {len(faults)} faults; {len(distances):,} figures agree, the "
        f"farthest by {max(distances, default=0):.1f} of the {THRESHOLD:g} errors allowed"
    )


def _timed_check(task: tuple[Row, Sequence[str]]) -> tuple[list[Cell], float]:
    started = time.process_time()
    return check(*task), time.process_time() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", default="", help="a regular expression on 'kind model product technique'"
    )
    parser.add_argument("--processes", type=int)
    parser.add_argument(
        "--log", type=Path, help="keep the cells in this file as they come, and resume from it"
    )
    options = parser.parse_args()
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    cells = [Cell(**json.loads(line)) for line in lines]
    done = {cell.name for cell in cells}
    tasks = []
    # Shuffled, so that a run that is cut short is a fair sample.
    for row in sorted(rows(), key=lambda row: zlib.crc32(row.name.encode())):
        names = {choice: f"{row.name} {choice}" for choice in choices(row)}
        wanted = [c for c, name in names.items() if re.search(options.only, name)]
        if chosen := [choice for choice in wanted if names[choice] not in done]:
            tasks.append((row, chosen))
    if not tasks and not cells:
        parser.error("no cell matches --only")
    for number, (found, seconds) in enumerate(mapped(_timed_check, tasks, options.processes)):
        cells += found
        print(
            f"{number + 1}/{len(tasks)} {seconds:5.1f} s {tasks[number][0].name}", file=sys.stderr
        )
        if options.log:
            with options.log.open("a") as log:
                log.writelines(json.dumps(asdict(cell)) + "\n" for cell in found)
    print(*report(cells), sep="\n")
    return int(any(cell.verdict == "fault" for cell in cells))


if __name__ == "__main__":
    sys.exit(main())
