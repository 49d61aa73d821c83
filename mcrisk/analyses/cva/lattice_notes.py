"""What a CVA's diagnostics say of the swaptions that were valued on a lattice."""

from mcrisk.analyses.price.exercise_warnings import dates_warnings
from mcrisk.montecarlo.error_analysis import Figures
from mcrisk.montecarlo.plan import ExerciseDiagnostics
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.future_values.netting_set import Netted, NettingSet
from mcrisk.valuation.future_values.swaptions import SwaptionValues


def first_early_exercise(netted: Netted) -> SwaptionValues | None:
    """The first Bermudan or American swaption, whose exercise the diagnostics describe."""
    return next((s for s in netted.swaptions.values() if s.lattice.product.exercises_early), None)


def lattice_diagnostics(netted: Netted, figures: Figures) -> ExerciseDiagnostics | None:
    """That swaption's dates, and the share of the run's paths that exercised it on each."""
    if not (swaption := first_early_exercise(netted)):
        return None
    chances = [estimate.value for estimate in figures.elements("exercised")]
    times = swaption.lattice.dates.tolist()
    return ExerciseDiagnostics(method="lattice", times=times, probabilities=chances)


def lattice_warnings(netted: Netted, trades: NettingSet, figures: Figures) -> list[JobWarning]:
    """Of what Americans lose on a grid of dates, which is about their excess over a coarser one."""
    value = lost = 0.0
    for position in trades.positions:
        swaption = netted.swaptions.get(position.location)
        if swaption is None or swaption.has_formula:
            continue
        lattice, (_, *coarser) = swaption.lattice, trades.on_lattice[position.location].grids
        own, units = float(swaption.present_value.value), position.quantity
        value += abs(units * own)
        for dates in coarser:
            coarse = lattice.product.notional * float(lattice.on_dates(dates).present_value.value)
            lost += units * (own - coarse)
    if not (lost and value):
        return []
    sizes = {"cva": abs(figures["cva"].value * lost) / value, "value": abs(lost)}
    return [w for name, size in sizes.items() for w in dates_warnings(name, size, figures[name])]
