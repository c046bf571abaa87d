import type { VNode } from "preact";
import type { Identity } from "../../api/types.js";
import { useFetched } from "../../state/hooks.js";
import type { FieldSpec } from "../../ui/field-values.js";
import { Facts } from "../../ui/widgets.js";
import { Section, type SettingsProps } from "./section.js";

const WORD: FieldSpec = { name: "word", type: "text" };

export const ALLOW: FieldSpec = {
  name: "allow",
  label: "Allowed clients",
  type: "list",
  item: WORD,
  placeholder: "everyone",
  summary: "Such as 192.0.2.0/24",
};

const NETWORK: readonly FieldSpec[] = [
  {
    name: "address",
    label: "Fixed address",
    type: "text",
    placeholder: "from DHCP",
    summary: "For DHCP, empty all four",
  },
  { name: "mask", label: "Subnet mask", type: "text", placeholder: "255.255.255.0" },
  { name: "gateway", type: "text" },
  { name: "dns", label: "DNS server", type: "text" },
];

const HTTP: readonly FieldSpec[] = [
  { name: "port", type: "number" },
  ALLOW,
  {
    name: "hosts",
    label: "Further host names",
    type: "list",
    item: WORD,
    isWide: true,
    summary: "Its DNS name, or a proxy's",
  },
  {
    name: "requireToken",
    label: "Reading needs a password or token too",
    type: "boolean",
    required: true,
    isWide: true,
  },
];

export function NetworkSettings(props: SettingsProps): VNode {
  const identity = useFetched<Identity>("/api/identity").answer;
  const trial = `A change that could lock you out is undone after ${props.config.network.confirmSeconds} s, unless you keep it.`;
  return (
    <>
      <Section {...props} name="network" title="Address" about={trial} specs={NETWORK}>
        <Facts
          facts={[
            ["Now", identity?.address ?? "–"],
            ["MAC", identity?.mac ?? "–"],
          ]}
        />
      </Section>
      <Section {...props} name="http" title="This page and the API" specs={HTTP} />
    </>
  );
}
