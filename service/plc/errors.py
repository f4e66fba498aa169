"""Why a connection or a request failed, in words that lead to the cure."""

import os
import socket
from enum import StrEnum
from typing import Self

from asyncua import ua

from models.errors import InputError
from service.plc.statuses import status_name
from service.plc.text import printable


class LinkCause(StrEnum):
    """For a client that words the reason in another language."""

    UNREACHABLE = "unreachable"
    NO_ANSWER = "no_answer"
    CLOSED = "closed"
    CERTIFICATE = "certificate"  # the server's or Farpoint's own, as Farpoint judges it
    UNTRUSTED = "untrusted"  # by the server
    LOGIN_REFUSED = "login_refused"
    SERVER_FULL = "server_full"
    NOT_OFFERED = "not_offered"
    NOT_IN_SERVICE = "not_in_service"
    IN_MAINTENANCE = "in_maintenance"
    OTHER = "other"


class LinkError(InputError):
    """The server cannot be used for now. The session that raised it is finished."""

    retry_after = 0.0  # s before the next attempt, at least
    cause = LinkCause.OTHER

    def __init__(self, problem: str, *, cure: str = "", cause: LinkCause | None = None) -> None:
        super().__init__(problem, cure=cure)
        self.cause = cause or self.cause

    @classmethod
    def caused_by(cls, error: "LinkError") -> Self:
        return cls(error.problem, cure=error.cure, cause=error.cause)


class Unreachable(LinkError):
    """No OPC UA server greets a client at this address."""


class NotOffered(LinkError):
    """The server has no endpoint with the security or the kind of login that was asked for."""

    cause = LinkCause.NOT_OFFERED


class ServerFull(LinkError):
    """The server has no free session."""

    cause = LinkCause.SERVER_FULL


class SessionsNotClosed(LinkError):
    """Farpoint holds back, because one more session would be its third."""

    cause = LinkCause.SERVER_FULL


class LoginRefused(LinkError):
    retry_after = 30.0  # servers lock an account that is tried often
    cause = LinkCause.LOGIN_REFUSED


class InMaintenance(LinkError):
    retry_after = 15.0  # such a server asks to be left alone
    cause = LinkCause.IN_MAINTENANCE


_UNTRUSTED = (
    "the server does not trust Farpoint's certificate",
    "Add it to the PLC's trusted clients (`farpoint certificate CONFIG` shows where it is), and check the PLC's clock.",
)
_BY_STATUS = {
    "BadCertificateUntrusted": _UNTRUSTED,
    "BadCertificateInvalid": _UNTRUSTED,
    "BadSecurityChecksFailed": _UNTRUSTED,
    "BadCertificateChainIncomplete": _UNTRUSTED,
    "BadCertificateRevocationUnknown": _UNTRUSTED,
    "BadCertificateUseNotAllowed": _UNTRUSTED,
    "BadCertificateTimeInvalid": (
        "the server finds Farpoint's certificate out of date",
        "Correct the PLC's clock, or run `farpoint certificate CONFIG --renew`.",
    ),
    "BadCertificateIssuerRevocationUnknown": _UNTRUSTED,
    "BadTcpEndpointUrlInvalid": ("the server does not know this address", "Use the address that the PLC's tool shows."),
}
_FULL_STATUSES = ("BadTooManySessions", "BadMaxConnectionsReached", "BadTcpServerTooBusy")
_LOGIN_STATUSES = (
    "BadUserAccessDenied",
    "BadIdentityTokenRejected",
    "BadIdentityTokenInvalid",
    "BadUserSignatureInvalid",
)
_LONGEST_DETAIL = 200  # characters; the library may quote a whole message
_REACH = "Check that the PLC is on, its OPC UA server enabled, and the address, port and firewall right."


def explain(error: Exception, timeout: float) -> LinkError:
    if isinstance(error, LinkError):
        return error
    if isinstance(error, InputError):
        return LinkError(error.problem, cure=error.cure)
    if isinstance(error, ua.UaStatusCodeError):
        return refusal(error.code)
    if isinstance(error, TimeoutError):
        return LinkError(f"the server gave no answer within {timeout:g} s", cure=_REACH, cause=LinkCause.NO_ANSWER)
    if isinstance(error, socket.gaierror):
        cure = "Correct it, or use its IP address."
        return LinkError("the server's host name is not known", cure=cure, cause=LinkCause.UNREACHABLE)
    if isinstance(error, OSError) and error.errno:
        problem = f"the server cannot be reached ({os.strerror(error.errno)})"
        return LinkError(problem, cure=_REACH, cause=LinkCause.UNREACHABLE)
    if isinstance(error, OSError):
        return LinkError("the connection was closed", cure=_REACH, cause=LinkCause.CLOSED)
    detail = printable(f"{type(error).__name__}: {error}".rstrip(": ")[:_LONGEST_DETAIL])
    return LinkError(f"the server's answer cannot be understood ({detail})", cure="Check that this is its OPC UA port.")


def hung_up() -> LinkError:
    problem, cure = _UNTRUSTED
    problem = f"the connection was closed while it was being secured, most likely because {problem}"
    return LinkError(problem, cure=cure, cause=LinkCause.UNTRUSTED)


def refusal(code: int) -> LinkError:
    status = status_name(code)
    if status in _FULL_STATUSES:
        cure = "Close another client. A dead session frees itself within 30 s."
        return ServerFull(f"the server has no free session ({status})", cure=cure)
    if status in _LOGIN_STATUSES:
        cure = "Check the user and password, or the user certificate, and that the PLC gives this client access."
        return LoginRefused(f"the server refused the login ({status})", cure=cure)
    problem, cure = _BY_STATUS.get(status, ("the server refused the request", "See the PLC's diagnostics."))
    cause = LinkCause.UNTRUSTED if (problem, cure) == _UNTRUSTED else LinkCause.OTHER
    return LinkError(f"{problem} ({status})", cure=cure, cause=cause)
