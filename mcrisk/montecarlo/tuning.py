"""From the techniques that a request names, or `auto`, to a fitted design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.montecarlo.estimation.batching import floor_power
from mcrisk.montecarlo.fit_controls import fit_slopes
from mcrisk.montecarlo.fit_importance import fit_importance, with_standard
from mcrisk.montecarlo.fit_strata import fit_strata
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sobol import default_construction
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.techniques import Importance, Sobol, Stratified, Technique
from mcrisk.schema.warning import JobWarning

IntegrandFor = Callable[[bool, bool], Integrand]
"""`(conditional, moment_matching)` to the integrand built that way."""

_FIRST_PILOT, _FIRST_PILOT_NANOSECONDS = 1024, 1e9
_RARE = 0.03
"""A payoff is rare if its mean rests on less than this share of plain paths."""
_WIDE = 2.0
"""With a log price this uncertain, much of a mean can lie beyond every plain path."""
_PILOT_SHARE = 0.01  # of the job's paths, for each trial or fit
_SMALLEST_TRIAL, _LARGEST_TRIAL = 1024, 32768
_TRIAL_NANOSECONDS = 1.0e6
"""What a trial or a fit costs before its first path."""
_TRIAL_REPLICATES = 32
_WORTHWHILE_GAIN = 1.2  # an error from 32 replicates is itself uncertain by an eighth
_PORTFOLIO_GUARD = 0.2


@dataclass(frozen=True)
class Tuned:
    design: Design
    expected_paths: int
    """The run's size or, with a target, a guess at it."""
    origin: float
    unit: float
    """Rough figures for the headline's level and size, which keep its sums in range."""
    warnings: list[JobWarning]


