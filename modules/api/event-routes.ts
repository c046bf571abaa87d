import type { Device } from "../devices/device.js";
import type { Devices } from "../devices/devices.js";
import type { DeviceSubscriber } from "../devices/news.js";
import { healthOf } from "../devices/views.js";
import type { ApiRequest, EventSink, Route } from "../http/route.js";
import { Refusal } from "../system/errors.js";

/** The monitor's ring, feed and taps, which its first viewer brings into being. */
export const MONITOR_BYTES = 8 * 1024;

/** Where `?frames=true` gets its events. */
export interface FrameSource {
  /** Returns the function that ends the subscription. */
  subscribe(sink: EventSink, query: ApiRequest["query"]): () => void;
}

/** Builds each event once for all viewers. */
class Viewers implements DeviceSubscriber {
  readonly #devices: Devices;
  #viewers: { readonly sink: EventSink; readonly only: string | undefined; lost: boolean }[] = [];
  #unsubscribe: (() => void) | undefined = undefined;

  constructor(devices: Devices) {
    this.#devices = devices;
  }

  add(sink: EventSink, only: string | undefined): () => void {
    const viewer = { sink, only, lost: false };
    this.#viewers = [...this.#viewers, viewer];
    this.#unsubscribe ??= this.#devices.subscribe(this);
    return () => {
      this.#viewers = this.#viewers.filter((other) => other !== viewer);
      if (this.#viewers.length > 0) return;
      this.#unsubscribe?.();
      this.#unsubscribe = undefined;
    };
  }

  onValues(device: Device, indexes: readonly number[]): void {
    const values: Record<string, unknown> = {};
    for (const index of indexes) {
      const point = device.points.at(index);
      values[point.name] = device.valueAt(index, point);
    }
    this.send(device, "values", { id: device.id, values });
  }

  onHealth(device: Device): void {
    this.send(device, "health", healthOf(device));
  }

  onPoints(device: Device): void {
    this.send(device, "device", { id: device.id });
  }

  onRemoved(device: Device): void {
    this.send(device, "removed", { id: device.id });
  }

  private send(device: Device, event: string, data: unknown): void {
    for (const viewer of this.#viewers) {
      if (viewer.only !== undefined && viewer.only !== device.id) continue;
      // Only changes are sent, so a viewer that has missed one must be told to read the devices again.
      if (viewer.lost) viewer.lost = !viewer.sink.send("resync", {});
      if (!viewer.sink.send(event, data)) viewer.lost = true;
    }
  }
}

function isOn(flag: string): boolean {
  return /^(true|1|)$/i.test(flag);
}

export interface EventMemory {
  viewers?: Viewers;
}

export function eventRoutes(devices: Devices, frames?: FrameSource, kept: EventMemory = {}): Route[] {
  const viewers = (kept.viewers ??= new Viewers(devices));
  return [
    {
      method: "GET",
      path: "/api/events",
      access: "read",
      handle({ query, access, hasToken, memory }) {
        const only = query.device === undefined ? undefined : devices.get(query.device).id;
        const wantsFrames = isOn(query.frames ?? "false");
        if (wantsFrames && access !== "control" && access !== "admin") {
          throw new Refusal("frames need the admin password, or a control or admin token", hasToken ? 403 : 401);
        }
        if (wantsFrames && !frames) throw new Refusal("this bridge has no bus monitor", 501);
        if (wantsFrames) memory?.reserve(MONITOR_BYTES, "the monitor");
        return {
          subscribe(sink) {
            // Frames come first, as they may still be refused.
            const endFrames = wantsFrames ? frames?.subscribe(sink, query) : undefined;
            const endValues = isOn(query.values ?? "true") ? viewers.add(sink, only) : undefined;
            return () => {
              endValues?.();
              endFrames?.();
            };
          },
        };
      },
    },
  ];
}
