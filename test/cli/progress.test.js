import test from "ava";
import { ProgressLines } from "#tools/cli/progress.js";

function terminal(isTTY) {
  const lines = [];
  let row = 0;
  return {
    lines,
    isTTY,
    columns: 60,
    write: (text) => (lines[row++] = text),
    moveCursor: (_columns, rows) => (row += rows),
    clearScreenDown: () => (lines.length = row),
  };
}

test("a terminal shows one line per job, redrawn in place and never wrapped", (t) => {
  const out = terminal(true);
  const progress = new ProgressLines(out);
  progress.show("a", "uploading", 0.1);
  progress.show("b", "x".repeat(100));
  progress.show("a", "uploading", 0.5);
  t.deepEqual(out.lines, ["a: uploading [############------------] 50%\n", `b: ${"x".repeat(56)}\n`]);
  progress.remove("a");
  t.is(out.lines.length, 1);
});

test("a log gets a line for each quarter", (t) => {
  const out = terminal(false);
  const progress = new ProgressLines(out);
  for (let percent = 0; percent <= 100; percent++) progress.show("a", "uploading", percent / 100);
  t.deepEqual(out.lines.join("").match(/\d+%/g), ["0%", "25%", "50%", "75%", "100%"]);
});
