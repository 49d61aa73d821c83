"""Jobs and uploads on a running service."""

import contextlib
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any, Self, TypedDict, cast
from urllib.parse import quote

import httpx

from mcrisk.client.transport import ServiceError, decoded, send
from mcrisk.schema.decoding import encode_json
from mcrisk.uploads.file import File, Source, with_file_warnings, with_ids_for_files
from mcrisk.uploads.references import PLURALS, UploadName
from mcrisk.views import Job

_LONGEST_WAIT = 30.0
"""Seconds that one call waits for a job to end. Proxies often cut a silent call off at 60."""
_FIRST_WAIT = 1.0
"""Seconds that a submission waits, in which the service computes a small job without its queue."""
_ANSWER_SECONDS, _CONNECT_SECONDS = 3 * _LONGEST_WAIT, 5.0
"""Time limits of a call. A busy service may answer well after the wait that it was asked for."""
_REOPEN_SECONDS = 0.5
"""Before a broken stream of events is opened again."""


class HistorySummary(TypedDict):
    """What an uploaded price file held."""

    id: str
    names: list[str]
    assets: list[str]
    rows: int
    first_date: str
    last_date: str
    warnings: list[str]


class MarketSummary(TypedDict):
    """A stored market, and each index's `dates`, `discount_factors` and `zero_rates`."""

    id: str
    as_of: str
    curves: dict[str, dict[str, list[Any]]]
    warnings: list[str]


class BookSummary(TypedDict):
    """A stored book, and its number of trades."""

    id: str
    trades: int
    warnings: list[str]


