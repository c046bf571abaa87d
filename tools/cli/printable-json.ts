/** JSON.stringify leaves DEL, the C1 controls and the direction marks as they are, and a terminal obeys them. */
export function printableJson(value: unknown, indent?: number): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, undefined, indent).replace(/(?!\n)[\p{Cc}\p{Bidi_Control}]/gu, escape);
}
