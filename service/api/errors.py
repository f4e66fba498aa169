"""The one shape of every error, and what maps to it."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from models.errors import InputError, suggest
from service.api.schema import Reply
from service.events import Parameters
from service.results.messages import WorkerUnavailable

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "5"}}
_LONGEST_NAME = 100  # characters of a client's text that are searched for and quoted back


class Problem(Reply):
    code: str = Field(examples=["invalid_request"])
    """A stable code for the error, for programs to test."""
    message: str = Field(examples=["target_m: Input should be a valid number"])
    cure: str | None = None
    """What to do about the error."""
    field: str | None = Field(None, examples=["target_m"])
    """The parameter or JSON member that caused the error."""
    reason: str | None = Field(None, examples=["target_out_of_range"])
    """A finer code for the error, where `code` covers several cases."""
    parameters: dict[str, str | float | None] = {}
    """The values in the message, for a client that words it in another language."""


class ErrorReply(Reply):
    error: Problem


class ApiError(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        message: str,
        *,
        cure: str = "",
        field: str = "",
        reason: str = "",
        parameters: Parameters | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.problem = Problem(
            code=code,
            message=message,
            cure=cure or None,
            field=field or None,
            reason=reason or None,
            parameters=dict(parameters or {}),
        )

    def response(self, headers: Mapping[str, str] | None = None) -> Response:
        body = ErrorReply(error=self.problem).model_dump_json()
        return Response(body, self.status, headers or _HEADERS.get(self.status), "application/json")


def not_found(what: str, name: object, choices: Mapping[str, object] | None = None) -> ApiError:
    """Give `choices` only where they are few: finding the nearest takes the control loop's time."""
    shown = str(name)[:_LONGEST_NAME]
    return ApiError(
        404,
        "not_found",
        f'There is no {what} "{shown}".',
        cure=suggest(shown, choices or ()),
        parameters={"what": what, "name": shown},
    )


def invalid(
    field: str, message: str, cure: str = "", *, reason: str = "", **parameters: str | float | None
) -> ApiError:
    return ApiError(422, "invalid_request", message, cure=cure, field=field, reason=reason, parameters=parameters)


def busy(message: str) -> ApiError:
    return ApiError(429, "busy", message, cure="Try again in a moment.")


ERROR_RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": ErrorReply, "description": "The request was refused. `error.code` says why."},
    "5XX": {"model": ErrorReply, "description": "A part of the service cannot answer now."},
}


def _translate(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case InputError():
            message = str(InputError(error.problem, place=error.place))
            return ApiError(
                422, "invalid_request", message, cure=error.cure, reason=error.reason, parameters=error.parameters
            )
        case WorkerUnavailable():
            return ApiError(503, "worker_unavailable", str(error), cure="Try again later. Control is not affected.")
        case RequestValidationError():
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"][1:] or first["loc"]))[:_LONGEST_NAME]
            is_unparsed = isinstance(first.get("input"), bytes)
            cure = "Send JSON, with the header Content-Type: application/json." if is_unparsed else ""
            return invalid(field, f"{field}: {first['msg'].removeprefix('Value error, ')}", cure)
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return ApiError(error.status_code, code, f"{error.detail}.", cure="/docs lists the routes.")
    return ApiError(500, "internal_error", "The request failed. The service's log has the cause.")


async def _answer(_: Request, error: Exception) -> Response:
    return _translate(error).response(error.headers if isinstance(error, HTTPException) else None)


def add_error_handlers(app: FastAPI) -> None:
    for kind in (ApiError, InputError, WorkerUnavailable, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer)
