import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { messageOf } from "../../../../modules/system/errors.js";
import { path, request, upload } from "../../api/client.js";
import type { Entry, Status, UpdateStatus } from "../../api/types.js";
import { useFetched, useRepeated } from "../../state/hooks.js";
import { refreshStatus, status } from "../../state/session.js";
import { useStore } from "../../state/store.js";
import { confirmed } from "../../ui/dialog.js";
import type { FieldSpec } from "../../ui/field-values.js";
import { Form } from "../../ui/form.js";
import { Button, Card, FileButton, Item, Note, Problem } from "../../ui/widgets.js";

const KEY: readonly FieldSpec[] = [
  { name: "name", label: "Key's name", type: "text" },
  {
    name: "key",
    label: "Public key",
    type: "lines",
    required: true,
    summary: "The .pub file that ferry485 keygen writes",
    fileLabel: "Read it from a file",
  },
];

function Outcome({ state, trial, last }: UpdateStatus): VNode | null {
  if (state === "restarting") return <Note>Restarting into the new firmware…</Note>;
  if (state === "receiving") return <Note>An image is being received.</Note>;
  if (trial)
    return (
      <Note>
        The new firmware is on trial, for {trial.secondsLeft} s at most. Waiting for: {trial.waitingFor.join(", ")}.
      </Note>
    );
  if (!last) return null;
  const { from, to, outcome, reason = "no cause is known" } = last;
  if (outcome === "updated") return <Note tone="good">{`Updated from ${from} to ${to}.`}</Note>;
  return (
    <Note tone="warning">{`The update to ${to} was ${outcome.replace("-", " ")}: ${reason}. The bridge kept ${from}.`}</Note>
  );
}

function Firmware({ version, board, update }: Status): VNode {
  const [share, setShare] = useState<number>();
  const [problem, setProblem] = useState("");
  const [isForced, setForced] = useState(false);
  /** The id of the image that was taken, until the status tells of its trial or its outcome. */
  const [awaited, setAwaited] = useState<unknown>();
  if (awaited !== undefined && (update.trial || update.last?.id === awaited)) setAwaited(undefined);
  useRepeated(() => awaited !== undefined && refreshStatus(), 1000, [awaited]);

  async function install(file: File): Promise<void> {
    const text =
      "The bridge restarts, and its clients must reconnect. If the new firmware fails, the present one comes back.";
    setProblem("");
    if (!(await confirmed(`Install ${file.name}?`, text, "Install"))) return;
    try {
      setShare(0);
      // Not "attended": that would undo a good update whenever this tab is closed or hidden too soon.
      setAwaited((await upload<{ id: unknown }>(`/api/firmware?force=${isForced}`, file, setShare)).id);
    } catch (error) {
      // A refusal that comes early in a long upload may reach the browser as a broken connection.
      await refreshStatus();
      const refused = status.value?.update.refused;
      setProblem(refused && refused !== update.refused ? refused : messageOf(error));
    }
    setShare(undefined);
  }

  return (
    <Card title="Firmware" about={`Version ${version}, for ${board}`}>
      {share !== undefined ? (
        <label>
          Sending the image: {Math.round(100 * share)} %<progress value={share} />
        </label>
      ) : (
        <Outcome {...update} state={awaited === undefined ? update.state : "restarting"} />
      )}
      <Problem text={problem} />
      <div class="actions">
        <FileButton onFile={install}>Install a signed image</FileButton>
        <label>
          <input type="checkbox" checked={isForced} onInput={(event) => setForced(event.currentTarget.checked)} /> Allow
          an older version
        </label>
      </div>
    </Card>
  );
}

function Keys(): VNode {
  const { answer, error, reload } = useFetched<{ keys: { id: string; name: string }[] }>("/api/keys");

  async function add(values: Entry): Promise<void> {
    if (/PRIVATE KEY/.test(String(values.key)))
      throw new Error("that is the private key, so it was not sent; use the .pub file");
    await request("POST", "/api/keys", values);
    await reload();
  }

  async function retire(id: string, name: string): Promise<void> {
    if (!(await confirmed(`Retire ${name}?`, "Images that it has signed are refused from now on.", "Retire"))) return;
    await request("DELETE", path`/api/keys/${id}`);
    await reload();
  }

  return (
    <Card title="Update keys" about="The bridge takes only firmware that one of these has signed.">
      <Problem text={error} />
      {answer?.keys.length === 0 && <Note>There is no key yet, so every update is refused.</Note>}
      <ul class="lined">
        {answer?.keys.map(({ id, name }) => (
          <Item key={id} title={name || id} about={id}>
            <Button look="danger" label={`Retire ${name || id}`} onClick={() => retire(id, name || id)}>
              Retire
            </Button>
          </Item>
        ))}
      </ul>
      <Form specs={KEY} verb="Add the key" resets onSubmit={add} />
    </Card>
  );
}

export function UpdateSettings(): VNode {
  const latest = useStore(status) as Status;
  if (latest.update.state === "unsupported") {
    return (
      <Card title="Firmware" about={`Version ${latest.version}`}>
        <p>This bridge runs on Node. To update it, install a newer package.</p>
      </Card>
    );
  }
  return (
    <>
      <Firmware {...latest} />
      <Keys />
    </>
  );
}
