"""A PLC for tests: a real asyncua server on loopback, before a zone that is one pipe, with faults to switch on."""

import asyncio
import logging
import random
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole

from tests.support.waiting import free_port

NAMESPACE = "urn:plant:plc"
SERVER_URI = "urn:farpoint:test-plc"
METRES_PER_MPA = 101.9716
RISE = 9.0  # m, from the valve to the end point
LOSS = 8.0  # m, at FLOW
FLOW = 360.0  # m³/h
LOCAL_SETPOINT = 0.45  # MPa
Type = ua.VariantType
PROGRAM = {
    "Flow": (Type.Float, FLOW),
    "Outlet": (Type.Double, LOCAL_SETPOINT),
    "Hilltop": (Type.Float, 0.0),
    "Setpoint": (Type.Float, LOCAL_SETPOINT),
    "Working": (Type.Float, LOCAL_SETPOINT),
    "Remote": (Type.Boolean, True),
    "Heartbeat": (Type.UInt16, 0),
    "PlcHeartbeat": (Type.UInt16, 0),
    "Counts": (Type.Int16, 4500),
    "Label": (Type.String, "east"),
}
WRITABLE = ("Setpoint", "Heartbeat", "Counts")
_ID = ua.ObjectIds


@dataclass(frozen=True)
class Write:
    time: float  # monotonic
    namespace: str
    name: str
    sent: ua.DataValue

    @property
    def value(self):
        return self.sent.Value.Value


