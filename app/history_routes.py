"""The routes for price histories."""

import uuid
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from starlette.exceptions import HTTPException

from app.access import Owner
from app.bodies import read_body
from app.jobs import TheJobs
from app.problems import documented
from app.validation import HistorySummary
from mcrisk.files import limits
from mcrisk.marketdata.histories.history import ReadingOptions

router = APIRouter(
    prefix="/v1/histories", tags=["histories"], responses=documented(401, 403, 422, 503)
)
_FILE = {"schema": {"type": "string", "format": "binary"}}
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MISSING = "there is no such history"

HistoryId = Annotated[str, Path(description="The history's id.")]


@router.post(
    "",
    status_code=201,
    responses=documented(413),
    openapi_extra={
        "requestBody": {"required": True, "content": {"text/csv": _FILE, _WORKBOOK: _FILE}}
    },
)
async def upload_history(
    request: Request,
    response: Response,
    jobs: TheJobs,
    owner: Owner,
    options: Annotated[ReadingOptions, Query()],
) -> HistorySummary:
    """The body is a CSV, TSV or XLSX file with a column of dates and a column for each asset."""
    body = await read_body(request, jobs.settings, limits.BYTES)
    summary = await jobs.validator.upload(owner, uuid.uuid4().hex, body, options)
    await jobs.store.sync()
    response.headers["Location"] = f"/v1/histories/{summary.id}"
    return summary


@router.get("/{id}", responses=documented(404))
async def get_history(id: HistoryId, jobs: TheJobs, owner: Owner) -> HistorySummary:
    """What an uploaded file held."""
    history = await jobs.validator.histories(lambda store: store.find(owner, id))
    if history is None:
        raise HTTPException(404, _MISSING)
    return HistorySummary.of(id, history)


@router.delete("/{id}", status_code=204, responses=documented(404))
async def delete_history(id: HistoryId, jobs: TheJobs, owner: Owner) -> None:
    """A job that has started keeps what it needs of the history."""
    if not await jobs.validator.histories(lambda store: store.delete(owner, id)):
        raise HTTPException(404, _MISSING)
