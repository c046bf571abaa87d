import type { FieldSpec } from "../ui/field-values.js";

const BAUDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];

export const BAUD: FieldSpec = { name: "baud", label: "Speed", unit: "baud", type: "number", offers: BAUDS };
export const FORMAT: FieldSpec = {
  name: "format",
  type: "text",
  offers: ["8N1", "8E1", "8O1", "8N2", "7E1"],
  summary: "Data bits, parity, stop bits",
};
export const TIMEOUT: FieldSpec = { name: "timeoutMs", label: "Reply timeout", type: "number" };

/** For what may differ from its bus. */
export const OWN_LINE: readonly FieldSpec[] = [BAUD, FORMAT, TIMEOUT].map((spec) => ({
  ...spec,
  placeholder: "the bus's",
  isRare: true,
}));
