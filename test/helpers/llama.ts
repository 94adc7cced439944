import { loadLlama } from '../../src/llama/library.js';
import { bindToolkit } from '../../src/llama/toolkit.js';

/** llama.cpp can be bound only once in a process, which several test files share. */
export const toolkit = (globalThis.llamaToolkit ??= bindToolkit(loadLlama()));
