import type { VNode } from "preact";
import { Store, useStore } from "../state/store.js";
import { capitalised } from "./format.js";

const SHOWN_MS = { good: 3000, error: 12_000 };

const toast = new Store<{ text: string; tone: string } | undefined>(undefined);
let timer = 0;

export function notify(text: string, tone: "good" | "error" = "good"): void {
  toast.set({ text: capitalised(text), tone });
  clearTimeout(timer);
  timer = setTimeout(() => toast.set(undefined), SHOWN_MS[tone]);
}

export function Toast(): VNode {
  const shown = useStore(toast);
  return (
    <div class="toast" aria-live="polite" onClick={() => toast.set(undefined)}>
      {shown && <div class={`note ${shown.tone}`}>{shown.text}</div>}
    </div>
  );
}
