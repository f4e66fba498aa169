"""The simulated PLC's OPC UA server, on loopback alone."""

import math
from collections.abc import Collection, Mapping

from asyncua import Server, ua

from service.config.tags import TagConfig
from service.simulator.configuration import NAMESPACE
from service.simulator.plc_program import Program

_WHOLE_NUMBERS = ("heartbeat_", "plc_heartbeat_", "running_")


class PlcServer:
    def __init__(self, program: Program, tags: Mapping[str, TagConfig], writable: Collection[str]) -> None:
        self._program, self._tags, self._writable = program, tags, writable
        self._server, self._nodes = Server(), dict[str, ua.NodeId]()
        self.is_up = False

    async def build(self, endpoint: str) -> None:
        server = self._server
        await server.init()
        server.set_endpoint(endpoint)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        index = await server.register_namespace(NAMESPACE)
        folder = await server.nodes.objects.add_folder(index, "Station")
        for name in self._tags:
            self._nodes[name] = node = ua.NodeId(name, index)
            variable = await folder.add_variable(node, ua.QualifiedName(name, index), self._variant(name))
            await variable.set_writable(name in self._writable)

    async def set_up(self, *, is_up: bool) -> None:
        if is_up != self.is_up:
            self.is_up = is_up
            self._server.iserver._time_task_stop = False  # asyncua leaves its clock standing after a stop
            await (self._server.start() if is_up else self._server.stop())

    def take_writes(self) -> None:
        for name in self._writable:
            if (written := self._server.read_attribute_value(self._nodes[name]).Value) is not None:
                self._program.values[name] = self._tags[name].from_raw(written.Value)

    async def publish(self) -> None:
        """With no source time: the plant's clock is not the real one."""
        for name in self._tags.keys() - self._writable:
            value = self._program.values[name]
            is_good = value is not None and math.isfinite(value)
            status = ua.StatusCode(ua.StatusCodes.Good if is_good else ua.StatusCodes.BadNoCommunication)
            await self._server.write_attribute_value(self._nodes[name], ua.DataValue(self._variant(name), status))

    def _variant(self, name: str) -> ua.Variant:
        raw = self._tags[name].to_raw(self._program.values[name] or 0.0)
        if name.startswith("remote_enable_"):
            return ua.Variant(bool(raw), ua.VariantType.Boolean)
        if name.startswith(_WHOLE_NUMBERS):
            return ua.Variant(round(raw), ua.VariantType.UInt16)
        return ua.Variant(float(raw), ua.VariantType.Float)
