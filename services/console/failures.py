"""How every route's failure is worded. A library's own text goes to the log, never to a user."""

import errno
import re
import sqlite3
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from kafka.errors import KafkaError

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.store.conflicts import Conflict
from buddyline.store.history.reading import NotRecorded
from buddyline.store.registry import RegistryUnavailable

MOST_FAULTS = 5

_UNCONFIRMED = (
    "The server cannot reach {}, so this is not confirmed. Try again until it is. "
    "`buddyline status` on the server shows what is down."
)
_FIELD_FAULTS = {
    "missing": "is missing",
    "extra_forbidden": "is not a known field",
    "json_invalid": "is not valid JSON",
    "model_attributes_type": "must be a JSON object",
    "model_type": "must be a JSON object",
    "dict_type": "must be a JSON object",
    "string_type": "must be text",
    "string_pattern_mismatch": "has characters that are not allowed",
    "float_parsing": "must be a number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
}


def explain_failures(app: FastAPI) -> None:
    """Answer each failure with `{"detail": "cause and cure"}`."""
    app.add_exception_handler(BuddylineError, _explain)
    app.add_exception_handler(RequestValidationError, _explain_fields)
    app.add_exception_handler(Exception, _explain_fault)


def unreachable(error: Exception) -> str | None:
    """The server whose silence caused an error, if one did."""
    if isinstance(error, RegistryUnavailable):
        return "Redis"
    return "Kafka" if isinstance(error.__cause__, KafkaError) else None


async def _explain(_: Request, error: Exception) -> JSONResponse:
    if server := unreachable(error):
        log.warning("a request failed", cause=str(error))
        return JSONResponse({"detail": _UNCONFIRMED.format(server)}, 503)
    if isinstance(error, Conflict):
        return JSONResponse({"detail": str(error)}, 409)
    return JSONResponse({"detail": str(error)}, 404 if isinstance(error, NotRecorded) else 400)


async def _explain_fields(_: Request, error: Exception) -> JSONResponse:
    """FastAPI's own answer would repeat the input, which may be a password."""
    assert isinstance(error, RequestValidationError)
    faults = [f"{_field(fault)} {_complaint(fault)}." for fault in error.errors()[:MOST_FAULTS]]
    return JSONResponse({"detail": " ".join(faults)}, 422)


async def _explain_fault(_: Request, error: Exception) -> JSONResponse:
    """Starlette raises the error again after this, which puts its traceback in the log."""
    is_full = (isinstance(error, OSError) and error.errno == errno.ENOSPC) or (
        getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    )
    if is_full:
        return JSONResponse({"detail": "The server's disk is full. Make room, and try again."}, 507)
    return JSONResponse({"detail": "The server failed. The console's log has the cause."}, 500)


def _field(fault: Mapping[str, Any]) -> str:
    name = ".".join(part for part in fault["loc"][1:] if isinstance(part, str))
    return f"The field {name}" if name else "The request"


def _complaint(fault: Mapping[str, Any]) -> str:
    kind = fault["type"]
    value = fault.get("input")
    if kind.startswith("string_") and isinstance(value, str) and not value.strip():
        return "cannot be empty"
    if kind in _FIELD_FAULTS:
        return _FIELD_FAULTS[kind]
    if kind == "value_error":
        return f"is refused: {str(fault['ctx']['error']).rstrip('.')}"
    limit = re.match(r"\w+ should (.+?)(?: after validation.*|, unable .*)?$", fault["msg"])
    return f"must {limit[1]}" if limit else "is not valid"
