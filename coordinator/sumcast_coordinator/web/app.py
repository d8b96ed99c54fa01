"""The routes. Each is `async`, or FastAPI would run it in a thread that may not use the store."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from fastapi.security import HTTPBearer
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from pydantic_core import to_json

from sumcast.browser import read_asset
from sumcast_coordinator.web import schema
from sumcast_coordinator.web.access import HEALTH, AccessControl, Throttle
from sumcast_coordinator.web.metrics import Metrics
from sumcast_coordinator.web.tables import TableResponse, Tables
from sumcast_coordinator.web.view import View

_OWN_FILES = {
    "/": ("status.html", "text/html"),
    "/static/status.css": ("status.css", "text/css"),
    "/static/status.js": ("status.js", "text/javascript"),
    "/static/figures.js": ("figures.js", "text/javascript"),
    "/static/icon.svg": ("icon.svg", "image/svg+xml"),
}
_LIBRARY_FILES = {"chart.css": "text/css", "chart.js": "text/javascript"}


def create_app(view: View, token: str | None) -> FastAPI:
    """The API and the status page. With no token, only requests addressed to loopback pass."""
    app = FastAPI(
        title="Sumcast coordinator",
        version="1",
        description="Groups' forecasts, actuals and scores; runs and plants. Times are UTC.",
        # FastAPI's own documentation pages load scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _bad_query},
        telemetry={
            "tracing": False,
            "metrics": False,
            "logs": False,
            "operation_spans": False,
            "auto_configure": False,
        },
    )
    refused: dict[int | str, dict[str, Any]] = {
        "4XX": {
            "description": "Refused",
            "content": {"application/json": {"schema": schema.Problem.model_json_schema()}},
        }
    }
    # This only puts the token in the OpenAPI document. `AccessControl` is what demands it.
    security = [Security(HTTPBearer(auto_error=False))] if token else []
    for router in (_tables(view), _data(view)):
        app.include_router(router, responses=refused, dependencies=security)
    app.include_router(_health(view))
    for path, (name, media_type) in _OWN_FILES.items():
        _add_file(app, path, files(__package__).joinpath("static", name).read_bytes(), media_type)
    for name, media_type in _LIBRARY_FILES.items():
        _add_file(app, f"/static/{name}", read_asset(name).encode(), media_type)
    app.add_middleware(Throttle, busy=lambda: not view.scheduler.idle)
    # The last added runs first, so a stranger is refused without taking a place in the queue.
    app.add_middleware(AccessControl, token=token)
    return app


class _Csv(Response):
    media_type = "text/csv"


def _tables(view: View) -> APIRouter:
    router = APIRouter()
    tables = Tables(view.coordinator)

    def overdue(query: schema.Selection) -> dict[str, str]:
        """A header, so that a client that reads only CSV can tell too."""
        late = [each for each in view.verdict().overdue if query.product in (None, each)]
        return {"Sumcast-Overdue": ", ".join(late)} if late else {}

    def add(
        name: str,
        model: Any,
        select: Callable[[Any], Awaitable[TableResponse]],
        form: Any = schema.Selection,
    ) -> None:
        async def as_json(query: Annotated[form, Query()]) -> Response:
            # Rows go straight to JSON, as checking each against the schema would hold the loop.
            content = to_json((await select(query)).rows, inf_nan_mode="null")
            return Response(content, headers=overdue(query), media_type="application/json")

        async def as_csv(query: Annotated[form, Query()]) -> Response:
            return _Csv((await select(query)).to_csv(), headers=overdue(query))

        path = f"/v1/{name}"
        router.get(path, name=name, description=select.__doc__, response_model=model)(as_json)
        same = "The same rows as CSV."
        router.get(f"{path}.csv", name=f"{name}_csv", description=same, response_class=_Csv)(as_csv)

    add("forecasts", list[schema.Forecast], tables.forecasts)
    add("actuals", list[schema.Actual], tables.actuals)
    add("scores", list[schema.Score], tables.scores)
    add("scenarios", list[schema.Scenario], tables.scenarios, schema.ScenarioQuery)
    return router


def _data(view: View) -> APIRouter:
    router = APIRouter()
    registry = CollectorRegistry()
    registry.register(Metrics(view))
    ProcessCollector(registry=registry)

    @router.get("/v1/runs")
    async def runs(query: Annotated[schema.RunQuery, Query()]) -> list[schema.Run]:
        """How recent issues were made, newest first."""
        return view.runs(query)

    @router.get("/v1/plants")
    async def plants() -> list[schema.Plant]:
        """Every plant's connection."""
        return view.plants()

    @router.get("/v1/status")
    async def status() -> schema.Status:
        """The federation's products and groups, and what needs attention."""
        return view.status()

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")

    return router


def _health(view: View) -> APIRouter:
    router = APIRouter()

    @router.head(HEALTH, include_in_schema=False)
    @router.get(HEALTH, responses={503: {"model": schema.Health}})
    async def health(response: Response) -> schema.Health:
        """503 while an issue has failed and not yet been made good. Needs no token."""
        if view.scheduler.failing:
            response.status_code = 503
            return schema.Health(status="failing")
        return schema.Health(status="ok")

    return router


def _add_file(app: FastAPI, path: str, content: bytes, media_type: str) -> None:
    @app.get(path, include_in_schema=False)
    async def file() -> Response:
        return Response(content, media_type=media_type)


async def _bad_query(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    cause = "There is no such parameter" if first["type"] == "extra_forbidden" else first["msg"]
    detail = f"{first['loc'][-1]!r:.80}: {cause}."
    if first["type"].startswith(("datetime", "timezone")):
        detail += " Write it like 2026-03-01T12:00:00Z."
    elif first["type"].startswith("date"):
        detail += " Write it like 2026-03-01."
    return JSONResponse({"detail": detail}, 422)
