"""Opens and closes sessions, so that the server never holds more than two of Farpoint's, dead ones included."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace

from asyncua import ua

from service.config.opcua import OpcUaConfig
from service.plc.channel import Channel
from service.plc.credentials import Credentials
from service.plc.discovery import discover, on_same_host
from service.plc.endpoints import Endpoint, channel_policy, check_login_is_offered
from service.plc.errors import LinkError, ServerFull, SessionsNotClosed, Unreachable, explain, hung_up
from service.plc.login import SESSION_LIFETIME, Login, activate_session, close_session, create_session
from service.plc.session import Session

MOST_SESSIONS = 2  # a PLC may allow only four or five, for every client
_GOODBYE = 1.0  # s to wait for a session to close
_LONGEST_WAIT = 60.0  # s for which a session that cannot be closed holds up a new one, whatever its lifetime

_GONE = (ua.StatusCodes.BadSessionIdInvalid, ua.StatusCodes.BadSessionClosed)
# What an address that serves only discovery answers to anything else.
_NO_SESSIONS_HERE = (
    ua.StatusCodes.BadServiceUnsupported,
    ua.StatusCodes.BadNotImplemented,
    ua.StatusCodes.BadNotSupported,
    ua.StatusCodes.BadSecurityPolicyRejected,
    ua.StatusCodes.BadSecurityModeRejected,
    ua.StatusCodes.BadTcpEndpointUrlInvalid,
)


class _MayBeElsewhere(LinkError):
    """The failure is one that an address for discovery alone would cause."""


@dataclass(frozen=True)
class _Orphan:
    """A session whose connection was lost before it could be closed."""

    login: Login | None  # None if the answer that named it never came
    expires: float  # monotonic s


class Connector:
    def __init__(self, settings: OpcUaConfig, credentials: Credentials) -> None:
        self.settings, self.credentials = settings, credentials
        self.endpoint: Endpoint | None = None
        self._live: set[Session] = set()
        self._orphans: list[_Orphan] = []
        self._turn = asyncio.Lock()

    async def discover(self) -> Endpoint:
        self.endpoint = await discover(self.settings, self.credentials)
        return self.endpoint

    async def open(self) -> Session:
        """At the endpoint that was last discovered. Every failure is a LinkError."""
        async with self._turn:
            endpoint = self.endpoint or await self.discover()
            try:
                session = await self._open_with_room(endpoint)
            except _MayBeElsewhere as error:
                session = await self._open_where_advertised(endpoint, error)
            self.endpoint = session.endpoint
            self._live.add(session)
        try:
            await session.learn_limits()
        except BaseException:
            await self.close(session)
            raise
        return session

    async def close(self, session: Session, patience: float = _GOODBYE) -> None:
        session.fail(ConnectionError())
        if session in self._live:
            try:
                await self._say_goodbye(session.channel, session.login, patience)
            finally:
                self._live.discard(session)

    async def _open_where_advertised(self, endpoint: Endpoint, first_error: LinkError) -> Session:
        """Only after the configured address, since a server behind address translation advertises a wrong one."""
        url = on_same_host(endpoint.url, endpoint.advertised_url)
        if url is None:
            raise first_error
        try:
            return await self._open_with_room(replace(endpoint, url=url))
        except Unreachable:
            cure = (
                f"{first_error.cure} If the server runs on another host than its discovery server, set both endpoint "
                "and discovery under [opcua]."
            )
            raise LinkError(first_error.problem, cure=cure, cause=first_error.cause) from None

    async def _open_with_room(self, endpoint: Endpoint) -> Session:
        self._orphans = [orphan for orphan in self._orphans if orphan.expires > time.monotonic()]
        if len(self._live) + len(self._orphans) >= MOST_SESSIONS:
            await self._close_orphans(endpoint)
        if len(self._live) + len(self._orphans) >= MOST_SESSIONS:
            cure = "Farpoint connects again when one of them has timed out."
            raise SessionsNotClosed("the server still holds two of Farpoint's sessions", cure=cure)
        try:
            return await self._open(endpoint)
        except ServerFull:
            if not self._orphans:
                raise
        await self._close_orphans(endpoint)
        return await self._open(endpoint)

    async def _open(self, endpoint: Endpoint) -> Session:
        try:
            channel = await self._channel(endpoint)
            login = await self._create(channel, endpoint)
        except Exception as error:
            raise self._explain_opening(error, endpoint) from None
        try:
            await activate_session(channel, login, endpoint, self.settings, self.credentials)
        except BaseException as error:
            await self._say_goodbye(channel, login, _GOODBYE)
            if isinstance(error, Exception):
                raise explain(error, self.settings.timeout) from None
            raise
        return Session(channel, endpoint, login)

    async def _channel(self, endpoint: Endpoint) -> Channel:
        policy = channel_policy(endpoint, self.settings, self.credentials)
        check_login_is_offered(endpoint.logins, self.settings)
        return await Channel.open(endpoint.url, self.settings.timeout, policy)

    async def _create(self, channel: Channel, endpoint: Endpoint) -> Login:
        try:
            login, is_genuine = await create_session(channel, endpoint, self.settings, self.credentials)
        except BaseException as error:
            if not isinstance(error, ua.UaStatusCodeError | ConnectionError):  # so the server may have made it
                self._orphans.append(_Orphan(None, time.monotonic() + SESSION_LIFETIME))
            await channel.close()
            raise
        if not is_genuine:
            await self._say_goodbye(channel, login, _GOODBYE)
            raise LinkError("the server's signature does not fit its certificate", cure="See the PLC's diagnostics.")
        return login

    def _explain_opening(self, error: Exception, endpoint: Endpoint) -> LinkError:
        is_secure = endpoint.certificate is not None
        # A server that has just listed its endpoints may refuse a certificate by hanging up without a word.
        if is_secure and isinstance(error, ConnectionError):
            return _MayBeElsewhere.caused_by(hung_up())
        cause = explain(error, self.settings.timeout)
        if isinstance(error, ua.UaStatusCodeError) and error.code in _NO_SESSIONS_HERE:
            return _MayBeElsewhere.caused_by(cause)
        return cause

    async def _say_goodbye(self, channel: Channel, login: Login, patience: float) -> None:
        """Frees the session if the server still answers, and the socket in any case."""
        is_closed = False
        try:
            if channel.is_open and not channel.is_backed_up:
                with suppress(Exception):
                    async with asyncio.timeout(patience):
                        is_closed = await _close(channel)
        finally:
            if is_closed:
                await channel.close()
            else:
                channel.abort()
                self._orphans.append(_Orphan(login, time.monotonic() + min(login.lifetime, _LONGEST_WAIT)))

    async def _close_orphans(self, endpoint: Endpoint) -> None:
        """A session can be moved to a new channel (OPC 10000-4, Re-establishing connections), and closed there."""
        for orphan in list(self._orphans):
            if orphan.login is not None and await self._close_orphan(endpoint, orphan.login):
                self._orphans.remove(orphan)

    async def _close_orphan(self, endpoint: Endpoint, login: Login) -> bool:
        try:
            channel = await self._channel(endpoint)
        except Exception as error:
            raise self._explain_opening(error, endpoint) from None
        try:
            await activate_session(channel, login, endpoint, self.settings, self.credentials)
            return await _close(channel)
        except ua.UaStatusCodeError as error:
            return error.code in _GONE
        except Exception:
            return False
        finally:
            await channel.close()


async def _close(channel: Channel) -> bool:
    """Whether the channel's session is gone."""
    try:
        await close_session(channel)
    except ua.UaStatusCodeError as error:
        return error.code in _GONE
    return True


@asynccontextmanager
async def connect(settings: OpcUaConfig, credentials: Credentials) -> AsyncIterator[Session]:
    """One session, for a command."""
    connector = Connector(settings, credentials)
    session = await connector.open()
    try:
        yield session
    finally:
        await connector.close(session)
