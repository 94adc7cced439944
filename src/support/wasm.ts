import { readFileSync } from 'node:fs';
import { packagePath } from './package.js';

/** What each of our WebAssembly modules exports. Arrays are passed by their place in its memory. */
export interface WasmExports {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  /** The first byte that the caller may use. */
  freeMemory(): number;
}

/** Node's types leave this global out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: WasmExports };
};

type ArrayKind = typeof Uint8Array | typeof Uint16Array | typeof Int32Array | typeof Float32Array;
export type ArrayPlan = Record<string, [ArrayKind, number]>;
export type Arrays<Plan extends ArrayPlan> = { [Name in keyof Plan]: Plan[Name][0]['prototype'] };

const PAGE_BYTES = 2 ** 16;
const CACHE_LINE = 64;

/** A new instance of a module that the build has compiled. */
export function loadWasm(name: string): WasmExports {
  return new WebAssembly.Instance(new WebAssembly.Module(readFileSync(packagePath(`dist/wasm/${name}.wasm`)))).exports;
}

/** Lays out arrays of these kinds and lengths in a module's memory, in place of the ones before. */
export function allocateIn<Plan extends ArrayPlan>(module: WasmExports, plan: Plan): Arrays<Plan> {
  const { memory } = module;
  let end = module.freeMemory();
  const places = Object.entries(plan).map(([name, [Kind, length]]) => {
    const start = CACHE_LINE * Math.ceil(end / CACHE_LINE);
    end = start + length * Kind.BYTES_PER_ELEMENT;
    return { name, Kind, start, length };
  });
  if (end > memory.buffer.byteLength) memory.grow(Math.ceil((end - memory.buffer.byteLength) / PAGE_BYTES));
  const arrays = places.map(({ name, Kind, start, length }) => [name, new Kind(memory.buffer, start, length)]);
  return Object.fromEntries(arrays) as Arrays<Plan>;
}
