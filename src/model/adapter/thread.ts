// Merging multiplies matrices, which would block the event loop.
import { serve } from '../../support/thread.js';
import { columnSquares, mergeRows } from './rows.js';

const FUNCTIONS = { mergeRows, columnSquares };
export type AdapterFunctions = typeof FUNCTIONS;
serve(FUNCTIONS);
