"""Version 1 of the HTTP API, and its OpenAPI description."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope

from osmc.consumer.web.board import NewestResult, Posting
from osmc.consumer.web.database import WebDatabase
from osmc.consumer.web.freshness import Freshness
from osmc.schemas.results import AlertEvent, ForecastEvent, Nowcast, PosteriorEvent, Rule, Status
from osmc.surveillance.files.saving import csv_text
from osmc.surveillance.files.source import listing, quote
from osmc.surveillance.report.csv_tables import TABLES
from osmc.surveillance.report.results_view import StreamResults
from osmc.surveillance.report.verdict import Trend

MOST_STREAMS, MOST_DATES = 10_000, 1000
"""On one page."""
_TABLES = [name.removesuffix(".csv") for name in TABLES]


class StreamList(msgspec.Struct):
    """`total` streams pass the filters. `next` is the address of the next page, if there is one."""

    streams: list[NewestResult]
    total: int
    next: str | None
    freshness: Freshness


class StreamHistory(msgspec.Struct):
    """The posterior of each date, oldest first. `next` is the address of the next page, if any."""

    history: list[PosteriorEvent]
    next: str | None


class StreamNowcast(msgspec.Struct):
    """Each signal's incomplete dates, with the quantiles of their final values at `levels`."""

    date: dt.date
    status: Status
    levels: list[float]
    nowcast: dict[str, list[Nowcast]]


class StreamAlerts(msgspec.Struct):
    """Every alert that was not withdrawn, oldest first."""

    alerts: list[AlertEvent]


class Refusal(msgspec.Struct):
    """`detail` says why, and what to do."""

    detail: str


_BODIES = (
    StreamList,
    NewestResult,
    StreamHistory,
    StreamNowcast,
    ForecastEvent,
    StreamAlerts,
    Refusal,
)
_REFERENCES, SCHEMAS = msgspec.json.schema_components(
    _BODIES, ref_template="#/components/schemas/{name}"
)


class CsvResponse(Response):
    media_type = "text/csv"


def as_json(body: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body), status, media_type="application/json")


def find(database: WebDatabase, stream: str, only_posteriors: bool = False) -> StreamResults:
    with database.reading() as view:
        if (results := view.get(stream, only_posteriors=only_posteriors)) is None:
            raise _unknown(stream, database)
    return results


