"""The application: the routes, the page, and the OpenAPI document."""

import copy
import functools
import importlib.util
import mimetypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp, Receive, Scope, Send

import tiadc
from tiadc_api._schemas import Health, Problem
from tiadc_api._service import _openapi
from tiadc_api._service._guard import Guard
from tiadc_api._service._limits import ServiceLimits
from tiadc_api._service._metrics import Observer
from tiadc_api._service._problems import explain_errors
from tiadc_api._service._routing import Service, State, router
from tiadc_api._service.routes import (
    benches,
    calibrations,
    captures,
    correction,
    linearity,
    lots,
    operation,
    planning,
)

_DESCRIPTION = """Calibration of time-interleaved ADCs.

Upload a capture and calibrate on it, or start a run on a bench; `simulator` is always there.
A form's options may also be given as query parameters.
Errors are RFC 9457 problem details, whose `detail` gives the cause and the cure. Programs should read `code`.
"""
_PAGE_HEADERS = {
    # Plotly styles its plots from script.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; style-src 'self' 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}

routes = router("service")


@routes.get("/health")
async def health() -> Health:
    """Answer at once, however busy the service is. It needs no token."""
    return Health(version=tiadc.__version__)


@routes.get("/v1/limits")
async def get_limits(service: Service) -> ServiceLimits:
    """State the most that one request may ask for."""
    return ServiceLimits(upload_bytes=service.upload_bytes, memory_bytes=service.memory.budget)


def create_app(state: State, *, host: str, allowed_hosts: Sequence[str], token: str | None) -> ASGIApp:
    """Put the service together."""
    # Windows' registry often calls these plain text, and a browser would then refuse the files of /docs.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = _application(secured=token is not None)

    async def with_state(scope: Scope, receive: Receive, send: Send) -> None:
        scope.setdefault("state", {})["service"] = state
        await app(scope, receive, send)

    guarded = Guard(with_state, host=host, allowed_hosts=allowed_hosts, token=token)
    return Observer(guarded, metrics=state.metrics)


@functools.cache
def _application(*, secured: bool) -> FastAPI:
    """Build the routes and their document. That takes a second, so all services of a process share them."""
    app = FastAPIOffline(
        title="tiadc",
        version=tiadc.__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (captures, linearity, calibrations, correction, benches, lots, planning, operation):
        app.include_router(module.routes)
    app.include_router(routes)
    for path, file in _page_files().items():
        _serve_file(app, path, file)
    explain_errors(app)
    document = _complete(copy.deepcopy(app.openapi()), secured=secured)
    app.openapi = lambda: document  # type: ignore[method-assign]
    return app


def _page_files() -> dict[str, Path]:
    """Map each path of the page to its file. Plotly's script comes from its package, which is not imported."""
    own = {
        f"/{file.name}": file
        for file in Path(__file__).with_name("static").iterdir()
        if file.suffix in _MEDIA_TYPES
    }
    own["/"] = own.pop("/index.html")
    plotly = importlib.util.find_spec("plotly")
    script = plotly and plotly.origin and Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return own | ({"/plotly.min.js": script} if script else {})


def _serve_file(app: FastAPI, path: str, file: Path) -> None:
    @app.get(path, include_in_schema=False)
    async def send() -> Response:
        return FileResponse(file, media_type=_MEDIA_TYPES[file.suffix], headers=_PAGE_HEADERS)


def _complete(document: dict[str, Any], *, secured: bool) -> dict[str, Any]:
    """Add what FastAPI cannot see: the problems' schema, and the token."""
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    document["components"]["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for operations in document["paths"].values():
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        if form := content.get("multipart/form-data"):
            _suit_tools(document["components"]["schemas"][form["schema"]["$ref"].rpartition("/")[2]])
    if secured:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
        document["paths"]["/health"]["get"]["security"] = []
    return document


def _suit_tools(form: dict[str, Any]) -> None:
    for field in form["properties"].values():
        # Swagger UI fills a form's optional fields with 0 and "string" unless they have an example.
        if "anyOf" in field or _openapi.is_list(field):
            field.setdefault("example", "")
        # OpenAPI 3.1 marks a file by its media type, but generators of clients look for 3.0's format.
        if field.get("format") == "binary" or "contentMediaType" in field:
            field |= {"format": "binary", "contentMediaType": "application/octet-stream"}
