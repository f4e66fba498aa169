"""`[http]`: the API, console and metrics."""

import re
from enum import StrEnum
from ipaddress import ip_address
from typing import Self

from pydantic import field_validator, model_validator

from service.config.base import RelativePath, Section, SettingError

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")
_HIGHEST_PORT = 65535


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    PUSHER = "pusher"


class TokenConfig(Section):
    role: Role = Role.VIEWER
    """A `viewer` reads. An `operator` also makes changes. A `pusher` posts samples of pushed tags, and nothing else."""
    tags: tuple[str, ...] = ()
    """For a `pusher`: the only tags that it may post. By default, every pushed tag."""
    file: RelativePath | None = None
    """The file that holds the token, as `farpoint token` writes it."""
    env: str | None = None
    """The environment variable that holds the token, in place of `file`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.env is None):
            raise SettingError("a token needs either file or env", cure="Give one of them. `farpoint token` makes one.")
        if self.tags and self.role is not Role.PUSHER:
            raise SettingError("only a pusher has tags", cure='Set role = "pusher", or remove tags.', key=("tags",))
        return self


class HttpConfig(Section):
    listen: str = "127.0.0.1:8080"
    """The address and port to serve on. Any address but loopback needs tokens and TLS, unless `anonymous_viewers`
    and `unencrypted` waive them."""
    tokens: dict[str, TokenConfig] = {}
    """Each token's table has the name that the audit log shows. Without an operator's token, nothing can be changed
    over HTTP."""
    certificate: RelativePath | None = None
    """The TLS certificate and its chain, in PEM form."""
    private_key: RelativePath | None = None
    """The certificate's key, in PEM form with no passphrase. It is not needed if the certificate's file holds the
    key too."""
    anonymous_viewers: bool | None = None
    """Whether reading is allowed without a token. By default it is, on loopback alone."""
    unencrypted: bool = False
    """Allows plain HTTP beyond loopback, where a VPN, a proxy or a container's private network protects it."""
    hosts: tuple[str, ...] = ()
    """Host names that a loopback server answers to besides `localhost`, such as that of a proxy in front of it."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        match = _ADDRESS.fullmatch(listen)
        if match is None or int(match[3]) > _HIGHEST_PORT:
            cure = 'Write it like "127.0.0.1:8080" or "[::1]:8080".'
            raise SettingError(f'"{listen}" is not an address with a port', cure=cure)
        return listen

    @model_validator(mode="after")
    def _protected(self) -> Self:
        if self.private_key and not self.certificate:
            raise SettingError(
                "there is a key but no certificate", cure='Add certificate = "FILE" under [http].', key=("private_key",)
            )
        if not self.tokens and not self.allows_anonymous:
            cure = "Make one with `farpoint token`, or set anonymous_viewers = true."
            raise SettingError(
                f"reading at {self.listen} needs a token, and none is configured", cure=cure, key=("listen",)
            )
        if not (self.on_loopback or self.certificate or self.unencrypted):
            cure = "Set certificate and private_key, or unencrypted = true if something else protects the network."
            raise SettingError(
                f"{self.listen} can be reached from other computers, and has no TLS", cure=cure, key=("listen",)
            )
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def allows_anonymous(self) -> bool:
        return self.on_loopback if self.anonymous_viewers is None else self.anonymous_viewers


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
