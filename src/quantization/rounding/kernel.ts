import { type WasmExports, loadWasm } from '../../support/wasm.js';
import type { Grid } from '../codec.js';
import { type Effort, trialsOf } from './trials.js';

/** What assembly/panel.ts exports. */
interface Exports extends WasmExports {
  UNEVEN_LEVELS: { value: number };
  TRIALS: { value: number };
  setGrid(
    lowest: number,
    highest: number,
    hasOffsets: boolean,
    isUneven: boolean,
    fewest: number,
    most: number,
    hasBrainFloats: boolean,
  ): void;
  setSearch(trials: number, headroom: number): void;
  setRows(rows: number, width: number, weights: number, carried: number): void;
  setPanel(size: number, groupSize: number, columns: number, costs: number, shares: number): void;
  aimPanel(targets: number): void;
  roundPanel(codes: number, scales: number, units: number, errors: number, errorStride: number): number;
}

/** The kernel rounds this many rows at once. */
export const LANES = 4;
/** A block's units are chosen before its groups take on any errors, which widens them a little. */
const HEADROOM = 1.05;

/** The inner loops of rounding, in WebAssembly. */
export class Kernel {
  readonly calls = loadWasm('panel') as Exports;

  useGrid(grid: Grid, effort: Effort): void {
    const { calls } = this;
    const { levels, hasOffsets, units } = grid;
    const [lowest, highest] = [levels[0]!, levels.at(-1)!];
    const isUneven = highest - lowest >= levels.length;
    if (isUneven) new Uint8Array(calls.memory.buffer, calls.UNEVEN_LEVELS.value).set(levels.map((it) => it - lowest));
    calls.setGrid(
      lowest,
      highest,
      hasOffsets,
      isUneven,
      units?.fewest ?? 0,
      units?.most ?? 0,
      grid.hasBrainFloats ?? false,
    );
    const trials = trialsOf(grid, effort);
    new Float32Array(calls.memory.buffer, calls.TRIALS.value, trials.length).set(trials);
    calls.setSearch(trials.length / 2, HEADROOM);
  }
}
