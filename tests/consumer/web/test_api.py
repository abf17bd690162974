import time
from urllib.parse import urljoin

import jsonschema
import pytest
from fastapi.testclient import TestClient

from osmc.consumer.web.database import WebDatabase
from osmc.consumer.web.freshness import Contact
from osmc.consumer.web.server import Site, make_app
from osmc.surveillance.report.csv_tables import write_tables
from osmc.surveillance.report.page import About
from osmc.surveillance.report.results_view import ResultsView, StreamProfile
from tests.surveillance.report.events import AWKWARD_NAMES, alert, history, late_history

PROFILES = {"48": StreamProfile("Texas", 200_000)}
EVENTS = [
    *late_history("48"),
    alert("48", 3),
    *history("sparse", 2, status="few_cases"),
    *(event for name in AWKWARD_NAMES for event in history(name, 2, rt=0.5)),
]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with WebDatabase(tmp_path_factory.mktemp("web") / "web.db", PROFILES) as opened:
        opened.add(EVENTS, {})
        opened.show()
        yield opened


def client_of(database, token=None, contact=None):
    site = Site(about=About(title="Test"), database=database.path, token=token)
    app = make_app(database, lambda: (contact or Contact()).freshness(None), site)
    return TestClient(app, "http://localhost/api/v1/")


@pytest.fixture(scope="module")
def client(database):
    return client_of(database)


def every_page(client, address, key):
    while address:
        answer = client.get(address)
        yield (body := answer.json())[key]
        address = body["next"] and urljoin(str(answer.url), body["next"])


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("search=TEX", ["48"]),
        ("status=few_cases", ["sparse"]),
        ("trend=growing", ["48"]),
        ("alert=any", ["48"]),
        ("alert=threshold", []),
        ("alert=growth&status=few_cases", []),
    ],
)
def test_streams_are_filtered(client, query, expected):
    found = client.get(f"streams?{query}").json()
    assert [each["stream"] for each in found["streams"]] == expected
    assert found["total"] == len(expected)


def test_pages_hold_each_stream_and_date_once_and_keep_the_filter(client):
    pages = list(every_page(client, "streams?limit=1&trend=declining", "streams"))
    assert [each["stream"] for (each,) in pages] == sorted(AWKWARD_NAMES)
    pages = every_page(
        client, "streams/48/history?from=2024-01-03&to=2024-01-07&limit=2", "history"
    )
    assert [[int(e["date"][-2:]) for e in page] for page in pages] == [[3, 4], [5, 6], [7]]


def test_each_answer_is_as_the_description_says(client):
    description = client.get("openapi.json").json()
    checked = 0
    for path, methods in description["paths"].items():
        if schema := methods["get"]["responses"]["200"]["content"].get("application/json"):
            body = client.get(path.replace("{stream}", "48").removeprefix("/api/v1/")).json()
            jsonschema.validate(body, schema["schema"] | {"components": description["components"]})
            checked += 1
    assert checked == 6
    texas = client.get("streams/48").json()
    assert (texas["name"], texas["observed"], texas["nowcast"]) == ("Texas", 25, 100)
    assert client.get("streams/48/nowcast").json()["nowcast"]["cases"][0]["reported"] == 25


def test_the_csv_of_all_streams_is_the_summary_of_a_fit(client, tmp_path):
    with ResultsView(PROFILES) as view:
        view.add(EVENTS)
        write_tables(tmp_path, view)
    answer = client.get("streams.csv")
    assert answer.text == (tmp_path / "summary.csv").read_text(encoding="utf-8")
    assert answer.headers["Osmc-Freshness"] == "disconnected"


@pytest.mark.parametrize(
    ("route", "code", "words"),
    [
        ("streams?limit=10001", 422, "10000"),
        ("streams?trnd=growing", 422, "trend"),
        ("streams?trend=up", 422, "likely growing"),
        ("streams/48/history?from=yesterday", 422, "YYYY-MM-DD"),
        ("streams?status=ok&status=few_cases", 422, "repeated"),
        ("streams?alert=all", 422, "'any'"),
        ("streams.csv?require=live", 503, "out of date"),
        ("streams/49/history", 404, "no stream"),
        ("streams/48/rt.csv", 404, "posterior.csv"),
    ],
)
def test_a_bad_request_is_told_why(client, route, code, words):
    answer = client.get(route)
    assert answer.status_code == code
    assert words in answer.json()["detail"]


def test_what_requires_live_results_gets_them_and_head_shows_the_state(database):
    client = client_of(database, contact=Contact(time.time(), time.time(), problem=None))
    assert client.get("streams.csv?require=live").text == client.get("streams.csv").text
    assert client.head("streams").raise_for_status().headers["Osmc-Freshness"] == "live"


def test_with_a_token_only_the_health_check_is_open(database):
    client = client_of(database, "open: sesame")
    routes = ["/", "/page/rows", "/page/detail?stream=48", "/api/v1/openapi.json"]
    paths = client.get("openapi.json", auth=("", "open: sesame")).json()["paths"]
    routes += [path.format(stream="48", table="counts") for path in paths]
    for url in (f"http://localhost{route}" for route in routes):
        for wrong in ("", "Bearer open", "Basic open: sesame"):
            assert client.get(url, headers={"Authorization": wrong}).status_code == 401
        assert client.get(url, headers={"Authorization": "Bearer open: sesame"}).status_code == 200
    assert client.get("http://localhost/healthz").status_code == 200


def test_a_name_that_ends_like_a_route_is_still_a_name(tmp_path):
    with WebDatabase(tmp_path / "web.db") as database:
        database.add([*history("a", 1), *history("a/alerts", 1), alert("a/alerts")], {})
        database.show()
        client = client_of(database)
        assert client.get("streams/a%2Falerts").json()["stream"] == "a/alerts"
        assert client.get("streams/a/alerts").json() == {"alerts": []}
        assert len(client.get("streams/a%2Falerts/alerts").json()["alerts"]) == 1
