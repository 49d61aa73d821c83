"""Made-up prices in vendors' layouts. Each file must give the same closes on the same dates."""

import json
from datetime import UTC, date, datetime, timedelta
from itertools import chain, zip_longest

import numpy as np
import pytest

from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.schema.errors import RequestError

DAYS = [day for i in range(56) if (day := date(2025, 3, 3) + timedelta(i)).weekday() < 5]
TICKERS = ["QAX", "LOW", "ZK.B"]


def bars(seed):
    """A ticker's fields on each date: `p` is the price to find, and `c` an unadjusted close."""
    random = np.random.default_rng(seed)
    closes = 50 * (seed + 1) * np.exp(np.cumsum(random.normal(0, 0.015, len(DAYS))))
    opens = np.append(closes[0], closes[:-1]) * np.exp(random.normal(0, 0.003, len(DAYS)))
    return [
        {
            "d": day,
            "u": int(datetime(*day.timetuple()[:3], tzinfo=UTC).timestamp()),
            "n": (day - date(1899, 12, 30)).days,
            "i": index,
            "t": TICKERS[seed],
            "o": round(first, 2),
            "h": round(max(first, last) * 1.004, 2),
            "l": round(min(first, last) * 0.996, 2),
            "p": round(last, 2),
            "c": round(last * 1.1, 2),
            "v": int(random.integers(1e5, 3e7)),
        }
        for index, (day, first, last) in enumerate(zip(DAYS, opens, closes, strict=True))
    ]


BARS = [bars(seed) for seed in range(len(TICKERS))]


def read(content, **options):
    return read_history(content.encode(), ReadingOptions(**options))


def table(header, row, rows):
    return "\n".join([header, *(row.format(**bar) for bar in rows)]) + "\n"


def side_by_side(header, start, cells, tickers=BARS):
    """Each ticker's cells on one row. One that has ended leaves its cells empty."""
    lines = [
        start.format(**(row[0] or {}))
        + ",".join(cells.format(**bar) if bar else "," * cells.count(",") for bar in row)
        for row in zip_longest(*tickers)
    ]
    return "\n".join([header, *lines])


def assert_holds(history, assets, tickers):
    assert history.assets == assets
    for name, rows in zip(assets, tickers, strict=True):
        column = history.prices[:, history.names.index(name)]
        found = {day: price for day, price in zip(history.dates, column, strict=True) if price > 0}
        assert found == {bar["d"]: bar["p"] for bar in rows}


