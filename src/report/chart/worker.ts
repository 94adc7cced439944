import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
// The WebAssembly build runs on every platform, and a fault in it cannot take the process down.
import { Resvg, initWasm } from '@resvg/resvg-wasm';
import { type Chart, chartSvg } from './svg.js';

const read = (file: string): Buffer => readFileSync(createRequire(import.meta.url).resolve(file));

await initWasm(read('@resvg/resvg-wasm/index_bg.wasm'));
const fontBuffers = ['400Regular', '600SemiBold'].map((it) => read(`@expo-google-fonts/inter/${it}/Inter_${it}.ttf`));
parentPort?.postMessage(new Resvg(chartSvg(workerData as Chart), { font: { fontBuffers } }).render().asPng());
