"""The routes that store, list, read and delete histories, markets and books."""

import asyncio
import json
import uuid
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.encoders import jsonable_encoder
from pydantic import Field, create_model
from starlette.exceptions import HTTPException

from app.access import Owner
from app.checkers.budgets import UPLOAD
from app.jobs import Jobs, TheJobs
from app.problems import documented
from mcrisk.books.request import BookRequest
from mcrisk.files.options import FileOptions
from mcrisk.schema.record import Record
from mcrisk.tables.export import WORKBOOK_MEDIA_TYPE
from mcrisk.uploads.kinds import UPLOAD_KINDS, UploadKind
from worker.upload_store import open_upload_store

_PAGE_BYTES = 16 * 2**20
"""A page ends early past this size: a summary has all of a history's names."""
_FILE = {"schema": {"type": "string", "format": "binary"}}

Limit = Annotated[int, Query(ge=1, le=200, description="How many are on a page.")]
Cursor = Annotated[
    str | None, Query(pattern=r"^(-?[1-9][0-9]{0,14})?$", description="A page's `next_cursor`.")
]
UploadId = Annotated[str, Path(description="The id that its upload gave.")]

router = APIRouter(prefix="/v1", responses=documented(401, 403, 422, 503))


@dataclass(frozen=True)
class _Upload:
    """One upload. Its methods handle a whole file or record, so they run in a checker process."""

    redis_url: str
    owner: str
    kind: str
    id: str

    def save(self, body: bytes, options: FileOptions) -> str:
        record = UPLOAD_KINDS[self.kind].read(body, options)
        return open_upload_store(self.redis_url).save(self.owner, self.kind, self.id, record)

    def summarise(self) -> str | None:
        return open_upload_store(self.redis_url).summarise(self.owner, self.kind, self.id)

    def content(self) -> str | None:
        content = open_upload_store(self.redis_url).find(self.owner, self.kind, self.id)
        return None if content is None else json.dumps(content)


@dataclass(frozen=True)
class _Uploads:
    """One caller's uploads of one kind. Answers are JSON text, and None for an unknown id."""

    jobs: Jobs
    owner: str
    kind: UploadKind[Any]

    def _one(self, upload_id: str) -> _Upload:
        return _Upload(self.jobs.redis_url, self.owner, self.kind.name, upload_id)

    async def save(self, upload_id: str, request: Request) -> str:
        options = self.kind.options(request.query_params)
        async with self.jobs.bodies.reading(request, self.kind.most_bytes) as body:
            save = partial(self._one(upload_id).save, body, options)
            summary = await self.jobs.checkers.run(save, UPLOAD)
        await self.jobs.store.sync()  # a 201 is a promise
        return summary

    async def summary(self, upload_id: str) -> str | None:
        find = partial(self.jobs.uploads.summary, self.owner, self.kind.name, upload_id)
        if (summary := await asyncio.to_thread(find)) == "":
            return await self.jobs.checkers.run(self._one(upload_id).summarise, UPLOAD)
        return summary

    async def content(self, upload_id: str) -> str | None:
        return await self.jobs.checkers.run(self._one(upload_id).content, UPLOAD)

    async def page(self, limit: int, cursor: str | None) -> str:
        """The summaries that follow a cursor, and the cursor of the next page."""
        listing = partial(self.jobs.uploads.newest_first, self.owner, self.kind.name)
        found = await asyncio.to_thread(listing, limit + 1, cursor)
        summaries: list[str] = []
        for count, (upload_id, its_cursor) in enumerate(found):
            if count == limit or sum(map(len, summaries)) > _PAGE_BYTES:
                break
            summaries += filter(None, [await self.summary(upload_id)])
            cursor = its_cursor
        else:
            cursor = None
        listed = ", ".join(summaries)
        return f'{{"{self.kind.plural}": [{listed}], "next_cursor": {json.dumps(cursor)}}}'

    async def delete(self, upload_id: str) -> None:
        delete = partial(self.jobs.uploads.delete, self.owner, self.kind.name, upload_id)
        if not await asyncio.to_thread(delete):
            raise self.missing()

    def missing(self) -> HTTPException:
        return HTTPException(404, f"there is no such {self.kind.name}")


