import { readFileSync } from 'node:fs';
import { packagePath } from '../../support/package.js';
import type { Grid } from '../codec.js';
import { type Effort, trialsOf } from './trials.js';

/** What assembly/panel.ts exports. Arrays are passed by their place in its memory. */
interface Exports {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  UNEVEN_LEVELS: { value: number };
  TRIALS: { value: number };
  freeMemory(): number;
  setGrid(lowest: number, highest: number, hasOffsets: boolean, isUneven: boolean, fewest: number, most: number): void;
  setSearch(trials: number, headroom: number): void;
  setRows(rows: number, width: number, weights: number, carried: number): void;
  setPanel(size: number, groupSize: number, columns: number, costs: number, shares: number): void;
  aimPanel(targets: number): void;
  roundPanel(codes: number, scales: number, units: number, errors: number, errorStride: number): number;
}

/** Node's types leave this global out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

type ArrayKind = typeof Uint8Array | typeof Uint16Array | typeof Int32Array | typeof Float32Array;
type Arrays<Plan extends Record<string, [ArrayKind, number]>> = { [Name in keyof Plan]: Plan[Name][0]['prototype'] };

/** The kernel rounds this many rows at once. */
export const LANES = 4;
const PAGE_BYTES = 2 ** 16;
const CACHE_LINE = 64;
/** A block's units are chosen before its groups take on any errors, which widens them a little. */
const HEADROOM = 1.05;

/** The inner loops of rounding, in WebAssembly. */
export class Kernel {
  readonly calls = new WebAssembly.Instance(
    new WebAssembly.Module(readFileSync(packagePath('dist/quantization/rounding.wasm'))),
  ).exports;

  /** Lays out arrays of these kinds and lengths in the kernel's memory, in place of the ones before. */
  allocate<Plan extends Record<string, [ArrayKind, number]>>(plan: Plan): Arrays<Plan> {
    const { memory } = this.calls;
    let end = this.calls.freeMemory();
    const places = Object.entries(plan).map(([name, [Kind, length]]) => {
      const start = CACHE_LINE * Math.ceil(end / CACHE_LINE);
      end = start + length * Kind.BYTES_PER_ELEMENT;
      return { name, Kind, start, length };
    });
    if (end > memory.buffer.byteLength) memory.grow(Math.ceil((end - memory.buffer.byteLength) / PAGE_BYTES));
    const arrays = places.map(({ name, Kind, start, length }) => [name, new Kind(memory.buffer, start, length)]);
    return Object.fromEntries(arrays) as Arrays<Plan>;
  }

  useGrid(grid: Grid, effort: Effort): void {
    const { calls } = this;
    const { levels, hasOffsets, units } = grid;
    const [lowest, highest] = [levels[0]!, levels.at(-1)!];
    const isUneven = highest - lowest >= levels.length;
    if (isUneven) new Uint8Array(calls.memory.buffer, calls.UNEVEN_LEVELS.value).set(levels.map((it) => it - lowest));
    calls.setGrid(lowest, highest, hasOffsets, isUneven, units?.fewest ?? 0, units?.most ?? 0);
    const trials = trialsOf(grid, effort);
    new Float32Array(calls.memory.buffer, calls.TRIALS.value, trials.length).set(trials);
    calls.setSearch(trials.length / 2, HEADROOM);
  }
}
