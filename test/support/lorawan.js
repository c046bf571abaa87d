import { readFileSync } from "node:fs";

export const EXAMPLES = JSON.parse(readFileSync(new URL("../vectors/lorawan-servers.json", import.meta.url), "utf8"));
export const DEV_EUI = "70b3d58ff1014f2a";
export const CLIMATE_SAMPLE = "04dc7e3721b40a47608801dd7e3721b10a43608801e07e3721b20a425d8801";

const base64Of = (hex) => Buffer.from(hex.replace(/\s/g, ""), "hex").toString("base64");
const hexOf = (base64) => Buffer.from(base64, "base64").toString("hex");

/** Little-endian hex. */
export function le(value, size) {
  const bytes = Buffer.alloc(size);
  if (value < 0) bytes.writeIntLE(value, 0, size);
  else bytes.writeUIntLE(value, 0, size);
  return bytes.toString("hex");
}

/** The document's recipe, bit string by bit string. */
export function packedTime(utc) {
  const [year, month, day, hour, minute, second] = new Date(utc).toISOString().split(/\D/).map(Number);
  const parts = [year - 2000, month, day, hour, minute, second >> 1];
  return le(parseInt([7, 4, 5, 5, 6, 5].map((width, at) => parts[at].toString(2).padStart(width, "0")).join(""), 2), 4);
}

const chirpstackApplication = EXAMPLES.chirpstack.uplink.deviceInfo.applicationId;

/** Each server's documented uplink, with our device's payload in it. `more` goes beside the payload. */
export const SERVERS = [
  {
    server: "things-stack",
    ids: { application: "app1", tenant: "tenant1" },
    upTopic: "v3/app1@tenant1/devices/dev1/up",
    downTopic: "v3/app1@tenant1/devices/dev1/down/push",
    uplink(hex, { counter, time, port = 2, devEui = DEV_EUI, more } = {}) {
      const message = structuredClone(EXAMPLES["things-stack"].uplink);
      message.end_device_ids.dev_eui = devEui.toUpperCase();
      Object.assign(message.uplink_message, { f_port: port, f_cnt: counter, frm_payload: base64Of(hex) }, more);
      return JSON.stringify({ ...message, received_at: time });
    },
    downlink: (hex, fPort = 2) => ({ downlinks: [{ f_port: fPort, frm_payload: base64Of(hex), priority: "NORMAL" }] }),
    payloadOf: (text) => hexOf(JSON.parse(text).downlinks[0].frm_payload),
  },
  {
    server: "chirpstack",
    ids: { application: chirpstackApplication },
    upTopic: `application/${chirpstackApplication}/device/${DEV_EUI}/event/up`,
    downTopic: `application/${chirpstackApplication}/device/${DEV_EUI}/command/down`,
    uplink(hex, { counter, time, port = 2, devEui = DEV_EUI, more } = {}) {
      const message = structuredClone(EXAMPLES.chirpstack.uplink);
      message.deviceInfo.devEui = devEui;
      return JSON.stringify({
        ...message,
        time: time ?? message.time,
        fPort: port,
        fCnt: counter,
        data: base64Of(hex),
        ...more,
      });
    },
    downlink: (hex, fPort = 2) => ({ devEui: DEV_EUI, confirmed: false, fPort, data: base64Of(hex) }),
    payloadOf: (text) => hexOf(JSON.parse(text).data),
  },
];
