"""An insurer's ruin, by Siegmund's change of measure (Asmussen and Albrecher, 2010, ch. XV)."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.tail.distributions import Distribution, Size, solve_increasing
from mcrisk.analyses.tail.events import Event, Outcome
from mcrisk.graph import exp, maximum
from mcrisk.graph.pointwise import pointwise
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver

_MAX_CLAIMS = 1_000_000
"""The most that a path may be expected to take, which bounds its time."""
_PATIENCE = 50.0
"""Certain ruin may take for ever to come; a path is followed this many times its usual length."""
_BLOCK, _FEWEST_STEPS = 2**15, 8
"""Claims are drawn for all surviving paths at once: this many in all, and this many for each."""
_CLAIM_NANOSECONDS = 25.0
"""The cost model's price of one claim."""
_MAX_EXPONENT = 700.0
"""exp overflows a little beyond it."""
_NO_TILT = 1e-30
"""As good as no tilt, but above 0, so that `_arrival_rate` still allows for a short horizon."""
_DIFFUSION_MARGIN = 10.0
"""With no drift, a walk takes about (distance/step)² steps, but often several times that."""


class RuinEvent(Event):
    """reserve + premium_rate·t − the claims so far falls below 0. The mean is the deficit's."""

    techniques: ClassVar = ("importance",)

    type: Literal["ruin"]
    reserve: Annotated[float, Field(ge=0, le=1e15)]
    """Today's capital, in money."""
    premium_rate: Annotated[float, Field(ge=0, le=1e15)]
    """Income per year."""
    claim_rate: Size
    """Claims per year, as a Poisson process."""
    claim: Distribution
    """The distribution of a claim's size, in money."""
    horizon: Size | None = None
    """In years; absent means ever."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._usual_claims(self._theta) > _MAX_CLAIMS:
            raise Refusal(
                f"a path would take over {_MAX_CLAIMS:,} claims, which is the limit; "
                "give a shorter horizon",
                "horizon",
            )
        with within("claim"):
            self.claim.tilted_sum(1, self._theta)
        return self

    def _cumulant(self, theta: float) -> float:
        """The cumulant generating function of a year's claims less its premium."""
        return (
            self.claim_rate * math.expm1(min(self.claim.cumulant(theta), _MAX_EXPONENT))
            - self.premium_rate * theta
        )

    def _tilted_rate(self, theta: float) -> float:
        """Claims per year after tilting by θ: claim_rate·E[exp(θ·claim)]."""
        return self.claim_rate * math.exp(min(self.claim.cumulant(theta), _MAX_EXPONENT))

    def _arrival_rate(self, theta: float) -> float:
        """The rate at which claims are drawn: if tilted, at least one within the horizon."""
        return max(self._tilted_rate(theta), 1.0 / self.horizon if self.horizon and theta else 0.0)

    def _drift(self, theta: float) -> float:
        """Expected claims less premium per year, on the paths as they are drawn."""
        return self._arrival_rate(theta) * self.claim.tilted_mean(theta) - self.premium_rate

    @property
    def _theta(self) -> float:
        """Lundberg's exponent or, for a short horizon, the tilt that reaches ruin just in time."""
        theta = solve_increasing(self._cumulant, 0.0) if self._drift(0.0) < 0 else _NO_TILT
        if self.horizon and self._drift(theta) * self.horizon < self.reserve:
            return solve_increasing(self._drift, self.reserve / self.horizon)
        return theta

    def _usual_claims(self, theta: float) -> float:
        """Roughly how many claims a path takes to reach ruin or the horizon."""
        size = abs(self.claim.tilted_mean(theta)) + getattr(self.claim, "std", 0.0)
        distance, rate, drift = self.reserve + size, self._arrival_rate(theta), self._drift(theta)
        by_drift = rate * distance / drift if drift > 0 else math.inf
        by_diffusion = (
            _DIFFUSION_MARGIN * (distance / size) ** 2 if self.known_probability() else math.inf
        )
        return 1.0 + min(by_drift, by_diffusion, rate * (self.horizon or math.inf))

    def known_probability(self) -> float | None:
        return (
            1.0 if self.horizon is None and self._drift(0.0) >= -1e-12 * self.premium_rate else None
        )

    def warnings(self, share_of_paths: float) -> list[JobWarning]:
        if self.known_probability() and share_of_paths < 1 - 1e-9:
            return [
                JobWarning(
                    "slow_ruin",
                    f"Ruin is certain but can take very long, so the mean deficit is that of the "
                    f"{share_of_paths:.1%} of paths that were ruined soonest. Give a horizon to "
                    "say how long to wait.",
                    "conditional_mean",
                )
            ]
        return []

    def outcome(self, driver: Driver, tilted: bool) -> Outcome:
        theta = self._theta if tilted and not self.known_probability() else 0.0
        usual = self._usual_claims(theta)
        if usual > _MAX_CLAIMS:
            message = (
                "without importance, a path that escapes ruin never ends; use 'auto' or a horizon"
            )
            raise Refusal(message, "simulation", "variance_reduction")
        keys = driver.increments(np.ones(1), np.ones((1, 1)))[0, 0]
        found = pointwise(
            lambda normals: self._walk(normals, theta, usual),
            keys,
            _CLAIM_NANOSECONDS * usual,
            (4,),
        )
        ruined, deficit, time, claims = (found[i] for i in range(4))
        rate, end = self._arrival_rate(theta), self.horizon or 0.0
        growth = rate - self.claim_rate - self.premium_rate * theta if self.horizon else 0.0
        # Where claims are drawn faster than the tilt alone implies, each carries this log ratio.
        log_rate_ratio = math.log(self._tilted_rate(theta) / rate)
        weight = ruined * exp(
            (time - end) * growth - theta * deficit + maximum(claims - 1.0, 0.0) * log_rate_ratio
        )
        return Outcome(weight, deficit, growth * end - theta * self.reserve + log_rate_ratio)

    def _walk(self, keys: Floats, theta: float, usual: float) -> Floats:
        """Follow each path claim by claim. The rows are: whether it was ruined and, if so, its
        deficit, the time and the number of claims. `keys` seed the further draws."""
        stream = Stream(("ruin", keys[:2].tobytes().hex()))  # keyed by the tile
        claim_from = self.claim.tilted_sum(1, theta)
        found, losses, times = np.zeros((4, len(keys))), np.zeros(len(keys)), np.zeros(len(keys))
        alive, claims = np.arange(len(keys)), 0
        while alive.size and not (self.known_probability() and claims > _PATIENCE * usual):
            steps = max(min(_BLOCK // alive.size, int(usual)), _FEWEST_STEPS)
            waits = -np.log(stream.uniforms(alive.size, steps)) / self._arrival_rate(theta)
            moves = claim_from(stream.normals(alive.size, steps)) - self.premium_rate * waits
            path = losses[:, None] + moves.cumsum(axis=1)
            clock = times[:, None] + waits.cumsum(axis=1)
            late = clock > (self.horizon or math.inf)
            ruined = (path > self.reserve) & ~late
            hit, first = ruined.any(axis=1), ruined.argmax(axis=1)
            found[0, alive[hit]], found[3, alive[hit]] = 1.0, claims + first[hit] + 1
            found[1:3, alive[hit]] = path[hit, first[hit]] - self.reserve, clock[hit, first[hit]]
            going = ~(hit | late[:, -1])
            alive, losses, times, claims = (
                alive[going],
                path[going, -1],
                clock[going, -1],
                claims + steps,
            )
        return found
