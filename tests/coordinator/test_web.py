"""The HTTP application, called without sockets."""

import asyncio
import base64
import sqlite3
import time
from datetime import datetime

import pytest

from sumcast import InputError
from sumcast.enrolment.credentials import Credentials
from sumcast.wire.channel import MemoryChannel
from sumcast_coordinator.transport.session import Session
from sumcast_coordinator.web import access, schema
from sumcast_coordinator.web.access import TOKEN_FILE, TOKEN_VARIABLE, required_token
from tests.support.deployment import read_rows
from tests.support.site import site_of
from tests.support.stored_issues import GROUP, NOON, PLANTS, STAND_IN, enrolled, store_issue

TOKEN = "0123456789:abcdef"
LATER = "2025-10-20T13:00:00Z"
TABLES = [
    f"/v1/{name}{form}" for name in ("forecasts", "actuals", "scores") for form in ("", ".csv")
]
DATA = (*TABLES, "/v1/runs", "/v1/plants", "/v1/status", "/metrics")


@pytest.fixture
def site(tmp_path):
    with site_of(enrolled(tmp_path)) as site:
        yield site


@pytest.fixture(autouse=True)
def no_inherited_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


def test_everything_answers_before_the_first_issue(site):
    assert [site.get(path).status_code for path in DATA] == [200] * len(DATA)
    assert site.get("/v1/forecasts").json() == site.get("/v1/runs").json() == []
    assert site.get("/v1/forecasts.csv").text.startswith("product,issued,time,node,")
    assert site.get("/v1/status").json()["products"][0]["latest_issue"] is None


def test_forecasts_are_the_latest_or_those_of_an_issue_time(site):
    store_issue(site.nodes, "day-ahead")
    late, early = (store_issue(site.nodes, "intraday", at) for at in (LATER, NOON))
    rows = site.get("/v1/forecasts").json()
    assert [(row["product"], row["issued"]) for row in rows] == [
        *[("day-ahead", NOON)] * 48,
        *[("intraday", LATER)] * 12,
    ]
    assert all(schema.Forecast.model_validate(row).q90_mw > row["forecast_mw"] for row in rows)

    rows = site.get("/v1/forecasts", product="intraday", group=GROUP).json()
    assert [row["forecast_mw"] for row in rows] == late.forecast[1].tolist()
    assert [row["q10_mw"] for row in rows] == late.quantiles[1, :, 0].tolist()
    assert {(row["node"], row["base_mw"]) for row in rows} == {(GROUP, None)}

    query = {"product": "intraday", "issued": "2025-10-20T14:00+02:00", "group": [GROUP, "total"]}
    rows = site.get("/v1/forecasts", **query).json()
    assert [row["forecast_mw"] for row in rows] == early.forecast.T.ravel().tolist()


def test_csv_holds_the_same_numbers_and_no_formula(site):
    store_issue(site.nodes, "day-ahead")
    response = site.get("/v1/forecasts.csv")
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    names = {"total": "total", GROUP: f"'{GROUP}"}
    expected = [row | {"node": names[row["node"]]} for row in site.get("/v1/forecasts").json()]
    assert read_rows(response.text) == expected


def test_no_route_shows_a_stand_in(site):
    store_issue(site.nodes, "day-ahead")
    assert not any(str(STAND_IN)[:8] in site.get(path).text for path in DATA)
    assert site.get("/v1/forecasts", group=min(PLANTS)).status_code == 404


def test_a_bad_query_is_told_what_is_wrong(site, monkeypatch):
    store_issue(site.nodes, "day-ahead")
    monkeypatch.setattr("sumcast_coordinator.web.tables.MOST_NUMBERS", 120)
    for path, query, code, words in (
        ("forecasts", {"product": "weekly"}, 422, "'day-ahead' or 'intraday'"),
        ("forecasts", {"groups": "total"}, 422, "'groups': There is no such parameter"),
        ("forecasts", {"group": "' OR 1 --"}, 404, "no group"),
        ("forecasts", {"issued": NOON[:-1]}, 422, "Write it like"),
        ("forecasts", {"issued": LATER}, 404, "No issue is stored"),
        ("forecasts", {"issued": "2025-10-20T12:00:00.5Z"}, 404, "No issue is stored"),
        ("forecasts", {"issued": "0001-01-01T00:00+23:00"}, 404, "No issue is stored"),
        ("forecasts.csv", {}, 422, "240 numbers, and the limit is 120"),
        ("runs", {"limit": 201}, 422, "200"),
        ("runs", {"limit": -1}, 422, "'limit'"),
    ):
        response = site.get(f"/v1/{path}", **query)
        assert response.status_code == code, query
        assert words in response.json()["detail"]
    assert site.get("/v1/forecasts", group="total").status_code == 200


