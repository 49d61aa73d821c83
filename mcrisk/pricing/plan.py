"""Plan, simulate and report a price."""

from functools import cached_property
from typing import Self

from mcrisk.engine.analysis import Diagnostics
from mcrisk.engine.integrand import Estimator, Integrand
from mcrisk.engine.interpreter import Interpreter
from mcrisk.engine.pilot import run_pilot
from mcrisk.engine.sampling_plan import plan_sampling
from mcrisk.engine.tuning import Tuner
from mcrisk.pricing.bias import bias_integrand
from mcrisk.pricing.book_plan import BookPlan, BookTally
from mcrisk.pricing.request import PriceRequest, PriceResult
from mcrisk.products.portfolio import Portfolio
from mcrisk.sampling.design import Design


class PricePlan(BookPlan[PriceRequest]):
    @classmethod
    def make(cls, request: PriceRequest) -> Self:
        valuations = request.valuations
        tuned = Tuner(valuations.integrand, request.simulation).tune()
        integrand = valuations.integrand(tuned.design.conditional, tuned.design.moment_matching)

        def plain_deviation(paths: int) -> float | None:
            if not tuned.design.conditional:
                return None
            plain, key = valuations.integrand(False, False), (request.seed, "plain variance")
            return float(
                run_pilot(plain, Design(), plain.payoffs[:1], key, groups=paths).values.std()
            )

        estimator = integrand.estimator(tuned.design)
        sampling = plan_sampling(tuned, estimator, integrand, plain_deviation, request.simulation)
        return cls(request=request, sampling=sampling)

    def _estimator(self) -> Estimator:
        return self._valuation.integrand.estimator(self.sampling.design)

    def _bias_integrand(self) -> Integrand:
        book = self._valuations.book
        return bias_integrand(
            book,
            self._valuations.setup,
            lambda setup, driver: book.value(setup, driver).integrand.payoffs[0],
        )

    @cached_property
    def _interpreter(self) -> Interpreter:
        integrand = self._valuation.integrand
        return Interpreter(integrand, integrand.column_names, self.request.simulation)

    def report(self, tally: BookTally) -> tuple[PriceResult, Diagnostics]:
        figures = self._interpreter.figures(tally.main)
        price, *trades = figures.estimates
        is_portfolio = isinstance(self.request.product, Portfolio)
        result = PriceResult(price=price, trades=(trades or [price]) if is_portfolio else None)
        return result, self._diagnostics(tally, figures, [])