class _StreamRoute(APIRoute):
    """Routes see the decoded path, where the end of a name like a%2Falerts looks like a route's."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        ends_in_name = b"%2f" in scope.get("raw_path", b"").rpartition(b"/")[2].lower()
        if ends_in_name and not self.path.endswith("{stream:path}"):
            return Match.NONE, {}
        return super().matches(scope)


def api_routes(database: WebDatabase, freshness: Callable[[], Freshness]) -> APIRouter:
    async def required(
        require: Annotated[
            Literal["live"] | None,
            Query(description="Answer 503 unless the results are known to be whole and current."),
        ] = None,
    ) -> None:
        if require and (now := freshness()).state != require:
            raise HTTPException(503, now.message)

    router = APIRouter(
        prefix="/api/v1",
        dependencies=[Depends(_refuse_unknown_parameters), Depends(required)],
        route_class=_StreamRoute,
        responses={
            "4XX": _described(Refusal) | {"description": "The request is wrong."},
            503: _described(Refusal) | {"description": "The results are not as `require` asks."},
        },
    )

    def get(path: str, body: type) -> Callable[[Any], Any]:
        return router.get(path, responses={200: _described(body)})

    def filtered(
        search: Annotated[str, Query(description="Part of a stream's code or name.")] = "",
        status: Status | None = None,
        trend: Trend | None = None,
        alert: Annotated[Literal[Rule, "any"] | None, Query(description="An active one.")] = None,
    ) -> list[Posting]:
        def passes(each: NewestResult) -> bool:
            return (
                status in (None, each.status)
                and trend in (None, each.trend)
                and (not alert or alert in each.alerts or (alert == "any" and bool(each.alerts)))
                and (not search or search.casefold() in f"{each.stream}\n{each.name}".casefold())
            )

        return [posting for posting in database.board.postings() if passes(posting.newest)]

    @get("/streams", StreamList)
    def streams(
        request: Request,
        postings: Annotated[list[Posting], Depends(filtered)],
        after: Annotated[str, Query(description="The last stream of the page before.")] = "",
        limit: Annotated[int, Query(ge=1, le=MOST_STREAMS)] = 1000,
    ) -> Response:
        """Each stream's newest result, in order of stream."""
        rest = [posting.newest for posting in postings if posting.newest.stream > after]
        more = _next(request, after=rest[limit - 1].stream) if len(rest) > limit else None
        return as_json(StreamList(rest[:limit], len(postings), more, freshness()))

    @router.get("/streams.csv", response_class=CsvResponse)
    def streams_as_csv(postings: Annotated[list[Posting], Depends(filtered)]) -> Response:
        """Every stream that passes the filters, as in the summary.csv of osmc fit."""
        headings = csv_text([TABLES["summary.csv"][0]])
        return CsvResponse(headings + "".join(posting.line for posting in postings))

    # A stream's name may hold slashes, so the route that has nothing after it comes last.
    @get("/streams/{stream:path}/history", StreamHistory)
    def history(
        request: Request,
        stream: str,
        first: Annotated[dt.date | None, Query(alias="from")] = None,
        last: Annotated[dt.date | None, Query(alias="to")] = None,
        limit: Annotated[int, Query(ge=1, le=MOST_DATES)] = MOST_DATES,
    ) -> Response:
        """The posterior event of each date."""
        events = find(database, stream, only_posteriors=True).posteriors
        rest = [e for e in events if (first or e.date) <= e.date <= (last or e.date)]
        more = _next(request, **{"from": rest[limit].date}) if len(rest) > limit else None
        return as_json(StreamHistory(rest[:limit], more))

    def recent(stream: str) -> StreamResults:
        with database.reading() as view:
            if (results := view.recent(stream)) is None:
                raise _unknown(stream, database)
        return results

    def newest_forecast(stream: str) -> ForecastEvent:
        if (event := recent(stream).forecast) is None:
            raise HTTPException(404, f"The stream {quote(stream)} has no forecast.")
        return event

    @get("/streams/{stream:path}/forecast", ForecastEvent)
    def forecast(stream: str) -> Response:
        """The newest forecast event."""
        return as_json(newest_forecast(stream))

    @get("/streams/{stream:path}/nowcast", StreamNowcast)
    def nowcast(stream: str) -> Response:
        """What the incomplete counts will be once fully reported."""
        event = newest_forecast(stream)
        return as_json(StreamNowcast(event.date, event.status, event.levels, event.nowcast))

    @get("/streams/{stream:path}/alerts", StreamAlerts)
    def alerts(stream: str) -> Response:
        """The alerts, active and ended."""
        return as_json(StreamAlerts(recent(stream).alerts))

    @router.get("/streams/{stream:path}/{table}.csv", response_class=CsvResponse)
    def table_as_csv(
        stream: str, table: Annotated[str, Path(json_schema_extra={"enum": [*_TABLES]})]
    ) -> Response:
        """One stream's rows of a table of osmc fit."""
        if (name := f"{table}.csv") not in TABLES:
            raise HTTPException(404, f"There is no {quote(name)}. Try {listing(TABLES, 20)}.")
        columns, rows = TABLES[name]
        return CsvResponse(csv_text([columns, *rows(find(database, stream))]))

    @get("/streams/{stream:path}", NewestResult)
    def newest(stream: str) -> Response:
        """One stream's newest result."""
        if (posting := database.board.get(stream)) is None:
            raise _unknown(stream, database)
        return as_json(posting.newest)

    return router


async def refuse_invalid(_: Request, error: RequestValidationError) -> Response:
    """In one sentence, as every other refusal is."""
    fault = error.errors()[0]
    why = "Write the date as YYYY-MM-DD" if fault["type"].startswith("date") else fault["msg"]
    return as_json(Refusal(f"The parameter {quote(fault['loc'][1])} is wrong. {why}."), 422)


def _described(body: type) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": _REFERENCES[_BODIES.index(body)]}}}


async def _refuse_unknown_parameters(request: Request) -> None:
    """A misspelt or repeated filter would otherwise be ignored, and give other streams."""
    described = request.app.openapi()["paths"][request.scope["route"].path_format]["get"]
    known = [each["name"] for each in described.get("parameters", ()) if each["in"] == "query"]
    if unknown := sorted(request.query_params.keys() - set(known)):
        takes = listing(known)
        raise HTTPException(422, f"Unknown parameter {quote(unknown[0])}. This takes {takes}.")
    for name in known:
        if len(request.query_params.getlist(name)) > 1:
            raise HTTPException(422, f"The parameter {quote(name)} is repeated. Give it once.")


def _unknown(stream: str, database: WebDatabase) -> HTTPException:
    hint = "It may be among the results that have yet to be rebuilt. " if database.loss else ""
    return HTTPException(404, f"There is no stream {quote(stream)}. {hint}See /api/v1/streams.")


def _next(request: Request, **changes: object) -> str:
    """Relative to the request's own address, so that it also holds behind a proxy."""
    return f"?{urlencode({**request.query_params, **changes})}"
