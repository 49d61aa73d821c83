"""Markets and books over HTTP, and the routes that they share with histories."""

import json
import uuid

import pytest

import mcrisk
from mcrisk.uploads.references import MAX_INLINE_TRADES
from tests.files.workbooks import saved
from tests.support.prices import price_file
from tests.support.service import api_in_a_thread, problem
from tests.support.store import ManualJob
from tests.uploads.desk import AS_OF, BOOK_ROWS, MARKET, QUOTES_CSV, TRADES, VALUATION

FILES = {
    "histories": {"content": price_file()},
    "markets": {"content": QUOTES_CSV, "params": {"as_of": AS_OF}},
    "books": {"content": saved(Trades=BOOK_ROWS)},
}
KEYS = ("our-key-0123456789abcdef", "their-key-0123456789abcdef")


def upload(client, plural, **options):
    reply = client.post(f"/v1/{plural}", **options or FILES[plural])
    assert reply.status_code == 201, reply.text
    assert reply.headers["Location"] == f"/v1/{plural}/{reply.json()['id']}"
    return reply.json()


def shares(count):
    name = uuid.uuid4().hex
    return [{"id": f"{name}-{i}", "type": "equity", "underlying": "A"} for i in range(count)]


@pytest.fixture(scope="module")
def keyed(new_store):
    """An API with two keys, and no worker."""
    with api_in_a_thread(new_store(), api_keys=KEYS) as client:
        client.headers["X-API-Key"] = KEYS[0]
        yield client


@pytest.mark.parametrize("plural", FILES)
def test_uploads_are_listed_read_and_deleted_by_their_own_key_alone(keyed, plural):
    path, theirs = f"/v1/{plural}", {"X-API-Key": KEYS[1]}
    newest_first = [upload(keyed, plural) for _ in range(3)][::-1]
    first = keyed.get(path, params={"limit": 2}).json()
    last = keyed.get(path, params={"limit": 1, "cursor": first["next_cursor"]}).json()
    assert first[plural] + last[plural] == newest_first and last["next_cursor"] is None
    assert keyed.get(path, headers=theirs).json() == {plural: [], "next_cursor": None}

    place = f"{path}/{newest_first[0]['id']}"
    assert keyed.get(place).json() == newest_first[0]
    for method in ("GET", "DELETE"):
        problem(keyed.request(method, place, headers=theirs), 404)
    assert keyed.delete(place).status_code == 204
    for method in ("GET", "DELETE"):
        problem(keyed.request(method, place), 404)
    assert keyed.get(path).json()[plural] == newest_first[1:]


def test_files_and_json_give_the_job_that_an_inline_request_gives(service):
    client, expected = service.client, mcrisk.run("book-price", VALUATION).result
    from_files = upload(client, "markets"), upload(client, "books")
    from_json = upload(client, "markets", json=MARKET), upload(client, "books", json=TRADES)
    for market, book in (from_files, from_json):
        assert (market["as_of"], market["warnings"]) == (AS_OF, [])
        assert market["curves"]["USD-SOFR"]["dates"] == ["2027-12-28", "2031-12-26"]
        assert book == {"id": book["id"], "trades": 2, "warnings": []}
        assert client.get(f"/v1/markets/{market['id']}/content").json() == MARKET
        assert client.get(f"/v1/books/{book['id']}/content").json() == TRADES
        request = VALUATION | {"market": market["id"], "trades": book["id"]}
        job = service.finish("book-price", request)
        assert (job["request"], job["result"]) == (request, expected)
    swapped = {"market": book["id"], "trades": market["id"]}
    errors = problem(client.post("/v1/book-price", json=swapped), 422)["errors"]
    assert [error["field"] for error in errors] == ["market", "trades"]


def test_a_job_outlives_the_uploads_that_it_names(empty_store):
    with api_in_a_thread(empty_store) as client:
        market, book = upload(client, "markets")["id"], upload(client, "books")["id"]
        job = client.post("/v1/book-price", json=VALUATION | {"market": market, "trades": book})
        for place in (f"markets/{market}", f"books/{book}"):
            assert client.delete(f"/v1/{place}").status_code == 204
    ended = ManualJob(empty_store, job.json()["id"]).finish()
    assert ended["result"] == mcrisk.run("book-price", VALUATION).result


def test_a_long_list_of_trades_is_stored_as_a_book(service):
    client, headers = service.client, {"Idempotency-Key": uuid.uuid4().hex}
    request = {"market": MARKET, "trades": shares(MAX_INLINE_TRADES + 1)}
    job = service.ended(client.post("/v1/book-price", json=request, headers=headers).json())
    book = job["request"]["trades"]
    assert job["result"]["value"]["value"] == pytest.approx(1001 * 84.5)
    assert client.get("/v1/books").json()["books"][0] == {
        "id": book,
        "trades": 1001,
        "warnings": [],
    }
    assert client.get(f"/v1/books/{book}/content").json() == request["trades"]
    respelt = json.dumps(request, sort_keys=True)
    assert client.post("/v1/book-price", content=respelt, headers=headers).json() == job

    refused = {"market": MARKET, "trades": shares(MAX_INLINE_TRADES + 1), "currency": "EUR"}
    problem(client.post("/v1/book-price", json=refused), 422)
    assert client.get("/v1/books").json()["books"][0]["id"] == book


def test_a_faulty_file_gets_one_422_with_every_row(keyed):
    rows = "".join(f"t{i},equity,A,many\n" for i in range(300))
    reply = keyed.post("/v1/books", content=f"id,type,underlying,quantity\n{rows}")
    errors = problem(reply, 422)["errors"]
    assert [error["field"] for error in errors] == [f"trades.{i}.quantity" for i in range(300)]
    assert errors[-1]["message"].startswith("line 301: trade 't299': 'many' is not a number")


@pytest.mark.parametrize("plural", FILES)
def test_an_odd_or_wrongly_declared_encoding_gets_a_422_or_is_read(keyed, plural):
    def status(content, **options):
        query = FILES[plural].get("params", {}) | options
        headers = {"Content-Type": "text/csv; charset=utf-16"}
        return keyed.post(
            f"/v1/{plural}", content=content, params=query, headers=headers
        ).status_code

    text = {
        "histories": "Date,é\\ud800\n2021-01-04,1\n2021-01-05,2",
        "markets": "equity/USD/é\\ud800,1",
        "books": "id,type,underlying\né\\ud800,equity,A",
    }[plural]
    for encoding in ("utf-8", "latin-1", "utf-16", "utf-32"):
        assert status(text.encode(encoding)) == 201
    assert status(text.encode("cp037")) == status(text.encode("utf-16")[:-1]) == 422
    for declared in ("ascii", "utf-16", "utf-32", "unicode_escape", "utf-7", "hex", "a\0", "é"):
        assert status(text.encode(), encoding=declared) == 422
