"""Fits an importance density: from the modes, then by least squares (Capriotti, 2008)."""

from collections.abc import Sequence

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.modes import SAME_MODE, Mode, Modes
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.rare_regions import modes_of
from mcrisk.montecarlo.sampling.design import DEFAULT_CONSTRUCTION, Component, Design
from mcrisk.montecarlo.sampling.importance import Mixture
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.schema.techniques import Importance
from mcrisk.schema.warning import JobWarning

_ROUNDS, _PILOT_GROUPS = 2, 4
"""The second round's pilot draws from the first one's fit. Each has this many Sobol replicates."""
_PILOT_PLAIN_SHARE = 0.1
"""Of the first pilot's paths, so that the fit sees the payoff near the origin too."""
_FEWEST_HITS = 8
"""With fewer pilot paths that pay, the modes are a better guide than a fit."""
_MAX_FITTED_MODES = 4
"""A pilot has too few paths at each of more modes, and the fit would follow their noise."""
_LIGHTEST_MODE = 0.02
"""A mode's least share of the paths, beside the highest one's."""
_LOWEST_LOG_ODDS = -4.0
"""The same bound in the fit: e⁻⁴ is about 0.02."""
_NOTICEABLE_HEIGHT = 7.0
"""A mode lower by e⁷ carries under 0.1% of the value."""
_NARROW_GUARD = 0.02
"""The weight of an unscaled twin beside a narrowed density. It bounds the likelihood ratio, so
the variance is finite at any scale."""
_SAFE_SCALE = 0.9
"""Above √(3/4) the fourth moment is finite too, and no twin is needed."""
_SCALE_RANGE, _FIRST_SCALE = (0.05, 4.0), 0.85
"""A payoff that is cut off on one side favours a narrower density, so the search starts there."""


def with_standard(density: Sequence[Component], share: float) -> list[Component]:
    """A defensive mixture: a share of plain paths keeps every weight under 1/share."""
    rest = [c.replace(probability=c.probability * (1.0 - share)) for c in density]
    return [*rest, density[0].replace(probability=share, shift=0.0, scale=1.0)]


def _centred_on(modes: Sequence[Mode]) -> list[Component]:
    masses = np.exp([mode.height - modes[0].height for mode in modes]).clip(_LIGHTEST_MODE)
    shares = masses / masses.sum()
    return [Component.at(share, mode.point) for share, mode in zip(shares, modes, strict=True)]


def fit_importance(
    integrand: Integrand,
    design: Design,
    technique: Importance,
    key: Key,
    paths: int,
    narrows_sides: bool = False,
) -> tuple[list[Component], list[JobWarning]]:
    """The density that suits the integrand's total, and any warnings about it.

    `paths` is the size of each least-squares pilot. With `narrows_sides`, a mixture of two gets
    scales too: only then can it leave a gap between them, where a straddle pays nothing.
    """
    baseline, layout = sum(design.baselines or []), integrand.driver.layout
    search = modes_of(integrand, integrand.total, baseline, (*key, "modes"))
    warnings = _coverage_warnings(search, technique, integrand.name)
    modes = search.found or [Mode(np.zeros(Subspace(layout).size), 0.0)]
    kept = modes if technique.family == "mixture" else modes[:1]
    density = _centred_on(kept)
    if technique.fit == "mode" or len(kept) > _MAX_FITTED_MODES:
        return density, warnings
    if len(kept) == 1 and technique.family == "mixture" and modes[0].radius < 1:
        # Two modes may hide in one near the origin; the fit parts them if that pays.
        apart = 0.5 * np.array(density[0].direction)
        density = [Component.at(0.5, modes[0].point + side * apart) for side in (1.0, -1.0)]
    # The first pilot visits every mode, so that the fit sees what a single drift would leave out.
    proposal = with_standard(_centred_on(modes), _PILOT_PLAIN_SHARE)
    for round_ in range(_ROUNDS):
        sample = run_pilot(
            integrand,
            Design(density=proposal, sobol=DEFAULT_CONSTRUCTION),
            [integrand.total],
            (*key, "least squares", round_),
            groups=_PILOT_GROUPS,
            members=paths // _PILOT_GROUPS,
            coordinates=True,
        )
        sizes = np.abs(sample.values[0] - baseline)
        hits = (sizes > 0) & (sample.weights > 0)
        if hits.sum() < _FEWEST_HITS:
            break
        masses = 2.0 * np.log(sizes[hits]) + np.log(sample.weights[hits])
        points = sample.coordinates[:, hits]
        density = _fit_means(density, points, masses)
        proposal = density if len(modes) == len(kept) else proposal
    else:
        if technique.family == "mean_and_scale" or (narrows_sides and len(density) == 2):
            density = _fit_scales(density, points, masses)
    return density, warnings


