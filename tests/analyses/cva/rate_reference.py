"""Rate models simulated in plain NumPy, and trades valued on them one coupon at a time."""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

EPSILON = 1e-9
_NORMALS = np.linspace(-7, 7, 701)


def periods(start, end, per_year):
    dates = [end]
    while dates[-1] - 1 / per_year > start + EPSILON:
        dates.append(end - len(dates) / per_year)
    return [(s, e) for s, e in pairwise([start, *reversed(dates)]) if e > EPSILON]


class Paths:
    """The state and the deflator at each of the times."""

    def __init__(self, model, times, paths):
        self.model, self._random = model, np.random.default_rng(7)
        self._states, self._deflators = {}, {}
        self._simulate(np.unique(np.round(np.append(times, 0), 9)), paths)

    def state(self, time):
        return self._states[np.round(time, 9)]

    def deflators(self, times):
        return np.array([self._deflators[np.round(time, 9)] for time in times])

    def bond(self, time, maturity):
        return self.bond_given(time, maturity, self.state(time))

    def coupon(self, start, end):
        return 1 / self.bond(start, end) - 1

    def swap(self, terms, time, entered=-np.inf):
        """After that time's payments. Nothing accrues before the swap is `entered`."""
        start, maturity = terms.get("start", 0), terms["maturity"]
        value = 0 * self.bond(time, time)
        for first, end in periods(start, maturity, terms.get("fixed_per_year", 1)):
            if end > time + EPSILON:
                value -= terms["fixed_rate"] * (end - max(first, entered)) * self.bond(time, end)
        for first, end in periods(start, maturity, terms.get("floating_per_year", 2)):
            first = max(first, entered)
            if first > time + EPSILON:
                value += self.bond(time, first) - self.bond(time, end)
            elif first <= 0 and "current_fixing" in terms and end > time + EPSILON:
                value += terms["current_fixing"] * (end - first) * self.bond(time, end)
            elif end > time + EPSILON:
                value += self.coupon(first, end) * self.bond(time, end)
        return value * terms.get("notional", 1) * (-1 if terms["side"] == "receiver" else 1)


class Gaussian(Paths):
    """Hull–White or Vasicek. The state is the short rate less its mean."""

    def __init__(self, model, times, paths):
        self.kappa, self.sigma = model.get("kappa", model.get("mean_reversion")), model["sigma"]
        super().__init__(model, times, paths)

    def _decay(self, time, multiple=1):
        return -np.expm1(-multiple * self.kappa * time) / (multiple * self.kappa)

    def spread(self, time):
        """The variance of the state's integral."""
        return (self.sigma / self.kappa) ** 2 * (
            time - 2 * self._decay(time) + self._decay(time, 2)
        )

    def discount(self, time):
        if self.model["type"] == "vasicek":
            r0, theta = self.model["r0"], self.model["theta"]
            return np.exp(self.spread(time) / 2 - theta * time - (r0 - theta) * self._decay(time))
        knots = np.array([0, *self.model["rate"]["times"]])
        logs = knots * [0, *self.model["rate"]["zero_rates"]]
        beyond = max(time - knots[-1], 0) * np.diff(logs)[-1] / np.diff(knots)[-1]
        return np.exp(-np.interp(time, knots, logs) - beyond)

    def deviation(self, time):
        return self.sigma * self._decay(time, 2) ** 0.5

    def _simulate(self, times, paths):
        state, integral = np.zeros((2, paths))
        for time, step in zip(times, np.diff(times, prepend=0), strict=True):
            if step:
                shared = (self.sigma * self._decay(step)) ** 2 / 2
                law = [[self.deviation(step) ** 2, shared], [shared, self.spread(step)]]
                shocks = np.linalg.cholesky(law) @ self._random.standard_normal((2, paths))
                integral = integral + self._decay(step) * state + shocks[1]
                state = np.exp(-self.kappa * step) * state + shocks[0]
            self._states[time] = state
            self._deflators[time] = self.discount(time) * np.exp(-integral - self.spread(time) / 2)

    def bond_given(self, time, maturity, state):
        """Brigo and Mercurio (2006), §4.2.2, with one factor."""
        spread = self.spread(maturity - time) - self.spread(maturity) + self.spread(time)
        forward = self.discount(maturity) / self.discount(time)
        return forward * np.exp(spread / 2 - self._decay(maturity - time) * state)

    def expected(self, time, later, payoff, states, normals=_NORMALS):
        """At `time`, the value of `payoff(state)` paid `later`, by quadrature."""
        step = later - time
        drift = (self.sigma * self._decay(step)) ** 2 / 2  # under the later date's measure
        ends = (np.exp(-self.kappa * step) * states - drift)[:, None]
        weights = np.exp(-(normals**2) / 2)
        means = payoff(ends + self.deviation(step) * normals) @ weights / weights.sum()
        return self.bond_given(time, later, states) * means

    def swaption(self, terms, times):
        """`[time, path]`, with the optimal rule from backward induction on a grid of states."""
        dates, start = terms.get("exercise", [terms["start"]]), terms["start"]
        grid = np.linspace(-7, 7, 501) * self.deviation(dates[-1])
        sides = {"payer": [1], "receiver": [-1], "straddle": [1, -1]}[terms["side"]]

        def exercised(date):
            entry = max(date, start)
            value = self.bond_given(date, entry, grid) - self.bond_given(
                date, terms["maturity"], grid
            )
            for first, end in periods(start, terms["maturity"], terms.get("fixed_per_year", 1)):
                accrual = max(end - max(first, entry), 0)
                value -= terms["fixed_rate"] * accrual * self.bond_given(date, end, grid)
            return np.max([side * value for side in sides], axis=0)

        waiting, held = {}, None
        for time in sorted({*dates, *(t for t in times if t < dates[-1])}, reverse=True):
            waiting[time] = 0 * grid if held is None else self.expected(time, *held, grid)
            if time in dates:
                best = np.maximum(exercised(time), waiting[time])
                held = time, lambda states, best=best: np.interp(states, grid, best)
        rows, payer = [], terms | {"side": "payer"}
        for time in times:
            value, alive = 0.0, True
            for date in (date for date in dates if date <= time):
                now = alive & (
                    np.interp(self.state(date), grid, exercised(date) - waiting[date]) > 0
                )
                side = np.sign(self.swap(payer, date, date))
                value, alive = value + now * side * self.swap(payer, time, date), alive & ~now
            if time in waiting:
                value = value + alive * np.interp(self.state(time), grid, waiting[time])
            rows.append(value)
        return np.array(rows)

    def caplet(self, time, start, end, strike):
        """A put on the period's bond."""
        near, far = self.bond(time, start), (1 + strike * (end - start)) * self.bond(time, end)
        return _exchange(near, far, self._decay(end - start) * self.deviation(start - time))


