import type { VNode } from "preact";
import type { Config } from "../../api/types.js";
import { changeEntry } from "../../state/config.js";
import { useFetched } from "../../state/hooks.js";
import { confirmed } from "../../ui/dialog.js";
import { Card, Item, Pending, Switch } from "../../ui/widgets.js";

const SILENCED = "Polling stops, and every client's requests to this bus fail, until you switch it back.";
const RELEASED = "The bridge sends on it again. If the bus has another master, the two will collide.";

export function ListenOnly(): VNode {
  const fetched = useFetched<Config>("/api/config");

  async function change(name: string, listenOnly: boolean): Promise<void> {
    const verb = listenOnly ? "Only listen" : "Send again";
    if (!(await confirmed(`${verb} on ${name}?`, listenOnly ? SILENCED : RELEASED, verb))) return;
    await changeEntry("buses", name, (bus) => bus && { ...bus, listenOnly });
    await fetched.reload();
  }

  return (
    <Card title="Listen only" about="Watch a bus that has another master. The bridge then never sends on it.">
      {!fetched.answer && <Pending fetched={fetched} />}
      <ul class="lined">
        {Object.entries(fetched.answer?.buses ?? {}).map(([name, bus]) => (
          <Item title={name} about={`${bus.baud} ${bus.format}`}>
            <Switch
              label={`Listen only on ${name}`}
              isOn={bus.listenOnly === true}
              onChange={(isOn) => change(name, isOn)}
            />
          </Item>
        ))}
      </ul>
    </Card>
  );
}
