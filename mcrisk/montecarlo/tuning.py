"""Fits a sampling design to a mean: a price, a hedge's error or a CVA.

`auto.py` decides which techniques to use. This module runs the pilots that fit them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcrisk.montecarlo.auto import Refinement, SamplingProblem, choose_techniques
from mcrisk.montecarlo.estimation.batching import floor_power
from mcrisk.montecarlo.first_pilot import FirstPilot, NoFirstPilot
from mcrisk.montecarlo.fit_controls import ControlPilot, deviation_of
from mcrisk.montecarlo.fit_directions import fit_directions
from mcrisk.montecarlo.fit_importance import fit_importance, with_standard
from mcrisk.montecarlo.fit_strata import fit_strata
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.mean_checks import MeanCheck, RemotePayment
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.rare_regions import (
    RARE_CHANCE,
    covering,
    regions_of_parts,
)
from mcrisk.montecarlo.sampling.design import DEFAULT_CONSTRUCTION, Component, Design
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.montecarlo.trials import (
    BRIDGE_PATHS,
    CONTROLS_PATHS,
    DIRECTIONS_PATHS,
    DRIFT_PATHS,
    SEARCH_PATHS,
    Headline,
    HeadlineTrials,
    Trials,
    paths_to_target,
)
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.techniques import Importance, MomentMatching, Sobol, Stratified
from mcrisk.schema.warning import JobWarning

IntegrandFor = Callable[[bool, bool], Integrand]
"""`(conditional, moment_matching)` to the integrand built that way."""
HeadlineFor = Callable[[bool, float], Headline]
"""`(conditional, origin)` to a headline other than the total. `origin` is near the total."""

_RARE_GIVEN_VOLATILITY = 0.1
"""Where only the volatility is drawn, a figure is rare up to this chance. Controls would leave it
an error that rests on a few spikes of the volatility, whose intervals cover only 92%."""
_USUAL_SAVING = 30.0
"""The variance reduction that `auto` is assumed to reach, in guessing the size of a run."""

_PILOT_SHARE = 0.025
"""Of the job's paths: for each trial, and for the pilot of each fit."""
_SMALLEST_PILOT, _LARGEST_PILOT = 1024, 32768
"""Fewer paths give a fit that is mostly noise, and more no longer improve it."""
_FIT_PILOTS = 2
"""A drift on trial is fitted in this many rounds, which share one pilot's paths."""
_DRIFT_GAIN = 4.0
"""The most by which a drift cuts an ordinary payoff's error. It spoils controls that do better."""

_PLAIN_SHARE = 0.2
"""Beside a drift that suits the headline, the plain paths that the other figures need."""
_REGIONS_SHARE, _BRANCH_SHARE = 0.25, 0.25
"""The paths spent on remote regions, and on a rare branch. Each raises an ordinary payoff's
variance by a third at the most, and Sobol points split exactly at a quarter."""
_SMALL_TRADES_SHARE = 0.125
"""In its place, for rare trades that the total hardly depends on: it pays for their paths."""

_MIXTURE = Importance(family="mixture")


@dataclass(frozen=True)
class Tuned:
    """A fitted design, and what the pilots learnt of the run."""

    design: Design
    expected_paths: int
    """The run's size or, with a target, a guess at it."""
    origin: float
    """A level near the headline, which is taken off the payoffs before they are squared."""
    unit: float
    """The rough size of a weighted payoff, which keeps its square from underflowing."""
    warnings: list[JobWarning]
    checks: list[MeanCheck]
    """The known means behind `design.checked_means`."""
    remote_payment: RemotePayment | None = None
    """One that the design does not sample on purpose."""


@dataclass(frozen=True)
class _Fit:
    design: Design
    warnings: Sequence[JobWarning] = ()
    figures: Sequence[int] = ()
    """Those that importance sampling is directed at."""


