"""What a connection needs from the disk and the environment, read once so that reconnecting needs neither."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from models.errors import InputError
from service.config.opcua import OpcUaConfig, Security
from service.files.text import read_text
from service.plc.certificates import KeyPair, application_uri
from service.plc.trust import Trust


@dataclass(frozen=True)
class Credentials:
    client: KeyPair | None = None  # None without security
    trust: Trust = field(default_factory=Trust)
    password: str | None = field(default=None, repr=False)
    user: KeyPair | None = None

    @classmethod
    def read(cls, settings: OpcUaConfig, data_dir: Path) -> "Credentials":
        if settings.security is Security.NONE:
            return cls()
        trusted = settings.trusted_certificates
        try:
            return cls(
                client=_client_pair(*client_files(settings, data_dir)),
                trust=Trust.read(trusted) if trusted else Trust(pinned=settings.server_fingerprint),
                password=_password(settings),
                user=_user_pair(settings),
            )
        except OSError as error:
            cure = "Check the path and its permissions."
            raise InputError(str(error.strerror), file=error.filename, cure=cure) from None


def client_files(settings: OpcUaConfig, data_dir: Path) -> tuple[Path, Path]:
    """Where Farpoint's certificate and its key are."""
    return settings.certificate or data_dir / "opcua-client.der", settings.private_key or data_dir / "opcua-client.key"


def _client_pair(certificate: Path, key: Path) -> KeyPair:
    if not certificate.exists():
        cure = "Make it with `farpoint certificate CONFIG`, and have the PLC trust it."
        raise InputError("Farpoint has no OPC UA certificate yet", file=certificate, cure=cure)
    pair = KeyPair.read(certificate, key)
    if application_uri(pair.certificate) is None:
        cure = "OPC UA needs one among its subject alternative names. `farpoint certificate` makes such a certificate."
        raise InputError("this certificate has no application URI", file=certificate, cure=cure)
    return pair


def _user_pair(settings: OpcUaConfig) -> KeyPair | None:
    if settings.user_certificate and settings.user_private_key:
        return KeyPair.read(settings.user_certificate, settings.user_private_key)
    return None


def _password(settings: OpcUaConfig) -> str | None:
    if settings.password_file:
        if password := read_text(settings.password_file).strip("\r\n"):
            return password
        raise InputError(
            "the password file is empty", file=settings.password_file, cure="Put the password in the file."
        )
    if settings.password_env and not os.environ.get(settings.password_env):
        # The name is not shown, in case the password itself was written there.
        problem = "the environment variable that it names is not set"
        raise InputError(problem, place="opcua.password_env", cure="Set it for the service, or use password_file.")
    return os.environ[settings.password_env] if settings.password_env else None
