"""`[opcua]`: the link to the PLC."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from models.errors import InputError
from service.config.base import Duration, RelativePath, Section, SettingError

_STANDARD_PORT = 4840
_PAIRED = (("certificate", "private_key"), ("user_certificate", "user_private_key"))


class Security(StrEnum):
    SIGN_AND_ENCRYPT = "sign-and-encrypt"
    SIGN = "sign"
    NONE = "none"


class OpcUaConfig(Section):
    endpoint: str
    """The server's address, such as `opc.tcp://127.0.0.1:4840`."""
    discovery: str | None = None
    """The address that lists the server's endpoints, if the server at `endpoint` does not list them itself."""
    security: Security = Security.SIGN_AND_ENCRYPT
    """`sign-and-encrypt`, `sign` or `none`. The strongest policy that the server offers for it is used."""
    server_fingerprint: str | None = None
    """The SHA-256 fingerprint of the server's certificate, as `farpoint check` shows it."""
    trusted_certificates: RelativePath | None = None
    """In place of a fingerprint: a file or folder with the server's certificate, or its issuers' and any CRLs."""
    certificate: RelativePath | None = None
    """Farpoint's own certificate, in DER or PEM form. By default the one that `farpoint certificate` makes."""
    private_key: RelativePath | None = None
    """The key of `certificate`, with no passphrase."""
    user: str | None = None
    """The name to log in with. Without it or `user_certificate`, the login is anonymous."""
    password_file: RelativePath | None = None
    """The file that holds the user's password."""
    password_env: str | None = None
    """The environment variable that holds the password, in place of `password_file`."""
    user_certificate: RelativePath | None = None
    """A certificate to log in with, in place of `user`."""
    user_private_key: RelativePath | None = None
    """The key of `user_certificate`, with no passphrase."""
    timeout: Annotated[Duration, Field(ge=0.1, le=10)] = 5.0
    """A request that gets no answer in this time ends the connection, and a new one is made."""
    minimum_service_level: Annotated[int, Field(ge=0, le=255, strict=True)] | None = None
    """A server with a lower ServiceLevel than this is not used. The default is 200 for a server in a redundant set,
    and 0 for any other."""

    @field_validator("endpoint", "discovery")
    @classmethod
    def _with_port(cls, endpoint: str) -> str:
        try:
            return endpoint_with_port(endpoint)
        except InputError as error:
            raise SettingError(error.problem, cure=error.cure) from None

    @field_validator("server_fingerprint")
    @classmethod
    def _in_pairs(cls, fingerprint: str) -> str:
        digits = re.sub(r"^SHA-?256|[\s:-]", "", fingerprint.strip().upper())
        if not re.fullmatch(r"[0-9A-F]{64}", digits):
            cure = (
                "A fingerprint has 64 hexadecimal digits. Remove this line, and `farpoint check` will show the "
                "server's fingerprint."
            )
            raise SettingError("this is not a SHA-256 fingerprint", cure=cure)
        return bytes.fromhex(digits).hex(":").upper()

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        for pair in _PAIRED:
            for given, missing in (pair, pair[::-1]):
                if getattr(self, given) and not getattr(self, missing):
                    raise SettingError(f"{given} needs {missing}", cure="Give both, or neither.", key=(given,))
        if self.server_fingerprint and self.trusted_certificates:
            problem = "there are both server_fingerprint and trusted_certificates"
            raise SettingError(problem, cure="Keep one of them.", key=("trusted_certificates",))
        return self

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        passwords = [key for key in ("password_file", "password_env") if getattr(self, key)]
        if self.user and self.user_certificate:
            raise SettingError("there are two ways to log in", cure="Keep user or user_certificate.", key=("user",))
        if self.user and len(passwords) != 1:
            raise SettingError("a user needs one password", cure="Set password_file or password_env.", key=("user",))
        if passwords and not self.user:
            raise SettingError(
                "there is a password but no user", cure='Add user = "NAME" under [opcua].', key=(passwords[0],)
            )
        if self.security is not Security.NONE:
            return self
        cure = 'Remove security = "none", or remove this.'
        if self.user:
            raise SettingError('with security = "none" the password could travel in clear', cure=cure, key=("user",))
        for key in ("user_certificate", "server_fingerprint", "trusted_certificates"):
            if getattr(self, key):
                raise SettingError(f'with security = "none", {key} protects nothing', cure=cure, key=(key,))
        return self


def endpoint_with_port(endpoint: str) -> str:
    if "@" in endpoint:  # and it must not be shown
        cure = "Take them out, and set user with password_file or password_env under [opcua]."
        raise InputError("the address holds a user name or password", cure=cure)
    with suppress(ValueError):
        parts = urlsplit(endpoint.strip())
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0:
            if parts.port is None:
                parts = parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{_STANDARD_PORT}")
            return parts.geturl()
    raise InputError(f'"{endpoint}" is not an OPC UA address', cure='Write it like "opc.tcp://127.0.0.1:4840".')


def link_settings(table: OpcUaConfig | None, file: Path | str = "") -> OpcUaConfig:
    """For commands that cannot do without the table."""
    if table is None:
        raise InputError("there is no [opcua] table", file=file, cure="Add one with the PLC's endpoint.")
    return table
