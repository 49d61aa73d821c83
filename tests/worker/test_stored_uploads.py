"""How long an upload stays in the store, and that each format that was ever stored opens.

`history-format-1.json` was written by the first release's API. Add a file for a new format, and
never change one.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from redis import Redis

import mcrisk
from mcrisk.uploads.kinds import UPLOAD_KINDS
from mcrisk.uploads.references import MAX_INLINE_TRADES
from tests.support.service import api_in_a_thread, problem
from worker import keys, upload_store
from worker.upload_store import UploadStore

RECORDS = Path(__file__).parents[1] / "uploads" / "records"
TRADES = [{"id": str(i), "type": "equity", "underlying": "A"} for i in range(MAX_INLINE_TRADES + 1)]


@pytest.fixture
def server(empty_store):
    with Redis.from_url(empty_store, decode_responses=True) as opened:
        yield opened


@pytest.fixture
def store(server):
    return UploadStore(server)


def restored(server, name):
    stored = json.loads((RECORDS / f"{name}.json").read_text("utf-8"))
    server.mset(stored["redis"])
    return stored


def set_status(server, job_id, status):
    server.hset(keys.JOB + job_id, "status", status)


def save_book(store, book_id):
    store.save("", "book", book_id, UPLOAD_KINDS["book"].record_type(trades=TRADES[:1]))


def test_every_kinds_present_format_has_its_record():
    for name, kind in UPLOAD_KINDS.items():
        number = kind.record_type.model_fields["format"].default
        assert (RECORDS / f"{name}-format-{number}.json").exists()


def test_the_first_releases_histories_open_whole(server, store):
    stored = restored(server, "history-format-1")
    history = store.find("", "history", stored["uploads"][0]["summary"]["id"])
    assert history.names == ["Nestlé", "B"]
    assert list(map(str, history.dates)) == ["2021-01-05", "2021-01-06", "2021-01-13"]
    np.testing.assert_array_equal(
        history.prices, [[98.25, 1234.5], [99.1, 1236], [np.nan, 1240.75]]
    )


@pytest.mark.parametrize("upload", [0, 1], ids=["with no key", "with a key"])
def test_they_are_listed_read_and_deleted_even_in_a_full_store(server, empty_store, upload):
    stored = restored(server, "history-format-1")
    key, summary = stored["uploads"][upload].values()
    summary["assets"] = summary["names"]  # which that release did not give
    with api_in_a_thread(empty_store, api_keys=(key,) if key else ()) as client:
        client.headers["X-API-Key"] = key
        newer = client.post("/v1/histories", content=stored["file"]).json()
        assert newer == summary | {"id": newer["id"]}
        server.config_set("maxmemory", 1)
        problem(client.post("/v1/histories", content=stored["file"]), 503)
        assert client.get("/v1/histories").json()["histories"] == [newer, summary]
        assert client.get(f"/v1/histories/{summary['id']}").json() == summary
        assert client.delete(f"/v1/histories/{summary['id']}").status_code == 204
        assert client.get("/v1/histories").json()["histories"] == [newer]
    assert not server.keys(f"*{summary['id']}")


@pytest.mark.parametrize("kind", ["market", "book"])
def test_a_market_and_a_book_in_format_1_open_whole(server, store, kind):
    stored = restored(server, f"{kind}-format-1")
    assert store.find("", kind, stored["summary"]["id"]) == stored["content"]
    assert json.loads(store.summarise("", kind, stored["summary"]["id"])) == stored["summary"]


def test_a_later_format_is_refused_by_name(server, store):
    server.set("mcrisk:book:later", '{"format":2,"deals":[]}')
    with pytest.raises(mcrisk.RequestError, match="format 2 by a later release"):
        store.find("", "book", "later")


def test_a_deleted_upload_stays_only_for_the_jobs_that_name_it(server, store):
    save_book(store, "b")
    for job_id in ("first", "second"):
        store.keep_for_job("", job_id, "book-price", {"trades": "b"})
        set_status(server, job_id, "queued")
    assert store.delete("", "book", "b") and not store.delete("", "book", "b")
    assert store.find("", "book", "b") is None and not store.newest_first("", "book", 9, None)
    with pytest.raises(mcrisk.RequestError, match="book has just been deleted"):
        store.keep_for_job("", "late", "book-price", {"trades": "b"})
    for job_id in ("second", "first"):
        store.sweep()
        assert store.find_for_job("", "book", "b") == TRADES[:1]
        set_status(server, job_id, "succeeded")
    store.sweep()
    assert not server.keys("*:b")
    assert not server.exists("mcrisk:uploads:summaries", "mcrisk:uploads:temporary")


def test_a_long_list_is_stored_once_and_stays_while_a_job_names_it(server, store):
    requests = [store.keep_for_job("", job, "book-price", {"trades": TRADES}) for job in "12"]
    book_id = requests[0]["trades"]
    assert requests[1] == requests[0] and len(store.newest_first("", "book", 9, None)) == 1
    set_status(server, "1", "succeeded")
    store.release("2")
    store.sweep()
    assert store.find("", "book", book_id) == TRADES

    server.delete(keys.JOB + "1")  # as when it expires, long after it was sent
    server.zincrby(
        f"mcrisk:uploads:jobs:mcrisk:book:{book_id}", -upload_store._ADMISSION_SECONDS, 1
    )
    store.sweep()
    assert not server.keys(f"*{book_id}") and not store.newest_first("", "book", 9, None)


@pytest.mark.parametrize(
    ("kind", "trades"), [("book-price", TRADES[:MAX_INLINE_TRADES]), ("cva", TRADES)]
)
def test_any_other_list_stays_in_its_request(kind, trades):
    request = {"trades": trades}
    assert UploadStore(None).keep_for_job("", "job", kind, request) == request
