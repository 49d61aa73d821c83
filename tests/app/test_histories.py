"""Price histories over HTTP."""

import pytest

from mcrisk.files import limits

PRICES = [100, 102, 99, 101, 104, 103, 98, 100, 101, 105, 107, 106, 108]
FILE = "\n".join(["Date,A", *(f"2021-03-{day:02},{p}" for day, p in enumerate(PRICES, 1))])


def test_a_history_is_uploaded_used_and_deleted(service):
    client = service.client
    reply = client.post("/v1/histories", content=FILE)
    assert reply.status_code == 201, reply.text
    summary, place = reply.json(), reply.headers["Location"]
    dates = {"first_date": "2021-03-01", "last_date": "2021-03-13"}
    names = {"names": ["A"], "assets": ["A"]}
    assert summary == {"id": summary["id"], "rows": 13, "warnings": []} | names | dates
    assert client.get(place).json() == summary

    market = {"type": "history", "history": summary["id"]}
    request = {"market": market, "positions": [{"asset": "A", "quantity": 10}]}
    job = service.finish("var", request)
    assert job["result"]["var"][0]["value"] == pytest.approx(10 * 108 * (1 - 98 / 103))
    fitted = {"market": market | {"copula": "gaussian"}, "simulation": {"paths": 4096, "seed": 1}}
    assert service.finish("var", request | fitted)["diagnostics"]["fit"]["days"] == 12

    assert client.delete(place).status_code == 204
    assert client.get(place).status_code == client.delete(place).status_code == 404
    refused = client.post("/v1/var", json=request)
    assert refused.status_code == 422
    assert refused.json()["errors"][0]["field"] == "market.history"


def test_a_query_option_settles_an_ambiguous_file(service):
    def upload(**options):
        content = "Date,A\n01/02/2021,1\n01/03/2021,2"
        return service.client.post("/v1/histories", content=content, params=options)

    assert upload(date_order="day_first").json()["last_date"] == "2021-03-01"
    assert upload(date_order="month_first").json()["last_date"] == "2021-01-03"
    for options, field in [
        ({}, "date_order"),
        ({"date_order": "any"}, "date_order"),
        ({"date_order": "day_first", "sheet": "Prices"}, "sheet"),
        ({"date_order": "day_first", "encoding": "nothing"}, "encoding"),
    ]:
        reply = upload(**options)
        assert reply.status_code == 422, reply.text
        assert reply.json()["errors"][0]["field"] == field
    misspelt = upload(date_oder="day_first")
    assert misspelt.status_code == 422 and "date_order" in misspelt.text


def test_a_file_over_the_limit_is_refused(service):
    assert service.client.post("/v1/histories", content=bytes(limits.BYTES + 1)).status_code == 413
