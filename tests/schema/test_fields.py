"""A time that is given as a date remembers it."""

import copy
import json
import pickle
import warnings
from datetime import date

from mcrisk.analyses.price.request import PriceRequest
from mcrisk.schema.fields import DatedTime


def test_a_dated_time_survives_json_and_copies(asian):
    body = asian() | {"valuation_date": "2028-01-01"}
    body["product"] |= {"maturity": "2029-01-01", "fixings": [0.25, "2028-07-01"]}
    body["model"]["rate"] = {"times": ["2030-01-01"], "zero_rates": [0.03]}
    request = PriceRequest.parse(body)
    with warnings.catch_warnings(action="error"):
        stored = json.loads(request.model_dump_json())
    assert stored["product"]["fixings"] == [0.25, "2028-07-01"]
    for product in [
        request.product,
        PriceRequest.model_validate(stored).product,
        type(request.product).model_validate(request.product.model_dump()),
        pickle.loads(pickle.dumps(request.product)),
        copy.deepcopy(request.product),
    ]:
        maturity, (quarter, half) = product.maturity, product.fixings
        assert (maturity, maturity.day) == (366 / 365, date(2029, 1, 1))
        assert (half, half.valuation_date) == (182 / 365, date(2028, 1, 1))
        assert not isinstance(quarter, DatedTime) and not isinstance(maturity - 0.1, DatedTime)
