/** StreamEvents that only note what they are told. */
export function recordEvents() {
  const events = {
    seen: [],
    reason: undefined,
    onReadable: () => events.seen.push("readable"),
    onWritable: () => events.seen.push("writable"),
    onClosed(reason) {
      events.seen.push("closed");
      events.reason = reason;
    },
  };
  return events;
}
