"""The report's page, and the two routes that keep it up to date. Those are not part of the API."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from osmc.consumer.web.api import as_json, find
from osmc.consumer.web.database import WebDatabase
from osmc.consumer.web.freshness import Freshness
from osmc.surveillance.report import packing
from osmc.surveillance.report.page import About, live_page


def page_routes(
    database: WebDatabase, freshness: Callable[[], Freshness], about: About
) -> APIRouter:
    router, markup = APIRouter(include_in_schema=False), live_page(about)
    stories = [(stream, truth.story) for stream, truth in about.truths.items()]

    @router.get("/")
    async def page() -> Response:
        return HTMLResponse(markup)

    @router.get("/page/rows")
    async def rows(since: Annotated[str, Query(max_length=64)] = "") -> Response:
        # First, so that the page is never told of more freshness than its rows have.
        known = {"freshness": freshness(), "stories": stories}
        return as_json(known | database.board.changes(since)._asdict())

    @router.get("/page/detail")
    def detail(stream: str) -> Response:
        results, truth = find(database, stream), about.truths.get(stream)
        drawn = packing.live_detail(results, truth, parameter_points=100)
        return Response(drawn, media_type="application/json")

    return router
