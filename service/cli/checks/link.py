"""Checks of the connection, in the order in which they are mended: address, certificates, login, tags."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress

from models.errors import InputError
from service.cli.checks.engineering_units import check_engineering
from service.cli.checks.result import CheckResult, Outcome
from service.cli.checks.tags import check_tags
from service.config.opcua import OpcUaConfig, Security
from service.config.station import Config
from service.control.link_monitor import skew_warning
from service.plc.client import Plc
from service.plc.connector import Connector
from service.plc.credentials import Credentials
from service.plc.endpoints import Endpoint
from service.plc.engineering_units import read_engineering
from service.plc.errors import explain
from service.plc.expiry import CLIENT_CERTIFICATE, SERVER_CERTIFICATE, expiries
from service.plc.identity import Identities
from service.plc.peer_certificate import PeerCertificate
from service.plc.read_plan import ReadPlan
from service.plc.readings import Reading
from service.plc.server_state import HEALTHY_LEVEL
from service.plc.tag_table import TagTable

_LONGEST_WAIT = 30.0  # s for the tags that are slow to answer
_ROUND_GAP = 0.05  # s


async def check_link(config: Config, settings: OpcUaConfig, identities: Identities) -> AsyncIterator[CheckResult]:
    """Adds to `identities` the nodes that it sees for the first time."""
    tags, credentials = TagTable.of(config), None
    try:
        credentials = Credentials.read(settings, config.data_dir)
    except InputError as error:
        yield CheckResult("credentials", Outcome.FAILED, str(error))
    connector = Connector(settings, credentials or Credentials())
    try:
        endpoint = await connector.discover()
        for result in _certificates(endpoint, connector.credentials):
            yield result
        results = await _check_session(config, connector, tags, identities) if credentials else []
    except Exception as error:  # whatever the server has sent, the report must end with its cause
        results = [
            CheckResult("connection", Outcome.FAILED, f"{settings.endpoint}: {explain(error, settings.timeout)}")
        ]
    for result in results:
        yield result


async def _check_session(
    config: Config, connector: Connector, tags: TagTable, identities: Identities
) -> list[CheckResult]:
    readings: dict[str, Reading] = {}
    plan = ReadPlan(tags, config.cycle, connector.settings.timeout)
    plc = Plc(connector, await connector.open(), tags, plan, identities, readings.update)
    try:
        await plc.start()
        await _read_every_tag(plc, tags, plan, readings)
        nodes = {name: binding.node for name, binding in plc.bindings.bound.items()}
        engineering = await read_engineering(plc.session, nodes, plc.bindings.namespaces)
    finally:
        await plc.close()
    return [
        *_connected(connector.settings, plc),
        *_identities(tags, identities),
        *check_tags(config, plc, readings, plan.slow),
        *check_engineering(config, engineering),
    ]


async def _read_every_tag(plc: Plc, tags: TagTable, plan: ReadPlan, readings: dict[str, Reading]) -> None:
    """As the service would. `readings` also fills from the background meanwhile."""
    readings |= await plc.poll()
    with suppress(TimeoutError):
        async with asyncio.timeout(_LONGEST_WAIT):
            while len(readings) < len(tags.addresses) or plan.has_suspects:
                plc.read_the_rest()
                await asyncio.sleep(_ROUND_GAP)
    if any(readings[name].fault for name in tags.controlling):
        readings |= await plc.poll()  # those that were under suspicion are back by now


def _certificates(endpoint: Endpoint, credentials: Credentials) -> Iterator[CheckResult]:
    own = PeerCertificate.of(credentials.client.certificate) if credentials.client else None
    for which, certificate in ((CLIENT_CERTIFICATE, own), (SERVER_CERTIFICATE, endpoint.certificate)):
        if certificate is None:
            continue
        subject = certificate.subject or "Its subject cannot be read"
        digests = f"SHA-256 fingerprint {certificate.fingerprint}, SHA-1 thumbprint {certificate.thumbprint}"
        yield CheckResult(which, Outcome.OK, f"{subject}, to {certificate.valid_until:%Y-%m-%d}: {digests}.")
        if certificate.subject is None:
            message = (
                "The certificate is not in strict DER form, so no issuer can vouch for it. Trust it by "
                "server_fingerprint, or by its own file in trusted_certificates."
            )
            yield CheckResult(which, Outcome.WARNING, message)
    for expiry in expiries(credentials, endpoint):
        if expiry.warning:
            yield CheckResult(expiry.subject, Outcome.WARNING, expiry.warning)


def _connected(settings: OpcUaConfig, plc: Plc) -> Iterator[CheckResult]:
    endpoint = plc.session.endpoint
    if settings.security is Security.NONE:
        security = "with no security"
    else:
        security = f"{settings.security} with {endpoint.policy_name}, {_login(settings)}"
    yield CheckResult("connection", Outcome.OK, f"{endpoint.url}, {security}.")
    if plc.second_session.is_refused:
        message = (
            "The server allows no second session, so a slow tag can hold up control. Allow Farpoint two sessions on "
            "the PLC."
        )
        yield CheckResult("sessions", Outcome.WARNING, message)
    level = plc.service_level
    if settings.minimum_service_level is None and isinstance(level, int) and level < HEALTHY_LEVEL:
        message = (
            f"The server's ServiceLevel is {level}. Farpoint uses the server, since it does not say that it is "
            f"one of a redundant set. If it can be a standby, set minimum_service_level = {HEALTHY_LEVEL} under "
            "[opcua]."
        )
        yield CheckResult("service level", Outcome.WARNING, message)
    if warning := skew_warning(plc.clock_skew):
        yield CheckResult("clock", Outcome.WARNING, warning)


def _login(settings: OpcUaConfig) -> str:
    if settings.user:
        return f'as "{settings.user}"'
    return "by certificate" if settings.user_certificate else "anonymously"


def _identities(tags: TagTable, identities: Identities) -> Iterator[CheckResult]:
    for name, address in tags.addresses.items():
        if address.is_generated and address.text in identities.known and not identities.paths(address.text):
            message = (
                "The server does not show which folder this node is in, so a program download could swap it "
                "unnoticed for another node of the same name. Use a string id if the PLC has them."
            )
            yield CheckResult(f"tag {name}", Outcome.WARNING, message)