def _coverage_warnings(search: Modes, technique: Importance, figure: str) -> list[JobWarning]:
    """Warn if the density will leave out regions that carry a noticeable part of the value."""
    modes = search.found
    if not search.is_complete:
        message = (
            f"The payoff is earned in {len(modes)} or more separate ways, and importance sampling "
            f"may have missed some. If those are rare too, {figure} is off by more than its error. "
            "Price the parts of the product in separate requests."
        )
        return [JobWarning("missed_modes", message, figure)]
    left_out = [
        mode
        for mode in (modes[1:] if technique.family != "mixture" else [])
        if mode.distance_to(modes[0]) > 2 * SAME_MODE
        and mode.height > modes[0].height - _NOTICEABLE_HEIGHT
    ]
    if not left_out:
        return []
    # A mode's tail has about its height's mass, over its radius·√(2π), by Mills' ratio.
    size = sum(np.exp(m.height) / max(m.radius * np.sqrt(2.0 * np.pi), 1.0) for m in left_out)
    message = (
        f"The payoff is earned in {1 + len(left_out)} separate ways, and a single drift reaches "
        f"only one. The others, worth roughly {size:.1g}, may be missing from {figure} and from "
        "its error. Use the importance family 'mixture'."
    )
    return [JobWarning("missed_modes", message, figure, float(size))]


def _second_moment(log_ratios: Floats, masses: Floats) -> tuple[float, Floats]:
    """The log of the estimator's second moment under a mixture q, up to a constant.

    That is ln Σ payoff²·weight·p/q over a pilot's paths, and `masses` are ln(payoff²·weight). Also
    returns each component's share of each term, `[component, path]`, for the gradient.
    """
    highest = log_ratios.max(axis=0)
    ratios = np.exp(log_ratios - highest)
    mixed = ratios.sum(axis=0)
    logs = masses - highest - np.log(mixed)
    terms = np.exp(logs - logs.max())
    return float(logs.max() + np.log(terms.sum())), ratios * (terms / (mixed * terms.sum()))


def _fit_means(start: Sequence[Component], points: Floats, masses: Floats) -> list[Component]:
    """Minimise the estimator's second moment, which is what Capriotti's least squares does."""
    from scipy.optimize import minimize  # slow to import, and only a simulation needs it

    count = len(start)

    def unpack(unknowns: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(unknowns[:count])
        return odds / odds.sum(), unknowns[count:].reshape(count, -1)

    def objective(unknowns: Floats) -> tuple[float, Floats]:
        probabilities, means = unpack(unknowns)
        offsets = np.log(probabilities) - 0.5 * (means * means).sum(axis=1)
        value, shares = _second_moment(means @ points + offsets[:, None], masses)
        totals = shares.sum(axis=1)
        return value, np.append(probabilities - totals, totals[:, None] * means - shares @ points.T)

    means = np.array([c.shift * np.array(c.direction) for c in start])
    guess = np.append(np.log([c.probability for c in start]), means)
    bounds = [(_LOWEST_LOG_ODDS, 0.0)] * count + [(None, None)] * means.size
    options = {"maxiter": 30, "gtol": 1e-4}
    best = minimize(objective, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return [
        Component.at(probability, mean) for probability, mean in zip(*unpack(best), strict=True)
    ]


def _fit_scales(start: Sequence[Component], points: Floats, masses: Floats) -> list[Component]:
    """Minimise the second moment over each component's weight, and its shift and scale along its
    own direction."""
    from scipy.optimize import minimize

    positions = np.array([component.direction for component in start]) @ points

    def guarded(unknowns: Floats) -> tuple[list[Component], list[int]]:
        """The components, and which of `start` each is made from."""
        shifts, scales, log_odds = np.split(np.append(unknowns, 0.0), 3)
        shares, made, sources = np.exp(log_odds) / np.exp(log_odds).sum(), [], []
        for place, (shift, scale) in enumerate(zip(shifts.tolist(), scales.tolist(), strict=True)):
            guard = _NARROW_GUARD * (scale < _SAFE_SCALE)
            for share, width in [(1.0 - guard, scale), (guard, 1.0)][: 2 if guard else 1]:
                probability = share * float(shares[place])
                made.append(start[place].replace(probability=probability, shift=shift, scale=width))
                sources.append(place)
        return made, sources

    def objective(unknowns: Floats) -> float:
        components, sources = guarded(unknowns)
        return _second_moment(Mixture(components).log_ratios(positions[sources]), masses)[0]

    count, log_odds = len(start), np.log([c.probability / start[-1].probability for c in start])
    odds_range = (_LOWEST_LOG_ODDS, -_LOWEST_LOG_ODDS)
    guess = [*(c.shift + 0.01 for c in start), *[_FIRST_SCALE] * count]
    best = minimize(
        objective,
        np.append(guess, log_odds[:-1].clip(*odds_range)),
        method="Nelder-Mead",
        bounds=[(None, None)] * count + [_SCALE_RANGE] * count + [odds_range] * (count - 1),
        options={"xatol": 1e-3, "fatol": 1e-6},
    ).x
    return guarded(best)[0]
