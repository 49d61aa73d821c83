"""A netting set's CVA on Open Source Risk Engine, by American Monte Carlo (AMC)."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import ORE

from benchmarks import ore_xml
from benchmarks.ore_xml import Inputs


class Exposure(NamedTuple):
    cva: float
    discounted_ee: list[float]  # one for each date of the grid, today left out


def ore_exposure(given: Inputs, paths: int) -> Exposure:
    """Fits each trade's value on `paths` Sobol paths, then simulates, on one thread."""
    # ORE insists on a log file and a results folder, even with a mask of 0, which logs nothing.
    with tempfile.TemporaryDirectory() as folder:
        app = ORE.OREApp(_parameters(given, paths, folder), str(Path(folder, "log")), 0)
        try:
            app.run(ORE.StrVector(given.quotes), ORE.StrVector(given.fixings))
        finally:
            app.closeLog()
    # The first row of `xva` is the netting set's. ORE's "EPE" is discounted, and starts today.
    return Exposure(
        _column(app, "xva", "CVA")[0],
        _column(app, f"exposure_nettingset_{ore_xml.NETTING_SET}", "EPE")[1:],
    )


def _column(app: ORE.OREApp, report_name: str, header: str) -> list[float]:
    report = app.getReport(report_name)
    headers = [report.header(i) for i in range(report.columns())]
    return list(report.dataAsReal(headers.index(header)))


def _parameters(given: Inputs, paths: int, folder: str) -> ORE.InputParameters:
    inputs = ORE.InputParameters()
    inputs.setResultsPath(folder)
    inputs.setThreads(1)
    inputs.setAsOfDate(given.today)
    inputs.setBaseCurrency(given.currency)
    inputs.setExposureBaseCurrency(given.currency)
    inputs.setXvaBaseCurrency(given.currency)

    inputs.setEntireMarket(True)  # quotes passed in memory need both of these
    inputs.setAllFixings(True)
    inputs.setConventions(given.conventions)
    inputs.setCurveConfigs(given.curves)
    inputs.setTodaysMarketParams(given.market)

    inputs.setPortfolio(given.portfolio)
    inputs.setBuildFailedTrades(False)
    inputs.setNettingSetManager(ore_xml.NETTING)
    inputs.setPricingEngine(ore_xml.DISCOUNTING_ENGINES)
    inputs.setSimulationPricingEngine(ore_xml.DISCOUNTING_ENGINES)

    inputs.setScenarioGeneratorData(given.simulation)
    inputs.setCrossAssetModelData(given.simulation)
    inputs.setExposureSimMarketParams(given.simulation)

    # A trade whose type is not listed goes, without a warning, to the slow classic engine.
    inputs.setAmc(True)
    inputs.setParameter("simulation", "amcTradeTypes", ",".join(ore_xml.TRADE_TYPES))
    inputs.setAmcPricingEngine(ore_xml.amc_engines(paths))

    inputs.setAnalytics("EXPOSURE,XVA")
    inputs.setCvaAnalytic(True)
    # The peer is timed, so it does nothing that the comparison does not read.
    inputs.setCvaSensi(False)
    inputs.setExposureProfilesByTrade(False)
    inputs.setOutputTodaysMarketCalibration(False)
    inputs.setWriteCube(False)
    return inputs
