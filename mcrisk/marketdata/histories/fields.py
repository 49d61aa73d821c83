"""What a column's title says that it holds: a close, a volume, a ticker or dates.

Titles are compared by their letters and digits alone, without accents, so "Adj. Close", "adjClose"
and "<ADJ_CLOSE>" are one word. A new vendor or language takes only its words here.
"""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

from mcrisk.files.names import name_key
from mcrisk.files.table import Cell, cell_text


class Field(IntEnum):
    """What a column holds of one ticker. The lowest that a ticker has is taken for its price."""

    ADJUSTED_CLOSE = 1
    CLOSE = 2
    SETTLEMENT = 3
    LAST = 4
    PRICE = 5
    MID = 6
    BID = 7
    VALUE = 8
    OTHER_PRICE = 9
    """An open, a high, a low, an ask, an average or the day before's close."""
    VOLUME = 10
    OTHER = 11
    """A change, a dividend, a count, a part of the date, and anything else that is no price."""

    @property
    def is_closing(self) -> bool:
        """Whether it may stand for the day's price."""
        return self < Field.OTHER_PRICE


_WORDS = {
    Field.ADJUSTED_CLOSE: """adjclose adjustedclose closeadj closeadjusted adjusted adjprice
        adjustedprice adjustedclosingprice adjclosingprice adjprc adjlast adjnav adjustednav
        bereinigterschlusskurs bereinigterschluss adjschluss adjschlusskurs clôtureajustée
        coursajusté cierreajustado chiusuraaggiustata chiusurarettificata fechamentoajustado
        調整後終値 終値調整値 复权收盘价 수정종가""",
    Field.CLOSE: """close closing closelast lastclose officialclose dailyclose dlyclose prccd
        clspric closeunadj unadjustedclose closingvalue schluss schlusskurs schlusspreis
        clôture fermeture
        coursdeclôture cierre preciodecierre chiusura fechamento slot slotkoers slutkurs
        stängningskurs sluttkurs lukkekurs zamknięcie kurszamknięcia kapanış закрытие ценазакрытия
        收盘 收盘价 收盤 收盤價 終値 종가""",
    Field.SETTLEMENT: "settle settlement",
    Field.LAST: """last lasttrade lasttraded ltp latest trdprc1 zuletzt letzter letzterkurs dernier
        último laatste ostatnio senaste şimdi""",
    Field.PRICE: """price px prc dlyprc nav navpershare netassetvalue kurs preis cours prix precio
        prezzo preço cotação koers цена 价格""",
    Field.MID: "mid midpoint midclose closemid",
    Field.BID: "bid bidclose closebid geld",
    Field.VALUE: "value obsvalue indexvalue indexlevel level wert valeur valor valore",
    Field.OTHER_PRICE: """open opening high low ask offer askclose closeask vwap wap average avg
        prevclose previousclose preclose prevcls adjopen adjhigh adjlow adjustedopen adjustedhigh
        adjustedlow bidlo askhi openprc prchd prcld prcod erster eröffnung eröffn eröffnungskurs
        hoch tief tageshoch tagestief höchstkurs tiefstkurs brief ouverture ouv plushaut plusbas
        haut bas apertura máximo mínimo massimo minimo abertura máxima mínima hoog laag högsta
        lägsta otwarcie najwyższy najniższy açılış yüksek düşük откр открытие макс мин 开盘 开盘价
        最高 最高价 最低 最低价 開盤價 最高價 最低價 始値 高値 安値 시가 고가 저가""",
    Field.VOLUME: """volume vol adjvolume totalvolume tickvol tickvolume realvolume quotevolume
        turnover sharestraded totaltradedquantity tottrdqty cshtrd dlyvol openinterest openint
        volumen stücke stuecke stück umsatz volumi wolumen hacim объём 成交量 成交额 交易量 出来高
        거래량""",
    Field.OTHER: """change chg pctchange changepercent netchange return returns ret retx dividend
        dividends dividendamount divcash exdividend stocksplits splitcoefficient splitfactor
        splitratio capitalgains marketcap shrout cfacpr trades nooftrades transactions count
        barcount veränderung variation var year month day weekday time timestamp unix date
        dates datum""",
}
_LETTERS = {
    **dict.fromkeys("ohl", Field.OTHER_PRICE),
    **dict.fromkeys("tn", Field.OTHER),
    **{"c": Field.CLOSE, "v": Field.VOLUME, "vw": Field.OTHER_PRICE},
}
"""Each is a stock's ticker too, so they count only in a table that has little else."""
_MOST_LETTERED_COLUMNS = 12

_STRONG_TICKER_TITLES = """ticker symbol tickersymbol sym tic tckrsymb ric instrument security
    securityid asset stock pair coin tscode secid quote quoteid key seriesid seriescode serieskey
    code stockcode kürzel symbole símbolo 股票代码 代码 証券コード 銘柄コード 종목코드 name
    indexname company fund fundname isin wkn cusip sedol permno gvkey"""
