"""The routes that give a job's result as tables, for a page, in CSV or as one XLSX workbook."""

import json
from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

from fastapi import APIRouter, Path, Query, Response
from starlette.exceptions import HTTPException

from app.access import Owner
from app.checkers.budgets import budget_for
from app.jobs import Jobs, TheJobs
from app.problems import documented
from mcrisk.schema.base import quotable
from mcrisk.schema.record import Record
from mcrisk.tables.display import ShownTables, shown_tables
from mcrisk.tables.export import WORKBOOK_MEDIA_TYPE, as_csv, as_workbook, plain_rows
from mcrisk.tables.results import result_tables
from mcrisk.tables.source import LONG_TABLE_ROWS
from mcrisk.tables.table import ResultTable

Answer = TypeVar("Answer")
JobId = Annotated[str, Path(description="The job's id.")]

_FILE = {"schema": {"type": "string", "format": "binary"}}

router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["jobs"], responses=documented(401, 403, 404, 413, 422, 503)
)


class TableSummary(Record):
    """One table of a job's result."""

    name: str
    """As in `/v1/jobs/{id}/tables/{name}.csv`."""
    columns: list[str]
    """Its header."""
    rows: int
    """How many follow the header."""


class TableList(Record):
    """The tables of a job's result."""

    tables: list[TableSummary]
    """Empty while the job has no result."""


@router.get("/tables")
async def list_tables(id: JobId, jobs: TheJobs, owner: Owner) -> TableList:
    """The tables of the job's result. A running job's hold its estimates so far."""
    return await _from_job(_listing, jobs, id, owner)


@router.get("/tables.json", response_model=ShownTables)
async def show_tables(
    id: JobId,
    jobs: TheJobs,
    owner: Owner,
    name: Annotated[str | None, Query(description="Only this table, however long.")] = None,
) -> Response:
    """The tables as the dashboard shows them: titled, and in desk units. The rows of a long one
    are left out unless it is asked for by `name`."""
    content = await _from_job(partial(_shown, name), jobs, id, owner)
    return Response(content, media_type="application/json")


@router.get(
    "/tables/{name}.csv", response_class=Response, responses={200: {"content": {"text/csv": _FILE}}}
)
async def get_table(
    id: JobId,
    name: Annotated[str, Path(description="Such as `trades`, `risk` or `profile`.")],
    jobs: TheJobs,
    owner: Owner,
) -> Response:
    """One table. Text that a spreadsheet would take for a formula starts with an apostrophe."""
    content = await _from_job(partial(_csv, name), jobs, id, owner)
    return _download(content, f"{name}.csv", "text/csv")


@router.get(
    "/tables.xlsx",
    response_class=Response,
    responses={200: {"content": {WORKBOOK_MEDIA_TYPE: _FILE}}},
)
async def get_workbook(id: JobId, jobs: TheJobs, owner: Owner) -> Response:
    """All the tables, a sheet for each."""
    return _download(await _from_job(_workbook, jobs, id, owner), f"{id}.xlsx", WORKBOOK_MEDIA_TYPE)


async def _from_job(make: Callable[[bytes], Answer], jobs: Jobs, job_id: str, owner: str) -> Answer:
    """Make something of a job's JSON in a checker process, since a result may be large."""
    text = (await jobs.read(job_id, owner)).text
    return await jobs.checkers.run(partial(make, text), budget_for(len(text)))


def _download(content: bytes, name: str, media_type: str) -> Response:
    """The name is that of a table or a job that exists, never a user's text."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type=media_type)


def _listing(job: bytes) -> TableList:
    return TableList(
        tables=[
            TableSummary(name=name, columns=next(plain_rows(table)), rows=len(table.rows))
            for name, table in result_tables(json.loads(job)).items()
        ]
    )


def _shown(name: str | None, job: bytes) -> bytes:
    if name is None:
        return shown_tables(result_tables(json.loads(job), ()).values(), LONG_TABLE_ROWS)
    return shown_tables([_named(name, job)], None)


def _csv(name: str, job: bytes) -> bytes:
    return as_csv(_named(name, job))


def _named(name: str, job: bytes) -> ResultTable:
    tables = _required_tables(job, [name])
    if name not in tables:
        known = ", ".join(tables)
        raise HTTPException(404, f"the job has no table {quotable(name)!r}; it has: {known}")
    return tables[name]


def _workbook(job: bytes) -> bytes:
    return as_workbook(list(_required_tables(job).values()))


def _required_tables(text: bytes, long_tables: list[str] | None = None) -> dict[str, ResultTable]:
    job = json.loads(text)
    if not (tables := result_tables(job, long_tables)):
        raise HTTPException(404, f"the job has no result, and so no tables; it is {job['status']}")
    return tables
