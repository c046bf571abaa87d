import { runChild } from "#test/support/children.js";

const FIELDS = {
  protocol: "_ws.col.Protocol",
  info: "_ws.col.Info",
  expert: "_ws.expert",
  bus: "frame.interface_name",
  epoch: "frame.time_epoch",
  relative: "frame.time_relative",
  direction: "frame.packet_flags_direction",
  dropped: "frame.drop_count",
  comment: "frame.comment",
  unit: "mbtcp.unit_id",
  code: "modbus.func_code",
  exception: "modbus.exception_code",
  registers: "modbus.regnum16",
  values: "modbus.regval_uint16",
  requestFrame: "modbus.request_frame",
  data: "data.data",
};

/** The packets of a file as tshark sees them. Its only options choose what is printed. */
export async function dissect(t, path) {
  const fields = Object.values(FIELDS).flatMap((field) => ["-e", field]);
  const { code, stdout, stderr } = await runChild(t, "tshark", ["-r", path, "-T", "fields", ...fields]);
  t.is(code, 0, stderr);
  const rows = stdout.split("\n").filter(Boolean);
  return rows.map((row) => Object.fromEntries(row.split("\t").map((cell, at) => [Object.keys(FIELDS)[at], cell])));
}
