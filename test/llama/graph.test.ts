import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { convertSource } from '../../src/formats/gguf/child/convert-source.js';
import { readHeader } from '../../src/formats/gguf/header-reader.js';
import { sitesOf } from '../../src/quantization/correction/sites.js';
import { toolkit } from '../helpers/llama.js';
import { scratchDir } from '../helpers/scratch.js';
import { SAMPLE } from '../helpers/world.js';

const TEXTS = [5, 90].map((first) => Array.from({ length: 24 }, (_, at) => first + 3 * at));

async function openSample() {
  const converted = join(scratchDir(), 'source.gguf');
  await convertSource({ name: 'sample', sourceDir: SAMPLE, converted }, () => undefined);
  const model = toolkit.openModel(converted);
  const graph = model.graph(TEXTS[0].length, 0);
  onTestFinished(() => [graph, model].forEach((it) => it.close()));
  return { model, graph, tensors: (await readHeader(converted)).tensors };
}

test('two texts that take turns, from one product to the next, get the logits that each gets alone', async () => {
  const { model, graph, tensors } = await openSample();
  const products = tensors.filter(({ shape }) => shape.length > 1).flatMap(({ name }) => graph.readersOf(name));
  const stops = [...new Set([0, ...products])].sort((a, b) => a - b);
  const paths = TEXTS.map(() => join(scratchDir(), 'state'));
  for (const [at, ids] of TEXTS.entries()) {
    graph.begin(ids);
    graph.save(0, paths[at]);
  }
  for (const [step, to] of stops.slice(1).entries()) {
    for (const path of paths) {
      graph.load(stops[step], path);
      graph.run(stops[step], to);
      graph.save(to, path);
    }
  }
  for (const [at, ids] of TEXTS.entries()) {
    graph.load(stops.at(-1), paths[at]);
    graph.run(stops.at(-1));
    expect(graph.logits().at(-1)).toEqual([...model.predict(ids)].at(-1));
  }
});

test('weights with one input form a site, and those that write to the residual stream are known', async () => {
  const { graph, tensors } = await openSample();
  const encodings = tensors.filter(({ name }) => name.startsWith('blk.0.')).map((weight) => ({ weight }));
  const sites = sitesOf(graph, encodings, TEXTS[0].length).map(({ products, residual }) => [
    products
      .map(({ encoding }) => encoding.weight.name.split('.')[2])
      .sort()
      .join(),
    residual !== undefined,
  ]);
  expect(sites).toEqual([
    ['attn_k,attn_q,attn_v', false],
    ['attn_output', true],
    ['ffn_gate,ffn_up', false],
    ['ffn_down', true],
  ]);
});
