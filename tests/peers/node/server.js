// An independent OPC UA server for Farpoint's tests, before the same one-pipe zone as tests/peers/plc.py.
// Takes its options as one JSON argument, prints a JSON line when ready and for each write, and ends with its input.
// A number on its input becomes its ServiceLevel, and makes it one of a warm redundant set.
const path = require("node:path");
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

// What real plants have besides plain tags. The valves get numeric ids in the order given, as a compiler hands them out.
function addExtras(space, uri) {
  const namespace = space.getNamespace(uri);
  const folder = namespace.addFolder(space.rootFolder.objects, { browseName: "Extras" });
  const add = (name, more, how = "addVariable") => {
    const variable = namespace[how]({ componentOf: folder, nodeId: `s=${name}`, browseName: name, ...more });
    variable.on("value_changed", () => {
      const held = variable.readValue().value.value;
      report({ namespace: uri, name, value: ArrayBuffer.isView(held) ? [...held] : held });
    });
    return variable;
  };
  const array = { dataType: "Float", arrayType: ua.VariantArrayType.Array, value: [0.25, 0.45, 0.75] };
  add("Array", { dataType: "Float", valueRank: 1, value: array });
  const real = namespace.createDataType({ browseName: "REAL", isAbstract: false, subtypeOf: "Float" });
  add("Unset", { dataType: real.nodeId });
  add("Forced", { dataType: "Float" }).setValueFromSource(
    { dataType: "Float", value: 0.33 },
    ua.StatusCodes.GoodLocalOverride,
  );
  const analog = { engineeringUnits: ua.standardUnits.bar, engineeringUnitsRange: { low: 0, high: 6 } };
  add("Analog", { dataType: "Float", value: { dataType: "Float", value: 2.5 }, ...analog }, "addAnalogDataItem");
  const answer = () => new ua.DataValue({ value: { dataType: "Float", value: 0.28 }, sourceTimestamp: new Date() });
  const refreshFunc = (done) => setTimeout(() => done(null, answer()), 3000);
  add("Logger", { dataType: "Float", minimumSamplingInterval: 100, value: { refreshFunc } });
  // More references than one page of a Browse holds.
  const many = namespace.addObject({ organizedBy: folder, browseName: "Many" });
  for (let number = 0; number < 1100; number++) {
    namespace.addVariable({ propertyOf: many, browseName: `Note${number}`, dataType: "Byte" });
  }
  const top = new ua.Variant({ dataType: "Float", value: 0.3 });
  const clamping = { get: () => top, set: () => ua.StatusCodes.GoodClamped };
  add("Clamping", { dataType: "Float", minimumSamplingInterval: 100, value: clamping });
  options.valves.forEach((valve, place) => {
    const componentOf = namespace.addObject({
      organizedBy: folder,
      browseName: valve,
      nodeId: `i=${9010 + 2 * place}`,
    });
    const value = { dataType: "Float", value: 0.45 };
    add(valve, { componentOf, browseName: "Setpoint", nodeId: `i=${9011 + 2 * place}`, dataType: "Float", value });
  });
}

async function main() {
  const manager = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(options.folder, name),
      automaticallyAcceptUnknownCertificate: Boolean(options.certificate),
    });
  const server = new ua.OPCUAServer({
    port: options.port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [options.secure ? ua.MessageSecurityMode.SignAndEncrypt : ua.MessageSecurityMode.None],
    securityPolicies: [options.secure ? ua.SecurityPolicy.Basic256Sha256 : ua.SecurityPolicy.None],
    allowAnonymous: !options.user,
    certificateFile: options.certificate,
    privateKeyFile: options.key,
    userManager: { isValidUser: (user, password) => user === options.user && password === options.password },
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    serverCapabilities: {
      maxBrowseContinuationPoints: 1,
      operationLimits: {
        maxNodesPerRead: 7,
        maxNodesPerWrite: 1,
        maxNodesPerBrowse: 2,
        maxNodesPerTranslateBrowsePathsToNodeIds: 2,
      },
    },
  });
  await server.initialize();
  for (const uri of options.namespaces) addTags(server.engine.addressSpace, uri);
  if (options.valves) addExtras(server.engine.addressSpace, options.namespaces[0]);
  server.on("create_session", () => report({ namespace: "", name: "sessions", value: server.currentSessionCount }));
  await server.start();
  report({ ready: true, certificate: server.certificateFile });
  process.stdin.on("data", (level) => {
    const value = new ua.Variant({ dataType: "Byte", value: Number(level) });
    server.engine.addressSpace.findNode("i=2267").bindVariable({ get: () => value }, true);
    const warm = new ua.Variant({ dataType: "Int32", value: 2 });
    server.engine.addressSpace.findNode("i=3709").bindVariable({ get: () => warm }, true);
    report({ namespace: "", name: "service level", value: Number(level) });
  });
  process.stdin.on("end", () => process.exit(0)).resume();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
