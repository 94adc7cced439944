import { createRequire } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';
import { Resvg } from '@resvg/resvg-js';
import { type Chart, chartSvg } from './svg.js';

const { resolve } = createRequire(import.meta.url);
const fontFiles = ['400Regular', '600SemiBold'].map((it) => resolve(`@expo-google-fonts/inter/${it}/Inter_${it}.ttf`));
const image = new Resvg(chartSvg(workerData as Chart), { font: { fontFiles, loadSystemFonts: false } }).render();
// A copy, since the library's own buffer dies with this thread.
parentPort?.postMessage(Uint8Array.from(image.asPng()));
