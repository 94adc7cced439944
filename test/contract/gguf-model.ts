import { onTestFinished } from 'vitest';
import { bindInference } from '../../src/llama/inference.js';
import { loadLlama } from '../../src/llama/library.js';

export const llama = loadLlama();
const open = bindInference(llama);

/** Keeps a GGUF loaded until the test ends. */
export function openModel(path) {
  const model = open(path);
  onTestFinished(model.close);
  return model;
}

/** As `encode` does in transformers. */
export const encode = (model, text) => [...model.prefix, ...model.tokenize(text, { special: true })];
