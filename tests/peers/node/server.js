// An independent OPC UA server for Farpoint's tests, before the same one-pipe zone as tests/peers/plc.py.
// Takes its options as one JSON argument, prints a JSON line when ready and for each write, and ends with its input.
const path = require("path");
const ua = require("node-opcua");

const options = JSON.parse(process.argv[2]);
const METRES_PER_MPA = 101.9716;
const DROP = 17; // m: the rise to the end point, and the loss on the way
const report = (line) => console.log(JSON.stringify(line));
const noise = (size) => (Math.random() - 0.5) * size;

function addTags(space, uri) {
  const namespace = space.registerNamespace(uri);
  const folder = namespace.addFolder(space.rootFolder.objects, { browseName: "Station" });
  const held = { Setpoint: 0.45, Heartbeat: 0 };
  const tags = {
    Flow: ["Float", () => 360 + noise(1)],
    Outlet: ["Double", () => held.Setpoint + noise(0.0002)],
    Hilltop: ["Float", () => held.Setpoint - DROP / METRES_PER_MPA + noise(0.0002)],
    Setpoint: ["Float", () => held.Setpoint],
    Working: ["Float", () => held.Setpoint],
    Remote: ["Boolean", () => true],
    Heartbeat: ["UInt16", () => held.Heartbeat],
    PlcHeartbeat: ["UInt16", () => (Math.floor(Date.now() / 20) % 30000) + 1],
  };
  for (const [name, [dataType, read]] of Object.entries(tags)) {
    const value = { get: () => new ua.Variant({ dataType, value: read() }) };
    if (name in held) {
      value.set = (variant) => {
        held[name] = variant.value;
        report({ namespace: uri, name, value: variant.value });
        return ua.StatusCodes.Good;
      };
    }
    const accessLevel = name in held ? "CurrentRead | CurrentWrite" : "CurrentRead";
    const access = { accessLevel, userAccessLevel: accessLevel, minimumSamplingInterval: 100 };
    namespace.addVariable({ componentOf: folder, nodeId: `s=${name}`, browseName: name, dataType, value, ...access });
  }
}

async function main() {
  const manager = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(options.folder, name),
      automaticallyAcceptUnknownCertificate: false,
    });
  const server = new ua.OPCUAServer({
    port: options.port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [options.secure ? ua.MessageSecurityMode.SignAndEncrypt : ua.MessageSecurityMode.None],
    securityPolicies: [options.secure ? ua.SecurityPolicy.Basic256Sha256 : ua.SecurityPolicy.None],
    allowAnonymous: !options.secure,
    userManager: { isValidUser: (user, password) => user === options.user && password === options.password },
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    serverCapabilities: { operationLimits: { maxNodesPerRead: 7, maxNodesPerWrite: 1 } },
  });
  await server.initialize();
  for (const uri of options.namespaces) addTags(server.engine.addressSpace, uri);
  await server.start();
  report({ ready: true, certificate: server.certificateFile });
  process.stdin.on("end", () => process.exit(0)).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
