// A node-opcua server that speaks only encrypted, and only to one user. Arguments: port, folder.
// It prints a line of JSON for each value that is written to it.
const path = require("node:path");
const ua = require("node-opcua");

const MEASUREMENTS = [
  ["Double", 229.01, "Good"],
  ["Float", -12.5, "Good"],
  ["Int16", -300, "Good"],
  ["UInt32", 4000000000, "Good"],
  ["Boolean", true, "Good"],
  ["Byte", 7, "UncertainSensorNotAccurate"],
  ["Int32", 8, "BadSensorFailure"],
];
const ALARM_NODES = [
  ["Active", "Boolean", false],
  ["Score", "Float", 0],
  ["Message", "String", ""],
  ["Heartbeat", "UInt16", 0],
];

function addVariables(space) {
  const namespace = space.registerNamespace("urn:example:peer");
  const add = (name, dataType, access) =>
    namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: name,
      nodeId: `s=${name}`,
      dataType,
      accessLevel: access,
      userAccessLevel: access,
    });
  for (const [dataType, value, status] of MEASUREMENTS) {
    const variable = add(dataType, dataType, "CurrentRead");
    variable.setValueFromSource({ dataType, value }, ua.StatusCodes[status]);
  }
  for (const [name, dataType, value] of ALARM_NODES) {
    const variable = add(name, dataType, "CurrentRead | CurrentWrite");
    variable.setValueFromSource({ dataType, value });
    variable.on("value_changed", (data) => console.log(JSON.stringify([name, data.value.value])));
  }
}

async function main(port, folder) {
  const certificates = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(folder, name),
      automaticallyAcceptUnknownCertificate: true,
    });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [
      ua.SecurityPolicy.Basic256Sha256,
      ua.SecurityPolicy.Aes128_Sha256_RsaOaep,
      ua.SecurityPolicy.Aes256_Sha256_RsaPss,
    ],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "watch" && password === "peer secret" },
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
  });
  await server.initialize();
  addVariables(server.engine.addressSpace);
  await server.start();
  require("node:fs").writeFileSync(path.join(folder, "server.der"), server.getCertificate());
  console.log("ready");
}

main(Number(process.argv[2]), process.argv[3]);
