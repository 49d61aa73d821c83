"""What the three portfolio kinds share: their fields, their checks and their default model."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from mcrisk.analyses.credit.black_cox import BlackCoxDefaults, Firms, step_count
from mcrisk.analyses.credit.copula import CopulaDefaults, HazardTable
from mcrisk.analyses.credit.defaults import DefaultModel, OnePeriodDefaults
from mcrisk.analyses.credit.factor_model import FactorModel, loadings_of_matrix
from mcrisk.analyses.credit.migration import MigrationDefaults
from mcrisk.analyses.credit.names import (
    FIRM_FIELDS,
    MAX_OBLIGORS,
    AnyDependence,
    BlackCox,
    Copula,
    Names,
    RatingMigration,
)
from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.analytic.first_passage import probability_of_ending_below
from mcrisk.graph import constant
from mcrisk.marketdata.correlation import check_correlation, correlation_matrix
from mcrisk.marketdata.hazard import AnyHazard, HazardRefusal, check_bootstrap_sizes, hazard_curves
from mcrisk.montecarlo.replicated_plan import check_simulation
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.request import Request

_TECHNIQUES = ("importance", "sobol", "stratified", "antithetic")
_MAX_OBLIGOR_STEPS = 5_000_000
"""Obligors times time steps: the draws in one path, which then takes about 0.1 s."""
_FEWER_STEPS = "Shorten the horizon or, under black_cox, lower simulation.steps_per_year"
_DRAW_NANOSECONDS = 10.0
_LOADING_NANOSECONDS = 0.1
"""The cost model's prices of one obligor's step, and of each factor within that."""
NUMBERS_PER_OBLIGOR = 4
"""The scratch memory of a path."""
_YEAR_ROUNDING = 1e-9
"""A horizon this near a whole number of years reaches it."""


class PortfolioRequest(Request):
    """The fields of a request about many obligors."""

    names: Names
    """The obligors. Identical ones may share an entry."""
    dependence: AnyDependence
    """How their defaults depend on each other."""

    @property
    @abstractmethod
    def terms(self) -> ContractTerms:
        """The horizon or maturity, and the terms on which CDS quotes are bootstrapped."""

    @property
    def supported_techniques(self) -> tuple[str, ...]:
        """The variance reduction techniques that a request may name."""
        return _TECHNIQUES

    @cached_property
    def obligors(self) -> int:
        return sum(name.count for name in self.names)

    @property
    def _has_matrix(self) -> bool:
        """Whether the correlation needs a whole matrix: one common factor cannot be negative."""
        correlation = self.dependence.correlation
        return isinstance(correlation, list) or (correlation or 0.0) < 0

    @cached_property
    def group_names(self) -> Integers:
        """`[group]`: its place in `names`. Under a matrix, each obligor is a group of its own."""
        counts = [name.count for name in self.names] if self._has_matrix else 1
        return np.repeat(np.arange(len(self.names)), counts)

    def by_group(self, field: str) -> Floats:
        """`[group]`: the value of a numeric field of its name."""
        by_name = np.array([getattr(name, field) for name in self.names], dtype=np.float64)
        return by_name[self.group_names]

    @cached_property
    def losses_given_default(self) -> Floats:
        """`[group]`: what one obligor's default loses, in money."""
        return self.by_group("notional") * (1.0 - self.by_group("recovery"))

    @cached_property
    def loadings(self) -> Floats:
        """`[group, factor]`, from the names' own or from the correlation."""
        correlation, groups = self.dependence.correlation, len(self.group_names)
        if correlation is None:
            return np.array([name.loadings for name in self.names])
        if not self._has_matrix:
            return np.full((groups, 1), np.sqrt(correlation))
        with within("dependence", "correlation"):
            check_correlation(correlation, groups)
        return loadings_of_matrix(correlation_matrix(constant(correlation), groups).value)

    @property
    def _steps(self) -> int:
        """How many times a path draws the factors."""
        horizon = self.terms.maturity
        if isinstance(self.dependence, BlackCox):
            return step_count(horizon, self.simulation.steps_per_year)
        return int(horizon + _YEAR_ROUNDING) if isinstance(self.dependence, RatingMigration) else 1

    @cached_property
    def model(self) -> DefaultModel:
        """The default model that the names and the dependence describe."""
        dependence, horizon, loadings = self.dependence, self.terms.maturity, self.loadings
        sizes = np.ones(len(loadings)) if self._has_matrix else self.by_group("count")
        counts = sizes.astype(np.int64)
        if isinstance(dependence, Copula):
            nu = dependence.degrees_of_freedom
            return CopulaDefaults(counts, loadings, self._hazard_table(), horizon, nu)
        if isinstance(dependence, RatingMigration):
            ratings = [str(self.names[place].rating) for place in self.group_names]
            return MigrationDefaults(counts, loadings, ratings, dependence, horizon, self._steps)
        if isinstance(dependence, BlackCox):
            firms = self._firms(dependence.barrier_growth)
            for place in self.group_names[firms.distances <= 0]:
                message = (
                    "puts today's barrier at or above the asset value, so the firm is already in "
                    "default. Lower the debt, or leave the firm out"
                )
                raise Refusal(message, "names", int(place), "debt")
            return BlackCoxDefaults(counts, loadings, firms, horizon, self._steps)
        distances, drifts = self._firms(barrier_growth=0.0)
        thresholds = -(distances + drifts * horizon) / horizon**0.5
        probabilities = probability_of_ending_below(distances, drifts, horizon).value
        return OnePeriodDefaults(FactorModel(counts, loadings, thresholds), probabilities, horizon)

    def _firms(self, barrier_growth: float) -> Firms:
        values, volatilities, drifts, debts = map(self.by_group, FIRM_FIELDS)
        return Firms.of(values, volatilities, drifts, debts, barrier_growth, self.terms.maturity)

    @property
    def _hazards(self) -> list[AnyHazard]:
        return [name.hazard or 0.0 for name in self.names]

    def _hazard_table(self) -> HazardTable:
        """Every name's hazard curve, with any CDS quotes bootstrapped."""
        recoveries = [name.recovery for name in self.names]
        with self._naming_hazards():
            batches = hazard_curves(self._hazards, recoveries, self.terms.cds)
            return HazardTable.of(batches, self.group_names, self.terms.maturity)

    @contextmanager
    def _naming_hazards(self) -> Iterator[None]:
        """Locate a refusal of a hazard among the names, and give the name's label."""
        try:
            yield
        except HazardRefusal as refusal:
            label = self.names[refusal.name].name
            message = f"for {label!r}, {refusal}" if label else str(refusal)
            raise Refusal(message, "names", refusal.name, "hazard", *refusal.location) from None

    def path_cost(self) -> tuple[float, int]:
        each = _DRAW_NANOSECONDS + _LOADING_NANOSECONDS * self.loadings.shape[1]
        numbers = NUMBERS_PER_OBLIGOR * self.obligors + self._steps * self.loadings.shape[1]
        return self.obligors * self._steps * each, numbers

    def check_inputs(self) -> None:
        factors = len(self.names[0].loadings or ())
        for place, name in enumerate(self.names):
            with within("names", place):
                self.dependence.check_name(name)
                if name.loadings and len(name.loadings) != factors:
                    raise Refusal(
                        f"has {len(name.loadings)} entries, but the first name's has {factors}. "
                        "Give every name a loading on every factor, 0 where it has none",
                        "loadings",
                    )
        simulation = self.simulation
        if isinstance(self.dependence, BlackCox):
            simulation = simulation.model_copy(update={"steps_per_year": None})
        check_simulation(
            simulation, self.supported_techniques, f"a {self.dependence.type} portfolio"
        )
        self._check_sizes()

    def check(self) -> None:
        self._check_factor_steps(self.loadings.shape[1])
        _ = self.model  # refuses quotes that cannot be bootstrapped, and firms in default

    def _check_sizes(self) -> None:
        """Refuse a portfolio that is too large, before its model is built."""
        obligors, steps = self.obligors, self._steps
        if obligors > MAX_OBLIGORS:
            message = f"have {obligors:,} obligors in all, and the limit is {MAX_OBLIGORS:,}"
            raise Refusal(message, "names")
        if self._has_matrix and obligors > limits.ASSETS:
            message = (
                "a correlation matrix, or a negative correlation, is limited to "
                f"{limits.ASSETS:,} obligors, and there are {obligors:,}. Use factor `loadings`"
            )
            raise Refusal(message, "dependence", "correlation")
        if not steps:
            message = "ratings move once a year, so the horizon or maturity must be a year or more"
            raise Refusal(message, "dependence")
        if obligors * steps > _MAX_OBLIGOR_STEPS:
            message = (
                f"{obligors:,} obligors times {steps:,} time steps is over the limit of "
                f"{_MAX_OBLIGOR_STEPS:,}. {_FEWER_STEPS}"
            )
            raise Refusal(message, "names")
        self._check_factor_steps(len(self.names[0].loadings or [0.0]))
        with self._naming_hazards():
            check_bootstrap_sizes(self._hazards, self.terms.cds)

    def _check_factor_steps(self, factors: int) -> None:
        """Refuse too many normals in a path. A matrix's factors are known only once it is split."""
        if factors * self._steps > limits.DATES:
            message = (
                f"{factors:,} factors times {self._steps:,} time steps is over the limit of "
                f"{limits.DATES:,}. {_FEWER_STEPS}"
            )
            raise Refusal(message, "names")
