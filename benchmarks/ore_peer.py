"""The CVA of Hull–White swaps on Open Source Risk Engine, by American Monte Carlo (AMC)."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import ORE

from benchmarks import ore_inputs
from benchmarks.ore_inputs import Json


class Exposure(NamedTuple):
    cva: float
    discounted_ee: list[float]  # one for each date of the grid, today left out


def ore_cva(request: Json, paths: int) -> float:
    return ore_exposure(request, paths).cva


def ore_exposure(request: Json, paths: int) -> Exposure:
    """Fits each swap's value on `paths` Sobol paths, then simulates as many, on one thread."""
    if request["model"]["type"] != "hull_white":
        raise ValueError("the peer takes only the Hull–White model")
    if request.get("collateral") or request.get("wrong_way"):
        raise ValueError("the peer has neither collateral nor wrong-way risk")
    # ORE insists on a log file and a results folder, even with a mask of 0, which logs nothing.
    with tempfile.TemporaryDirectory() as folder:
        app = ORE.OREApp(_parameters(request, paths, folder), str(Path(folder, "log")), 0)
        try:
            app.run(ORE.StrVector(ore_inputs.quotes(request)), ORE.StrVector())
        finally:
            app.closeLog()
    # The first row of `xva` is the netting set's. ORE's "EPE" is discounted, and starts today.
    return Exposure(
        _column(app, "xva", "CVA")[0],
        _column(app, f"exposure_nettingset_{ore_inputs.NETTING_SET}", "EPE")[1:],
    )


def _column(app: ORE.OREApp, report_name: str, header: str) -> list[float]:
    report = app.getReport(report_name)
    headers = [report.header(i) for i in range(report.columns())]
    return list(report.dataAsReal(headers.index(header)))


def _parameters(request: Json, paths: int, folder: str) -> ORE.InputParameters:
    inputs = ORE.InputParameters()
    inputs.setResultsPath(folder)
    inputs.setThreads(1)
    inputs.setAsOfDate(ore_inputs.TODAY)
    inputs.setBaseCurrency(ore_inputs.CURRENCY)
    inputs.setExposureBaseCurrency(ore_inputs.CURRENCY)
    inputs.setXvaBaseCurrency(ore_inputs.CURRENCY)

    inputs.setEntireMarket(True)  # quotes passed in memory need both of these
    inputs.setAllFixings(True)
    inputs.setConventions(ore_inputs.CONVENTIONS)
    inputs.setCurveConfigs(ore_inputs.CURVES)
    inputs.setTodaysMarketParams(ore_inputs.MARKET)

    inputs.setPortfolio(ore_inputs.portfolio(request))
    inputs.setBuildFailedTrades(False)
    inputs.setNettingSetManager(ore_inputs.NETTING)
    inputs.setPricingEngine(ore_inputs.DISCOUNTING_ENGINE)
    inputs.setSimulationPricingEngine(ore_inputs.DISCOUNTING_ENGINE)

    simulation = ore_inputs.simulation(request, paths)
    inputs.setScenarioGeneratorData(simulation)
    inputs.setCrossAssetModelData(simulation)
    inputs.setExposureSimMarketParams(simulation)

    # A trade whose type is not listed goes, without a warning, to the slow classic engine.
    inputs.setAmc(True)
    inputs.setParameter("simulation", "amcTradeTypes", "Swap")
    inputs.setAmcPricingEngine(ore_inputs.amc_engine(paths))

    inputs.setAnalytics("EXPOSURE,XVA")
    inputs.setCvaAnalytic(True)
    # The peer is timed, so it does nothing that the comparison does not read.
    inputs.setCvaSensi(False)
    inputs.setExposureProfilesByTrade(False)
    inputs.setOutputTodaysMarketCalibration(False)
    inputs.setWriteCube(False)
    return inputs
