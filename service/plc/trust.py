"""Whether to believe a server's certificate: by its fingerprint, or a chain to a trusted one (OPC 10000-4, 6.1.3)."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from models.errors import InputError
from service.plc.certificates import alternative_names, extension
from service.plc.peer_certificate import CLOCK_ALLOWANCE, PeerCertificate

Chain = Sequence[PeerCertificate]  # the server's certificate, its issuer's, and so on

_SUFFIXES = (".der", ".cer", ".crt", ".pem", ".crl")
_PEM_BLOCK = re.compile(rb"-----BEGIN (CERTIFICATE|X509 CRL)-----(.*?)-----END", re.DOTALL)
_MOST_SENT = 6  # certificates of a server's chain that are looked at; real ones have up to four


@dataclass(frozen=True)
class RevocationList:
    file: Path
    entries: x509.CertificateRevocationList

    def is_signed_by(self, authority: PeerCertificate) -> bool:
        if authority.strict is None:
            return False
        usage = extension(authority.strict, x509.KeyUsage)
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            is_genuine = self.entries.is_signature_valid(authority.strict.public_key())  # type: ignore[arg-type]
            return is_genuine and (usage is None or usage.crl_sign)
        return False

    def covers(self, certificate: PeerCertificate) -> bool:
        if self.entries.issuer.public_bytes() == certificate.issuer:
            return True
        with suppress(ValueError, TypeError, KeyError):  # the same name may be in another kind of string
            return certificate.strict is not None and self.entries.issuer == certificate.strict.issuer
        return False

    def revokes(self, certificate: PeerCertificate) -> bool:
        return any(entry.serial_number == certificate.serial_number for entry in self.entries)

    @property
    def date_fault(self) -> str | None:
        now = datetime.now(UTC)
        issued, due = self.entries.last_update_utc, self.entries.next_update_utc
        if due is not None and now > due:
            return f"expired on {due:%Y-%m-%d}"
        return f"is not valid until {issued:%Y-%m-%d}" if now + CLOCK_ALLOWANCE < issued else None


@dataclass(frozen=True)
class Trust:
    """Which servers to believe. With nothing in it, none."""

    pinned: str | None = None  # a fingerprint
    certificates: tuple[PeerCertificate, ...] = ()
    revocations: tuple[RevocationList, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "Trust":
        files = [path]
        if path.is_dir():
            files = [file for file in sorted(path.rglob("*")) if file.suffix.lower() in _SUFFIXES and file.is_file()]
        found = [item for file in files for item in _read_file(file)]
        certificates = tuple(item for item in found if isinstance(item, PeerCertificate))
        if not certificates:
            kind = "folder" if path.is_dir() else "file"
            raise InputError(
                f"this {kind} holds no certificate", file=path, cure="Copy the server's certificate into it."
            )
        revocations = tuple(item for item in found if isinstance(item, RevocationList))
        return cls(certificates=certificates, revocations=revocations)

    def verify(self, sent: Chain, host: str) -> list[RevocationList]:
        """Returns the newest revocation list of each level that has one. Raises InputError unless it is trusted."""
        server = sent[0]
        is_known = server.fingerprint == self.pinned or server in self.certificates
        every_chain = _chains([server], self.certificates, sent[1:_MOST_SENT])
        chains = [chain for chain in every_chain if is_known or self._is_anchored(chain)]
        if not chains:
            raise self._untrusted(server)
        server.check_dates(
            "the server's", "Renew the certificate on the PLC and trust the new one, or correct the clock."
        )
        if not is_known and not names_host(server, host):  # or any device of this issuer's could stand in
            cure = "Use a name or address from the certificate in endpoint, or pin it with server_fingerprint."
            raise InputError(f'the server\'s certificate was not issued for "{host}"', cure=cure)
        # An authority that was renewed gives several chains, and one sound chain is enough.
        faults = []
        for chain in chains:
            try:
                if not is_known:
                    self._check_issuer_dates(chain)
                return self._check_revocations(chain)
            except InputError as fault:
                faults.append(fault)
        raise faults[0]

    def _is_anchored(self, chain: Chain) -> bool:
        return any(issuer in self.certificates for issuer in chain[1:])

    def _untrusted(self, server: PeerCertificate) -> InputError:
        fault = "is not the pinned one" if self.pinned else "is not trusted"
        if server.strict is None:
            fault += ", and it is not strict DER, so no issuer can vouch for it"
        if self.certificates:
            remedy = "add it to trusted_certificates"
        else:
            remedy = f'set server_fingerprint = "{server.fingerprint}" under [opcua]'
        cure = f"If the PLC's own tool shows the same thumbprint, {server.thumbprint}, {remedy}."
        return InputError(f"the server's certificate {fault}", cure=cure)

    def _check_issuer_dates(self, chain: Chain) -> None:
        for issuer in chain[1:]:
            issuer.check_dates("the issuer's", "Put the issuer's present certificate in trusted_certificates.")

    def _check_revocations(self, chain: Chain) -> list[RevocationList]:
        newest = []
        for level, certificate in enumerate(chain):
            issuer = chain[level + 1] if level + 1 < len(chain) else None
            lists = self._genuine_lists(certificate, issuer)
            if any(each.revokes(certificate) for each in lists):
                whose = f'the certificate of its issuer "{certificate.subject}"' if level else "it"
                problem = f"the server's certificate is refused, because {whose} has been revoked"
                raise InputError(problem, cure="Give the PLC a new certificate.")
            if issuer is not None and lists:
                newest.append(_newest_valid(lists))
        return newest

    def _genuine_lists(self, certificate: PeerCertificate, issuer: PeerCertificate | None) -> list[RevocationList]:
        """Without the issuer's certificate no signature can be checked, so a list is taken at its word."""
        lists = [each for each in self.revocations if each.covers(certificate)]
        if issuer is None:
            return lists
        if genuine := [each for each in lists if each.is_signed_by(issuer)]:
            return genuine
        for each in lists:
            # A list of the same authority's other key says nothing of this certificate, and is no forgery.
            if not any(each.is_signed_by(other) for other in self.certificates):
                problem = f"the revocation list {each.file.name} does not have its issuer's signature"
                raise InputError(problem, cure="Fetch the list from the certificate authority again.")
        return []


