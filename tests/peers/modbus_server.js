// A modbus-serial server, with values that Node.js encodes. Arguments: port, points as JSON.
const { ServerTCP } = require("modbus-serial");

const ENCODINGS = {
  int16: [2, "writeInt16BE", Number],
  uint16: [2, "writeUInt16BE", Number],
  int32: [4, "writeInt32BE", Number],
  uint32: [4, "writeUInt32BE", Number],
  int64: [8, "writeBigInt64BE", BigInt],
  uint64: [8, "writeBigUInt64BE", BigInt],
  float32: [4, "writeFloatBE", Number],
  float64: [8, "writeDoubleBE", Number],
};

function words({ type, order, value }) {
  const [size, write, convert] = ENCODINGS[type];
  const bytes = Buffer.alloc(size);
  bytes[write](convert(value));
  if (order === "CDAB" || order === "DCBA") bytes.reverse();
  if (order === "CDAB" || order === "BADC") bytes.swap16();
  return Array.from({ length: size / 2 }, (_, word) => bytes.readUInt16BE(2 * word));
}

const memory = new Map();
for (const point of JSON.parse(process.argv[3])) {
  const cells = point.type ? words(point) : [Boolean(point.value)];
  cells.forEach((cell, n) => memory.set(`${point.device} ${point.table} ${point.address + n}`, cell));
}

const reader = (table) => (address, device) => {
  const cell = memory.get(`${device} ${table} ${address}`);
  if (cell === undefined) throw { modbusErrorCode: 2, msg: "illegal data address" };
  return cell;
};
const tables = {
  getHoldingRegister: reader("holding"),
  getInputRegister: reader("input"),
  getCoil: reader("coil"),
  getDiscreteInput: reader("discrete"),
};
new ServerTCP(tables, { host: "127.0.0.1", port: Number(process.argv[2]) }).on("initialized", () =>
  console.log("ready"),
);
