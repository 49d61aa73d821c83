"""What the three portfolio kinds share: their fields, and the default model that those make."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mcrisk.analyses.credit.copula import CopulaDefaults
from mcrisk.analyses.credit.defaults import DefaultModel, OneStep
from mcrisk.analyses.credit.latent import Latent
from mcrisk.analyses.credit.names import (
    MAX_NAMES,
    AnyDependence,
    BlackCox,
    Copula,
    Name,
    Names,
    RatingMigration,
)
from mcrisk.analyses.credit.stepped import FirstPassage, Migration
from mcrisk.graph import constant
from mcrisk.marketdata.correlation import check_correlation, correlation_matrix
from mcrisk.marketdata.hazard import HazardCurve, Terms, hazard_curve
from mcrisk.montecarlo.replicated_plan import check_simulation, technique_names
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.request import Request

_TECHNIQUES = ("importance", "sobol", "stratified", "antithetic")
_MAX_NAME_STEPS = 5_000_000


class PortfolioRequest(Request):
    names: Names
    """The obligors. Alike ones may share an entry."""
    dependence: AnyDependence
    """How their defaults go together."""

    @property
    @abstractmethod
    def terms(self) -> Terms: ...

    @property
    def techniques(self) -> list[str]:
        return technique_names(self.simulation, ("importance", "sobol"))

    @property
    def obligors(self) -> int:
        return sum(name.count for name in self.names)

    @cached_property
    def owners(self) -> Integers:
        """For each entry of the default model, its place in `names`.

        Under a full correlation matrix no two obligors are alike, so each is an entry.
        """
        correlation = self.dependence.correlation
        if isinstance(correlation, list) or (correlation or 0.0) < 0:
            if self.obligors > limits.ASSETS:
                message = f"a matrix or a negative one serves {limits.ASSETS:,} obligors"
                raise Refusal(f"{message} at the most", "dependence", "correlation")
            return np.repeat(np.arange(len(self.names)), [name.count for name in self.names])
        return np.arange(len(self.names))

    def column(self, field: str) -> Floats:
        """A number of each entry."""
        by_name = np.array([getattr(name, field) for name in self.names], dtype=np.float64)
        return by_name[self.owners]

    @cached_property
    def losses_given_default(self) -> Floats:
        return self.column("notional") * (1.0 - self.column("recovery"))

    def _loadings(self) -> Floats:
        correlation, entries = self.dependence.correlation, len(self.owners)
        if correlation is None:
            rows = [name.loadings or [] for name in self.names]
            for i, row in enumerate(rows):
                if len(row) != len(rows[0]):
                    message = f"has {len(row)} entries, but the first name's has {len(rows[0])}"
                    raise Refusal(message, "names", i, "loadings")
            return np.array(rows)
        if not isinstance(correlation, list) and correlation >= 0:
            return np.full((entries, 1), correlation**0.5)
        with within("dependence", "correlation"):
            check_correlation(correlation, entries)
        # The lowest eigenvalue is what every obligor has of its own; the rest is common.
        matrix = correlation_matrix(constant(correlation), entries).value
        variances, vectors = principal_components(matrix)
        common = variances - variances[-1]
        factors = max(int((common > 1e-12).sum()), 1)
        return np.ascontiguousarray(vectors[:, :factors] * np.sqrt(common[:factors]))

    def _curve(self, place: int, name: Name) -> HazardCurve:
        assert name.hazard is not None
        with within("names", place, "hazard"), np.errstate(all="ignore"):
            return hazard_curve(name.hazard, name.recovery, self.terms)

    @cached_property
    def model(self) -> DefaultModel:
        dependence, horizon, loadings = self.dependence, self.terms.maturity, self._loadings()
        is_split = len(self.owners) > len(self.names)
        counts = (np.ones(len(self.owners)) if is_split else self.column("count")).astype(np.int64)
        if isinstance(dependence, Copula):
            by_name = [self._curve(place, name) for place, name in enumerate(self.names)]
            curves = [by_name[owner] for owner in self.owners]
            return CopulaDefaults(counts, loadings, curves, horizon, dependence.degrees_of_freedom)
        if isinstance(dependence, RatingMigration):
            if horizon < 1 - 1e-9:
                message = "moves once a year, so it needs a horizon or maturity of a year or more"
                raise Refusal(message, "dependence")
            ratings = [str(self.names[owner].rating) for owner in self.owners]
            return Migration(counts, loadings, ratings, dependence, horizon)
        firms = np.array([self.column(field) for field in dependence.name_fields])
        values, sigmas, drifts, debts = firms
        if isinstance(dependence, BlackCox):
            growth, steps_per_year = dependence.barrier_growth, self.simulation.steps_per_year
            for place in self.owners[np.log(debts / values) >= growth * horizon]:
                message = "puts the barrier at or above the asset value: the firm is in default"
                raise Refusal(message, "names", int(place), "debt")
            return FirstPassage(counts, loadings, firms, growth, horizon, steps_per_year)
        from scipy.special import ndtr  # slow to import, and only a portfolio needs it

        distances = np.log(debts / values) - (drifts - 0.5 * sigmas**2) * horizon
        thresholds = distances / (sigmas * horizon**0.5)
        return OneStep(Latent(counts, loadings, thresholds), ndtr(thresholds), horizon)

    def path_cost(self) -> tuple[float, int]:
        draws = self.obligors * len(self.model.step_lengths)
        return draws * (10.0 + 0.1 * self.model.latent.factors), 4 * self.obligors

    def check(self) -> None:
        if self.obligors > MAX_NAMES:
            raise Refusal(
                f"count {self.obligors:,} obligors, and the limit is {MAX_NAMES:,}", "names"
            )
        for place, name in enumerate(self.names):
            with within("names", place):
                self.dependence.check_name(name)
        simulation = self.simulation
        if isinstance(self.dependence, BlackCox):
            simulation = simulation.model_copy(update={"steps_per_year": None})
        check_simulation(simulation, _TECHNIQUES, f"a {self.dependence.type} portfolio")
        steps, factors = len(self.model.step_lengths), self.model.latent.factors
        if steps * self.obligors > _MAX_NAME_STEPS or steps * factors > limits.DATES:
            raise Refusal(
                f"obligors times steps must be {_MAX_NAME_STEPS:,} at the most, and factors "
                f"times steps {limits.DATES:,}",
                "names",
            )
