"""Prints Markdown tables. Name sections to run only those: `make bench ARGS="asian latency"`."""

import sys

from benchmarks import (
    book_cva,
    book_risk,
    books,
    calibration,
    counterparty,
    credit,
    desk,
    floor,
    load,
    multilevel,
    scripts,
    serving,
    speed,
    variance,
)

SECTIONS = {
    section.__name__: section
    for section in (
        desk.desk,
        books.books,
        book_risk.book_risk,
        calibration.calibration,
        book_cva.book_cva,
        speed.asian,
        speed.heston,
        speed.bermudan,
        scripts.scripts,
        floor.models,
        speed.adjoint,
        speed.weights,
        speed.var,
        speed.credit,
        credit.credit_portfolios,
        credit.tranches,
        counterparty.cva,
        variance.capriotti,
        variance.strata_and_moments,
        variance.libor,
        multilevel.multilevel,
        serving.start,
        serving.latency,
        serving.scaling,
        serving.sharing,
        serving.fairness,
        serving.recovery,
        serving.memory,
        load.load,
        load.admission,
        load.store,
    )
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"no section {', '.join(unknown)}; there are {', '.join(SECTIONS)}")
for name in sys.argv[1:] or SECTIONS:
    SECTIONS[name]()
