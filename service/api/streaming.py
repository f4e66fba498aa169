"""Answers too large to encode in one go: made in pieces, once for each result, and sent without a copy."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from itertools import islice
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from pydantic_core import to_json

_PIECE_ITEMS = 250  # about half a millisecond of work, and 50 kB

Item = dict[str, Any]


async def encode(items: Iterable[Item]) -> list[bytes]:
    """The inside of a JSON array. Other requests, and the control loop, get their turn after each piece."""
    pieces: list[bytes] = []
    remaining = iter(items)
    while piece := list(islice(remaining, _PIECE_ITEMS)):
        pieces.append((b"," if pieces else b"") + to_json(piece)[1:-1])
        await asyncio.sleep(0)
    return pieces


class EncodedLists:
    """By name, the latest encoding of a list. Clients that ask together share the work."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[object, asyncio.Task[list[bytes]]]] = {}

    async def get(self, name: str, version: object, items: Callable[[], Iterable[Item]]) -> list[bytes]:
        if name not in self._latest or self._latest[name][0] != version:
            self._latest[name] = version, asyncio.create_task(encode(items()))
        return await asyncio.shield(self._latest[name][1])


def list_response(head: BaseModel, member: str, pieces: Sequence[bytes], media_type: str) -> Response:
    """`head`, with the pieces as its list `member`."""
    parts = [f'{head.model_dump_json(exclude={member})[:-1]},"{member}":['.encode(), *pieces, b"]}"]

    async def in_turn() -> AsyncIterator[bytes]:
        for part in parts:
            yield part
            await asyncio.sleep(0)

    return StreamingResponse(in_turn(), headers={"Content-Length": str(sum(map(len, parts)))}, media_type=media_type)