OHLC = "{o},{h},{l},{p}"
ONE_TICKER = [
    ("Adj Close", "Date,Open,High,Low,Close,Adj Close,Volume", "{d},{o},{h},{l},{c},{p},{v}"),
    ("Adj Close**", "Date\tClose*\tAdj Close**", "{d:%b %d, %Y}\t{c}\t{p}"),
    ("Close", "Date,Open,High,Low,Close,Dividends", "{d} 00:00:00-05:00," + OHLC + ",0.0"),
    ("Close", "Date,Close", "{d:%m/%d/%Y} 16:00:00,{p}"),
    ("Close", "Date, Open, High, Low, Close", "{d:%m/%d/%y}, {o}, {h}, {l}, {p}"),
    ("adjClose", "date,close,adjClose,adjHigh,divCash", "{d}T00:00:00.000Z,{c},{p},{h},0"),
    ("Adj. Close", "Date,Close,Ex-Dividend,Adj. Open,Adj. Close", "{d},{c},0,{o},{p}"),
    ("4. close", "date,1. open,2. high,3. low,4. close", "{d}," + OHLC),
    ("close (USD)", "timestamp,open (USD),close (USD),volume", "{d},{o},{p},{v}"),
    ("c", "v,vw,o,c,h,l,t,n", "{v},{o},{o},{p},{h},{l},{u}000,77"),
    ("close", "time,open,high,low,close,RSI,Plot,MA,Upper,Lower", "{u}," + OHLC + ",1,2,3,4,5"),
    ("close", ",date,open,high,low,close,average", "{i},{d:%Y%m%d}  16:00:00," + OHLC + ",{o}"),
    ("price", "snapped_at,price,market_cap,total_volume", "{d} 00:00:00 UTC,{p},{v}000,{v}"),
    ("close", "timeOpen;timeClose;name;open;close", "{d}T00:00Z;{d}T23:59Z;;{o};{p}"),
    ("Price", "Date,Price,Open,Vol.,Change %", "{d},{p},{o},3.1M,0.4%"),
    ("Last", "Time,Open,Last,Change,%Chg", "{d:%m/%d/%Y},{o},{p},unch,1%"),
    ("Settle", "Date,Expiry,Open,Last,Settle,Open Interest", "{d},2025-06-20,{o},{c},{p},{v}"),
    ("close", "Date ,series ,OPEN ,PREV. CLOSE ,ltp ,close ", "{d:%d-%b-%Y},EQ,{o},{c},{c},{p}"),
    ("Schlusskurs", "Datum;Erster;Schlusskurs;Stücke", "{d:%d.%m.%Y};{o};{p};{v}"),
    ("Dernier", "Date;Dernier;Ouv.;Plus Haut", "{d:%d/%m/%Y};{p};{o};{h}"),
    ("終値", "日付,始値,高値,安値,終値,出来高", "{d:%Y年%m月%d日}," + OHLC + ",{v}"),
    ("Záver", "Dátum,Otvorenie,Najvyššia,Najnižšia,Záver,Objem", "{d}," + OHLC + ",{v}"),
    ("Viimeinen", "Päivä,Viimeinen,Ylin,Alin,Avaus", "{d},{p},{h},{l},{o}"),
    ("Close", "", "{d:%Y.%m.%d},00:00," + OHLC + ",{v}"),
    ("Close", "", "{u}000," + OHLC + ",{v},{u}999,{v}"),
    ("Gold", "Unnamed: 0,Date,Gold,Volume", "{i},{d},{p},{v}"),
    ("Rate (D.X)", "DATE,TIME PERIOD,Rate (D.X)", "{d},{d:%d %b %Y},{p}"),
    ("D.X", ",D.X,D.X_FLAGS\n,A rate,\nDecimals,4,\nlast update,2025-05-01 15:58,", "{d},{p},"),
    ("D.X", "Source: a bank\n,D.X\n,A rate\nPeriod\\Unit:,[US dollar]", "{d},{p}"),
    ("Close", "Price history\nHigh,9,2025-03-05\nExchange Date,Close,Net,Low", "{d},{p},-1,{l}"),
    ("QAX", "Dates:,2025-03-03,to,2025-04-25\nDate,QAX", "{d},{p}"),
    ("QAX", "SERIES\nid,label,description\nQAX,A,A rate\nOBSERVATIONS\ndate,QAX", "{d},{p}"),
    ("QAX", "Price,Date,Close,High\nTicker,,QAX,QAX", "{i},{d},{p},{h}"),
    ("QAX", "Price,Close,High\nTicker,QAX,QAX\nDate,,", "{d},{p},{h}"),
    ("QAX", "Security,QAX\nCurrency,USD\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME", "{d},{p},{v}"),
    ("QAX", "QAX\nDate,PX_LAST", "{n}.66667,{p}"),
    ("QAX", "Index,QAX.Open,QAX.Close,QAX.Volume,QAX.Adjusted", "{d},{o},{c},{v},{p}"),
    ("QAX", "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>", "{t},D,{d:%Y%m%d},000000,{p},{v}"),
    ("QAX", "https://example.com\nUnix,Date,Symbol,Open,Close", "{u}000,{d},{t},{o},{p}"),
]


@pytest.mark.parametrize(("asset", "header", "row"), ONE_TICKER)
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_a_file_of_one_ticker(asset, header, row, step):
    assert_holds(read(table(header, row, BARS[0][::step])), [asset], BARS[:1])


GAPPED = [BARS[0][:-5], BARS[1][:7] + BARS[1][9:], BARS[2][3:]]
"""Each ticker has its own dates."""
LONG = [
    ("date,ticker,close", "{d},{t},{p}"),
    ("date,open,high,low,close,volume,Name", "{d}," + OHLC + ",{v},{t}"),
    ("ticker,volume,open,close,window_start", "{t},{v},{o},{p},{u}000000000"),
    ("ticker,date,close,closeadj,lastupdated", "{t},{d},{c},{p},2025-06-02"),
    ("Instrument,Date,Price Close,Volume", "{t},{d}T00:00:00Z,{p},{v}"),
    ("PERMNO,date,TICKER,PRC,RET", "1,{d:%Y%m%d},{t},-{p},C"),
    ("KEY,FREQ,UNIT,KIND,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS", "{t},D,EUR,A,{d},{p},A,4"),
    ("DATE,SERIES,VALUE", "{d:%d %b %Y},{t},{p}"),
    ("SYMBOL,SERIES,OPEN,LOW,CLOSE,LAST,TIMESTAMP", "{t},EQ,{o},{l},{p},{c},{d:%d-%b-%Y}"),
    ("Tag;Papier;Notiz", "{d:%d.%m.%Y};{t};{p}"),
    ("date,ticker,field,value", "{d},{t},PX_OPEN,{o}\n{d},{t},PX_LAST,{p}"),
]


