"""Options as rows of a spreadsheet."""

import csv
import io

import pytest

from mcrisk.files.options import DatedFileOptions
from mcrisk.uploads.kinds import UPLOAD_KINDS
from tests.books.options.samples import barrier, exchange, script, trade
from tests.files.workbooks import saved
from tests.support.option_markets import day

TEXT = """\
Trade ID,Product,Underlying,Underlyings,Put/Call,Strike,Expiry,Exercise,Fixings,Past Fixings,\
Barrier,Direction,Knock,Monitoring,Touched,Weights,Model,variables.total,Events
a,Vanilla,X,,P,105,21/12/2027,American
b,vanilla,X,,Call,105,1 year,21/06/2027|21/12/2027
c,Asian,X,,C,105,21/12/2027,,21/12/2027,101.5
d,asian,X,,C,105,21/12/2027,,12,99|98
e,Barrier,X,,call,105,21/12/2027,,,,85,Down,Out,52,no,,Black-Scholes
f,Basket,,X | Y,call,0,21/12/2027,,,,,,,,,1|-1
g,Script,X,,,,21/12/2027,,,,,,,,,,,2,"[{""times"": 4, ""code"": ""pay(total)""}]"
"""
TRADES = [
    trade("vanilla", "a", option="put", exercise="american"),
    trade("vanilla", "b", maturity="1Y", exercise=[day(182), day(365)]),
    trade("asian", "c", fixings=[day(365)], past_fixings=[101.5]),
    trade("asian", "d", fixings=12, past_fixings=[99, 98]),
    barrier("e", monitoring=52, touched=False, model="black_scholes"),
    exchange("f"),
    script("g", events=[(4, "pay(total)")], variables={"total": 2}),
]


@pytest.mark.parametrize(
    "content", [TEXT.encode(), saved(Book=list(csv.reader(io.StringIO(TEXT))))], ids=["csv", "xlsx"]
)
def test_a_desks_spreadsheet_gives_the_same_trades_as_json(content):
    kind = UPLOAD_KINDS["book"]
    assert kind.content(kind.read(content, DatedFileOptions())) == TRADES
