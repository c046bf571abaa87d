/** Requests in which one text at a time is a long run of one character, as a bad paste or a script's fault gives. */

const UNITS = ["0", "a", " ", "-", "\n", "\r", ",", "é", "\0"];
const LONG = "\u2026";

const map = (registers) => ({ devices: { it: { profile: "modbus", registers } } });
const COLUMNS = ["name", "address", "type", "scale", "unit", "invalid", "bit", "table", "label", "remarks"];
const cellsWith = (column) => ({ name: "a", address: "40001", [column]: `1${LONG}1` });

const CONFIGS = [
  { [LONG]: 1 },
  { name: LONG },
  { buses: { main: { baud: `1${LONG}1` } } },
  { http: { allow: `192.0.2.1,${LONG}`, hosts: [LONG] } },
  { listeners: [{ protocol: "raw-tcp", delimiter: LONG }] },
  { devices: { it: { profile: "iqrf", address: 1, frc: LONG, sleepSeconds: 60 } } },
  { devices: { it: { profile: "modbus", order: LONG } } },
  map(`${LONG}.csv`),
  map(`name,address,${LONG}x\na,40001`),
  map(`name,address\n${LONG}\n"a",40001${LONG}`),
  ...COLUMNS.map(cellsWith).flatMap((cells) => [
    map([cells]),
    map(`${Object.keys(cells)}\n${Object.values(cells)}`),
    map(`${Object.keys(cells)}\n"${Object.values(cells).join('","')}"`),
  ]),
];

const BODIES = [
  ...CONFIGS.map((config) => ["PUT", "/api/config", { version: 1, ...config }]),
  ["POST", "/api/decode", { protocol: "modbus-rtu", hex: `01${LONG}01` }],
  ["POST", "/api/decode", { protocol: "modbus-ascii", text: `:${LONG}` }],
  ["POST", "/api/buses/main/scan", { addresses: `1${LONG}x` }],
  ["POST", "/api/keys", { name: "k", key: `-----BEGIN PUBLIC KEY-----${LONG}` }],
  ["PUT", "/api/time", { utc: `2030-01-01T00:00:00.${LONG}` }],
];
const HEADERS = { host: `a:${LONG}`, origin: `http://${LONG}`, authorization: `Bearer ${LONG}x` };

/** Gives [method, path, { body, headers }]. */
export function* requestsWithRuns(length) {
  for (const unit of UNITS) {
    const run = unit.repeat(length);
    const inJson = JSON.stringify(run).slice(1, -1);
    for (const [method, path, body] of BODIES)
      yield [method, path, { body: JSON.stringify(body).replace(LONG, inJson) }];
    if (!/[ -~]/.test(unit)) continue;
    for (const [name, value] of Object.entries(HEADERS))
      yield ["GET", "/api/config", { headers: { [name]: value.replace(LONG, run) } }];
  }
}
