"""The HTTP server's tokens and certificate. Apart from the server, so that checking them needs none of its imports."""

import hashlib
import os
import re
import ssl

from models.errors import InputError
from service.config.http import HttpConfig, TokenConfig
from service.files.text import read_text

SHORTEST_TOKEN = 16  # characters
_HEADER_SAFE = re.compile(r"[!-~]*")


def check_tokens_and_tls(config: HttpConfig) -> None:
    """Raises InputError unless they can be used."""
    token_names(config)
    tls_context(config)


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def token_names(config: HttpConfig) -> dict[bytes, str]:
    """By the token's digest."""
    names: dict[bytes, str] = {}
    for name, settings in config.tokens.items():
        try:
            if (first := names.setdefault(digest(_read(settings)), name)) != name:
                raise InputError(f'"{first}" has the same token', cure="Give each name its own token.")
        except InputError as error:
            raise error.located(place=f"http.tokens.{name}") from None
    return names


def _read(settings: TokenConfig) -> str:
    token = read_text(settings.file) if settings.file else os.environ.get(settings.env or "")
    if token is None:
        raise InputError(
            f"the environment variable {settings.env} is not set",
            cure="Set the variable, or name a token file with the key file.",
        )
    token = token.strip()
    if len(token) < SHORTEST_TOKEN or not _HEADER_SAFE.fullmatch(token):
        problem = f"a token must be at least {SHORTEST_TOKEN} ASCII characters, with no spaces"
        raise InputError(problem, cure="Make one with `farpoint token`.", file=settings.file or "")
    return token


def tls_context(config: HttpConfig) -> ssl.SSLContext | None:
    if config.certificate is None:
        return None
    for path in filter(None, (config.certificate, config.private_key)):
        try:
            path.read_bytes()  # the TLS library does not say which file it cannot read
        except OSError as error:
            raise InputError(str(error.strerror), file=path, cure="Check the path and its permissions.") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(config.certificate, config.private_key, password="")
    except ssl.SSLError:
        cure = "Give a certificate and its own key, both in PEM form, the key with no passphrase."
        raise InputError("the certificate and key cannot be used", file=config.certificate, cure=cure) from None
    return context