class Tuner(SamplingProblem[_Fit]):
    """Fits techniques to an integrand by pilot runs. Its figures are `FirstPilot`'s."""

    def __init__(
        self,
        integrand_for: IntegrandFor,
        simulation: Simulation,
        headline_for: HeadlineFor | None = None,
        is_ordinary: bool = False,
    ) -> None:
        """With `headline_for`, the target applies to that figure, and trials are judged by it.

        An integrand of one part that `is_ordinary` is not searched for rare events.
        """
        self._is_ordinary = is_ordinary
        self._integrand_for, self._headline_for = integrand_for, headline_for
        self._plain = integrand_for(False, False)
        self._key = (simulation.seed or 0, "pilot")
        choice = simulation.variance_reduction
        self._named = {t.type: t for t in choice} if isinstance(choice, list) else {}
        self._is_auto = choice == "auto"
        # A closed form smooths a jump, and under a heavy tail it values a call by put-call parity.
        has_heavy_tail = any(warning.code == "heavy_tail" for warning in self._plain.warnings)
        gains = self._plain.program.jumps or has_heavy_tail or self._plain.gains_from_conditioning
        self._is_conditional = "conditional" in self._named or (
            self._is_auto and gains and integrand_for(True, False).conditioned
        )
        conditional = ["conditional"] if self._is_conditional else []
        super().__init__(simulation, ["sobol", "importance", *conditional])
        draws_volatility = self._is_conditional and self._plain.gains_from_conditioning
        self.rare_chance = _RARE_GIVEN_VOLATILITY if draws_volatility else RARE_CHANCE

    def tune(self) -> Tuned:
        """Choose and fit the design."""
        if not self._plain.payoffs.rows.varies:
            message = "Nothing in this payoff is random, so no variance reduction was needed."
            warnings = [JobWarning("technique_unused", message)] if self._named else []
            return Tuned(Design(), self.expected_paths, 0.0, 1.0, warnings, [])
        fit, origin, unit = _Fit(Design()), 0.0, 1.0
        if self._is_auto or self._named:
            self.expected_paths = self._guess_run_size()
            fit = choose_techniques(self)
            fit = replace(fit, design=self._trials.with_best_slopes(fit.design))
            origin, unit = self._origin_and_unit(fit.design)
        checks = self._pilot.mean_checks(fit.design, self.expected_paths)
        design = fit.design.replace(checked_means=[check.position for check in checks])
        remote = None if design.density else self._pilot.survey.remote_payment
        return Tuned(design, self.expected_paths, origin, unit, list(fit.warnings), checks, remote)

    # What the first pilot and the survey show.

    def _integrand(self, design: Design) -> Integrand:
        return self._integrand_for(design.conditional, design.moment_matching)

    @cached_property
    def _unmatched(self) -> Integrand:
        """The run's integrand, but for moment matching, under which no path stands by itself."""
        return self._integrand_for(self._is_conditional, False)

    @cached_property
    def _pilot(self) -> FirstPilot:
        pilot_type = NoFirstPilot if self._is_ordinary else FirstPilot
        return pilot_type(self._plain, self._unmatched, self._key)

    def _guess_run_size(self) -> int:
        """With a target: what plain sampling would need, less what `auto` usually saves. Of
        another headline nothing is known yet, so it has its first trial."""
        if self.simulation.goal is None:
            return self.simulation.max_paths
        if self._headline_for:
            first = self.fit([name for name in self.supported if name != "importance"], [])
            return self._trials.forecast_paths(first.design, _SMALLEST_PILOT, self.simulation)
        totals = self._pilot.totals
        saving = _USUAL_SAVING if self._is_auto else 1.0
        return paths_to_target(
            self.simulation, float(totals.mean()), deviation_of(totals) / saving**0.5
        )

    @property
    def _pilot_paths(self) -> int:
        paths = _PILOT_SHARE * self.expected_paths
        return floor_power(min(max(paths, _SMALLEST_PILOT), _LARGEST_PILOT))

    def chances(self) -> list[float]:
        return self._pilot.chances

    # Fitting each technique.

    def fit(self, techniques: Sequence[str], figures: Sequence[int]) -> _Fit:
        switches = ("antithetic", "conditional", "moment_matching", "weighted")
        design = Design().replace(**{name: name in techniques for name in switches})
        matching = self._named.get("moment_matching")
        if isinstance(matching, MomentMatching) and design.moment_matching:
            design = design.replace(matches_variances=matching.moments == 2)
        integrand = self._integrand(design)
        baselines = self._pilot.usual_values if any(self._pilot.usual_values) else None
        fit = _Fit(design.replace(rotate=integrand.program.jumps, baselines=baselines))
        if "importance" in self._named:
            figures = [0, *(f for f in figures if f and self._pilot.chances[f] <= self.rare_chance)]
        if figures:
            fit = self._with_importance(fit, figures, self._pilot_paths)
        design = fit.design
        if "sobol" in techniques:
            named = self._named.get("sobol")
            asked = named.construction if isinstance(named, Sobol) else None
            design = design.replace(sobol=asked or DEFAULT_CONSTRUCTION)
        if isinstance(stratified := self._named.get("stratified"), Stratified):
            paths = self._pilot_paths
            strata = fit_strata(self._unmatched, design, stratified, self._key, paths)
            design = design.replace(strata=strata)
        fit = replace(fit, design=design)
        return self._with_named_controls(fit) if "control_variates" in techniques else fit

    def _with_importance(
        self, fit: _Fit, figures: Sequence[int], paths: int, headline: Integrand | None = None
    ) -> _Fit:
        """A density that is fitted to the total if that is one of the figures, or to a `headline`
        in its place, and else standard; with a share of the paths for what the others rest on."""
        integrand, named = self._unmatched, self._named.get("importance")
        technique = named if isinstance(named, Importance) else _MIXTURE
        layout, usual = integrand.driver.layout, self._pilot.usual_values
        design, warnings = fit.design.replace(baselines=usual if any(usual) else None), fit.warnings
        if 0 in figures:
            # `auto` serves further figures too, such as a gamma, which may lie in the gap.
            aim = (headline, design.replace(baselines=None)) if headline else (integrand, design)
            density, warnings = fit_importance(
                *aim, technique, self._key, paths, narrows_sides=not self._is_auto
            )
            design = design.replace(baselines=self._levels([])) if headline else design
            if headline or len(integrand.payoffs.columns) > 1:
                density = with_standard(density, _PLAIN_SHARE)
        else:
            density = [Component.at(1.0, np.zeros(Subspace(layout).size))]
            design = design.replace(baselines=self._levels(figures))
        if technique.family == "mixture":
            rare_parts = {f - 1: usual[f - 1] for f in figures if 0 < f <= len(usual)}
            deviation = float(self._pilot.totals.std())
            of_parts = regions_of_parts(integrand, rare_parts, deviation, self._key)
            regions = self._pilot.survey.regions
            share = _REGIONS_SHARE if regions or 0 in figures else _SMALL_TRADES_SHARE
            density = covering(density, [regions, of_parts], share)
            is_rare = layout.branch and layout.branch.expected_count <= self.rare_chance
            if is_rare and (0 in figures or len(usual) + 1 in figures):
                design = design.replace(branch_share=_BRANCH_SHARE)
        if 0 not in figures and len(density) == 1 and not design.branch_share:
            return fit  # the rare parts are constant, however far the paths go
        return _Fit(design.replace(density=density), warnings, figures)

    def _levels(self, figures: Sequence[int]) -> list[float]:
        """Baselines for weights that are meant for other figures: each ordinary part's mean."""
        pairs = zip(self._pilot.usual_values, self._pilot.sample.mean(axis=1).tolist(), strict=True)
        return [usual if part + 1 in figures else mean for part, (usual, mean) in enumerate(pairs)]

    def _with_named_controls(self, fit: _Fit) -> _Fit:
        paths, key = max(self._pilot_paths, 2 * _SMALLEST_PILOT), (*self._key, "controls")
        pilot = ControlPilot(self._integrand(fit.design), fit.design, key, paths)
        fit = replace(fit, design=fit.design.replace(slopes=pilot.slopes))
        if any(any(slopes) for slopes in fit.design.slopes or []):
            return fit
        message = (
            "No control variate was used: on the pilot paths each was the payoff itself, or the "
            "payoff hardly ever varied. Try variance_reduction 'auto'."
        )
        return replace(fit, warnings=[*fit.warnings, JobWarning("technique_unused", message)])

    # The trials of `auto`.

    @cached_property
    def _trials(self) -> Trials:
        if self._headline_for is None:
            return Trials(self._unmatched, self._key)
        headline = self._headline_for(self._is_conditional, self._pilot.origin)
        return HeadlineTrials(self._unmatched, self._key, headline)

    def refinements(self) -> list[Refinement[_Fit]]:
        return [
            self._first_controlled,
            self._controlled,
            self._bridged,
            self._turned,
            self._shifted,
        ]

    def _affords(self, best: _Fit, fewest_paths: int) -> bool:
        return self._trials.is_worthwhile(best.design, self.expected_paths, fewest_paths)

    def _first_controlled(self, best: _Fit) -> list[_Fit]:
        """With a target the run's size is still a guess, so the first trial is the smallest."""
        if self.simulation.paths or not self._affords(best, CONTROLS_PATHS):
            return []
        self.expected_paths = CONTROLS_PATHS
        return self._variants(best, best.design)

    def _controlled(self, best: _Fit) -> list[_Fit]:
        """With control variates, or with better slopes for them."""
        if not (self._affords(best, CONTROLS_PATHS) and self._has_controls):
            return []
        return self._variants(best, best.design)

    @property
    def _has_controls(self) -> bool:
        return any(part.controls for part in self._unmatched.parts)

    def _bridged(self, best: _Fit) -> list[_Fit]:
        """With a Brownian bridge in the place of principal components."""
        # Over two steps or fewer the two constructions are nearly the same.
        if self._unmatched.driver.layout.steps <= 2 or best.design.sobol == "brownian_bridge":
            return []
        bridged = best.design.replace(sobol="brownian_bridge")
        return self._variants(best, bridged) if self._affords(best, BRIDGE_PATHS) else []

    def _turned(self, best: _Fit) -> list[_Fit]:
        """With the first Sobol coordinates turned to where the total changes most."""
        # Further figures may depend on other directions, and plain paths seldom see a rare payoff.
        has_choice = self._unmatched.driver.layout.path_dimensions > 1 and not self._plain.figures
        if not has_choice or best.design.density or not self._affords(best, DIRECTIONS_PATHS):
            return []
        directions = fit_directions(
            self._trials.integrand, best.design, self._key, self._pilot_paths
        )
        turned = best.design.replace(directions=directions)
        return self._variants(best, turned) if directions else []

    def _shifted(self, best: _Fit) -> list[_Fit]:
        """With a drift fitted to the total."""
        # A drift would cost the further figures, such as an exposure profile, their accuracy.
        fewest = DRIFT_PATHS if self._unmatched.driver.layout.path_dimensions == 1 else SEARCH_PATHS
        if 0 in best.figures or self._plain.figures or not self._affords(best, fewest):
            return []
        uncontrolled = replace(best, design=best.design.without_controls())
        if self.trial(best) * _DRIFT_GAIN < self.trial(uncontrolled):
            return []
        headline = self._trials.integrand if self._headline_for else None
        shifted = self._with_importance(
            best, [0, *best.figures], self._pilot_paths // _FIT_PILOTS, headline
        )
        return [] if shifted.warnings else self._variants(shifted, shifted.design)

    def _variants(self, fit: _Fit, design: Design) -> list[_Fit]:
        variants = self._trials.variants(design, self._pilot_paths)
        return [replace(fit, design=variant) for variant in variants]

    def trial(self, fit: _Fit) -> float:
        return self._trials.error(fit.design, self._pilot_paths)

    def forecast_paths(self, fit: _Fit) -> int:
        return self._trials.forecast_paths(fit.design, self._pilot_paths, self.simulation)

    # What the run needs besides its design.

    def _origin_and_unit(self, design: Design) -> tuple[float, float]:
        if not design.density:
            return self._pilot.origin, 1.0
        integrand, baseline = self._unmatched, sum(design.baselines or [])
        sample = run_pilot(integrand, design, [integrand.total], self._key, groups=4, members=32)
        return baseline, float(np.abs((sample.values[0] - baseline) * sample.weights).mean()) or 1.0