@pytest.mark.parametrize(("header", "row"), LONG)
@pytest.mark.parametrize("order", ["t", "d"], ids=["by ticker", "by date"])
def test_a_long_file(header, row, order):
    rows = list(chain(*GAPPED))
    rows.sort(key=lambda bar: bar["d"] if order == "d" else 0)
    assert_holds(read(table(header, row, rows)), TICKERS, GAPPED)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,QAX,LOW,ZK.B", "{p}"),
        ("PRICES\nDate,QAX,LOW,ZK.B\n,USD,USD,USD", "{p}"),
        ("Ticker,QAX,QAX,LOW,LOW,ZK.B,ZK.B\nPrice" + ",Open,Close" * 3 + "\nDate", "{o},{p}"),
        (",QAX,,LOW,,ZK.B,\nDates" + ",PX_LAST,PX_VOLUME" * 3, "{p},{v}"),
        ("Price,Close,,\nTicker,QAX,LOW,ZK.B\nDate", "{p}"),
        ("Start Date,2025-03-03\n,QAX,LOW,ZK.B\nDates" + ",PX_LAST" * 3, "{p}"),
        ("Name,A Inc,B Inc,C Inc\nCode,QAX,LOW,ZK.B\nCURRENCY,U$,E,Y", "{p}"),
        ("Date," + ",".join(f"{t}_Open,{t}_Close" for t in TICKERS), "{o},{p}"),
        ("Date," + ",".join(f"Close {t},Adj Close {t}" for t in TICKERS), "{c},{p}"),
        ("Date," + ",".join(f"\"('Close', '{t}')\"" for t in TICKERS), "{p}"),
        ("Date," + ",".join(f"{t},{t} Volume" for t in TICKERS), "{p},{v}"),
    ],
)
def test_tickers_side_by_side(header, cells):
    assert_holds(read(side_by_side(header, "{d},", cells)), TICKERS, BARS)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,QAX,Date,LOW,Date,ZK.B", "{d},{p}"),
        ("Date,QAX,Date,LOW,Date,ZK.B", "{n},{p}"),
        ("Date,QAX,,Date.1,LOW,,Date.2,ZK.B", "{d:%d/%m/%Y},{p},"),
        ("QAX,Date,LOW,Date,ZK.B,Date", "{p},{d}"),
        ("QAX,,LOW,,ZK.B,", "{d},{p}"),
        ("QAX,,LOW,,ZK.B,", "{n},{p}"),
        ("QAX,,LOW,,ZK.B,\n" + "Date,PX_LAST," * 3, "{d:%m/%d/%Y},{p}"),
        (",QAX,,LOW,,ZK.B\n" + "Date,Close," * 3, "{d:%m/%d/%Y} 16:00:00,{p}"),
        ("QAX,,,,LOW,,,,ZK.B\n" + "Date,Open,Close,," * 3, "{d},{o},{p},"),
        ("QAX,Price,LOW,Price,ZK.B,Price", "{d},{p}"),
        (",".join(f"{t} Date,{t} Close" for t in TICKERS), "{d},{p}"),
    ],
)
def test_tickers_with_their_own_dates(header, cells):
    assert_holds(read(side_by_side(header, "", cells, GAPPED)), TICKERS, GAPPED)


def test_a_ticker_that_is_once_spelt_otherwise_is_the_same():
    history = read(table(*LONG[0], chain(*BARS)).replace("QAX", "qax.", 1))
    assert_holds(history, TICKERS, BARS)
    assert history.warnings == ["The ticker 'qax.' was read as 'QAX'."]


def test_dates_across_the_top():
    rows = [["Ticker", *DAYS], *([own[0]["t"], *(bar["p"] for bar in own)] for own in BARS)]
    assert_holds(read("\n".join(",".join(map(str, row)) for row in rows)), TICKERS, BARS)


