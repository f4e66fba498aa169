"""Which of a server's endpoints to use, and the keys for a channel to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import security_policies as policies

from models.errors import InputError
from service.config.opcua import OpcUaConfig, Security
from service.plc.credentials import Credentials
from service.plc.errors import LinkCause, LinkError, NotOffered
from service.plc.peer_certificate import PeerCertificate
from service.plc.text import printable
from service.plc.trust import RevocationList

MODES = {
    Security.SIGN_AND_ENCRYPT: ua.MessageSecurityMode.SignAndEncrypt,
    Security.SIGN: ua.MessageSecurityMode.Sign,
    Security.NONE: ua.MessageSecurityMode.None_,
}
# Strongest first. The two policies that rest on SHA-1 are withdrawn from the standard, and left out.
SECURE_POLICIES = (
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
_LOGINS = {
    ua.UserTokenType.Anonymous: "anonymous login",
    ua.UserTokenType.UserName: "a user and password",
    ua.UserTokenType.Certificate: "a user certificate",
}


@dataclass(frozen=True)
class Endpoint:
    """As the server describes it, before anything is trusted."""

    url: str  # where Farpoint connects
    policy: type[policies.SecurityPolicy] = policies.SecurityPolicyNone
    chain: tuple[PeerCertificate, ...] = ()  # empty without security, where it would prove nothing
    logins: tuple[ua.UserTokenPolicy, ...] = ()
    advertised_url: str | None = None  # where the server says that it is

    @property
    def policy_name(self) -> str:
        return short_policy_name(self.policy.URI)

    @property
    def certificate(self) -> PeerCertificate | None:
        return self.chain[0] if self.chain else None

    def verify(self, credentials: Credentials) -> list[RevocationList]:
        """Raises InputError unless the server is trusted. Returns the revocation lists that the trust rests on."""
        return credentials.trust.verify(self.chain, urlsplit(self.url).hostname or "") if self.chain else []


def login_type(settings: OpcUaConfig) -> ua.UserTokenType:
    if settings.user_certificate:
        return ua.UserTokenType.Certificate
    return ua.UserTokenType.UserName if settings.user else ua.UserTokenType.Anonymous


def with_security(
    offered: Sequence[ua.EndpointDescription], policy_uri: str, security: Security
) -> list[ua.EndpointDescription]:
    """Those of this policy and mode that speak the binary protocol."""
    return [
        description
        for description in offered
        if description.SecurityPolicyUri == policy_uri
        and description.SecurityMode == MODES[security]
        and (description.EndpointUrl or "opc.tcp").lower().startswith("opc.tcp")
    ]


def choose(url: str, offered: Sequence[ua.EndpointDescription], settings: OpcUaConfig) -> Endpoint:
    """The strongest one that takes the login. If none takes it, the strongest, so that `check` can show its key."""
    allowed = (policies.SecurityPolicyNone,) if settings.security is Security.NONE else SECURE_POLICIES
    fitting = [
        (policy, description)
        for policy in allowed
        for description in with_security(offered, policy.URI, settings.security)
    ]
    if not fitting:
        raise _security_not_offered(offered, settings.security)
    with_login = [pair for pair in fitting if _takes_login(pair[1].UserIdentityTokens or (), settings)]
    policy, description = (with_login or fitting)[0]
    return Endpoint(
        url=url,
        policy=policy,
        chain=() if settings.security is Security.NONE else _chain(description.ServerCertificate),
        logins=tuple(description.UserIdentityTokens or ()),
        advertised_url=description.EndpointUrl,
    )


def channel_policy(endpoint: Endpoint, settings: OpcUaConfig, credentials: Credentials) -> policies.SecurityPolicy:
    """The library checks no server by itself. Once this one is trusted, the channel is encrypted to its key alone."""
    if endpoint.certificate is None:
        return policies.SecurityPolicyNone()
    own = credentials.client
    assert own is not None
    try:
        endpoint.verify(credentials)
        cure = "Run `farpoint certificate CONFIG --renew`, or correct the clock."
        PeerCertificate.of(own.certificate).check_dates("Farpoint's", cure)
    except InputError as error:
        raise LinkError(error.problem, cure=error.cure, cause=LinkCause.CERTIFICATE) from None
    mode = MODES[settings.security]
    return endpoint.policy(endpoint.certificate, own.certificate, own.key, mode, host_cert_chain=list(own.issuers))


def check_login_is_offered(logins: Sequence[ua.UserTokenPolicy], settings: OpcUaConfig) -> None:
    if not _takes_login(logins, settings):
        offered = {login.TokenType for login in logins}
        ways = " or ".join(name for kind, name in _LOGINS.items() if kind in offered) or "other ways"
        cure = "Set user with password_file, or user_certificate, under [opcua] to match."
        raise NotOffered(f"the server does not take {_LOGINS[login_type(settings)]}, only {ways}", cure=cure)


def short_policy_name(policy_uri: str | None) -> str:
    return printable((policy_uri or "").rpartition("#")[2])


def _takes_login(logins: Sequence[ua.UserTokenPolicy], settings: OpcUaConfig) -> bool:
    """A server that lists none may take any."""
    return not logins or any(login.TokenType == login_type(settings) for login in logins)


def _chain(der: bytes | None) -> tuple[PeerCertificate, ...]:
    try:
        return tuple(PeerCertificate.parse_chain(der or b""))
    except ValueError:
        fault = "cannot be read" if der else "is missing from its endpoint"
        raise LinkError(
            f"the server's certificate {fault}", cure="Make a new certificate with the PLC's own tool."
        ) from None


def _security_not_offered(offered: Sequence[ua.EndpointDescription], security: Security) -> NotOffered:
    names = {mode: name for name, mode in MODES.items()}
    offers = {f"{names.get(item.SecurityMode)} ({short_policy_name(item.SecurityPolicyUri)})" for item in offered}
    if security is Security.NONE:
        cure = "Set security under [opcua] to one of those."
    else:
        cure = "Enable Basic256Sha256 or a newer policy on the PLC, or else set security under [opcua]."
    listed = ", ".join(sorted(offers)) or "nothing"
    return NotOffered(f'the server does not offer security "{security}", only {listed}', cure=cure)
