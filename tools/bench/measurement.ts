export interface Result {
  readonly value: number;
  /** How the value came about, a line each. */
  readonly details: readonly string[];
}

export interface MeasureOptions {
  /** Also say which functions cost the most, or what holds the heap. */
  readonly profile?: boolean;
}

/** Each file in measurements/ exports one as `measurement`. */
export interface Measurement {
  /** Its key in the JSON. */
  readonly key: string;
  readonly target: { readonly atMost: number } | { readonly atLeast: number };
  /** Throws if the bridge answers wrongly. */
  measure(options: MeasureOptions): Promise<Result>;
}

export function rounded(value: number): number {
  return Math.round(value * 100) / 100;
}

/** The result whose value is the highest of the named ones. */
export function worstOf(values: ReadonlyMap<string, number>, more: readonly string[] = []): Result {
  const each = [...values].map(([name, value]) => `${name} ${rounded(value)}`);
  return { value: Math.max(...values.values()), details: [each.join(", "), ...more] };
}