@pytest.mark.parametrize(
    "names",
    [
        ["C", "O", "L"],
        ["LOW", "OPEN", "KEY"],
        ["NAV", "DAY", "QAX"],
        ["Gold Price", "Oil Price", "US High Yield"],
        ["Close Brothers", "Open Text", "Low Vol Index"],
        ["7203", "6758", "9984"],
        ["rate/USD-SOFR/5Y", "vol/QAX/1Y/100", "equity/LOW"],
    ],
)
def test_names_that_resemble_fields_are_assets(names):
    assert_holds(read(side_by_side(",".join(["Date", *names]), "{d},", "{p}")), names, BARS)


@pytest.mark.parametrize("mark", ["#N/A Invalid Security", "NC", ":", "Bank holiday", "-99.99"])
def test_a_vendors_mark_for_a_missing_price(mark):
    rows = [bar | {"p": mark} if bar["i"] == 4 else bar for bar in BARS[0]]
    assert_holds(read(table("Date,QAX", "{d},{p}", rows)), ["QAX"], [BARS[0][:4] + BARS[0][5:]])


def test_rows_that_announce_a_dividend_are_left_out():
    content = table("Date,Open,Close", "{d},{o},{p}", BARS[0]) + f"{DAYS[3]},0.24 Dividend\n"
    assert_holds(read(content), ["Close"], BARS[:1])


def test_unix_times_at_midnight_in_tokyo_give_the_trading_day():
    history = read(table("time,QAX", "{u},{p}", [b | {"u": b["u"] - 9 * 3600} for b in BARS[0]]))
    assert_holds(history, ["QAX"], BARS[:1])
    assert "Sunday to Thursday" in history.warnings[0]


def test_every_column_can_still_be_held_by_its_title():
    history = read(table("Symbol,Date,Open,Close,Volume", "{t},{d},{o},{p},{v}", BARS[0]))
    assert history.names == ["Open", "Close", "Volume", "QAX"]
    assert history.prices[0].tolist() == [BARS[0][0][field] for field in "opvp"]
    assert history.names_for_list(3) == ["Open", "Close", "Volume"]


def test_a_history_stored_without_assets_gets_them_from_its_names():
    stored = json.loads(read(table(*ONE_TICKER[0][1:], BARS[0])).model_dump_json())
    first_release = {key: stored[key] for key in ("format", "names", "dates", "prices", "warnings")}
    assert_holds(History.model_validate_json(json.dumps(first_release)), ["Adj Close"], BARS[:1])


def test_options_say_which_columns_hold_the_prices_and_the_tickers():
    content = table("date,ticker,alias,first,second", "{d},{t},x{t},{o},{p}", chain(*GAPPED))
    with pytest.raises(RequestError, match=r"^price_column: 'QAX' has the columns 'first', 'sec"):
        read(content)
    history = read(content, price_column="second", ticker_column="alias")
    assert_holds(history, [f"x{ticker}" for ticker in TICKERS], GAPPED)
    for option in ("price_column", "ticker_column"):
        with pytest.raises(RequestError, match=f"^{option}: the file has no column 'third'"):
            read(content, **{option: "third"})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("Date,Open,Close", "{d},{o},{p}", BARS[0]) + "2025-05-05,1,2x", "line 42, col"),
        (table("date,ticker,close", "{d},{t},{p}", chain(*BARS)) + "2025-05-05,,3", "no ticker"),
        (table("Date,Time,Close", "{d},10:00,{o}\n{d},16:00,{p}", BARS[0]), "^duplicates: "),
        (table("A\n,X,Y", "{d},1,2", BARS[0]) + table("B\n,X,Y", "{d},3,4", BARS[0]), "a second"),
        ("Date,A\n2025-01,1\n2025-02,2\n", "'2025-01' is a month"),
        (side_by_side("Date,A,Date,B", "", "{d},{p}", [BARS[0]] * 2) + "\n,3,2025-05-05,4", "42"),
        (table("date,ticker,close", "{d:%y/%m/%d},{t},{p}", chain(*GAPPED[::-1])), "^date_order"),
    ],
    ids=["bad close", "no ticker", "intraday", "two tables", "months", "no date", "short years"],
)
def test_the_cause_is_named(content, words):
    with pytest.raises(RequestError, match=words):
        read(content)
