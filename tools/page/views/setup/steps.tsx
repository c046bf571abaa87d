import type { VNode } from "preact";

export function Steps({ at }: { at: number }): VNode {
  return (
    <ol class="steps">
      {["Password", "Bus", "Devices"].map((title, index) => (
        <li class={index < at ? "done" : ""} aria-current={index === at ? "step" : undefined}>
          {title}
        </li>
      ))}
    </ol>
  );
}
