import { cp, readdir, rm, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pricesOf } from '../../../src/exp/prices.js';
import { neighboursOf } from '../../../src/formats/exl3/optimize/option.js';
import { recipesFor } from '../../../src/formats/request.js';
import { assignmentsOf } from '../../../src/jobs/dispatch/assignments.js';
import { route } from '../../../src/jobs/dispatch/redis/routing.js';
import { Interruption } from '../../../src/support/errors.js';
import { factsOf, setUp } from './setup.js';

const optimized = (bpw, choices = {}) => recipesFor({ format: 'exl3', bpw, optimize: true, ...choices });

test('neighbours are the very recipes that the request would make of the whole bitrates', () => {
  const [four, low, high, five] = optimized('4 4.25 4.75 5');
  expect([four, five]).toStrictEqual(recipesFor({ format: 'exl3', bpw: '4 5' }));
  for (const recipe of [low, high]) expect(neighboursOf(recipe)).toStrictEqual([four, five]);
});

test('optimize is refused where there is nothing to mix', () => {
  expect(() => optimized('4 5')).toThrow('such as 4.25');
  expect(() => optimized('Q4_K_M', { format: 'gguf' })).toThrow('an EXL3 option');
});

test('a neighbour is paid for once, also when it is published already and has to be made again', () => {
  const prices = (bpw, published) =>
    pricesOf(
      optimized(bpw).map((recipe) => ({ recipe, result: recipe.bits === published ? {} : undefined })),
      1e9,
      10,
    );
  expect(prices('4.25 4.5 5.5')).toEqual([30, 10, 20]);
  expect(prices('4 4.25 5')).toEqual([10, 10, 10]);
  expect(prices('4 4.25 5', 4)).toEqual([0, 20, 10]);
  expect(prices('4.25 4.5', 4.25)).toEqual([0, 30]);
});

test('variants that share neighbours wait for one worker, while the others spread out', () => {
  const variants = optimized('4 4.25 6').map((recipe) => ({ recipe, status: 'waiting', diskBytes: 1, failedRuns: 0 }));
  const workers = ['a', 'b', 'c'].map((name) => ({ name, lanes: 1, openWorkKeys: [], session: name }));
  const fleet = { workers, suitableFor: () => [...workers] };
  const starts = () =>
    route(assignmentsOf({ jobs: [{ kind: 'quantize', id: 1, turn: 0, variants }] }), fleet).starts.map(
      ({ assignment, worker }) => `${assignment.order.recipe.bits} on ${worker.name}`,
    );
  expect(starts()).toEqual(['4 on a', '6 on b']);
  Object.assign(variants[0], { status: 'published', result: {}, worker: 'c' });
  expect(starts()).toEqual(['4.25 on c', '6 on a']);
});

test('a mix that took nothing from its upper neighbour fails, however near the lower one is to its bitrate', async () => {
  const { engine, task } = await setUp({ recipe: optimized('4.01')[0] });
  const message = expect.stringContaining('would only be 4.00bpw');
  await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'nothing_to_mix', next: 'give-up', message });
});

test('a mix outlasts a restart, a script that exits 0 on an error and a spoilt neighbour, redoing only that', async () => {
  const { engine, exllama, task, progress } = await setUp({ recipe: optimized('4.75')[0] });
  await exllama.behave({ faults: [{ kind: 'measure-hold' }, { kind: 'optimize-rejected', times: 1 }] });
  const controller = new AbortController();
  const running = engine.quantize({ ...task, signal: controller.signal }).catch((error) => error);
  await exllama.held();
  controller.abort(new Interruption('detach'));
  expect(await running).toBe(controller.signal.reason);
  await exllama.release();
  await expect(engine.quantize(task)).rejects.toMatchObject({ code: 'engine_rejected' });
  const fractions = progress.map((it) => it.fraction);
  expect(fractions).toEqual(fractions.toSorted((a, b) => a - b));

  const [lower, upper] = (await readdir(task.sharedDir)).sort().map((name) => join(task.sharedDir, name));
  await truncate(join(upper, 'model.safetensors'), 100);
  await engine.quantize(task);
  const scripts = (await exllama.runs()).map(({ script }) => script);
  expect(scripts).toEqual(['convert', 'convert', 'measure', 'optimize', 'convert', 'optimize']);
  expect((await engine.verify(task)).bitsPerWeight).toBeGreaterThan(4.5);

  const facts = await factsOf(task.sourceDir);
  const [four, five] = neighboursOf(task.recipe).map((it) => engine.estimate(facts, it));
  expect(engine.estimate(facts, task.recipe).diskBytes).toBe(four.outputBytes + five.diskBytes);

  // The lower neighbour alone is not a mix.
  await rm(task.outDir, { recursive: true });
  await cp(lower, task.outDir, { recursive: true });
  await expect(engine.verify(task)).rejects.toThrow('4.00 bits, not 4.75');
});
