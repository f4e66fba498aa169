"""Who is asking: tokens by name and role."""

import hashlib
import os
import re
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from models.errors import InputError
from service.api.errors import ApiError
from service.config.http import HttpConfig, Role, TokenConfig
from service.files.text import read_text

SHORTEST_TOKEN = 16  # characters
_HEADER_SAFE = re.compile(r"[!-~]*")
_HOW_TO_SEND = "Send the header Authorization: Bearer TOKEN. `farpoint token` makes one."


@dataclass(frozen=True)
class Caller:
    name: str | None  # None without a token
    role: Role

    @property
    def actor(self) -> str:
        return self.name or "anonymous"


ANONYMOUS = Caller(None, Role.VIEWER)


class Tokens:
    """Holds digests alone, so that neither a look-up's timing nor a traceback can give a token away."""

    def __init__(self, config: HttpConfig) -> None:
        self._allows_anonymous = config.allows_anonymous
        self._callers: dict[bytes, Caller] = {}
        for name, settings in config.tokens.items():
            try:
                first = self._callers.setdefault(_digest(_read(settings)), Caller(name, settings.role))
                if first.name != name:
                    raise InputError(f'"{first.name}" has the same token', cure="Give each name its own.")
            except InputError as error:
                raise error.located(place=f"http.tokens.{name}") from None

    def identify(self, authorization: str | None) -> Caller:
        if authorization is None:
            if self._allows_anonymous:
                return ANONYMOUS
            raise ApiError(401, "token_required", "This needs a token.", cure=_HOW_TO_SEND)
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "bearer" and (caller := self._callers.get(_digest(token.strip()))):
            return caller
        raise ApiError(401, "token_refused", "The token is not known.", cure=_HOW_TO_SEND)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _read(settings: TokenConfig) -> str:
    token = read_text(settings.file) if settings.file else os.environ.get(settings.env or "")
    if token is None:
        raise InputError(f"the environment variable {settings.env} is not set", cure="Set it, or name a file.")
    token = token.strip()
    if len(token) < SHORTEST_TOKEN or not _HEADER_SAFE.fullmatch(token):
        problem = f"a token must be at least {SHORTEST_TOKEN} ASCII characters, with no spaces"
        raise InputError(problem, cure="Make one with `farpoint token`.", file=settings.file or "")
    return token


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


Viewer = Annotated[Caller, Depends(_viewer)]
Operator = Annotated[Caller, Depends(require_operator)]