class Tuner:
    def __init__(self, integrand_for: IntegrandFor, simulation: Simulation) -> None:
        self._integrand_for = integrand_for
        self._simulation = simulation
        self._key = (simulation.seed or 0, "pilot")
        self._warnings: list[JobWarning] = []
        self._plain = self._integrand_for(False, False)
        self._expected = simulation.max_paths

    @property
    def _spread(self) -> float:
        return float(np.linalg.norm(self._plain.driver.layout.loadings, axis=1).max())

    def tune(self) -> Tuned:
        tuned = self._fit()
        # A lognormal's second moment is exp(spread²) times its squared mean.
        reach = max(_WIDE**2, math.log(self._simulation.max_paths / 1000))
        if tuned.design.density:
            reach *= 4  # the peaks at either end are covered, but not the gap between them
        if self._plain.payoffs.varies and self._spread**2 > reach:
            tuned.warnings.append(
                JobWarning(
                    "heavy_tail",
                    "The price's distribution is so wide that part of its mean lies beyond these "
                    "paths. Unless the payoff is bounded, the error is understated. Importance "
                    "sampling helps.",
                )
            )
        return tuned

    def _fit(self) -> Tuned:
        choice = self._simulation.variance_reduction
        if choice in ("none", []) or not self._plain.payoffs.varies:
            if isinstance(choice, list) and choice:
                self._warnings.append(
                    JobWarning(
                        "technique_unused",
                        "Nothing in this payoff is random, so no technique was used.",
                    )
                )
            return Tuned(Design(), self._expected, 0.0, 1.0, self._warnings)
        values = [part.value for part in self._plain.parts]
        affordable = _FIRST_PILOT_NANOSECONDS / (1.0 + self._plain.program.path_nanoseconds)
        paths = int(np.clip(affordable, 64, _FIRST_PILOT))
        sample = run_pilot(self._plain, Design(), values, self._key, groups=paths).values
        baselines = [_usual_value(row) for row in sample]
        start = Design(baselines=baselines if any(baselines) else None)
        headline = sample.sum(axis=0)
        self._expected = self._expected_paths(headline)
        if isinstance(choice, list):
            design = self._named(choice, start)
        else:
            design = self._automatic(
                start, _is_rare(headline - sum(baselines)) or self._spread > _WIDE
            )
        if not design.density:
            return Tuned(design, self._expected, float(headline.mean()), 1.0, self._warnings)
        integrand = self._integrand(design)
        weighted = run_pilot(
            integrand, design, integrand.payoffs[:1], self._key, groups=4, members=32
        )
        unit = float(np.abs((weighted.values[0] - sum(baselines)) * weighted.weights).mean())
        return Tuned(design, self._expected, sum(baselines), unit or 1.0, self._warnings)

    def _integrand(self, design: Design) -> Integrand:
        return self._integrand_for(design.conditional, design.moment_matching)

    def _expected_paths(self, headline: Floats) -> int:
        """With a target: what plain sampling would need, less what `auto` usually saves."""
        goal, most = self._simulation.goal, self._simulation.max_paths
        allowed = goal.allowed_error(float(headline.mean())) if goal else 0.0
        if goal is None or not allowed > 1e-100 * np.abs(headline).max():
            return most
        plain_paths = float((headline / allowed).var())
        saving = 30.0 if self._simulation.variance_reduction == "auto" else 1.0
        return int(min(max(plain_paths / saving, 4096), most))

    def _pilot_paths(self, share: float = _PILOT_SHARE, fewest: int = _SMALLEST_TRIAL) -> int:
        return floor_power(min(max(share * self._expected, fewest), _LARGEST_TRIAL))

    def _with_source(self, design: Design, **source: object) -> Design:
        return design.replace(rotate=self._integrand(design).program.jumps, **source)

    def _with_importance(
        self, design: Design, technique: Importance
    ) -> tuple[Design, list[JobWarning]]:
        integrand, paths = self._integrand(design), self._pilot_paths(2 * _PILOT_SHARE)
        density, warnings = fit_importance(integrand, design, technique, self._key, paths)
        if len(integrand.payoffs) > 1:
            # The drift suits the headline; each other figure needs paths where its own value lies.
            density = with_standard(density, _PORTFOLIO_GUARD)
        return design.replace(density=density), warnings

    def _with_controls(self, design: Design, paths: int) -> Design:
        return design.replace(slopes=fit_slopes(self._integrand(design), design, self._key, paths))

    def _named(self, techniques: Sequence[Technique], design: Design) -> Design:
        named = {technique.type: technique for technique in techniques}
        switches = ("antithetic", "conditional", "moment_matching", "weighted")
        design = self._with_source(design.replace(**{name: name in named for name in switches}))
        integrand = self._integrand(design)
        if isinstance(importance := named.get("importance"), Importance):
            design, warnings = self._with_importance(design, importance)
            self._warnings += warnings
        if isinstance(sobol := named.get("sobol"), Sobol):
            construction = sobol.construction or default_construction(integrand.driver.layout)
            design = design.replace(sobol=construction)
        if isinstance(stratified := named.get("stratified"), Stratified):
            unmatched = self._integrand_for(design.conditional, False)
            strata = fit_strata(unmatched, design, stratified, self._key, self._pilot_paths(0.02))
            design = design.replace(strata=strata)
        if "control_variates" in named:
            design = self._with_controls(design, self._pilot_paths(0.02, 2048))
            if not any(any(slopes) for slopes in design.slopes or []):
                self._warnings.append(
                    JobWarning(
                        "technique_unused",
                        "No control variate was used: on the pilot paths each was the payoff "
                        "itself, or the payoff hardly ever varied.",
                    )
                )
        return design

    def _automatic(self, start: Design, rare: bool) -> Design:
        """Begin with Sobol, then keep each further technique that cuts variance times cost."""
        smoothed = self._integrand_for(True, False) if self._plain.program.jumps else self._plain
        design = start.replace(conditional=smoothed.conditioned)
        layout = self._integrand(design).driver.layout
        design = self._with_source(design, sobol=default_construction(layout))
        mixture = Importance(family="mixture")
        if rare:
            design, warnings = self._with_importance(design, mixture)
            self._warnings += warnings
        job_nanoseconds = (
            self._expected * self._integrand(design).estimator(design).workload.nanoseconds
        )
        if _PILOT_SHARE * self._expected < _SMALLEST_TRIAL / 4 or (
            _PILOT_SHARE * job_nanoseconds < _TRIAL_NANOSECONDS / 8
        ):
            return design

        best, lowest = design, self._trial(design)

        def consider(candidate: Design) -> bool:
            nonlocal best, lowest
            cost = self._trial(candidate)
            if cost * _WORTHWHILE_GAIN < lowest:
                best, lowest = candidate, cost
            return best is candidate

        if layout.steps > 2 and design.sobol == "principal_components":
            consider(best.replace(sobol="brownian_bridge"))
        may_drift = (
            not rare and len(self._plain.payoffs) == self._plain.first_figure
        )  # their errors would pay for it
        if may_drift and _PILOT_SHARE * self._expected >= _SMALLEST_TRIAL:
            candidate, warnings = self._with_importance(best, mixture)
            bases = [best] if warnings else [best, candidate]
        else:
            bases = [best]
        has_controls = any(part.controls for part in self._integrand(best).parts)
        for base in bases:
            if base.density and not rare:
                consider(base)
            if has_controls:
                consider(self._with_controls(base, 2 * self._pilot_paths()))
        return best

    def _trial(self, design: Design) -> float:
        """The error that the design reaches in a given time: √(variance × cost)."""
        integrand = self._integrand(design)
        estimator = integrand.estimator(design)
        members = self._pilot_paths() // _TRIAL_REPLICATES
        means = (
            run_pilot(
                integrand,
                design,
                estimator.by_path[:1],
                (*self._key, "trial"),
                groups=_TRIAL_REPLICATES,
                members=members,
            )
            .values.reshape(-1, members)
            .mean(axis=1)
        )
        unit = max(np.abs(means).max(), 1e-300)
        return float((means / unit).std() * unit * estimator.workload.nanoseconds**0.5)


def _usual_value(values: Floats) -> float:
    median = float(np.median(values))
    return median if np.mean(values == median) > 0.9 else 0.0


def _is_rare(excess: Floats) -> bool:
    sizes = np.abs(excess) / max(np.abs(excess).max(), 1e-300)
    return bool(sizes.sum() ** 2 <= _RARE * len(sizes) * (sizes * sizes).sum())
