const ABBREVIATIONS = /\b(id|ip|eui|url|tcp|udp|mqtt|dns|sntp|csv|crc|qos|rf|hwpid|led|co2|voc)\b/g;

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** "idleTimeoutMs" gives "Idle timeout": the unit is shown apart. */
export function titleOf(name: string): string {
  const words = name.replace(/([a-z])Ms$/, "$1").replace(/([a-z])([A-Z])|([a-z]{3})(\d)/g, "$1$3 $2$4");
  return capitalised(words.toLowerCase().replace(ABBREVIATIONS, (word) => word.toUpperCase()));
}

export function durationText(durationMs: number): string {
  const seconds = Math.max(0, Math.floor(durationMs / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

export function ageText(sinceMs: number | undefined, nowMs: number): string {
  return sinceMs === undefined ? "never" : `${durationText(nowMs - sinceMs)} ago`;
}

export function countText(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function spacedHex(hex: string): string {
  return hex.replace(/..(?=.)/g, "$& ");
}

/** Any JSON value in words, for results and summaries. */
export function plainText(value: unknown): string {
  if (value === null || value === undefined) return "–";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return value.map(plainText).join(typeof value[0] === "object" ? "\n" : ", ") || "none";
  return Object.entries(value)
    .map(([name, member]) => `${name}: ${plainText(member)}`)
    .join(", ");
}

export function joined(...parts: unknown[]): string {
  return parts.filter(Boolean).join(" · ");
}
