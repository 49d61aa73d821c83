"""Jobs and histories on a running service."""

import contextlib
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypedDict, cast
from urllib.parse import quote

import httpx

from mcrisk.client.transport import ServiceError, decoded, send
from mcrisk.schema.decoding import encode_json
from mcrisk.views import Job

_LONGEST_WAIT = 30.0
_REOPEN_SECONDS = 0.5


class HistorySummary(TypedDict):
    id: str
    names: list[str]
    rows: int
    first_date: str
    last_date: str
    warnings: list[str]


class Client:
    """An invalid request raises `mcrisk.RequestError`, and any other refusal `ServiceError`.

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
            timeout=httpx.Timeout(3 * _LONGEST_WAIT, connect=5.0),
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),  # no proxy for these
            transport=transport,
        )

    def close(self) -> None:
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
        on_progress: Callable[[Job], None] | None = None,
    ) -> Job:
        """Submit a request and return the ended job. Ctrl-C cancels it."""
        job = self.submit(kind, request)
        try:
            if on_progress is None:
                return self.wait(job)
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
        headers = {
            "Idempotency-Key": idempotency_key or uuid.uuid4().hex,
            "Content-Type": "application/json",
        }
        body = encode_json(request)
        return _job(self._call("POST", f"/v1/{_part(kind)}", content=body, headers=headers))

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
        """The job, with the estimate that it had reached."""
        return _job(self._call("POST", f"{_path(job)}/cancel"))

    def jobs(self, *, status: str | None = None, kind: str | None = None) -> Iterator[Job]:
        """The newest first."""
        wanted = {"status": status or "", "kind": kind or "", "cursor": ""}
        while wanted["cursor"] is not None:
            page = decoded(self._call("GET", "/v1/jobs", params=wanted), "jobs", "next_cursor")
            yield from map(Job, page["jobs"])
            wanted["cursor"] = page["next_cursor"]

    def upload_history(
        self, file: bytes | str | os.PathLike[str], /, **options: str
    ) -> HistorySummary:
        """A CSV or XLSX file of prices, or its path. The options settle an ambiguous file."""
        content = file if isinstance(file, bytes) else Path(file).read_bytes()
        reply = self._call("POST", "/v1/histories", content=content, params=options)
        return cast(HistorySummary, decoded(reply, "id", "names"))

    def delete_history(self, history_id: str) -> None:
        self._call("DELETE", f"/v1/histories/{_part(history_id)}")

    def _call(self, method: str, path: str, **options: Any) -> bytes:
        request = self._http.build_request(method, path, **options)
        return send(self._http, request, self._retries).content


def _job(text: str | bytes) -> Job:
    return Job(decoded(text, "id", "status", "result", "diagnostics"))


def _part(text: str) -> str:
    return quote(text, safe="")


def _path(job: Job | str) -> str:
    return f"/v1/jobs/{_part(job if isinstance(job, str) else job.id)}"
