"""`farpoint certificate`."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from service.cli.output import JsonOption, print_json, say

_OWNER_ONLY = 0o600  # for the key
_READABLE = 0o644  # for the certificate


def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    years: Annotated[int, typer.Option(min=1, max=50, help="How long a new certificate lasts.")] = 10,
    renew: Annotated[
        bool, typer.Option("--renew", help="Keep the present certificate under another name, and make a new one.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Make the certificate with which Farpoint identifies itself to the PLC, or show the one that it has."""
    from service.config.load import load_config
    from service.config.opcua import link_settings
    from service.plc.certificates import KeyPair, application_uri
    from service.plc.credentials import client_files
    from service.plc.peer_certificate import PeerCertificate

    loaded = load_config(config)
    certificate_file, key_file = client_files(link_settings(loaded.opcua, config), loaded.data_dir)
    is_new = renew or not certificate_file.exists()
    if is_new:
        pair = KeyPair.create(days=round(years * 365.25))
        _install(
            {
                key_file: (pair.key_pem(), _OWNER_ONLY),
                certificate_file: (pair.certificate_file(certificate_file), _READABLE),
            }
        )
    certificate = KeyPair.read(certificate_file, key_file).certificate
    as_peer = PeerCertificate.of(certificate)
    facts = {
        "certificate": str(certificate_file),
        "private_key": str(key_file),
        "application_uri": application_uri(certificate),
        "fingerprint": as_peer.fingerprint,
        "thumbprint": as_peer.thumbprint,
        "expires": certificate.not_valid_after_utc.isoformat(),
    }
    if as_json:
        return print_json({"created": is_new} | facts)
    say("Made a new certificate." if is_new else "There is a certificate already. Use --renew to replace it.")
    for name, value in facts.items():
        say(f"  {name.replace('_', ' '):<16} {value}")
    say("Add the certificate to the PLC's trusted clients, and keep the key on this box.")
    return say(f"Then run: farpoint check {config}")


def _install(files: dict[Path, tuple[bytes, int]]) -> None:
    """Nothing is replaced until all is written, and the old files are kept: the PLC may go on trusting only them."""
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}"
    drafts = {path: path.with_name(f"{path.name}.{stamp}.new") for path in files}
    try:
        for path, (data, mode) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(drafts[path], os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as draft:
                draft.write(data)
                draft.flush()
                os.fsync(draft.fileno())
                if os.geteuid() == 0:  # under sudo, the service's own user must still be able to read them
                    os.fchown(draft.fileno(), path.parent.stat().st_uid, -1)
        for path, written in drafts.items():
            if path.exists():
                path.rename(path.with_name(f"{path.name}.{stamp}.old"))
            written.rename(path)
    finally:
        for written in drafts.values():
            written.unlink(missing_ok=True)