class Plc:
    """Building a server takes a second, so tests share one and `reset` it. Methods are for the test's thread."""

    def __init__(self):
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        self.port, self.is_up = free_port(), False
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"
        self._loop, self._nodes, self._added = asyncio.new_event_loop(), {}, {}
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._call(self._build())
        self.reset()

    def reset(self):
        self.writes = []
        self.forced = {}  # by name: a value, a status or a whole DataValue to serve in place of the plant's
        self.stamps = {}  # by name: a source time, or None, to serve in place of the present
        self.ignored = set()  # names whose writes are answered with Good, and dropped
        self.refused = set()  # names whose writes are answered with BadOutOfRange
        self.flow, self.skew, self.state, self.most_per_request = FLOW, 0.0, ua.ServerState.Running, 0
        self.service_level, self.redundancy = 255, ua.RedundancySupport.None_
        self.answers = {}  # by name: the status with which its writes are answered, though they are carried out
        self.values = {name: value for name, (_, value) in PROGRAM.items()}
        self._random = random.Random(1)
        self.download()
        self.restart()

    def download(self, namespaces=(NAMESPACE,), numbered=(), without=(), writable=WRITABLE):
        """Every namespace gets every tag. Those in `numbered` get ids from 1 up, in place of their names."""
        self._call(self._download(namespaces, numbered, without, writable))

    def add(self, path, identifier, value=None, kind=Type.Float, properties=(), **attributes):
        """A writable variable that holds what it is given, until the next download. `path` is like "Valve/Setpoint"."""
        return self._call(self._add(path, identifier, value, kind, dict(properties), attributes))

    def add_type(self, name, supertype):
        """A vendor's own data type."""
        return self._call(self._add_type(name, supertype))

    def held(self, identifier):
        return self.server.read_attribute_value(ua.NodeId(identifier, 2)).Value.Value

    def restart(self, policies=(ua.SecurityPolicyType.NoSecurity,), pair=None, trusts=None, admits=None):
        """`trusts(certificate)` judges clients, and `admits(user, password, certificate)` logins."""
        self.stop()
        self._call(self._start(policies, pair, trusts, admits))
        self.is_up = True

    def stop(self):
        if self.is_up:
            self.is_up = False
            self._call(self._stop())

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def written(self, name, since=0.0):
        return [write.value for write in list(self.writes) if write.name == name and write.time >= since]

    @property
    def sessions(self):
        return [session for session in list(self.server.iserver._external_sessions.values()) if session.is_activated()]

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    async def _build(self):
        self.server = Server()
        await self.server.init()
        await self.server.set_application_uri(SERVER_URI)
        self.server.set_endpoint(self.endpoint)
        self.server.iserver.disabled_clock = True
        self._folder = await self.server.nodes.objects.add_folder(ua.NodeId("Station", 1), "1:Station")
        service = self.server.iserver.attribute_service
        self._plain_read, service.read, service.write = service.read, self._read, self._write

    async def _start(self, policies, pair, trusts, admits):
        async def validate(certificate, _):
            if trusts and not trusts(certificate):
                raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

        class Users:
            def get_user(self, _, username=None, password=None, certificate=None):
                return User(UserRole.User) if admits is None or admits(username, password, certificate) else None

        server, inner = self.server, self.server.iserver
        server._policies.clear()
        inner.endpoints.clear()
        inner.certificate, inner.private_key = (pair.certificate, pair.key) if pair else (None, None)
        inner.set_user_manager(Users())
        server.set_security_policy(list(policies))
        server.set_certificate_validator(validate)
        logins = [ua.UserNameIdentityToken, ua.X509IdentityToken] if admits else [ua.AnonymousIdentityToken]
        server.set_identity_tokens(logins)
        await server.start()

    async def _stop(self):
        await self.server.stop()
        for session in list(self.server.iserver._external_sessions.values()):
            await session.close_session()

    async def _download(self, namespaces, numbered, without, writable):
        space = self.server.iserver.aspace
        gone = {*self._nodes, *self._added}
        for node in gone:
            del space[node]
        for parent in {self._folder.nodeid, *self._added.values()} - gone:
            references = space[parent].references
            references[:] = [reference for reference in references if reference.NodeId not in gone]
        self._added = {}
        self._namespaces, self._nodes = ["http://opcfoundation.org/UA/", SERVER_URI, *namespaces], {}
        for index, namespace in enumerate(namespaces, start=2):
            for name in [name for name in PROGRAM if name not in without]:
                node = ua.NodeId(numbered.index(name) + 1 if name in numbered else name, index)
                kind, value = PROGRAM[name]
                variable = await self._folder.add_variable(node, ua.QualifiedName(name, index), value, kind)
                await variable.set_writable(name in writable)
                self._nodes[node] = namespace, name

    async def _add(self, path, identifier, value, kind, properties, attributes):
        parent, (*folders, name) = self._folder, path.split("/")
        for depth, folder in enumerate(folders, start=1):
            node = ua.NodeId("/".join(folders[:depth]), 2)
            if node not in self._added:
                await parent.add_object(node, ua.QualifiedName(folder, 2))
                self._added[node] = parent.nodeid
            parent = self.server.get_node(node)
        node, variant = ua.NodeId(identifier, 2), ua.Variant() if value is None else ua.Variant(value, kind)
        variable = await parent.add_variable(node, ua.QualifiedName(name, 2), variant, **attributes)
        await variable.set_writable()
        self._added[node] = parent.nodeid
        for key, held in properties.items():
            await variable.add_property(child := ua.NodeId(f"{identifier}.{key}", 2), ua.QualifiedName(key, 0), held)
            self._added[child] = node
        return node

    async def _add_type(self, name, supertype):
        made = await self.server.get_node(supertype).add_data_type(ua.NodeId(name, 2), ua.QualifiedName(name, 2))
        self._added[made.nodeid] = supertype
        return made.nodeid

    def _read(self, parameters):
        self._check_size(parameters.NodesToRead)
        self._advance()
        results = self._plain_read(parameters)
        for at, wanted in enumerate(parameters.NodesToRead):
            if wanted.AttributeId == ua.AttributeIds.Value:
                results[at] = self._value(wanted.NodeId) or results[at]
        return results

    def _check_size(self, nodes):
        if 0 < self.most_per_request < len(nodes):
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

    def _advance(self):
        """The valve follows at once, and a setpoint of 0 means local control."""
        values, noise = self.values, self._random.gauss
        values["Working"] = (values["Remote"] and values["Setpoint"]) or LOCAL_SETPOINT
        values["Flow"] = self.flow * noise(1, 0.001)
        values["Outlet"] = values["Working"] + noise(0, 0.00005)
        drop = RISE + LOSS * (self.flow / FLOW) ** 1.85
        values["Hilltop"] = values["Working"] - drop / METRES_PER_MPA + noise(0, 0.00005)
        values["PlcHeartbeat"] = int(time.monotonic() * 50) % 30000 + 1

    def _value(self, node):
        now = datetime.now(UTC) + timedelta(seconds=self.skew)
        if node in self._nodes:
            name = self._nodes[node][1]
            value = self.forced.get(name, self.values[name])
            if isinstance(value, ua.DataValue):
                return value
            if isinstance(value, ua.StatusCode):  # with a believable value, as a failed sensor's often is
                return ua.DataValue(ua.Variant(self.values[name], PROGRAM[name][0]), value)
            return ua.DataValue(ua.Variant(value, PROGRAM[name][0]), SourceTimestamp=self.stamps.get(name, now))
        limit = ua.Variant(self.most_per_request, Type.UInt32)
        own = {
            _ID.Server_NamespaceArray: ua.Variant(self._namespaces, Type.String) if self._nodes else None,
            _ID.Server_ServerStatus_CurrentTime: ua.Variant(now),
            _ID.Server_ServiceLevel: ua.Variant(self.service_level, Type.Byte),
            _ID.Server_ServerRedundancy_RedundancySupport: ua.Variant(int(self.redundancy), Type.Int32),
            _ID.Server_ServerStatus_State: ua.Variant(int(self.state), Type.Int32),
            _ID.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead: limit,
            _ID.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite: limit,
        }.get(node.Identifier if node.NamespaceIndex == 0 else None)
        return own and ua.DataValue(own)

    async def _write(self, parameters, user=None):
        if user is None or user.role is UserRole.Admin:  # the server itself
            space = self.server.iserver.aspace
            items = parameters.NodesToWrite
            return [await space.write_attribute_value(item.NodeId, item.AttributeId, item.Value) for item in items]
        self._check_size(parameters.NodesToWrite)
        return [ua.StatusCode(self._take(item.NodeId, item.Value)) for item in parameters.NodesToWrite]

    def _take(self, node, sent):
        if node in self._added:
            self.writes.append(Write(time.monotonic(), NAMESPACE, node.Identifier, sent))
            self.server.iserver.aspace[node].attributes[ua.AttributeIds.Value].value = ua.DataValue(sent.Value)
            return ua.StatusCodes.Good
        if node not in self._nodes:
            return ua.StatusCodes.BadNodeIdUnknown
        namespace, name = self._nodes[node]
        self.writes.append(Write(time.monotonic(), namespace, name, sent))
        if sent.Value.VariantType is not PROGRAM[name][0]:
            return ua.StatusCodes.BadTypeMismatch
        if name in self.refused:
            return ua.StatusCodes.BadOutOfRange
        if name not in self.ignored:
            self.values[name] = sent.Value.Value
        return self.answers.get(name, ua.StatusCodes.Good)
