"""The routes for price histories."""

import asyncio
import uuid
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from app.problems import documented
from app.routes import TheJobs, read_body
from mcrisk.histories.history import MOST_BYTES, History, ReadingOptions
from mcrisk.histories.reader import read_history

router = APIRouter(prefix="/v1/histories")
_FILE = {"schema": {"type": "string", "format": "binary"}}
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MISSING = "there is no such history"


class HistorySummary(BaseModel):
    id: str
    names: list[str]
    rows: int
    first_date: date
    last_date: date
    warnings: list[str]


def _summary(history_id: str, history: History) -> HistorySummary:
    return HistorySummary(
        id=history_id,
        names=history.names,
        rows=len(history.dates),
        first_date=history.dates[0],
        last_date=history.dates[-1],
        warnings=history.warnings,
    )


@router.post(
    "",
    status_code=201,
    responses=documented(413, 422, 503),
    openapi_extra={
        "requestBody": {"required": True, "content": {"text/csv": _FILE, _WORKBOOK: _FILE}}
    },
)
async def upload_history(
    request: Request, response: Response, jobs: TheJobs, options: Annotated[ReadingOptions, Query()]
) -> HistorySummary:
    """The body is a CSV, TSV or XLSX file with a column of dates and a column for each asset."""
    history = await asyncio.to_thread(read_history, await read_body(request, MOST_BYTES), options)
    history_id = uuid.uuid4().hex
    await asyncio.to_thread(jobs.store.histories.save, history_id, history)
    response.headers["Location"] = f"/v1/histories/{history_id}"
    return _summary(history_id, history)


@router.get("/{id}", responses=documented(404, 422, 503))
async def get_history(id: str, jobs: TheJobs) -> HistorySummary:
    history = await asyncio.to_thread(jobs.store.histories.find, id)
    if history is None:
        raise HTTPException(404, _MISSING)
    return _summary(id, history)


@router.delete("/{id}", status_code=204, responses=documented(404, 422, 503))
async def delete_history(id: str, jobs: TheJobs) -> None:
    """A job that has started keeps what it needs of the history."""
    if not await asyncio.to_thread(jobs.store.histories.delete, id):
        raise HTTPException(404, _MISSING)
