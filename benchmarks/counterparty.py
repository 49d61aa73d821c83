"""CVA beside Open Source Risk Engine, and on a large netting set."""

from benchmarks import ore_inputs, workloads
from benchmarks.harness import (
    Json,
    best_seconds,
    peak_megabytes,
    ratio_heading,
    row,
    service,
    succeed,
    times,
)

_PATHS = 10_000


def cva() -> None:
    from benchmarks.ore_peer import ore_exposure  # it takes seconds and much memory to import

    def ore_cva(request: Json, paths: int) -> float:
        return ore_exposure(ore_inputs.inputs(request, paths), paths).cva

    ratio_heading("CVA under Hull–White, one core")
    simulation = {"simulation": {"paths": _PATHS, "seed": 1}}
    book, large = workloads.swaps() | simulation, workloads.different_swaps() | simulation
    with service() as server:
        ours, theirs = best_seconds(
            lambda: succeed(server, "cva", book), lambda: ore_cva(book, _PATHS)
        )
        charge = succeed(server, "cva", book)["result"]["cva"]
        (large_seconds,) = best_seconds(lambda: succeed(server, "cva", large), rounds=1)
        memory = peak_megabytes(server)
    row(
        "20 ten-year swaps, 40 dates, 10,000 paths",
        f"{1e3 * ours:.0f} ms, CVA {charge['value']:,.0f} ± {charge['std_error']:,.0f}",
        f"ORE's AMC, {theirs:.2f} s, CVA {ore_cva(book, _PATHS):,.0f}",
        times(theirs / ours),
    )
    found = f"{large_seconds:.1f} s, {memory:.0f} MB"
    row("2,000 different swaps, 120 dates, 10,000 paths", found, "", "")