def test_runs_come_newest_first_and_can_be_paged(site):
    store_issue(site.nodes, "day-ahead")
    for hour in (11, 13, 14):
        store_issue(site.nodes, "intraday", f"2025-10-20T{hour}:00:00Z")

    def hours(**query):
        return [int(run["issued"][11:13]) for run in site.get("/v1/runs", **query).json()]

    assert hours() == [14, 13, 12, 11]
    assert hours(limit=1) == [14, 12]
    assert hours(product="intraday", until=LATER) == [13, 11]
    (run,) = site.get("/v1/runs", product="day-ahead").json()
    assert (run["rounds"], run["reconciled_count"], run["estimated"]) == (3, 5, [min(PLANTS)])


def test_plants_and_metrics_follow_the_connections(site):
    async def connect(plant):
        site.coordinator.board.plants[plant].session = session = Session(MemoryChannel.pair()[0])
        return session

    *_, slow = (site.run(connect(plant)) for plant in "def")
    slow.overdue.add(1)
    site.coordinator.board.dismiss("e", "")
    site.view.admission.certificates["d"] = certificate = Credentials.load(
        site.nodes.plants["d"]
    ).own
    store_issue(site.nodes, "day-ahead", converged=False)

    plants = {plant["id"]: plant for plant in site.get("/v1/plants").json()}
    assert set(plants) == set(PLANTS)
    assert [plants[plant]["state"] for plant in "def"] == ["online", "offline", "overdue"]
    assert plants["e"]["disconnects"] == 1
    assert plants[PLANTS[0]]["since"] is None

    metrics = site.metrics()
    expected = {
        ("plants", "online"): 1,
        ("plants", "overdue"): 1,
        ("plants", "offline"): 4,
        ("plant_disconnects_total",): 1,
        ("last_issue_timestamp_seconds", "day-ahead"): datetime.fromisoformat(NOON).timestamp(),
        ("last_issue_duration_seconds", "day-ahead"): 2.5,
        ("last_issue_rounds", "day-ahead"): 3,
        ("last_issue_converged", "day-ahead"): 0,
        ("last_issue_plants", "day-ahead", "estimated"): 1,
        ("last_issue_rows", "day-ahead", "ok"): 48,
    }
    assert {key: metrics[key] for key in expected} == expected
    expiry = metrics["certificate_expiry_timestamp_seconds", "plant"]
    assert expiry == certificate.not_valid_after_utc.timestamp()
    assert {label for key in metrics for label in key[1:]}.isdisjoint({*PLANTS, GROUP})


