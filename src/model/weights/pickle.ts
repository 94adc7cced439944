// A pickle is a program. This reads the few instructions that build plain data, and calls nothing: a call becomes a record
// of what it would have been, and a name that is not on the caller's list ends the reading.
import { truncate } from '../../support/format.js';

export type Pickled = null | boolean | number | string | Pickled[] | Map<string, Pickled> | Named | Called | Stored;

/** A class or a function, such as `torch.FloatStorage`. */
export class Named {
  constructor(readonly name: string) {}
}

export class Called {
  constructor(
    readonly name: string,
    readonly args: Pickled[],
  ) {}
}

/** A reference to data that lies outside the pickle. */
export class Stored {
  constructor(readonly id: Pickled) {}
}

export interface PickleRules {
  isKnown: (name: string) => boolean;
  /** Words a fault, which is given as the end of a sentence. */
  refuse: (why: string) => Error;
}

const ORDERED_DICT = 'collections.OrderedDict';
const STOP = '.';
/** A tensor takes about thirty. */
const MAX_INSTRUCTIONS = 3_000_000;

/** Reads the pickles in a buffer, one after another. */
export class PickleReader {
  /** Where the next one starts. */
  at = 0;
  private stack: Pickled[] = [];
  private outer: Pickled[][] = [];
  private readonly memo = new Map<number, Pickled>();

  constructor(
    private readonly bytes: Buffer,
    private readonly rules: PickleRules,
  ) {}

  next(): Pickled {
    [this.stack, this.outer] = [[], []];
    this.memo.clear();
    for (let count = 0; count < MAX_INSTRUCTIONS; count++) {
      const code = this.take(1).toString('latin1');
      if (code === STOP) return this.pop();
      const instruction = this.instructions[code];
      if (!instruction)
        throw this.rules.refuse(`it has an instruction that no tensor needs, number ${code.charCodeAt(0)}`);
      const result = instruction();
      if (result !== undefined) this.stack.push(result);
    }
    throw this.rules.refuse(`it has over ${MAX_INSTRUCTIONS} instructions`);
  }

  /** By their codes in Python's `pickle`. Whatever one returns goes on the stack. */
  private readonly instructions: Partial<Record<string, () => Pickled | undefined>> = {
    '\x80': () => void this.take(1), // PROTO
    '\x95': () => void this.take(8), // FRAME
    N: () => null,
    '\x88': () => true,
    '\x89': () => false,
    K: () => this.count(1),
    M: () => this.count(2),
    J: () => this.take(4).readInt32LE(),
    '\x8a': () => this.long(),
    G: () => this.take(8).readDoubleBE(),
    X: () => this.text(4),
    T: () => this.text(4),
    U: () => this.text(1),
    '\x8c': () => this.text(1),
    '(': () => this.mark(),
    '}': () => new Map(),
    ']': () => [],
    ')': () => [],
    t: () => this.sinceMark(),
    '\x85': () => this.last(1),
    '\x86': () => this.last(2),
    '\x87': () => this.last(3),
    s: () => this.withItems(this.last(2)),
    u: () => this.withItems(this.sinceMark()),
    a: () => this.withAppended(this.last(1)),
    e: () => this.withAppended(this.sinceMark()),
    q: () => this.remember(this.count(1)),
    r: () => this.remember(this.count(4)),
    '\x94': () => this.remember(this.memo.size),
    h: () => this.recall(this.count(1)),
    j: () => this.recall(this.count(4)),
    c: () => this.named([this.line(), this.line()]),
    '\x93': () => this.named(this.last(2)),
    R: () => this.called(this.last(2)),
    Q: () => new Stored(this.pop()),
    // A state dict's attributes hold only its modules' version numbers.
    b: () => void this.pop(),
  };

  private take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw this.rules.refuse('its list of tensors is cut short');
    return this.bytes.subarray(this.at, (this.at += length));
  }

  private count(width: number): number {
    return this.take(width).readUIntLE(0, width);
  }

  private text(width: number): string {
    return this.take(this.count(width)).toString();
  }

  private line(): string {
    const end = this.bytes.indexOf('\n', this.at);
    return this.take(end < 0 ? Infinity : end + 1 - this.at)
      .toString()
      .trimEnd();
  }

  /** The only longer integer in a checkpoint is its magic number. */
  private long(): number {
    const bytes = this.take(this.count(1));
    return bytes.length > 6 ? Infinity : bytes.length && bytes.readIntLE(0, bytes.length);
  }

  private pop(): Pickled {
    const value = this.stack.pop();
    if (value === undefined) throw this.damaged();
    return value;
  }

  private last(count: number): Pickled[] {
    return Array.from({ length: count }, () => this.pop()).reverse();
  }

  private mark(): undefined {
    this.outer.push(this.stack);
    this.stack = [];
  }

  private sinceMark(): Pickled[] {
    const [items, outer] = [this.stack, this.outer.pop()];
    if (!outer) throw this.damaged();
    this.stack = outer;
    return items;
  }

  private withItems(items: Pickled[]): Pickled {
    const dict = this.pop();
    if (!(dict instanceof Map)) throw this.damaged();
    for (let at = 0; at < items.length; at += 2) {
      const [key, value] = [items[at], items[at + 1]];
      if (typeof key !== 'string' || value === undefined) throw this.rules.refuse('it has an entry that has no name');
      dict.set(key, value);
    }
    return dict;
  }

  private withAppended(items: Pickled[]): Pickled {
    const list = this.pop();
    if (!Array.isArray(list)) throw this.damaged();
    for (const item of items) list.push(item);
    return list;
  }

  private remember(key: number): Pickled {
    const value = this.pop();
    this.memo.set(key, value);
    return value;
  }

  private recall(key: number): Pickled {
    const value = this.memo.get(key);
    if (value === undefined) throw this.damaged();
    return value;
  }

  private named([module, own]: Pickled[]): Named {
    if (typeof module !== 'string' || typeof own !== 'string') throw this.damaged();
    const name = `${module}.${own}`;
    if (name === ORDERED_DICT || this.rules.isKnown(name)) return new Named(name);
    throw this.rules.refuse(`it names ${truncate(name, 80)}, which is code and not a tensor`);
  }

  private called([callee, args]: Pickled[]): Pickled {
    if (!(callee instanceof Named) || !Array.isArray(args)) throw this.damaged();
    if (callee.name !== ORDERED_DICT) return new Called(callee.name, args);
    // Python 2 gives it a list of pairs. They are used up, or a short pickle could have them read a million times.
    const pairs = Array.isArray(args[0]) ? args[0].splice(0) : [];
    this.stack.push(new Map());
    return this.withItems(pairs.flatMap((pair) => (Array.isArray(pair) && pair.length === 2 ? pair : [null])));
  }

  private damaged(): Error {
    return this.rules.refuse('its list of tensors is damaged');
  }
}
