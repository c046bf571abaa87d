import type { StreamEvents } from "../../modules/platform.js";
import type { EventLoop } from "./event-loop.js";
import { STATE_READABLE, STATE_WRITABLE, type Native } from "./native.js";

/** Turns a native stream's state, which can be read at any time, into the events that `StreamEvents` promises. */
export class NativeStream {
  protected readonly native: Native;
  /** Undefined once closed. */
  protected events: StreamEvents | undefined;
  protected owesReadable = true;
  protected owesWritable = false;
  protected readonly loop: EventLoop;

  constructor(loop: EventLoop, events: StreamEvents) {
    this.native = loop.native;
    this.loop = loop;
    this.events = events;
  }

  /** For a signal that may bring more than input. */
  protected announce(state: number): void {
    // Each call is guarded on its own: no further signal would come for the events after one that threw.
    if (this.owesWritable && (state & STATE_WRITABLE) !== 0) {
      this.owesWritable = false;
      try {
        this.events?.onWritable();
      } catch (error) {
        this.loop.report(error);
      }
    }
    if (this.owesReadable && (state & STATE_READABLE) !== 0) {
      this.owesReadable = false;
      try {
        this.events?.onReadable();
      } catch (error) {
        this.loop.report(error);
      }
    }
  }
}
