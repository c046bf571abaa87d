/** Each way of writing JavaScript whose bytecode the rewrite touches, run on values of every kind. */
const VALUES = [0, 1, -0, NaN, "", "7", null, undefined, true, [], { a: 1 }];

function* guarded(log, name) {
  try {
    log.push(yield name);
    log.push(yield* [1, 2]);
    return "end";
  } catch (error) {
    log.push(error instanceof TypeError || error);
    return yield "caught";
  } finally {
    log.push(`${name} closed`);
  }
}

function* delegating(log, first, second = first + 1, ...rest) {
  log.push(yield* guarded(log, first), second, rest);
  for (const value of guarded(log, "loop")) if (yield value) break;
}

function generators() {
  return ["next", "throw", "return"].flatMap((method) =>
    [0, 1, 2, 3, 4].map((steps) => {
      const log = [];
      const generator = delegating(log, "x", undefined, steps);
      // XS gives the same result object for each item of an array.
      for (let step = 0; step < steps; step++) log.push({ ...generator.next(step) });
      try {
        log.push({ ...generator[method]("sent") }, { ...generator.next() });
      } catch (error) {
        log.push(`threw ${error}`);
      }
      return log;
    }),
  );
}

function conditions(a, b, c) {
  const log = [a && b, a || b, (a && b) || c, (a || b) && c, a && b && c, a ?? (b || c), !a ? b : c, a?.a && !b];
  if ((a && b) || c) log.push(1);
  else if (!(a || b) && !c) log.push(2);
  void (a && (b || log.push(3)));
  a ||= b;
  while (a && !(b && c)) a = !log.push(4);
  do {
    if (b) continue;
    if (c) break;
    log.push(5);
  } while (a && log.length < 0);
  return [log, `${a}`, `${b}${c}`, Object.is(-0, a)];
}

class Counter {
  #count = "4";
  plain = "9";
  step(by) {
    this.#count++;
    this.plain--;
    by++;
    return [this.#count++, --this.plain, by--, by, () => [this.plain, by]];
  }
}

class Doubler extends Counter {
  constructor(first, second) {
    super();
    this.given = [second, first, new.target === Doubler];
  }
  step(by) {
    const steps = (() => super.step(by * 2))();
    return [this.given, steps.pop()(), steps];
  }
}

function loops(limit, missing) {
  const makers = [];
  outer: for (let row = 0; row < limit; row++) {
    let unset;
    for (const [index, { a = -1 }] of [{ a: 5 }, {}].entries()) {
      makers.push(() => [row, index, a, missing]);
      if (row === 1) continue outer;
      switch (row + index) {
        case 0:
          unset = "set";
          break;
        case 3:
          break outer;
        default:
          makers.push(() => unset);
      }
    }
  }
  return makers.map((make) => make());
}

async function awaiting(first, second) {
  try {
    return [await first, await second];
  } catch (error) {
    return [error, await first];
  }
}

export async function oddConstructs() {
  return [
    generators(),
    VALUES.flatMap((a) => VALUES.flatMap((b) => [0, 1].map((c) => conditions(a, b, c)))),
    new Doubler(1, 2).step(3),
    loops(4),
    await awaiting(1, Promise.resolve(2)),
    await awaiting(1, Promise.reject("no")),
  ];
}
