import type { VNode } from "preact";
import type { Config } from "../../api/types.js";
import { useFetched } from "../../state/hooks.js";
import { linkTo } from "../../state/route.js";
import { status } from "../../state/session.js";
import { useStore } from "../../state/store.js";
import { PageHead, Pending } from "../../ui/widgets.js";
import { AccessSettings } from "./access.js";
import { BackupSettings } from "./backup.js";
import { LorawanSettings, MqttSettings } from "./brokers.js";
import { BusSettings } from "./buses.js";
import { GeneralSettings } from "./general.js";
import { IqrfNetworks } from "./iqrf.js";
import { ListenerSettings } from "./listeners.js";
import { NetworkSettings } from "./network.js";
import { saverOf, type SettingsProps } from "./section.js";
import { SystemSettings } from "./system.js";
import { UpdateSettings } from "./update.js";
import { VirtualMapSettings } from "./virtual-map.js";

const TABS: readonly [title: string, Body: (props: SettingsProps) => VNode][] = [
  ["General", GeneralSettings],
  ["Network", NetworkSettings],
  [
    "Buses",
    (props) => (
      <>
        <BusSettings {...props} />
        <IqrfNetworks {...props} />
      </>
    ),
  ],
  ["Listeners", ListenerSettings],
  ["Modbus map", VirtualMapSettings],
  ["MQTT", MqttSettings],
  ["LoRaWAN", LorawanSettings],
  ["Access", AccessSettings],
  ["Backup", BackupSettings],
  ["Update", UpdateSettings],
  ["System", SystemSettings],
];

const slugOf = (title: string): string => title.toLowerCase().replace(" ", "-");

export function SettingsView({ part }: { part: string | undefined }): VNode {
  const [current, Body] = TABS.find(([title]) => slugOf(title) === part) ?? TABS[0];
  // The config also changes when a trial of network settings ends.
  const isOnTrial = useStore(status)?.config.revertsInSeconds !== undefined;
  const fetched = useFetched<Config>("/api/config", 0, [current, isOnTrial]);
  const { answer, reload } = fetched;
  return (
    <>
      <PageHead title="Settings" />
      <div class="settings">
        <nav aria-label="Settings">
          {TABS.map(([title]) => (
            <a href={linkTo("settings", slugOf(title))} aria-current={title === current ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <div class="stack">
          {answer ? <Body config={answer} save={saverOf(reload)} reload={reload} /> : <Pending fetched={fetched} />}
        </div>
      </div>
    </>
  );
}