def _add_routes(kind: UploadKind[Any]) -> None:
    """Add the routes of one kind of upload to the router."""

    async def of_the_caller(jobs: TheJobs, owner: Owner) -> _Uploads:
        return _Uploads(jobs, owner, kind)

    uploads_of_caller = Depends(of_the_caller)

    def answer(text: str | None, uploads: _Uploads) -> Response:
        if text is None:
            raise uploads.missing()
        return Response(text, media_type="application/json")

    async def upload(request: Request, uploads: _Uploads = uploads_of_caller) -> Response:
        upload_id = uuid.uuid4().hex
        summary = await uploads.save(upload_id, request)
        headers = {"Location": f"/v1/{kind.plural}/{upload_id}"}
        return Response(summary, 201, headers, "application/json")

    async def listing(
        limit: Limit = 50, cursor: Cursor = None, uploads: _Uploads = uploads_of_caller
    ) -> Response:
        return answer(await uploads.page(limit, cursor), uploads)

    async def read(id: UploadId, uploads: _Uploads = uploads_of_caller) -> Response:
        return answer(await uploads.summary(id), uploads)

    async def read_content(id: UploadId, uploads: _Uploads = uploads_of_caller) -> Response:
        return answer(await uploads.content(id), uploads)

    async def delete(id: UploadId, uploads: _Uploads = uploads_of_caller) -> None:
        await uploads.delete(id)

    def add(method: str, path: str, endpoint: Any, name: str, **details: Any) -> None:
        details.setdefault("responses", documented(404) if path else {})
        path = f"/{kind.plural}{path}"
        router.add_api_route(
            path, endpoint, methods=[method], name=name, tags=[kind.plural], **details
        )

    add(
        "POST",
        "",
        upload,
        f"upload_{kind.name}",
        description=f"{kind.description} It stays until it is deleted.",
        status_code=201,
        response_model=kind.summary_type,
        responses=documented(413),
    )
    add(
        "GET",
        "",
        listing,
        f"list_{kind.plural}",
        description=f"The stored {kind.plural}, the newest first.",
        response_model=_page_type(kind),
    )
    add(
        "GET",
        "/{id}",
        read,
        f"get_{kind.name}",
        description="What its upload answered.",
        response_model=kind.summary_type,
    )
    add(
        "DELETE",
        "/{id}",
        delete,
        f"delete_{kind.name}",
        description=f"Jobs that were accepted with the {kind.name} still end.",
        status_code=204,
    )
    if kind.json_field:
        add(
            "GET",
            "/{id}/content",
            read_content,
            f"get_{kind.name}_content",
            description=f"The {kind.name} as it was understood: a request's `{kind.json_field}`.",
        )


def _page_type(kind: UploadKind[Any]) -> type[Record]:
    """The type of a listing's page, for the schema."""
    summaries = list[kind.summary_type]  # type: ignore[name-defined]
    fields: dict[str, Any] = {
        kind.plural: (summaries, Field(description="The newest first.")),
        "next_cursor": (str | None, Field(description="Null on the last page.")),
    }
    return create_model(f"{kind.name.title()}Page", __base__=Record, **fields)


def describe_bodies(paths: dict[str, Any]) -> None:
    """Add each upload's query and body to the OpenAPI document's `paths`. The routes read those
    themselves, so that errors are worded as with no server."""
    fields = BookRequest.model_json_schema(ref_template="#/components/schemas/{model}")
    for kind in UPLOAD_KINDS.values():
        content = {"text/csv": _FILE, WORKBOOK_MEDIA_TYPE: _FILE}
        if kind.json_field:  # it is that field's first form in a request; the other is an id
            as_json = {"schema": fields["properties"][kind.json_field]["oneOf"][0]}
            content["application/json"] = as_json
            read = paths[f"/v1/{kind.plural}/{{id}}/content"]["get"]
            read["responses"]["200"]["content"]["application/json"] = as_json
        options = kind.options_type.model_json_schema()["properties"]
        options = jsonable_encoder(options, exclude_none=True)
        paths[f"/v1/{kind.plural}"]["post"] |= {
            "parameters": [
                {"name": name, "in": "query", "schema": each, "description": each["description"]}
                for name, each in options.items()
            ],
            "requestBody": {"required": True, "content": content},
        }


for _kind in UPLOAD_KINDS.values():
    _add_routes(_kind)
