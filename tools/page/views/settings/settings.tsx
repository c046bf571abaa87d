import type { VNode } from "preact";
import type { Config } from "../../api/types.js";
import { useFetched } from "../../state/hooks.js";
import { linkTo } from "../../state/route.js";
import { status } from "../../state/session.js";
import { useStore } from "../../state/store.js";
import { PageHead, Pending } from "../../ui/widgets.js";
import { AccessSettings } from "./access.js";
import { BackupSettings } from "./backup.js";
import { BusSettings } from "./buses.js";
import { GeneralSettings } from "./general.js";
import { ListenerSettings } from "./listeners.js";
import { NetworkSettings } from "./network.js";
import { saverOf, type SettingsProps } from "./section.js";
import { SystemSettings } from "./system.js";
import { UpdateSettings } from "./update.js";

const TABS: readonly [title: string, Body: (props: SettingsProps) => VNode][] = [
  ["General", GeneralSettings],
  ["Network", NetworkSettings],
  ["Buses", BusSettings],
  ["Listeners", ListenerSettings],
  ["Access", AccessSettings],
  ["Backup", BackupSettings],
  ["Update", UpdateSettings],
  ["System", SystemSettings],
];

export function SettingsView({ part }: { part: string | undefined }): VNode {
  const [current, Body] = TABS.find(([title]) => title.toLowerCase() === part) ?? TABS[0];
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
            <a href={linkTo("settings", title.toLowerCase())} aria-current={title === current ? "page" : undefined}>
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
