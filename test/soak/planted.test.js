import test from "ava";
import { runJobs, soakWithFault } from "./planted.js";

const ARBITER = "bus/arbiter.ts";
const OUTCOMES = "bus/outcomes.ts";
const RTU = "protocols/modbus/rtu.ts";
const SPINEL = "protocols/spinel/format97.ts";
const CACHE = "listeners/modbus/read-cache.ts";
const CLIENT = "listeners/clients/client.ts";
const CROSSED = /wrong (reply|value)|false acknowledgement|stale reply|answered twice/;
/** A client that waits in vain may first meet its idle timeout. */
const STUCK = /no recovery|request never ended|client dropped/;

/** The guard, the rule that must then be found broken, the file, a text in it, what replaces that, and the clients. */
const PLANTS = [
  ["the late-reply guard", CROSSED, OUTCOMES, "health.guard(flight.deviceKey, nowMs, guardMs);", "", "modbus"],
  ["the guard after raw bytes", CROSSED, OUTCOMES, "wasRawAnswered ? nowMs : nowMs + guardMs", "nowMs", "raw"],
  ["Modbus's reply matching", CROSSED, RTU, " && bytes[start] === request[0]", "", "modbus"],
  [
    "Spinel's reply matching",
    CROSSED,
    SPINEL,
    "bytes[start + SIGNATURE_OFFSET] !== request[SIGNATURE_OFFSET]",
    "false",
  ],
  ["Modbus's checksum", CROSSED, RTU, "if (this.#crc === 0) return length;", "return length;"],
  ["Spinel's checksum", CROSSED, SPINEL, "this.#sum === 0xff", "true"],
  ["UMB's checksum", CROSSED, "protocols/umb/binary.ts", "this.#crc === 0", "true"],
  ["the search behind noise", /good reply lost/, "protocols/frame-finder.ts", "if (!silent) break;", "break;"],
  ["the cancel on a client's loss", /sent for a lost client/, CLIENT, "this.session.close();", ""],
  ["the ban on retrying writes", /write sent twice/, OUTCOMES, "!(flight.traits & IS_READ) || ", ""],
  [
    "echo suppression",
    /false acknowledgement/,
    "bus/flight.ts",
    "awaitsEcho = !this.echo.isAbsent",
    "awaitsEcho = false",
  ],
  ["the gap", /gap not kept/, ARBITER, "pacer.quietSinceMs + next.gapMs", "pacer.quietSinceMs + 0.9 * next.gapMs"],
  ["the pause after a broadcast", /gap not kept/, "bus/flight.ts", "config.broadcastPauseMs", "10"],
  ["the handover to a new bus", /gap not kept|wrong reply/, "api/running-parts.ts", "bus.takeOverFrom(former)", ""],
  ["the hold after E4", /sequence split/, OUTCOMES, "flight.traits & HOLDS_BUS || ", ""],
  [
    "the cache's invalidation",
    /stale reply/,
    CACHE,
    " && entry.writeCount === bus.writeCount(this.#protocol, unit)",
    "",
  ],
  ["the cache's age limit", /stale reply/, CACHE, "+ this.#ageMs", "+ 2 * this.#ageMs"],
  [
    "the ending of requests on a lost port",
    STUCK,
    ARBITER,
    "abandon(this, NO_LINK, nowMs, Math.max(0, pacer.restEndMs - nowMs));",
    "flight.isFlying = false;",
  ],
  ["the reopening of a lost port", STUCK, "bus/link.ts", "this.#timer.start(this.#reopenMs);", ""],
  [
    "the release of a client's place",
    STUCK,
    "listeners/clients/client-table.ts",
    "this.clients.length >= this.config",
    "this.report.connections >= this.config",
  ],
  ["the release of a client's socket", /leak|request never ended/, CLIENT, "this.release();", ""],
  ["the release of a timer", /leak/, ARBITER, "this.timer.close();", "this.timer.stop();"],
];

for (const [guard, rule, file, text, replacement, crowd] of PLANTS) {
  test.serial(`the simulation catches a fault planted in ${guard}`, async (t) => {
    const soak = await soakWithFault(file, text, replacement);
    const { violation, counts } = await soak({
      seed: 7,
      transactions: 100_000,
      episodeTransactions: 800,
      crowd,
      runJobs,
    });
    t.log(`after ${counts.transactions} transactions: ${violation?.rule}`);
    t.regex(violation?.rule ?? "nothing", rule);
  });
}

test("a fault cannot be planted in text that is gone", async (t) => {
  await t.throwsAsync(soakWithFault(ARBITER, "no such text", ""), { message: /0 times/ });
});
