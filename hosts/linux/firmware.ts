import type { FirmwareSlots, SlotWriter } from "../../modules/platform.js";
import { native } from "./native.js";

export function createFirmwareSlots(): FirmwareSlots {
  const slotBytes = native.slotBytes();
  let openWriter: SlotWriter | undefined;

  function openIdleSlot(lengthBytes: number): SlotWriter {
    if (lengthBytes > slotBytes) throw new Error(`the image is larger than the slot's ${slotBytes} bytes`);
    native.eraseIdleSlot();
    let position = 0;
    const checkOpen = (): void => {
      if (openWriter !== writer) throw new Error("the slot is no longer open");
    };
    const writer: SlotWriter = {
      write(bytes) {
        checkOpen();
        if (position + bytes.length > lengthBytes) throw new Error(`the image is longer than ${lengthBytes} bytes`);
        native.writeIdleSlot(position, bytes);
        position += bytes.length;
      },
      activate() {
        checkOpen();
        openWriter = undefined;
        if (position < lengthBytes) throw new Error(`only ${position} of ${lengthBytes} bytes were written`);
        native.activateIdleSlot();
      },
      abort() {
        if (openWriter === writer) openWriter = undefined;
      },
    };
    return (openWriter = writer);
  }

  return {
    slotBytes,
    running: native.runningSlot(),
    isOnTrial: native.isOnTrial,
    confirm: native.confirmSlot,
    openIdleSlot,
  };
}
