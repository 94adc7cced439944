import { serve } from '../../support/thread.js';
import { toPng } from './png.js';
import { type Chart, chartSvg } from './svg.js';

const FUNCTIONS = { draw: (chart: Chart): Uint8Array => toPng(chartSvg(chart)) };
export type ChartFunctions = typeof FUNCTIONS;
serve(FUNCTIONS);
