/** A URL's query, as a route sees it. */
import { Refusal } from "../system/errors.js";

const FIELDS_MAX = 16;

export function decodePercent(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Refusal("the URL has a % that does not start a UTF-8 escape; write a percent sign as %25");
  }
}

/**
 * The result is a view of a Map. XS never frees a property name, so on a plain object each "?1699999999999" that a
 * client adds to defeat caches would cost RAM for good.
 */
export function parseQuery(text: string): Readonly<Record<string, string>> {
  const values = new Map<string | symbol, string>();
  const fields = text.split("&", FIELDS_MAX + 1);
  if (fields.length > FIELDS_MAX) throw new Refusal(`the query has more than ${FIELDS_MAX} fields`);
  for (const field of fields) {
    const plain = field.replaceAll("+", " ");
    const equals = plain.indexOf("=");
    const name = decodePercent(equals < 0 ? plain : plain.slice(0, equals));
    if (name !== "") values.set(name, equals < 0 ? "" : decodePercent(plain.slice(equals + 1)));
  }
  return new Proxy<Record<string, string>>(
    {},
    {
      get: (_, name) => values.get(name),
      has: (_, name) => values.has(name),
      ownKeys: () => [...values.keys()],
      getOwnPropertyDescriptor: (_, name) =>
        values.has(name) ? { value: values.get(name), enumerable: true, configurable: true } : undefined,
    },
  );
}
