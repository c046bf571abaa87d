import type { VNode } from "preact";
import { request } from "../../api/client.js";
import { useFetched } from "../../state/hooks.js";
import { confirmed } from "../../ui/dialog.js";
import { notify } from "../../ui/toasts.js";
import { Button, Card, Pending } from "../../ui/widgets.js";

const LOG_PAUSE_MS = 5000;

async function restart(): Promise<void> {
  if (
    !(await confirmed(
      "Restart the bridge?",
      "Bridging stops for a few seconds, and clients must reconnect.",
      "Restart",
    ))
  )
    return;
  await request("POST", "/api/restart");
  notify("Restarting…");
}

export function SystemSettings(): VNode {
  const fetched = useFetched<{ lines: string[]; previousRun: string[] }>("/api/log", LOG_PAUSE_MS);
  const { lines, previousRun } = fetched.answer ?? {};
  return (
    <>
      <Card title="Log">
        {lines ? <pre tabIndex={0}>{lines.join("\n") || "Nothing so far."}</pre> : <Pending fetched={fetched} />}
        {previousRun?.[0] && (
          <details>
            <summary>Before the last restart</summary>
            <pre tabIndex={0}>{previousRun.join("\n")}</pre>
          </details>
        )}
      </Card>
      <Card
        title="Restart"
        about="The config is kept."
        actions={
          <Button look="danger" onClick={restart}>
            Restart the bridge
          </Button>
        }
      />
    </>
  );
}