class Client:
    """A connection to a service.

    An invalid request raises `mcrisk.RequestError`, and any other refusal `ServiceError`.

    A call that gets no answer, a 429 or a 503 is tried `retries` more times, ever less often.
    `url` and `api_key` default to the variables `MCRISK_URL` and `MCRISK_API_KEY`.
    `transport` is httpx's, for a private certificate authority or for a mock.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        retries: int = 6,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        url = url or os.environ.get("MCRISK_URL") or "http://127.0.0.1:8000"
        key = (api_key or os.environ.get("MCRISK_API_KEY") or "").strip()
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ServiceError(f"the address is malformed: {error}") from None
        if address.scheme not in ("http", "https") or not address.host:
            raise ServiceError("the address must begin with http:// or https://, and name a host")
        self._retries = retries
        self._http = httpx.Client(
            base_url=address,
            headers={b"Authorization": f"Bearer {key}".encode()} if key else {},
            timeout=httpx.Timeout(_ANSWER_SECONDS, connect=_CONNECT_SECONDS),
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),  # no proxy for these
            transport=transport,
        )

    def close(self) -> None:
        """Close its connections. A `with` block does so at its end."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self,
        kind: str,
        request: Mapping[str, Any],
        *,
        on_progress: Callable[[Job], object] | None = None,
    ) -> Job:
        """Submit a request and return the ended job. Ctrl-C cancels it.

        Each `File` in the request is uploaded first, and deleted afterwards.
        """
        warnings: list[str] = []
        with contextlib.ExitStack() as tidying:

            def upload(name: UploadName, file: File) -> str:
                summary = self._upload(name, file.source, file.options)
                warnings.extend(summary["warnings"])
                tidying.callback(self._delete_quietly, name, summary["id"])
                return summary["id"]

            job = self._start(kind, with_ids_for_files(request, upload), on_progress is None)
            return Job(with_file_warnings(self._until_ended(job, on_progress), warnings))

    def _start(self, kind: str, request: Mapping[str, Any], waits: bool) -> Job:
        """The new job. A small one that is waited for has ended, which is quickest."""
        key = uuid.uuid4().hex
        try:
            return self._submit(kind, request, key, {"wait": _FIRST_WAIT} if waits else {})
        except KeyboardInterrupt:  # its id is not known yet, and a repeat gives that
            self.cancel(self.submit(kind, request, idempotency_key=key))
            raise

    def _until_ended(self, job: Job, on_progress: Callable[[Job], object] | None) -> Job:
        """The ended job. Ctrl-C cancels it, and is raised again."""
        try:
            if on_progress is None:
                return job if job.has_ended else self.wait(job)
            for job in self.follow(job):  # noqa: B020
                on_progress(job)
        except KeyboardInterrupt:
            cancelled = self.cancel(job)
            if on_progress:
                on_progress(cancelled)
            raise
        return job

    def submit(
        self, kind: str, request: Mapping[str, Any], *, idempotency_key: str | None = None
    ) -> Job:
        """The job, just accepted. Retries share a key, so they never make a second job."""
        return self._submit(kind, request, idempotency_key or uuid.uuid4().hex, {})

    def _submit(
        self, kind: str, request: Mapping[str, Any], key: str, query: Mapping[str, float]
    ) -> Job:
        headers = {"Idempotency-Key": key, "Content-Type": "application/json"}
        path, body = f"/v1/{_part(kind)}", encode_json(request)
        return _job(self._call("POST", path, content=body, headers=headers, params=query))

    def job(self, job: Job | str) -> Job:
        """A job, or the one with this id, as it stands now."""
        return _job(self._call("GET", _path(job)))

    def wait(self, job: Job | str, timeout: float | None = None) -> Job:
        """The ended job. After `timeout` seconds it raises `TimeoutError`, and the job goes on."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            seconds = min(max(deadline - time.monotonic(), 0.0), _LONGEST_WAIT)
            job = _job(self._call("GET", _path(job), params={"wait": seconds}))
            if job.has_ended:
                return job
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job.id} is still {job.status}")

    def follow(self, job: Job | str) -> Iterator[Job]:
        """The job at each change, the ended one last. A broken stream is opened again."""
        request = self._http.build_request("GET", f"{_path(job)}/events")
        while True:
            reply = send(self._http, request, self._retries, stream=True)
            with contextlib.closing(reply), contextlib.suppress(httpx.TransportError):
                for line in reply.iter_lines():
                    if line.startswith("data:"):
                        yield (latest := _job(line.removeprefix("data:")))
                        if latest.has_ended:
                            return
            time.sleep(_REOPEN_SECONDS)

    def cancel(self, job: Job | str) -> Job:
        """Stop a job. Gives it, with the estimate that it had reached."""
        return _job(self._call("POST", f"{_path(job)}/cancel"))

    def jobs(
        self, *, status: str | None = None, kind: str | None = None, label: str | None = None
    ) -> Iterator[Job]:
        """The jobs, newest first. A `label` matches any part of a job's label."""
        wanted = {"status": status, "kind": kind, "label": label}
        return map(Job, self._listed("jobs", {name: text for name, text in wanted.items() if text}))

    def delete_job(self, job: Job | str) -> None:
        """Delete a job. One that has not ended is cancelled first."""
        self._call("DELETE", _path(job))

    def upload_history(self, file: Source, /, **options: str) -> HistorySummary:
        """Store a CSV or XLSX file of prices. The options settle an ambiguous file."""
        return cast(HistorySummary, self._upload("history", file, options))

    def upload_market(
        self, market: Source | Mapping[str, Any], /, **options: str | date
    ) -> MarketSummary:
        """Store a market, given as a request would give it, or as a file with `as_of`."""
        source = encode_json(market) if isinstance(market, Mapping) else market
        return cast(MarketSummary, self._upload("market", source, options))

    def upload_book(self, trades: Source | list[Any], /, **options: str) -> BookSummary:
        """Store a book, given as a list of trades or as a file."""
        source = encode_json(trades) if isinstance(trades, list) else trades
        return cast(BookSummary, self._upload("book", source, options))

    def histories(self) -> Iterator[HistorySummary]:
        """The stored histories, newest first."""
        return self._listed("histories", {})

    def markets(self) -> Iterator[MarketSummary]:
        """The stored markets, newest first."""
        return self._listed("markets", {})

    def books(self) -> Iterator[BookSummary]:
        """The stored books, newest first."""
        return self._listed("books", {})

    def delete_history(self, history_id: str) -> None:
        """Delete a history. Jobs that were accepted with it still end."""
        self._delete("history", history_id)

    def delete_market(self, market_id: str) -> None:
        """Delete a market. Jobs that were accepted with it still end."""
        self._delete("market", market_id)

    def delete_book(self, book_id: str) -> None:
        """Delete a book. Jobs that were accepted with it still end."""
        self._delete("book", book_id)

    def _upload(
        self, name: UploadName, source: Source, options: Mapping[str, str | date]
    ) -> dict[str, Any]:
        file = File(source, **options)
        reply = self._call("POST", f"/v1/{PLURALS[name]}", content=file.read(), params=file.options)
        return decoded(reply, "id", "warnings")

    def _delete(self, name: UploadName, upload_id: str) -> None:
        self._call("DELETE", f"/v1/{PLURALS[name]}/{_part(upload_id)}")

    def _delete_quietly(self, name: UploadName, upload_id: str) -> None:
        with contextlib.suppress(ServiceError):  # tidying must not cost the user a result
            self._delete(name, upload_id)

    def _listed(self, plural: str, query: dict[str, str]) -> Iterator[Any]:
        """The items of a listing, page after page."""
        while True:
            page = decoded(self._call("GET", f"/v1/{plural}", params=query), plural, "next_cursor")
            yield from page[plural]
            if page["next_cursor"] is None:
                return
            query = query | {"cursor": page["next_cursor"]}

    def _call(self, method: str, path: str, **options: Any) -> bytes:
        request = self._http.build_request(method, path, **options)
        return send(self._http, request, self._retries).content


def _job(text: str | bytes) -> Job:
    return Job(decoded(text, "id", "status", "result", "diagnostics"))


def _part(text: str) -> str:
    """Text as one segment of a URL's path."""
    return quote(text, safe="")


def _path(job: Job | str) -> str:
    return f"/v1/jobs/{_part(job if isinstance(job, str) else job.id)}"
