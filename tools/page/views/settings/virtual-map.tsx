import type { VNode } from "preact";
import { getFile } from "../../api/client.js";
import type { FieldSpec } from "../../ui/field-values.js";
import { download } from "../../ui/files.js";
import { Button } from "../../ui/widgets.js";
import { Section, type SettingsProps } from "./section.js";

const ABOUT = "Any value of any device, as Modbus registers and coils, for a PLC that knows nothing else.";

const FIELDS: readonly FieldSpec[] = [
  { name: "defaultMap", label: "Serve the default map", type: "boolean", required: true },
  { name: "readOnly", label: "Read only", type: "boolean", required: true },
  { name: "unit", label: "Unit ID", type: "number", min: 1, max: 255, placeholder: "the usual one" },
  { name: "wordOrder", type: "choice", required: true, choices: ["high-first", "low-first"] },
  { name: "invalid", label: "A bad value reads as", type: "choice", required: true, choices: ["marker", "exception"] },
  {
    name: "invalidBit",
    label: "A bad bit reads as",
    type: "choice",
    required: true,
    choices: ["exception", "off", "on"],
  },
];

export function VirtualMapSettings(props: SettingsProps): VNode {
  const save = async (): Promise<void> =>
    download(`${props.config.name}-map.csv`, await getFile("/api/virtual-map.csv"));
  return (
    <Section {...props} name="virtualMap" title="Virtual Modbus map" about={ABOUT} specs={FIELDS}>
      <div class="actions">
        <Button onClick={save}>Download the map as CSV</Button>
      </div>
    </Section>
  );
}
