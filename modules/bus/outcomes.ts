/**
 * What follows from the end of a transaction: the counts, the device's health, a guard time, a retry or a hold, and
 * last the word to its user. These are functions over the arbiter's parts, as an object would cost each bus RAM.
 */
import { ANONYMOUS_REPLY, HOLDS_BUS, IS_READ } from "../protocols/protocol.js";
import type { Arbiter } from "./arbiter.js";
import { IN_FLIGHT } from "./flight.js";
import { ANSWERED, DAMAGED, SENT, type Transaction } from "./transaction.js";

/** Ends the flight with what it reported, unless that is IN_FLIGHT. */
export function conclude(bus: Arbiter, outcome: number, nowMs: number): void {
  const flight = bus.flight;
  if (outcome === ANSWERED) {
    bus.counters.answered++;
    bus.health.noteAnswer(flight.deviceKey, nowMs - flight.sentMs, nowMs);
    if (nowMs >= bus.safeRead.dueMs && flight.traits & IS_READ) bus.safeRead.note(flight, bus.link.line, nowMs);
    if (flight.fearsLateReply) guard(bus, nowMs, 0);
    bus.pacer.restEndMs = nowMs + flight.restMs;
  } else if (outcome === IN_FLIGHT) return;
  else noteNoAnswer(bus, outcome, nowMs);
  land(bus, outcome, nowMs);
}

/** Ends the flight early. Its reply may come for `dueInMs` yet. */
export function abandon(bus: Arbiter, outcome: number, nowMs: number, dueInMs: number): void {
  guard(bus, nowMs, dueInMs);
  land(bus, outcome, nowMs);
}

/** Ends a transaction that is still waiting. */
export function turnAway(bus: Arbiter, transaction: Transaction, outcome: number): void {
  bus.turns.remove(transaction);
  bus.counters.refused++;
  transaction.pending = false;
  try {
    transaction.user.onSettled(transaction, outcome, transaction.bytes, 0, 0);
  } catch (error) {
    bus.audience.reportFault(error);
  }
}

export function isBackedOff(bus: Arbiter, transaction: Transaction, nowMs: number): boolean {
  return bus.health.blockedUntilMs(transaction.deviceKey, nowMs, transaction.isGuess) === Infinity;
}

function noteNoAnswer(bus: Arbiter, outcome: number, nowMs: number): void {
  const { flight, pacer, counters } = bus;
  flight.reader.foundEnd = flight.reader.foundStart;
  if (flight.sentMs > pacer.quietSinceMs) pacer.quietSinceMs = Math.min(flight.sentMs, nowMs);
  if (outcome !== SENT || !flight.protocol) {
    guard(bus, nowMs, Math.max(0, flight.dueMs - nowMs), outcome === SENT && !flight.fearsLateReply);
  }
  if (!flight.protocol) return;
  if (outcome === SENT) counters.broadcasts++;
  else if (!flight.isGuess) {
    if (outcome === DAMAGED) counters.damaged++;
    else counters.timeouts++;
    bus.health.noteMiss(flight.deviceKey, outcome === DAMAGED, flight.timeoutMs, nowMs);
    retryIfAsked(bus, nowMs);
  }
}

function retryIfAsked(bus: Arbiter, nowMs: number): void {
  const { flight } = bus;
  const { transaction } = flight;
  if (!transaction || !(flight.traits & IS_READ) || transaction.retries >= bus.config.retries) return;
  if (isBackedOff(bus, transaction, nowMs)) return;
  transaction.retries++;
  bus.counters.retries++;
  bus.turns.add(transaction);
  flight.transaction = undefined;
}

/** Keeps away every request for whose answer a late reply to this one could pass. */
function guard(bus: Arbiter, nowMs: number, extraMs: number, wasRawAnswered = false): void {
  const { flight, turns, health } = bus;
  const guardMs = extraMs + (bus.config.guardMs ?? flight.timeoutMs / 2);
  if (!flight.protocol) return turns.guardRaw(flight.transaction, wasRawAnswered ? nowMs : nowMs + guardMs);
  health.guard(flight.deviceKey, nowMs, guardMs);
  turns.guardFamily(health.familyOf(flight.protocol), (flight.traits & ANONYMOUS_REPLY) !== 0, nowMs + guardMs);
}

function land(bus: Arbiter, outcome: number, nowMs: number): void {
  const flight = bus.flight;
  const reader = flight.reader;
  const transaction = flight.transaction;
  flight.isFlying = false;
  bus.counters.busyMs += nowMs - flight.startedMs;
  if (transaction) {
    flight.transaction = undefined;
    if ((flight.traits & HOLDS_BUS || transaction.holdsBus) && (outcome <= SENT || !flight.protocol)) {
      bus.turns.hold(transaction, nowMs + bus.config.holdMs);
    }
    transaction.pending = false;
    try {
      transaction.user.onSettled(transaction, outcome, flight.reply, reader.foundStart, reader.foundEnd);
    } catch (error) {
      bus.audience.reportFault(error);
    }
  }
  if (reader.queue.end > 0) reader.end();
}
