"""Heston's model fitted to a published surface, beside QuantLib."""

from datetime import date, timedelta

import numpy as np
import QuantLib as ql

from benchmarks.harness import Json, best_seconds, ratio_heading, row, service, succeed, times

# Options on the DAX on 5 July 2002, from Sepp (2003), as QuantLib's test suite gives them.
_AS_OF, _SPOT = date(2002, 7, 5), 4468.17
_DAYS = (13, 41, 75, 165, 256, 345, 524, 703)
_ZERO_RATES = (0.0357, 0.0349, 0.0341, 0.0355, 0.0359, 0.0368, 0.0386, 0.0401)
_VOLATILITIES = {
    3400: (0.6625, 0.4875, 0.4204, 0.3667, 0.3431, 0.3267, 0.3121, 0.3121),
    3600: (0.6007, 0.4543, 0.3967, 0.3511, 0.3279, 0.3154, 0.2984, 0.2921),
    3800: (0.5084, 0.4221, 0.3718, 0.3327, 0.3155, 0.3027, 0.2919, 0.2889),
    4000: (0.4541, 0.3869, 0.3492, 0.3149, 0.2963, 0.2926, 0.2819, 0.2800),
    4200: (0.4060, 0.3607, 0.3330, 0.2999, 0.2887, 0.2811, 0.2751, 0.2775),
    4400: (0.3726, 0.3396, 0.3108, 0.2781, 0.2788, 0.2722, 0.2661, 0.2686),
    4500: (0.3550, 0.3277, 0.3012, 0.2781, 0.2781, 0.2661, 0.2661, 0.2681),
    4600: (0.3428, 0.3209, 0.2958, 0.2740, 0.2688, 0.2627, 0.2580, 0.2620),
    4800: (0.3302, 0.3062, 0.2799, 0.2631, 0.2573, 0.2533, 0.2504, 0.2544),
    5000: (0.3343, 0.2959, 0.2705, 0.2540, 0.2504, 0.2464, 0.2448, 0.2462),
    5200: (0.3460, 0.2845, 0.2624, 0.2463, 0.2425, 0.2385, 0.2373, 0.2422),
    5400: (0.3857, 0.2860, 0.2578, 0.2399, 0.2357, 0.2327, 0.2312, 0.2351),
    5600: (0.3976, 0.2860, 0.2607, 0.2356, 0.2297, 0.2268, 0.2241, 0.2320),
}


def dax_request() -> Json:
    expiries = [_AS_OF + timedelta(days) for days in _DAYS]
    quotes = {"equity/EUR/DAX": _SPOT}
    quotes |= {
        f"zero/EUR-ESTR/{day}": rate for day, rate in zip(expiries, _ZERO_RATES, strict=True)
    }
    for strike, smile in _VOLATILITIES.items():
        quotes |= {f"vol/DAX/{day}/{strike}": v for day, v in zip(expiries, smile, strict=True)}
    market = {"as_of": str(_AS_OF), "quotes": quotes}
    return {"market": market, "underlying": "DAX", "model": "heston"}


def quantlib_fit() -> float:
    """The root mean square error of Levenberg–Marquardt on the analytic engine, from the starting
    point and with the 64 nodes of QuantLib's own test."""
    today, day_count = ql.Date.from_date(_AS_OF), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates = [today + days for days in (0, *_DAYS)]
    rates = ql.YieldTermStructureHandle(
        ql.ZeroCurve(dates, _ZERO_RATES[:1] + _ZERO_RATES, day_count)
    )
    dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, day_count))
    spot = ql.makeQuoteHandle(_SPOT)
    model = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, 0.1, 1.0, 0.1, 0.5, -0.5))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for strike, smile in _VOLATILITIES.items():
        for days, volatility in zip(_DAYS, smile, strict=True):
            helper = ql.HestonModelHelper(
                ql.Period(days, ql.Days),
                ql.NullCalendar(),
                _SPOT,
                strike,
                ql.makeQuoteHandle(volatility),
                rates,
                dividends,
                ql.BlackCalibrationHelper.ImpliedVolError,
            )
            helper.setPricingEngine(engine)
            helpers.append(helper)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))


def calibration() -> None:
    ratio_heading("Calibration, one core")
    request = dax_request()
    with service() as server:
        ours, theirs = best_seconds(lambda: succeed(server, "calibrate", request), quantlib_fit)
        error = succeed(server, "calibrate", request)["result"]["rms_error"]
    row(
        "Heston fitted to 104 quotes on the DAX",
        f"{1e3 * ours:.0f} ms, rms error {error:.6f}",
        f"QuantLib, {theirs:.2f} s, rms error {quantlib_fit():.6f}",
        times(theirs / ours),
    )
