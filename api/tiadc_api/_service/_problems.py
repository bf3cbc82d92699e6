"""Errors as RFC 9457 problem details."""

import errno
import json
import re
import sqlite3
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tiadc._core import BenchError, TiadcError
from tiadc_api._service import _schema

MEDIA_TYPE = "application/problem+json"
_TITLES = {
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    409: "Conflict",
    413: "Content Too Large",
    415: "Unsupported Media Type",
    422: "Unprocessable Content",
    424: "Failed Dependency",
    500: "Internal Server Error",
    503: "Service Unavailable",
    507: "Insufficient Storage",
}
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
_MOST_FAULTS = 10
DISK_FULL = (
    "The service's disk is full or cannot be written, so nothing of this was stored. What was stored before is "
    "whole. Free some space, for example by deleting captures or runs, and try again."
)


class Holder(BaseModel):
    """What has a bench's instruments."""

    bench: str
    activity: str = Field(description="`run`, `capture`, `check` or `off`.")
    since: str
    run_id: str | None = None
    serial: str | None = None


class Problem(BaseModel):
    """Why a request was refused or failed (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause and the cure.")
    errors: dict[str, str] | None = Field(default=None, description="What is wrong with each field.")
    holder: Holder | None = Field(default=None, description="With 409: what has the bench.")


class RefusedError(HTTPException):
    """A refusal with a status of its own. Any `TiadcError` is a 422."""

    def __init__(self, status: int, detail: str, holder: Holder | None = None) -> None:
        super().__init__(status, detail)
        self.holder = holder


def respond(status: int, detail: str, headers: Mapping[str, str] | None = None, **members: Any) -> Response:
    """Return a problem."""
    detail = detail.encode(errors="replace").decode()
    problem = Problem(title=_TITLES.get(status, "Error"), status=status, detail=detail, **members)
    return Response(json.dumps(problem.model_dump(exclude_none=True)), status, headers, MEDIA_TYPE)


def is_disk_full(error: BaseException) -> bool:
    """Tell whether an error, or any behind it, is a lack of room."""
    return any(
        (isinstance(cause, OSError) and cause.errno in _NO_ROOM)
        # SQLite reports a quota or a limit on file size as an I/O error.
        or getattr(cause, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        for cause in _causes(error)
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def with_field_names(message: str) -> str:
    """Spell the command line's options, which the library's messages name, as this interface's fields."""
    message = message.replace("Keep both in one folder", "Send both in one upload")
    message = re.sub(r"(?<=\w)= \(--[a-z-]+\)", "", message)
    message = re.sub(r" \(--[a-z][^()]*\)", "", message)
    return re.sub(r"(?<![\w-])--([a-z][a-z-]*[a-z])", lambda flag: flag[1].replace("-", "_"), message)


def _unknown(place: str, fields: Collection[str]) -> str:
    name = place.rpartition(".")[2]
    near = [field for field in fields if field.rpartition(".")[2] == name]
    near = near or get_close_matches(place, fields, n=1, cutoff=0.75)
    return "There is no such field" + (f"; the nearest is {near[0]}" if near else "")


def _invalid(request: Request, error: RequestValidationError) -> Response:
    faults: dict[str, str] = {}
    for fault in error.errors()[:_MOST_FAULTS]:
        # Pydantic also lists the member of a union that it tried, which means nothing to the caller.
        keys = [
            str(key)
            for key in fault["loc"][1:]
            if not re.search(r"\[|^constrained-|^(int|float|str)$", str(key))
        ]
        if fault["type"] == "json_invalid":
            faults["body"] = f"It is not JSON, from character {keys[0]}"
        else:
            place, reason = ".".join(keys)[:100] or "body", fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                reason = _unknown(place, _schema.body_fields(request))
            faults.setdefault(place, reason)
    listed = " ".join(f"{place}: {reason.rstrip('.')}." for place, reason in faults.items())
    return respond(422, f"{listed} /docs describes each field.", errors=faults)


async def _explain(request: Request, error: Exception) -> Response:
    if is_disk_full(error):
        return respond(507, DISK_FULL)
    if isinstance(error, RequestValidationError):
        return _invalid(request, error)
    if isinstance(error, RefusedError):
        return respond(error.status_code, error.detail, holder=error.holder)
    if isinstance(error, HTTPException):
        if error.status_code == 405 and (allowed := ", ".join(_schema.methods(request))):
            return respond(
                405, f"This path takes only {allowed}. /docs lists the routes.", {"Allow": allowed}
            )
        return respond(
            error.status_code, f"{error.detail.rstrip('.')}. /docs lists the routes.", error.headers
        )
    if isinstance(error, TiadcError):
        return respond(424 if isinstance(error, BenchError) else 422, with_field_names(str(error)))
    if isinstance(error, MemoryError):
        return respond(413, "The service has not enough memory for this. Use fewer samples.")
    if isinstance(error, ClientDisconnect):
        return respond(400, "The request was cut off. Send it again.")
    return respond(500, f"The service failed with {type(error).__name__}. Its log has the details.")


async def _explain_storage(request: Request, error: Exception) -> Response:
    if not is_disk_full(error):
        raise error  # On to the handler of last resort, which logs it.
    return respond(507, DISK_FULL)


def explain_errors(app: FastAPI) -> None:
    """Make every error of an application a problem."""
    for kind in (RequestValidationError, HTTPException, TiadcError, MemoryError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _explain)
    for failure in (OSError, sqlite3.Error):
        app.add_exception_handler(failure, _explain_storage)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe the problems that a route can give, for OpenAPI."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    meanings: dict[int | str, str] = {
        404: "There is no such resource.",
        409: "The bench is busy; `holder` says with what.",
        413: "The body is larger than /v1/limits allows.",
        422: "The input cannot be used; `detail` says why.",
        424: "An instrument or its link failed.",
        507: "The service's disk is full. Nothing was stored.",
        "4XX": "The request was refused.",
    }
    keys: list[int | str] = [*statuses, 422, "4XX"]
    return {key: {"description": meanings[key], "content": content} for key in keys}
