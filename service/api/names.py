"""Path parameters that name a part of the configuration."""

from typing import Annotated

from fastapi import Depends, Path

from service.api.backend import Api
from service.api.errors import not_found


async def _zone(api: Api, zone: Annotated[str, Path(examples=["east"])]) -> str:
    if zone not in api.config.zones:
        raise not_found("zone", zone, api.config.zones)
    return zone


async def _tag(api: Api, tag: Annotated[str, Path(examples=["flow"])]) -> str:
    if tag not in api.config.tags:
        raise not_found("tag", tag, api.config.tags)
    return tag


ZoneName = Annotated[str, Depends(_zone)]
TagName = Annotated[str, Depends(_tag)]
