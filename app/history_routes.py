"""The routes of uploads and tables, under the name that the API includes."""

from fastapi import APIRouter

from app import table_routes, upload_routes

router = APIRouter(routes=[*upload_routes.router.routes, *table_routes.router.routes])
