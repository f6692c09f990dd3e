// A PLC on node-opcua, for the toy's tags: node plc.js PORT FOLDER. Each set-point takes effect at
// once, and its PV shows it. FOLDER has the certificates. A line of JSON on standard input changes
// `faults`, and is answered with the values.
const opcua = require("node-opcua");
const { DataType, DataValue, StatusCodes, Variant } = opcua;
const [port, folder] = process.argv.slice(2);

const values = { a: 2, b: 3, c: 3.5, Beat: 0 };
const faults = { statuses: {}, refusing: [] };

function add(namespace, name, type, read, write) {
    const variable = namespace.addVariable({
        organizedBy: namespace.addressSpace.rootFolder.objects,
        nodeId: `s=${name}`,
        browseName: name,
        dataType: type,
        minimumSamplingInterval: 100,
        accessLevel: write ? "CurrentRead | CurrentWrite" : "CurrentRead",
        value: {
            timestamped_get: () => new DataValue({
                value: new Variant({ dataType: DataType[type], value: read() }),
                statusCode: StatusCodes[faults.statuses[name] || "Good"],
                sourceTimestamp: new Date(0),  // it never advances
            }),
            timestamped_set: async (data) => {
                if (faults.refusing.includes(name)) return StatusCodes.BadOutOfRange;
                write(data.value.value);
                return StatusCodes.Good;
            },
        },
    });
    const writeValue = variable.writeValue.bind(variable);
    variable.writeValue = (context, data, range, done) =>  // as a Siemens S7 does
        data.sourceTimestamp || data.serverTimestamp
            ? done(null, StatusCodes.BadWriteNotSupported)
            : writeValue(context, data, range, done);
    return variable;
}

async function main() {
    const manager = new opcua.OPCUACertificateManager({
        rootFolder: `${folder}/pki`,
        automaticallyAcceptUnknownCertificate: false,
    });
    await manager.initialize();
    await manager.trustCertificate(require("fs").readFileSync(`${folder}/client.der`));
    const server = new opcua.OPCUAServer({
        host: "127.0.0.1",
        hostname: "127.0.0.1",
        port: Number(port),
        serverInfo: { applicationUri: "urn:test:server" },
        serverCertificateManager: manager,
        userCertificateManager: manager,
        certificateFile: `${folder}/server.pem`,
        privateKeyFile: `${folder}/server.key`,
        securityPolicies: ["None", "Basic256Sha256", "Aes256_Sha256_RsaPss"].map(
            (name) => opcua.SecurityPolicy[name]),
        userManager: { isValidUser: (user, word) => user === "operator" && word === "swordfish" },
        serverCapabilities: { operationLimits: { maxNodesPerRead: 8, maxNodesPerWrite: 8 } },
    });
    await server.initialize();
    const namespace = server.engine.addressSpace.getOwnNamespace();
    for (const x of "abc") {
        add(namespace, `${x}.PV`, "Float", () => values[x]);
        add(namespace, `${x}.SP`, "Float", () => values[x]);
        add(namespace, `${x}.RSP`, "Float", () => values[x], (value) => (values[x] = value));
        add(namespace, `${x}.Remote`, "Boolean", () => true);
    }
    add(namespace, "Beat", "Int16", () => values.Beat, (value) => (values.Beat = value));
    add(namespace, "Echo", "Int16", () => values.Beat);
    add(namespace, "Label", "String", () => "FIC104");
    namespace.addAnalogDataItem({
        organizedBy: server.engine.addressSpace.rootFolder.objects,
        nodeId: "s=Power",
        browseName: "Power",
        dataType: "Double",
        engineeringUnits: opcua.standardUnits.watt,
        engineeringUnitsRange: { low: 0, high: 1e4 },
        value: new Variant({ dataType: DataType.Double, value: 8500 }),
    });
    await server.start();
    const lines = require("readline").createInterface({ input: process.stdin });
    lines.on("line", (line) => {
        Object.assign(faults, JSON.parse(line));
        console.log(`peer ${JSON.stringify(values)}`);
    });
    lines.on("close", () => process.exit());
}

main();
