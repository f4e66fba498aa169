"""Farpoint's own certificate, and a user's: making them, and reading them with their keys."""

import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from models.errors import InputError

Extension = TypeVar("Extension", bound=x509.ExtensionType)

_KEY_BITS = 2048  # the size that every policy and every PLC accepts
_BACKDATING = timedelta(days=30)  # for a PLC whose clock is behind
_LONGEST_COMMON_NAME = 64  # characters, by RFC 5280


@dataclass(frozen=True)
class KeyPair:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    issuers: tuple[x509.Certificate, ...] = ()  # those that follow it in its file, which are sent with it

    @classmethod
    def create(cls, days: int) -> "KeyPair":
        """Self-signed, with the extensions that OPC 10000-6 asks of an application's certificate."""
        key = rsa.generate_private_key(public_exponent=65537, key_size=_KEY_BITS)
        host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
        now = datetime.now(UTC)
        common_name = x509.NameAttribute(NameOID.COMMON_NAME, f"Farpoint@{host}"[:_LONGEST_COMMON_NAME])
        name = x509.Name([common_name, x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Farpoint")])
        usage = x509.KeyUsage(
            digital_signature=True,
            content_commitment=True,
            key_encipherment=True,
            data_encipherment=True,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        )
        builder = x509.CertificateBuilder(
            issuer_name=name,
            subject_name=name,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - _BACKDATING,
            not_valid_after=now + timedelta(days=days),
        )
        for extension in (
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:{host}:farpoint"), x509.DNSName(host)]),
            x509.BasicConstraints(ca=False, path_length=None),
            usage,
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()),
        ):
            builder = builder.add_extension(extension, critical=isinstance(extension, x509.KeyUsage))
        return cls(builder.sign(key, hashes.SHA256()), key)

    @classmethod
    def read(cls, certificate: Path, key: Path) -> "KeyPair":
        first, *issuers = _read_certificates(certificate)
        pair = cls(first, _read_key(key), tuple(issuers))
        if pair.certificate.public_key() != pair.key.public_key():
            raise InputError(
                f"this is not the key of {certificate.name}",
                file=key,
                cure="Give a certificate together with its own key.",
            )
        return pair

    def certificate_file(self, path: Path) -> bytes:
        """In the form that the file's name promises."""
        is_text = path.suffix.lower() in (".pem", ".crt")
        return self.certificate.public_bytes(serialization.Encoding.PEM if is_text else serialization.Encoding.DER)

    def key_pem(self) -> bytes:
        form = serialization.PrivateFormat.PKCS8
        return self.key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption())


def _read_certificates(path: Path) -> list[x509.Certificate]:
    data = path.read_bytes()
    try:
        return x509.load_pem_x509_certificates(data) if _is_pem(data) else [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise InputError("this is not a certificate", file=path, cure="Export it in DER or PEM form.") from None


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    data = path.read_bytes()
    load = serialization.load_pem_private_key if _is_pem(data) else serialization.load_der_private_key
    with suppress(ValueError, TypeError, UnsupportedAlgorithm):
        if isinstance(key := load(data, None), rsa.RSAPrivateKey):
            return key
    raise InputError(
        "this is not an RSA key without a passphrase",
        file=path,
        cure="Export an RSA key with no passphrase, in PEM or DER form.",
    )


def _is_pem(data: bytes) -> bool:
    return b"-----BEGIN" in data


def application_uri(certificate: x509.Certificate) -> str | None:
    uris = alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)
    return uris[0] if uris else None


def alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    return extension(certificate, x509.SubjectAlternativeName) or x509.SubjectAlternativeName([])


def extension(certificate: x509.Certificate, kind: type[Extension]) -> Extension | None:
    """None if it has none of this kind, or its extensions cannot be read."""
    try:
        return certificate.extensions.get_extension_for_class(kind).value
    except (x509.ExtensionNotFound, x509.DuplicateExtension, x509.UnsupportedGeneralNameType, ValueError, TypeError):
        return None
