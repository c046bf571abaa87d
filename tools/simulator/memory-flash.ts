import type { FirmwareSlots, RecordName, SlotWriter, Storage, StorageArea } from "../../modules/platform.js";
import { areaBytesOf, checkErase, checkSpan, ERASED } from "../../hosts/node/flash-rules.js";

export class PowerCut extends Error {}

export class MemoryArea implements StorageArea {
  readonly sizeBytes: number;
  /** Open to tests, which may damage it. */
  readonly bytes: Uint8Array;
  erases = 0;
  readonly #flash: MemoryFlash;

  constructor(flash: MemoryFlash, sizeBytes: number) {
    this.#flash = flash;
    this.sizeBytes = sizeBytes;
    this.bytes = new Uint8Array(sizeBytes).fill(ERASED);
  }

  read(position: number, bytes: Uint8Array): void {
    checkSpan(this.sizeBytes, position, bytes.length);
    bytes.set(this.bytes.subarray(position, position + bytes.length));
  }

  write(position: number, bytes: Uint8Array): void {
    checkSpan(this.sizeBytes, position, bytes.length);
    this.#flash.change(bytes.length, (count) => {
      for (let at = 0; at < count; at++) {
        if (this.bytes[position + at] !== ERASED) throw new Error(`byte ${position + at} was written twice`);
        this.bytes[position + at] = bytes[at];
      }
    });
  }

  erase(position: number, length: number): void {
    checkErase(this.sizeBytes, position, length);
    this.erases++;
    this.#flash.change(length, (count) => this.bytes.fill(ERASED, position, position + count));
  }
}

/** All of a board that outlives a restart. */
export class MemoryFlash implements Storage {
  /** Bytes written or erased so far. Activating or confirming a slot counts as one. */
  bytesChanged = 0;
  /** While true, every change throws, as on a worn-out chip. */
  failing = false;
  onPowerCut: (() => void) | undefined;
  readonly slots = new MemorySlots(this);
  readonly #areas = new Map<string, MemoryArea>();
  #cutAt = Infinity;
  #powered = true;

  get powered(): boolean {
    return this.#powered;
  }

  area(record: RecordName, copy: 0 | 1): MemoryArea {
    const key = `${record}${copy}`;
    const area = this.#areas.get(key) ?? new MemoryArea(this, areaBytesOf(record));
    this.#areas.set(key, area);
    return area;
  }

  /** That many more bytes change; the change that needs another throws PowerCut, and the platform halts. */
  cutPowerAfter(byteCount: number): void {
    this.#cutAt = this.bytesChanged + byteCount;
  }

  restorePower(): void {
    this.#cutAt = Infinity;
    this.#powered = true;
  }

  /** Has `apply` make as many of `length` changes as the power lasts for. */
  change(length: number, apply: (count: number) => void): void {
    if (!this.#powered) throw new PowerCut("the power is off");
    if (this.failing) throw new Error("the flash failed");
    const count = Math.min(length, this.#cutAt - this.bytesChanged);
    this.bytesChanged += count;
    if (count > 0) apply(count);
    if (count === length) return;
    this.#powered = false;
    this.onPowerCut?.();
    throw new PowerCut("the power failed");
  }
}

export class MemorySlots implements FirmwareSlots {
  slotBytes = 1920 * 1024;
  running: 0 | 1 = 0;
  /** What has been written to each slot. */
  readonly images: Uint8Array[] = [new Uint8Array(0), new Uint8Array(0)];
  /** The host's own check of an image. */
  isFit: (image: Uint8Array) => boolean = () => true;
  readonly #flash: MemoryFlash;
  #onTrial = false;
  #activated = false;
  #writer: SlotWriter | undefined;

  constructor(flash: MemoryFlash) {
    this.#flash = flash;
  }

  isOnTrial(): boolean {
    return this.#onTrial;
  }

  confirm(): void {
    this.#flash.change(1, () => (this.#onTrial = false));
  }

  openIdleSlot(lengthBytes: number): SlotWriter {
    if (this.#onTrial) throw new Error("the idle slot holds the firmware to fall back on");
    if (this.#writer !== undefined) throw new Error("the idle slot is already open");
    if (lengthBytes > this.slotBytes) throw new RangeError("the image is larger than the slot");
    const idle = 1 - this.running;
    const image = new Uint8Array(lengthBytes);
    let written = 0;
    const checkOpen = (): void => {
      if (this.#writer !== writer) throw new Error("the slot is closed");
    };
    const writer: SlotWriter = {
      write: (bytes) => {
        checkOpen();
        checkSpan(lengthBytes, written, bytes.length);
        this.#flash.change(bytes.length, (count) => {
          image.set(bytes.subarray(0, count), written);
          this.images[idle] = image.subarray(0, (written += count));
        });
      },
      activate: () => {
        checkOpen();
        writer.abort();
        if (written < lengthBytes || !this.isFit(image)) throw new Error("the image is unfit");
        this.#flash.change(1, () => (this.#activated = true));
      },
      abort: () => {
        if (this.#writer === writer) this.#writer = undefined;
      },
    };
    this.#flash.change(1, () => {
      this.#activated = false;
      this.images[idle] = image.subarray(0, 0);
    });
    return (this.#writer = writer);
  }

  /** What the bootloader does. */
  boot(): void {
    if (this.#activated || this.#onTrial) this.running = this.running === 0 ? 1 : 0;
    this.#onTrial = this.#activated;
    this.#activated = false;
    this.#writer = undefined;
  }
}
