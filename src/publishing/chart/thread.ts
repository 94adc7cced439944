import { createRequire } from 'node:module';
import { Resvg } from '@resvg/resvg-js';
import { serve } from '../../support/thread.js';
import { type Chart, chartSvg } from './svg.js';

const { resolve } = createRequire(import.meta.url);
const fontFiles = ['400Regular', '600SemiBold'].map((it) => resolve(`@expo-google-fonts/inter/${it}/Inter_${it}.ttf`));

const FUNCTIONS = {
  draw(chart: Chart): Uint8Array {
    const image = new Resvg(chartSvg(chart), { font: { fontFiles, loadSystemFonts: false } }).render();
    // The library's buffer belongs to this thread, so it is copied.
    return Uint8Array.from(image.asPng());
  },
};
export type ChartFunctions = typeof FUNCTIONS;
serve(FUNCTIONS);
