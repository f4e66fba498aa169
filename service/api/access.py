"""Who is asking: tokens by name and role."""

import re
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from service.api.credentials import digest, token_names
from service.api.errors import ApiError
from service.config.http import HttpConfig, Role

_SAMPLES_PATH = re.compile(r"/api/v1/(?:tags/.+/)?samples")
_HOW_TO_SEND = "Send the header Authorization: Bearer TOKEN. `farpoint token` makes one."


@dataclass(frozen=True)
class Caller:
    name: str | None  # None without a token
    role: Role
    tags: tuple[str, ...] = ()  # the only ones that a pusher may post; all if empty

    @property
    def actor(self) -> str:
        return self.name or "anonymous"


ANONYMOUS = Caller(None, Role.VIEWER)


class Tokens:
    """Holds digests alone, so that neither a look-up's timing nor a traceback can give a token away."""

    def __init__(self, config: HttpConfig) -> None:
        self._allows_anonymous = config.allows_anonymous
        self._callers = {
            key: Caller(name=name, role=config.tokens[name].role, tags=config.tokens[name].tags)
            for key, name in token_names(config).items()
        }

    def identify(self, authorization: str | None) -> Caller:
        if authorization is None:
            if self._allows_anonymous:
                return ANONYMOUS
            raise ApiError(401, "token_required", "This request needs a token.", cure=_HOW_TO_SEND)
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "bearer" and (caller := self._callers.get(digest(token.strip()))):
            return caller
        raise ApiError(401, "token_refused", "The token is not known.", cure=_HOW_TO_SEND)


def confine_pusher(caller: Caller, method: str, path: str) -> None:
    """Asked before any route is reached, so that no route, present or future, has to remember it."""
    if caller.role is Role.PUSHER and not (method == "POST" and _SAMPLES_PATH.fullmatch(path)):
        cure = "Use a viewer's or an operator's token."
        raise ApiError(403, "pusher_only_posts", f'"{caller.name}" may only post samples.', cure=cure)


async def _viewer(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


async def require_operator(request: Request) -> Caller:
    caller = await _viewer(request)
    if caller.name is None:
        raise ApiError(401, "token_required", "A change needs an operator's token.", cure=_HOW_TO_SEND)
    if caller.role is not Role.OPERATOR:
        raise ApiError(403, "operator_required", f'"{caller.name}" may only read.', cure="Use an operator's token.")
    return caller


async def _pusher(request: Request) -> Caller:
    caller = await _viewer(request)
    if caller.name is None:
        raise ApiError(401, "token_required", "Posting samples needs a pusher's token.", cure=_HOW_TO_SEND)
    if caller.role is Role.VIEWER:
        cure = "Make a token with `farpoint token NAME --role pusher`."
        raise ApiError(403, "pusher_required", f'"{caller.name}" may only read.', cure=cure)
    return caller


Pusher = Annotated[Caller, Depends(_pusher)]
Viewer = Annotated[Caller, Depends(_viewer)]
Operator = Annotated[Caller, Depends(require_operator)]
