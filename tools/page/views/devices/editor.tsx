/** Adds a device, or changes one. The fields follow the profile that is chosen. */
import type { VNode } from "preact";
import type { Config, Entry, ProfileSummary } from "../../api/types.js";
import { changeEntry, refuseTaken } from "../../state/config.js";
import { useFetched } from "../../state/hooks.js";
import { Dialog } from "../../ui/dialog.js";
import { withOtherFields, type FieldSpec } from "../../ui/field-values.js";
import { FormDialog } from "../../ui/form.js";
import { notify } from "../../ui/toasts.js";
import { Pending } from "../../ui/widgets.js";
import { OWN_LINE } from "../line-fields.js";

const ID: FieldSpec = {
  name: "id",
  label: "Name",
  type: "text",
  required: true,
  placeholder: "boiler",
  summary: "For URLs and topics",
};

function fieldsOf(profile: ProfileSummary, busNames: string[]): FieldSpec[] {
  const { needsBus, address, factoryLine } = profile;
  const factory = factoryLine && `From the factory: ${factoryLine.baud} ${factoryLine.format}`;
  const fields: (FieldSpec | false | undefined)[] = [
    needsBus && { name: "bus", type: "choice", choices: busNames, required: true, summary: factory },
    address && {
      name: "address",
      type: "number",
      ...address,
      required: address.default === undefined,
      summary: "Decimal, or hex as 0x31",
    },
    { name: "pollMs", label: "Poll every", type: "number", placeholder: "the profile's", summary: "0 never polls" },
    ...profile.options.map((option) => ({ ...option, isRare: !option.required })),
    { name: "offlineAfter", type: "number", unit: "missed polls", default: 3, isRare: true },
    ...(needsBus ? OWN_LINE : []),
  ];
  return fields.filter((field): field is FieldSpec => Boolean(field));
}

export function DeviceEditor({ id, onClose }: { id?: string; onClose(): void }): VNode | null {
  const config = useFetched<Config>("/api/config");
  const profiles = useFetched<ProfileSummary[]>("/api/profiles");
  const title = id === undefined ? "Add a device" : `Edit ${id}`;
  const failed = [config, profiles].find(({ error }) => error);
  if (failed)
    return (
      <Dialog title={title} onClose={onClose}>
        <Pending fetched={failed} />
      </Dialog>
    );
  if (!config.answer || !profiles.answer) return null;
  const known = profiles.answer;
  const busNames = Object.keys(config.answer.buses);
  const before = id === undefined ? undefined : config.answer.devices[id];

  function specsFor(draft: Entry): FieldSpec[] {
    const profile = known.find(({ name }) => name === draft.profile);
    const specs: FieldSpec[] = [
      ...(before ? [] : [ID]),
      { name: "label", type: "text", summary: "Optional, for people" },
      {
        name: "profile",
        label: "Kind of device",
        type: "choice",
        required: true,
        choices: known.map(({ name }) => name),
        titles: known.map((each) => each.title),
      },
      ...(profile ? fieldsOf(profile, busNames) : []),
    ];
    return before && before.profile === draft.profile ? withOtherFields(specs, before) : specs;
  }

  async function save({ id: typed, ...entry }: Entry): Promise<void> {
    const name = id ?? String(typed).trim();
    await changeEntry("devices", name, (old) => {
      if (!before) refuseTaken(name, old);
      return entry;
    });
    notify(before ? "Saved" : "Added");
  }

  return (
    <FormDialog
      title={title}
      specs={specsFor}
      values={before ?? { bus: busNames[0] }}
      verb={before ? "Save" : "Add"}
      onSubmit={save}
      onClose={onClose}
    />
  );
}
