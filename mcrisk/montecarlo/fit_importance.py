"""Fits an importance density: from the modes, then by least squares (Capriotti, 2008)."""

from collections.abc import Sequence

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.modes import MAX_MODES, Mode, find_modes
from mcrisk.montecarlo.pilot import Probe, run_pilot
from mcrisk.montecarlo.sampling.design import Component, Design
from mcrisk.montecarlo.sampling.importance import Mixture
from mcrisk.montecarlo.sampling.sobol import default_construction
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream
from mcrisk.schema.techniques import Importance
from mcrisk.schema.warning import JobWarning

_PILOT_GROUPS = 4
_NARROW_GUARD = 0.02
"""The weight of an unscaled twin beside a narrowed density. It bounds the likelihood ratio, so
the variance is finite at any scale."""
_SAFE_SCALE = 0.9  # above √(3/4) the fourth moment is finite too, and no twin is needed


def with_standard(density: Sequence[Component], share: float) -> list[Component]:
    """A defensive mixture: no weight exceeds 1/share, whatever the payoff."""
    rest = [c.replace(probability=c.probability * (1.0 - share)) for c in density]
    return [*rest, density[0].replace(probability=share, shift=0.0, scale=1.0)]


def _around(modes: Sequence[Mode]) -> list[Component]:
    masses = np.exp([mode.height - modes[0].height for mode in modes]).clip(0.02)
    return [
        Component.at(m / masses.sum(), mode.point) for m, mode in zip(masses, modes, strict=True)
    ]


def fit_importance(
    integrand: Integrand, design: Design, technique: Importance, key: Key, paths: int
) -> tuple[list[Component], list[JobWarning]]:
    """The density and any warnings. `paths` is the size of each least-squares pilot."""
    probe = Probe(integrand)
    baseline = sum(design.baselines or [])
    modes = find_modes(
        lambda points: np.abs(probe.at_points(points)[0] - baseline),
        probe.subspace.size,
        Stream((*key, "modes")),
    )
    warnings = _coverage_warnings(modes, technique)
    modes = modes or [Mode(np.zeros(probe.subspace.size), 0.0)]
    kept = modes if technique.family == "mixture" else modes[:1]
    density = _around(kept)
    if technique.fit == "mode":
        return density, warnings
    if len(kept) == 1 and technique.family == "mixture" and np.linalg.norm(modes[0].point) < 1:
        # Two peaks may hide in one near the origin; the fit parts them if that pays.
        apart = 0.5 * np.array(density[0].direction)
        density = [Component.at(0.5, modes[0].point + side * apart) for side in (1.0, -1.0)]
    # The first pilot visits every peak, so that the fit sees what a single drift would leave out.
    proposal = with_standard(_around(modes), 0.1)
    for round_ in range(2):
        pilot = Design(density=proposal, sobol=default_construction(integrand.driver.layout))
        sample = run_pilot(
            integrand,
            pilot,
            integrand.payoffs[:1],
            (*key, "least squares", round_),
            groups=_PILOT_GROUPS,
            members=paths // _PILOT_GROUPS,
            coordinates=True,
        )
        sizes = np.abs(sample.values[0] - baseline)
        hits = (sizes > 0) & (sample.weights > 0)
        if hits.sum() < 8:
            break
        masses = 2.0 * np.log(sizes[hits]) + np.log(sample.weights[hits])
        points = sample.coordinates[:, hits]
        density = _fit_means(density, points, masses)
        proposal = density if len(modes) == len(kept) else proposal
    else:
        if technique.family == "mean_and_scale":
            density = _fit_scale(density[0], points, masses)
    return density, warnings


def _coverage_warnings(modes: Sequence[Mode], technique: Importance) -> list[JobWarning]:
    if len(modes) == MAX_MODES:
        return [
            JobWarning(
                "missed_modes",
                f"The payoff has {MAX_MODES} or more separate peaks, and importance sampling may "
                "miss some. If they are rare too, the estimate is low by more than its error.",
            )
        ]
    far = [m for m in modes[1:] if np.linalg.norm(m.point - modes[0].point) > 3]
    if technique.family != "mixture" and any(m.height > modes[0].height - 7 for m in far):
        return [
            JobWarning(
                "missed_modes",
                "The payoff has more than one peak and a single drift serves only one, so the "
                "error may be understated. Use the family 'mixture'.",
            )
        ]
    return []


def _second_moment(log_ratios: Floats, masses: Floats) -> tuple[float, Floats]:
    """ln Σ mass·p/q, and each component's share of each term. `masses` are ln(payoff²·weight)."""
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
    bounds = [(-4.0, 0.0)] * count + [(None, None)] * means.size
    options = {"maxiter": 30, "gtol": 1e-4}
    best = minimize(objective, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return [
        Component.at(probability, mean) for probability, mean in zip(*unpack(best), strict=True)
    ]


def _fit_scale(start: Component, points: Floats, masses: Floats) -> list[Component]:
    """The shift and the scale along the drift's direction."""
    from scipy.optimize import minimize

    positions = (np.array(start.direction) @ points)[None]

    def guarded(shift: float, scale: float) -> list[Component]:
        main = start.replace(shift=shift, scale=scale)
        if scale >= _SAFE_SCALE:
            return [main]
        twin = main.replace(probability=_NARROW_GUARD, scale=1.0)
        return [main.replace(probability=1.0 - _NARROW_GUARD), twin]

    def objective(unknowns: Floats) -> float:
        return _second_moment(Mixture(guarded(*unknowns)).log_ratios(positions), masses)[0]

    best = minimize(
        objective,
        [start.shift + 0.01, 0.85],
        method="Nelder-Mead",
        bounds=[(None, None), (0.05, 4.0)],
        options={"xatol": 1e-3, "fatol": 1e-6},
    ).x
    return guarded(*best.tolist())
