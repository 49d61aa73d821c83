"""A job's tables over HTTP."""

import csv
import io

import openpyxl
import pytest

import mcrisk
from mcrisk.kinds import KINDS
from tests.support.service import problem
from tests.uploads.desk import VALUATION


def test_a_books_tables(service):
    job = service.finish("book-price", VALUATION)
    client, place = service.client, f"/v1/jobs/{job['id']}/tables"
    reply = client.get(f"{place}/risk.csv")
    assert reply.headers["Content-Type"].startswith("text/csv")
    assert reply.headers["Content-Disposition"] == 'attachment; filename="risk.csv"'
    risk = {row["quote"]: float(row["value"]) for row in csv.DictReader(io.StringIO(reply.text))}
    assert risk == {quote: figure["value"] for quote, figure in job["result"]["risk"].items()}

    sheet = openpyxl.load_workbook(io.BytesIO(client.get(f"{place}.xlsx").content))["trades"]
    values = {trade: value for trade, value, *_ in list(sheet.values)[1:]}
    assert values == {id: trade["value"]["value"] for id, trade in job["result"]["trades"].items()}
    assert (
        "figures, trades, risk_ladder, risk"
        in problem(client.get(f"{place}/profile.csv"), 404)["detail"]
    )
    problem(client.get("/v1/jobs/unknown/tables"), 404)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_all_its_figures_in_the_tables_that_it_lists(service, kind):
    few_paths = (
        {}
        if kind in ("cds", "calibrate", "book-price")
        else {"simulation": {"paths": 2048, "seed": 1}}
    )
    job = service.finish(kind, mcrisk.example(kind) | few_paths)
    place = f"/v1/jobs/{job['id']}/tables"
    listed = service.client.get(place).json()["tables"]
    book = openpyxl.load_workbook(io.BytesIO(service.client.get(f"{place}.xlsx").content))
    assert book.sheetnames == [table["name"] for table in listed]
    for table in listed:
        header, *rows = book[table["name"]].values
        assert (list(header), len(rows)) == (table["columns"], table["rows"])
    shown = service.client.get(f"{place}.json").json()["tables"]
    assert [(t["name"], len(t["rows"])) for t in shown] == [(t["name"], t["rows"]) for t in listed]
    assert all(table["title"] for table in shown)
    written = {cell for sheet in book for row in sheet.values for cell in row}
    missing = [path for path, figure in mcrisk.Job(job).figures() if figure.value not in written]
    assert missing == []


def test_a_job_with_no_result_has_no_tables(service, asian):
    request = asian(paths=1000)
    request["model"]["rate"] = 1000
    place = f"/v1/jobs/{service.finish('price', request)['id']}/tables"
    assert service.client.get(place).json() == {"tables": []}
    assert "it is failed" in problem(service.client.get(f"{place}.xlsx"), 404)["detail"]