_WEAK_TICKER_TITLES = "series id identifier uniqueidentifier variable contract index currency"
"""Over tickers if the dates repeat. In a file of one ticker they hold something else."""

_DATE_TITLE = re.compile(
    r"(?<!up)(?<!vali)(?<!li)dat(?:e|um|a$)|time|^(?:trad(?:e|ing))?days?$|^(?:t|ts|dt|tag|jour|dia)$"
    r"|fecha|tarih|zeit$|period$|unix|epoch|windowstart|snappedat|caldt|дата|日期|日付|날짜|일자"
)
_OTHER_DATE_TITLE = re.compile(
    r"expir|matur|settl|valuedate|deliver|exdate|exdiv|record|pay|update|realtime|closetime|timeclose"
)
_NUMBERING = re.compile(r"^\d[a-z]?\.\s")
"""As in "4. close"."""
_FILLER = re.compile(r"^(?:px|tr(?=price))?(?:price)?(.+?)(?:price)?$")
"""PX_LAST, "Close Price" and "Price Close" say no more than their other word."""
_FOOTNOTE = re.compile(r"(?:adjusted)?closepriceadjustedfor.*")
_WORD = re.compile(r"[^\W_]+")
_JOINTS = " _.-:|,/()[]'\""
"""What may stand between a ticker and its field."""
_LONGEST_FIELD = 3
"""In words, as in "Adj Close Price"."""
_LONGEST_TITLE = 200
"""In characters. A longer one is a description, and is not searched for a field."""
_SYMBOL = re.compile(
    r"[\^.@]?(?=[^ ]*[A-Z]|\d{4})[A-Z\d][A-Z\d.=/:_-]{0,19}"
    r"(?: [A-Z]{2})?(?: (?:Equity|Index|Curncy|Comdty|Govt|Corp))?"
)
_CURRENCY = re.compile("USDT?|EUR|GB[PX]|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK|BRL")


@lru_cache(maxsize=2**14)
def _key(title: Cell) -> str:
    letters = unicodedata.normalize("NFD", name_key(title))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_FIELDS = {_key(word): field for field, words in _WORDS.items() for word in words.split()}
_TICKER_RANKS = {
    _key(word): rank
    for rank, word in enumerate(f"{_STRONG_TICKER_TITLES} {_WEAK_TICKER_TITLES}".split())
}
STRONG_TICKER_RANKS = len(_STRONG_TICKER_TITLES.split())
"""The ranks below this are of titles that stand over a ticker in any file."""


@lru_cache(maxsize=2**14)
def field_of(title: str) -> Field | None:
    """The field that a whole title names, if any."""
    key = _FOOTNOTE.sub("", _key(_NUMBERING.sub("", title[:_LONGEST_TITLE])))
    field = _FIELDS.get(key) or _FIELDS.get(_FILLER.sub(r"\1", key))
    return Field.OTHER if field and "%" in title else field


def fields_of(titles: list[str]) -> list[Field | None]:
    """The field of each title of one table, in which o, h, l and c may stand for their words."""
    letters = [title.lower() for title in titles]
    if len(titles) <= _MOST_LETTERED_COLUMNS and set("ohlc") <= set(letters):
        return [_LETTERS.get(letter) or field_of(letter) for letter in letters]
    return list(map(field_of, titles))


def ticker_and_field(title: str) -> tuple[str, Field] | None:
    """The two parts of a title such as "AAPL.Close" or "Adj Close_MSFT"."""
    words = list(_WORD.finditer(title)) if len(title) <= _LONGEST_TITLE else []
    for count in range(min(_LONGEST_FIELD, len(words) - 1), 0, -1):
        start, end = words[-count].start(), words[count - 1].end()
        parts = (title[:start], title[start:]), (title[end:], title[:end])
        found = [(rest.strip(_JOINTS), field) for rest, part in parts if (field := field_of(part))]
        if found:  # "Close LOW" and "LOW Volume" are both of the ticker LOW
            return min(found, key=lambda pair: (not is_symbol(pair[0]), pair[1]))
    return None


def ticker_rank(title: Cell) -> int | None:
    """For a title that stands over tickers, its place in the order of preference."""
    return _TICKER_RANKS.get(_key(title))


def is_date_title(title: Cell) -> bool:
    """Whether a column with this title may hold dates."""
    return _DATE_TITLE.search(_key(title)) is not None


def is_other_date_title(title: Cell) -> bool:
    """Whether it is the title of dates that are not the prices' own, such as an expiry."""
    return _OTHER_DATE_TITLE.search(_key(title)) is not None


def is_symbol(cell: Cell) -> bool:
    """Whether the text is written as a ticker is: "BRK.B", "^GSPC" or "7203 JT Equity"."""
    return _SYMBOL.fullmatch(cell_text(cell)) is not None


def is_currency(text: str) -> bool:
    """Whether it is the code of a currency in which prices are commonly given."""
    return _CURRENCY.fullmatch(text.upper()) is not None