def names_host(certificate: PeerCertificate, host: str) -> bool:
    if certificate.strict is None:
        return False
    names = alternative_names(certificate.strict)
    with suppress(ValueError):
        if ip_address(host) in names.get_values_for_type(x509.IPAddress):
            return True
    return host.lower() in (name.lower() for name in names.get_values_for_type(x509.DNSName))


def _newest_valid(lists: Sequence[RevocationList]) -> RevocationList:
    by_age = sorted(lists, key=lambda each: each.entries.last_update_utc, reverse=True)
    for each in by_age:
        if each.date_fault is None:
            return each
    cure = "Put the authority's current list in trusted_certificates, or correct the clock."
    raise InputError(f"the revocation list {by_age[0].file.name} {by_age[0].date_fault}", cure=cure)


def _chains(begun: Chain, trusted: Chain, sent: Chain) -> Iterator[Chain]:
    """Each way to go on from `begun` as far as issuers are known, so that a revocation higher up is seen.

    A sent certificate never stands in for a trusted one that is in date, or a server could choose its own revoker.
    """
    issuers = [each for each in trusted if _has_issued(each, begun)]
    if all(each.valid_until < datetime.now(UTC) for each in issuers):
        issuers += [each for each in sent if _has_issued(each, begun)]
    keys_used = {each.key_info for each in begun}
    issuers = [each for each in dict.fromkeys(issuers) if each.key_info not in keys_used]
    if not issuers:
        yield begun
    for issuer in sorted(issuers, key=lambda each: each.valid_until, reverse=True):
        yield from _chains([*begun, issuer], trusted, sent)


def _has_issued(authority: PeerCertificate, below: Chain) -> bool:
    """Whether it signed the last of `below`, and has the right to stand above all of them."""
    signer, signed = authority.strict, below[-1].strict
    if signer is None or signed is None:
        return False
    constraints, usage = extension(signer, x509.BasicConstraints), extension(signer, x509.KeyUsage)
    if constraints is None or not constraints.ca or (usage is not None and not usage.key_cert_sign):
        return False
    if constraints.path_length is not None and len(below) - 1 > constraints.path_length:
        return False
    try:
        signed.verify_directly_issued_by(signer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _read_file(file: Path) -> list[PeerCertificate | RevocationList]:
    """By its content, since tools give certificates and lists the same suffixes."""
    data = file.read_bytes()
    try:
        text = data.replace(b"\0", b"")  # as it is if a Windows tool saved it in UTF-16
        blocks = [base64.b64decode(body) for _, body in _PEM_BLOCK.findall(text)] or [data]
        return [item for block in blocks for item in _parse(file, block)]
    except ValueError:
        kind = "a revocation list" if file.suffix.lower() == ".crl" else "a certificate"
        raise InputError(f"this is not {kind}", file=file, cure="Export it in DER or PEM form.") from None


def _parse(file: Path, der: bytes) -> Sequence[PeerCertificate | RevocationList]:
    try:
        entries = x509.load_der_x509_crl(der)
        entries.issuer.public_bytes()  # the name is parsed only when it is used
    except (ValueError, TypeError, KeyError, x509.InvalidVersion):
        return PeerCertificate.parse_chain(der)
    return [RevocationList(file, entries)]
