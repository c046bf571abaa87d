/** What the firmware before and after an update tell each other. Other releases read it: only ever add fields. */
import type { LineSettings } from "../../platform.js";

export interface StoredRead {
  readonly protocol: string;
  readonly hex: string;
  readonly line: LineSettings;
}

/** What worked just before the update, and so must work after it. */
export interface Baseline {
  readonly buses: readonly { readonly name: string; readonly read?: StoredRead }[];
  /** The bridge's own address. */
  readonly address?: string;
}

export interface Attempt {
  /** Counts this bridge's updates, so that an uploader can tell the outcome of its own. */
  readonly id: number;
  readonly from: string;
  readonly to: string;
}

export interface PendingUpdate extends Attempt {
  readonly fromSlot: 0 | 1;
  readonly trialSeconds: number;
  /** The uploader will come back, so only an API request proves the bridge reachable. */
  readonly attended: boolean;
  readonly baseline: Baseline;
  /** False until the new slot is known to have been set to boot. */
  readonly activated: boolean;
  /** Left by new firmware that gave up its trial. */
  readonly reason?: string;
}

export interface UpdateOutcome extends Attempt {
  /** "interrupted": the new firmware never ran. */
  readonly outcome: "updated" | "rolled-back" | "interrupted";
  readonly reason?: string;
}

export interface UpdateRecord {
  readonly pending?: PendingUpdate;
  readonly last?: UpdateOutcome;
}

/** How an update ended, as seen by firmware that is not on trial. */
export function outcomeOf(pending: PendingUpdate, runningSlot: 0 | 1, restartReason: string): UpdateOutcome {
  const attempt = { id: pending.id, from: pending.from, to: pending.to };
  if (runningSlot !== pending.fromSlot) return { ...attempt, outcome: "updated" };
  if (!pending.activated && pending.reason === undefined) {
    return { ...attempt, outcome: "interrupted", reason: "the bridge stopped before the new firmware was activated" };
  }
  const reason = pending.reason ?? `it stopped during its trial (restart reason: ${restartReason})`;
  return { ...attempt, outcome: "rolled-back", reason };
}
