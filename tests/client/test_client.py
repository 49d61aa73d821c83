"""The client, against the real service."""

import itertools
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

import mcrisk
from mcrisk.client import Client, ServiceError
from tests.files.workbooks import saved
from tests.support.prices import on_history, price_file
from tests.uploads.desk import AS_OF, BOOK_ROWS, MARKET, QUOTES_CSV, TRADES, VALUATION


@pytest.fixture(scope="module")
def client(service):
    with Client(str(service.client.base_url)) as opened:
        yield opened


def test_importing_it_loads_nothing_heavy():
    code = "import sys, mcrisk.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "numpy", "celery", "fastapi", "redis"} & set(loaded)


def test_a_notebooks_values_give_the_same_bits_here_and_there(client, asian, bits):
    request = asian(paths=np.int64(5000), seed=3) | {"valuation_date": date(2027, 1, 4)}
    request["model"]["spot"] = np.float32(100)
    request["product"] |= {"maturity": date(2028, 1, 4), "fixings": np.array([0.5, 1.0])}
    job = client.run("price", request)
    assert isinstance(job.result["price"], mcrisk.Estimate)
    assert bits(job) == bits(mcrisk.run("price", request))


def test_submit_follow_wait_and_cancel(client, asian):
    job = client.submit("price", asian(paths=10**11))
    try:
        started = (seen for seen in client.follow(job) if seen.result)
        first = next(started)["diagnostics"]["paths"]
        later = next(seen for seen in started if seen["diagnostics"]["paths"] > first)
        assert later.status == "running" and 0 < later["progress"] < 1
        with pytest.raises(TimeoutError, match=f"{job.id} is still running"):
            client.wait(job, timeout=0.05)
    finally:
        cancelled = client.cancel(job.id)
    assert cancelled.status == "cancelled" and cancelled.headline.std_error > 0
    assert [*started][-1] == client.wait(job) == client.job(job) == cancelled


def test_names_that_look_like_line_ends_survive_the_stream(client):
    request = mcrisk.example("credit-loss") | {"simulation": {"paths": 200}}
    request["names"][0]["name"] = "a\u2028b\x85c\n\ndata: é"
    assert client.run("credit-loss", request, on_progress=id)["request"] == request


def test_a_key_given_twice_makes_one_job(client):
    request = mcrisk.example("cds")
    assert len({client.submit("cds", request, idempotency_key="twice").id for _ in "12"}) == 1
    with pytest.raises(mcrisk.RequestError, match="Idempotency-Key"):
        client.submit("cds", request | {"maturity": 3}, idempotency_key="twice")


def test_jobs_are_listed_newest_first_across_pages(client):
    ids = [client.submit("cds", mcrisk.example("cds")).id for _ in range(52)]
    assert [job.id for job in itertools.islice(client.jobs(kind="cds"), 52)] == ids[::-1]


def test_a_history_from_a_path(client, tmp_path, bits):
    (file := tmp_path / "prices.csv").write_bytes(price_file(ambiguous=True))
    history = client.upload_history(file, date_order="day_first")
    assert (history["names"], history["rows"]) == (["A", "B"], 144)
    request = on_history(history["id"])
    here = mcrisk.run("var", request, histories={history["id"]: price_file()})
    assert bits(client.run("var", request)) == bits(here)
    client.delete_history(history["id"])
    with pytest.raises(mcrisk.RequestError, match=r"market\.history"):
        client.run("var", request)


def test_a_bad_request_raises_the_same_errors_here_and_there(client, asian):
    request = asian()
    request["model"]["volatility"], request["product"]["strke"] = -1, 5
    with pytest.raises(mcrisk.RequestError) as there:
        client.run("price", request)
    with pytest.raises(mcrisk.RequestError) as here:
        mcrisk.run("price", request)
    assert [error.field for error in there.value.errors] == ["product.strke", "model.volatility"]
    assert there.value.errors == here.value.errors


def test_what_is_not_there_is_named(client):
    with pytest.raises(ServiceError, match="no such job") as error:
        next(client.follow("unknown"))
    assert error.value.status == 404
    with pytest.raises(ServiceError, match="/v1/prise"):
        client.submit("prise", {})


def test_markets_and_books_are_stored_listed_and_deleted(client):
    markets = [client.upload_market(MARKET), client.upload_market(QUOTES_CSV, as_of=AS_OF)]
    books = [client.upload_book(TRADES), client.upload_book(saved(Trades=BOOK_ROWS))]
    assert list(client.markets())[:2] == markets[::-1] and list(client.books())[:2] == books[::-1]
    for market, book in zip(markets, books, strict=True):
        job = client.run("book-price", VALUATION | {"market": market["id"], "trades": book["id"]})
        assert job.result == mcrisk.run("book-price", VALUATION).result
        client.delete_market(market["id"])
        client.delete_book(book["id"])
        client.delete_job(job)
        assert market not in client.markets() and book not in client.books()
        with pytest.raises(ServiceError, match="no such job"):
            client.job(job)


def test_files_in_a_request_give_the_same_job_here_and_there(client):
    book = saved(Trades=[[*row, "Trader"] for row in BOOK_ROWS])
    market = mcrisk.File(QUOTES_CSV, as_of=date.fromisoformat(AS_OF))
    request = VALUATION | {"market": market, "trades": mcrisk.File(book), "label": "from files"}
    before = list(client.books())
    for job in (client.run("book-price", request), mcrisk.run("book-price", request)):
        assert job.result == mcrisk.run("book-price", VALUATION).result
        assert job.warnings == ["These columns were ignored: 'Trader'."]
        assert [warning["code"] for warning in job["diagnostics"]["warning_details"]] == ["file"]
    assert list(client.books()) == before and request["market"] is market
    assert [job["request"]["label"] for job in client.jobs(label="om fil")] == ["from files"]


def test_the_faults_of_all_the_files_are_raised_together(client, tmp_path):
    request = {"market": mcrisk.File(tmp_path / "absent.csv"), "trades": mcrisk.File(b"a,b")}
    for run in (client.run, mcrisk.run):
        with pytest.raises(mcrisk.RequestError, match=r"^market: cannot read .*; trades: has no "):
            run("book-price", request)
