import { useEffect, useState } from "preact/hooks";

/** A value that components follow. */
export class Store<Value> {
  value: Value;
  readonly #listeners = new Set<() => void>();

  constructor(value: Value) {
    this.value = value;
  }

  set(value: Value): void {
    if (value === this.value) return;
    this.value = value;
    for (const listener of [...this.#listeners]) listener();
  }

  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }
}

export function useStore<Value>(store: Store<Value>): Value {
  const [, setSeen] = useState({});
  const rendered = store.value;
  useEffect(() => {
    if (store.value !== rendered) setSeen({});
    return store.subscribe(() => setSeen({}));
  }, [store]);
  return rendered;
}
