import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { argmax } from '../../src/llama/argmax.js';
import { sum } from '../../src/support/format.js';
import { startWorld } from '../helpers/world.js';
import { LLAMA_CPP_DIR, PYTHON, referenceDir } from './environment.js';
import { openModel } from './gguf-model.js';
import { llamaTool } from './llama-tools.js';

const dir = await referenceDir('real_models', [], { HF_HUB_OFFLINE: '0' });
const { queries, documents, vectors, scores } = JSON.parse(readFileSync(join(dir, 'expected.json'), 'utf8'));

async function quant(name) {
  const world = await startWorld({ gpus: 0, env: { LLAMA_CPP_DIR, LLAMA_CPP_PYTHON: PYTHON, MEASURE_TOKENS: '512' } });
  await world.hub.addModel('acme/Real', { dir: join(dir, name) });
  const { json, stderr } = await world.cli([
    'quant',
    'acme/Real',
    '--format',
    'gguf',
    '--bpw',
    '8',
    '--out',
    join(world.dir, 'out'),
    '--json',
  ]);
  expect(json.ok, stderr).toBe(true);
  const [variant] = json.variants;
  expect(variant.sourceCheck.status).toBe('passed');
  expect(Math.abs(variant.estimatedBytes - variant.bytes)).toBeLessThan(512);
  return variant;
}

test("all-MiniLM-L6-v2 gives the vectors of sentence-transformers in llama.cpp's own tool", async () => {
  const { path, measurement } = await quant('embedding');
  const flags = ['--model', path, '--prompt', documents.join('\n'), '--embd-output-format', 'array'];
  const found = JSON.parse((await execa(await llamaTool('embedding'), flags)).stdout);
  const cosines = vectors.map((vector, at) => sum(vector.map((value, column) => value * found[at][column])));
  console.info(cosines, measurement);
  expect(Math.min(...cosines)).toBeGreaterThan(0.999);
  expect(measurement.similarity).toBeCloseTo(sum(cosines) / cosines.length, 3);
});

test('ms-marco-MiniLM-L6-v2 ranks and scores as sentence-transformers does', async () => {
  const model = openModel((await quant('reranker')).path);
  const found = queries.map((query) =>
    Array.from(model.embed(documents.map((it) => model.encodeInput([query, it]))), ([score]) => score),
  );
  const errors = scores.flat().map((score, at) => Math.abs(score - found.flat()[at]));
  console.info(scores, found, sum(errors) / errors.length);
  expect(found.map((it) => argmax(Float32Array.from(it)))).toEqual([0, 1, 2, 3]);
  // The scores span about twenty. Without the mend for segments, they are off by about five.
  expect(sum(errors) / errors.length).toBeLessThan(0.6);
});

test("SmolVLM-256M-Instruct, untouched, describes a picture in llama.cpp's own tool", async () => {
  const { path, warnings } = await quant('vision');
  expect(warnings).toEqual([]);
  const files = [
    '--model',
    path,
    '--mmproj',
    join(dirname(path), 'mmproj-Real-F16.gguf'),
    '--image',
    join(dir, 'picture.png'),
  ];
  const { stdout } = await execa(await llamaTool('mtmd'), [
    ...files,
    '--prompt',
    'Describe the picture.',
    '--temp',
    '0',
    '-n',
    '32',
  ]);
  console.info(stdout);
  expect(stdout).toMatch(/\bred\b.*\b(circle|circular|round|dot)\b|\b(circle|circular|round)\b.*\bred\b/is);
});
