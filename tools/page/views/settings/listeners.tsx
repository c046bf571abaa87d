import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Config, Entry } from "../../api/types.js";
import { confirmed } from "../../ui/dialog.js";
import { withOtherFields, type FieldSpec } from "../../ui/field-values.js";
import { FormDialog } from "../../ui/form.js";
import { joined } from "../../ui/format.js";
import { Button, Card, Item } from "../../ui/widgets.js";
import { OWN_LINE } from "../line-fields.js";
import { ALLOW } from "./network.js";
import type { SettingsProps } from "./section.js";

const PROTOCOLS =
  "modbus-tcp modbus-udp modbus-rtu-tcp spinel-tcp spinel-udp umb-tcp raw-tcp raw-udp rfc2217 iqrf-udp json-udp".split(
    " ",
  );

/** The fields that a config leaves out until they are set. The others are known from the listener itself. */
function optionalFields(protocol: string, bus: FieldSpec): FieldSpec[] {
  const text = (name: string, summary: string): FieldSpec => ({ name, type: "text", summary });
  const route: FieldSpec[] = [
    { ...text("units", "Such as 1-20"), required: true },
    bus,
    { name: "to", type: "number", summary: "The first one's address" },
  ];
  const byProtocol: [RegExp, FieldSpec][] = [
    [/^modbus/, { name: "routes", type: "list", fields: route }],
    [/^modbus/, { name: "unitMap", type: "json", placeholder: '{"255": 1}' }],
    [/^(raw|rfc)/, text("delimiter", "Ends a packet from the bus, such as 0D0A")],
    [/^(raw-tcp|rfc)/, text("requestDelimiter", "Ends a client's packet")],
    [/^raw-tcp/, text("connect", "Dial this host:port instead of listening")],
    [/^raw-udp/, text("sendTo", "An address:port that is always a peer")],
  ];
  return byProtocol.filter(([pattern]) => pattern.test(protocol)).map(([, spec]) => ({ ...spec, isRare: true }));
}

function fieldsOf(protocol: string, config: Config): FieldSpec[] {
  const bus: FieldSpec = { name: "bus", type: "choice", choices: Object.keys(config.buses), placeholder: "the first" };
  return [
    { name: "protocol", type: "choice", choices: PROTOCOLS, required: true },
    { name: "port", type: "number", placeholder: "the protocol's usual" },
    ...(protocol === "json-udp" ? [] : [bus]),
    ALLOW,
    { name: "readOnly", label: "Read only", type: "boolean", default: protocol === "json-udp", isWide: true },
    ...(/^(json|iqrf)/.test(protocol) ? [] : OWN_LINE),
    ...optionalFields(protocol, bus),
  ];
}

export function ListenerSettings({ config, save }: SettingsProps): VNode {
  const [edited, setEdited] = useState<{ index: number; before?: Entry }>();
  const before = edited?.before;

  /** A listener has no name, so its place in a list that has changed meanwhile would be another's. */
  function replace(index: number, ...entries: Entry[]): Promise<void> {
    return save(({ listeners }) => {
      if (JSON.stringify(listeners) !== JSON.stringify(config.listeners)) {
        throw new Error("the listeners were changed elsewhere meanwhile: reload the page");
      }
      listeners.splice(index, 1, ...entries);
    });
  }

  async function remove(index: number): Promise<void> {
    const { protocol, port } = config.listeners[index];
    if (await confirmed(`Remove ${protocol} on port ${port}?`, "Its clients are cut off.", "Remove"))
      await replace(index);
  }

  function specsFor({ protocol }: Entry): FieldSpec[] {
    return withOtherFields(fieldsOf(String(protocol), config), before && before.protocol === protocol ? before : {});
  }

  return (
    <Card
      title="Listeners"
      about="Each passes one protocol from the LAN to a bus, with no password."
      actions={<Button onClick={() => setEdited({ index: config.listeners.length })}>Add a listener</Button>}
    >
      <ul class="lined">
        {config.listeners.map(({ protocol, port, bus, readOnly, allow }, index) => (
          <Item
            title={String(protocol)}
            about={joined(`port ${port}`, bus && `bus ${bus}`, readOnly && "read only", (allow as string[]).join(", "))}
          >
            <Button
              label={`Edit ${protocol} ${port}`}
              onClick={() => setEdited({ index, before: config.listeners[index] })}
            >
              Edit
            </Button>
            <Button look="danger" label={`Remove ${protocol} ${port}`} onClick={() => remove(index)}>
              Remove
            </Button>
          </Item>
        ))}
      </ul>
      {edited && (
        <FormDialog
          title={before ? "Edit the listener" : "Add a listener"}
          specs={specsFor}
          values={before ?? { protocol: PROTOCOLS[0] }}
          verb="Save"
          onSubmit={(entry) => replace(edited.index, entry)}
          onClose={() => setEdited(undefined)}
        />
      )}
    </Card>
  );
}