class Cir(Paths):
    def _simulate(self, times, paths):
        kappa, theta, sigma = (self.model[name] for name in ("kappa", "theta", "sigma"))
        rate, integral = np.full(paths, self.model["r0"]), np.zeros(paths)
        for time, gap in zip(times, np.diff(times, prepend=0), strict=True):
            count = int(np.ceil(gap * 8))
            for step in [gap / max(count, 1)] * count:
                scale = sigma**2 * -np.expm1(-kappa * step) / (4 * kappa)
                law = 4 * kappa * theta / sigma**2, rate * np.exp(-kappa * step) / scale
                before, rate = rate, scale * self._random.noncentral_chisquare(*law)
                integral = integral + step * (before + rate) / 2
            self._states[time], self._deflators[time] = rate, np.exp(-integral)

    def bond_given(self, time, maturity, rate):
        kappa, theta, sigma = (self.model[name] for name in ("kappa", "theta", "sigma"))
        root, term = (kappa**2 + 2 * sigma**2) ** 0.5, maturity - time
        below = 2 * root + (kappa + root) * np.expm1(root * term)
        level = (2 * root * np.exp((kappa + root) * term / 2) / below) ** (
            2 * kappa * theta / sigma**2
        )
        return level * np.exp(-2 * np.expm1(root * term) / below * rate)


class Lmm(Paths):
    """At full rank, by log-Euler steps. Inside a period, the simple rate to its end is its own."""

    def _simulate(self, times, paths):
        accrual, sigma = self.model["accrual"], self.model["volatilities"]
        forwards = np.repeat(np.array(self.model["forwards"])[:, None], paths, axis=1)
        fixings = accrual * np.arange(len(forwards))
        correlation = np.exp(-self.model["correlation_decay"] * abs(fixings[:, None] - fixings))
        fine = np.unique(np.round(np.append(times, np.arange(0, times[-1], accrual / 2)), 9))
        for time, step in zip(fine, np.diff(fine, prepend=0), strict=True):
            live = fixings > time - step + EPSILON
            if step and live.any():
                among, moving = correlation[live][:, live], forwards[live]
                drift = sigma**2 * (
                    np.tril(among) @ (accrual * moving / (1 + accrual * moving)) - 0.5
                )
                shocks = np.linalg.cholesky(among) @ self._random.standard_normal(moving.shape)
                forwards = forwards.copy()
                forwards[live] *= np.exp(drift * step + sigma * step**0.5 * shocks)
            self._states[time], self._deflators[time] = forwards, self.bond_given(0, time, forwards)

    def bond_given(self, time, maturity, forwards):
        accrual = self.model["accrual"]

        def from_today(end):
            count = max(int(np.ceil(end / accrual - EPSILON)), 1)
            stub = 1 + (count * accrual - end) * forwards[count - 1]
            return stub / np.prod(1 + accrual * forwards[:count], axis=0)

        return from_today(maturity) / from_today(time)

    def caplet(self, time, start, end, strike):
        far = self.bond(time, end)
        deviation = self.model["volatilities"] * (start - time) ** 0.5
        return _exchange(self.bond(time, start) - far, strike * (end - start) * far, deviation)


def _exchange(received, paid, deviation):
    edge = np.log(received / paid) / deviation
    return received * ndtr(edge + deviation / 2) - paid * ndtr(edge - deviation / 2)


def cap(paths, terms, time):
    value = 0 * paths.bond(time, time)
    for start, end in periods(terms["start"], terms["end"], terms["payments_per_year"]):
        if start > time + EPSILON:
            value += paths.caplet(time, start, end, terms["strike"])
        elif end > time + EPSILON:
            rate = (
                terms["current_fixing"] if start < 0 else paths.coupon(start, end) / (end - start)
            )
            value += (end - start) * np.maximum(rate - terms["strike"], 0) * paths.bond(time, end)
    return value


def fixing_times(*products):
    """Every time at which one of these swaps, swaptions or caps observes the market."""
    times = []
    for terms in products:
        frequency = terms.get("floating_per_year", terms.get("payments_per_year", 2))
        legs = periods(terms.get("start", 0), terms.get("maturity", terms.get("end")), frequency)
        times += [max(start, 0) for start, _ in legs] + terms.get("exercise", [])
    return times


def simulate(model, times, paths=2**14):
    kind = {"hull_white": Gaussian, "vasicek": Gaussian, "cir": Cir, "lmm": Lmm}[model["type"]]
    return kind(model, times, paths)
