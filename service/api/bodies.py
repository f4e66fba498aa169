"""A request's body: unpacked within the limit on size, and parsed strictly."""

import codecs
import zlib

from pydantic_core import from_json

from service.api import limits
from service.api.errors import ApiError

_PACKINGS = ("gzip", "x-gzip", "deflate")
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32  # the stream's own header says which
_MOST_STREAMS = 100  # gzip streams may follow one another, and each costs a copy of the rest


def too_large() -> ApiError:
    message = f"A request's body may have at most {limits.BODY_BYTES} bytes, compressed or not."
    return ApiError(413, "too_large", message, cure="Send the data in several smaller requests.")


def unpacked(body: bytes, content_encoding: str) -> bytes:
    """Unpacking stops one byte past the limit, so a small body cannot fill the memory."""
    encoding = content_encoding.strip().lower()
    if encoding in ("", "identity"):
        return body
    if encoding not in _PACKINGS:
        message = "Farpoint cannot decompress a body with this Content-Encoding."
        raise ApiError(415, "unknown_encoding", message, cure="Send the body uncompressed, or compressed with gzip.")
    plain = b""
    for _ in range(_MOST_STREAMS):
        stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        try:
            plain += stream.decompress(body, limits.BODY_BYTES + 1 - len(plain))
        except zlib.error:
            break
        if len(plain) > limits.BODY_BYTES:
            raise too_large()
        if not stream.eof:
            break
        if not (body := stream.unused_data):
            return plain
    message = f"The body is damaged, or is not compressed with {encoding} as its Content-Encoding says."
    raise ApiError(400, "invalid_encoding", message, cure="Compress it with gzip, or leave that header out.")


def without_mark(body: bytes) -> bytes:
    return body.removeprefix(codecs.BOM_UTF8)


def parse_json(body: bytes) -> object:
    """Python's own parser lets through NaN, and half characters that the database could never store."""
    try:
        return from_json(without_mark(body), allow_inf_nan=False)
    except ValueError as error:
        raise ApiError(400, "invalid_json", f"The body is not JSON: {error}.", cure="Send JSON in UTF-8.") from None