def test_health_fails_with_an_issue_and_recovers_with_it(site, monkeypatch):
    async def full_disk(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async def room_again(*_):
        store_issue(site.nodes, "intraday")

    def issue(run):
        monkeypatch.setattr(site.coordinator, "run", run)
        site.run(
            site.view.scheduler.issue("intraday", int(datetime.fromisoformat(NOON).timestamp()))
        )

    with pytest.raises(InputError, match="disk"):
        issue(full_disk)
    response = site.get("/healthz")
    assert (response.status_code, response.json()) == (503, {"status": "failing"})
    assert (site.metrics()["healthy",], site.metrics()["issue_failures_total",]) == (0, 1)
    assert "has failed" in site.get("/v1/status").json()["warnings"][0]
    issue(room_again)
    assert site.run(site.client.head("/healthz")).status_code == 200


def test_a_token_is_demanded_everywhere_but_for_health(site):
    def basic(text):
        return f"Basic {base64.b64encode(text.encode()).decode()}"

    def code(path, authorization):
        headers = {"Authorization": authorization, "Host": "coordinator.example"}
        return site.get(path, headers).status_code

    site.demand(TOKEN)
    for path in (*DATA, "/", "/openapi.json", "/static/status.js"):
        assert site.get(path).status_code == 401
        assert code(path, f"bearer {TOKEN}") == code(path, basic(f"anyone:{TOKEN}")) == 200
    wrong = ("", "Bearer", f"Bearer {TOKEN}0", f"Bearer {TOKEN[:-1]}", TOKEN, f"Basic {TOKEN}")
    for authorization in (*wrong, basic(f"{TOKEN}:"), b"Bearer \xff", b"Basic \xff"):
        assert code("/v1/plants", authorization) == 401
    assert "Basic" in site.get("/").headers["WWW-Authenticate"]
    assert site.get("/healthz").json() == {"status": "ok"}


def test_without_a_token_only_loopback_names_are_served(site):
    for host in ("localhost", "LOCALHOST:80", "127.0.0.1:7451", "[::1]", "[::1]:7451"):
        assert site.get("/v1/plants", {"Host": host}).status_code == 200
    for host in ("site.example", "localhost.example:7451", "127.0.0.1.example", "0.0.0.0", ""):
        assert site.get("/v1/plants", {"Host": host}).status_code == 403


def test_only_loopback_may_go_without_a_token(tmp_path, monkeypatch):
    for address in ("127.0.0.1:0", "localhost:7451", "[::1]:7451"):
        assert required_token(tmp_path, address) is None
    for address in ("0.0.0.0:7451", "[::]:7451", "coordinator.example:7451"):
        with pytest.raises(InputError, match=f"needs a token.*{TOKEN_FILE}.*{TOKEN_VARIABLE}"):
            required_token(tmp_path, address)

    path = tmp_path / TOKEN_FILE
    path.symlink_to("missing")
    with pytest.raises(InputError, match="cannot be read"):
        required_token(tmp_path, "127.0.0.1:0")
    for text, mode, words in (
        ("", 0o600, "16 to"),
        ("short", 0o600, "16 to"),
        (TOKEN, 0o644, "600"),
    ):
        path.write_text(f"{text}\n")
        path.chmod(mode)
        with pytest.raises(InputError, match=words):
            required_token(tmp_path, "127.0.0.1:0")
    path.chmod(0o600)
    assert required_token(tmp_path, "127.0.0.1:0") == required_token(tmp_path, "[::]:1") == TOKEN
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN.upper())
    assert required_token(tmp_path, "0.0.0.0:7451") == TOKEN.upper()


def test_the_contract_is_these_routes_and_they_only_read(site):
    paths = site.get("/openapi.json").json()["paths"]
    assert {path: set(methods) for path, methods in paths.items()} == {
        path: {"get"} for path in (*DATA, "/healthz", "/v1/scenarios", "/v1/scenarios.csv")
    }
    assert all(site.run(site.client.post(path)).status_code == 405 for path in paths)
    assert site.get("/docs").status_code == site.get("/redoc").status_code == 404
    for response in (site.get("/"), site.get("/docs"), site.get("/", {"Host": "site.example"})):
        policy = response.headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy


def test_fastapi_reports_to_no_telemetry_provider(site, monkeypatch):
    trace = pytest.importorskip("opentelemetry.trace")
    asked = []

    class Provider(trace.TracerProvider):
        def get_tracer(self, *about, **_):
            asked.append(about)
            return trace.NoOpTracer()

    monkeypatch.setattr(trace, "_TRACER_PROVIDER", Provider())
    site.demand(None)
    assert site.get("/v1/plants").status_code == 200
    assert not asked


def test_a_flood_is_shed_and_health_does_not_queue(site):
    async def flood():
        paths = ["/v1/plants"] * (access.MOST_WAITING + 5) + ["/healthz"]
        return [each.status_code for each in await asyncio.gather(*map(site.client.get, paths))]

    assert site.run(flood()) == [200] * access.MOST_WAITING + [429] * 5 + [200]
    assert site.get("/v1/plants").status_code == 200


def test_requests_rest_during_an_issue_and_a_stalled_reader_blocks_nobody():
    spans = []

    async def work(scope, receive, send):
        started = time.monotonic()
        time.sleep(0.01)
        spans.append((started, time.monotonic()))
        await send({})

    async def two_requests():
        app, scope = access.Throttle(work, busy=lambda: True), {"type": "http", "path": "/"}
        stalled = asyncio.create_task(app(scope, None, lambda _: asyncio.Event().wait()))
        await asyncio.sleep(0)
        await asyncio.wait_for(app(scope, None, lambda _: asyncio.sleep(0)), 60)
        assert stalled.cancel()

    asyncio.run(two_requests())
    (start, end), (following, _) = spans
    assert following - end > 3.9 * (end - start)
