import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { calibrationOf } from '../../../src/formats/gguf/calibrate.js';
import { readImatrix } from '../../../src/formats/gguf/child/calibrated/imatrix-file.js';
import { Importance } from '../../../src/quantization/calibration/importance.js';
import { openFeedback, readFeedback, sharesLength } from '../../../src/quantization/rounding/feedback-file.js';
import { Interruption } from '../../../src/support/errors.js';
import { packagePath } from '../../../src/support/package.js';
import { scratchDir } from '../../helpers/scratch.js';
import { SAMPLE } from '../../helpers/world.js';
import { factsOf, newEngine, outputOf, recipeOf, sampleWith, taskFor } from './fixtures.js';

const engine = newEngine();
const prose = readFileSync(packagePath('assets/calibration/prose.txt'), 'utf8');
const TEXT = { name: 'prose', text: prose, conversations: [] };
const EVALUATION = { textPath: packagePath('assets/evaluation.txt'), maxTokens: 1024 };

const calibrated = (label, more = {}) => ({
  ...recipeOf(label),
  calRows: 8,
  calCols: 256,
  measuredHead: true,
  ...more,
});

async function calibratedTask(recipe, folders = {}) {
  const details = [];
  const onProgress = ({ detail }) => details.push(detail);
  const task = taskFor(SAMPLE, recipe, { keptDir: scratchDir(), onProgress, ...folders });
  await engine.calibrate(task, TEXT);
  return { task, details };
}

async function made(task) {
  await engine.quantize(task);
  const output = await engine.verify(task);
  return { ...output, bytes: statSync(outputOf(task)).size };
}

test('calibrating lowers KL within the stock size, sequential correction lowers it further, and one calibration serves both', async () => {
  const plain = taskFor(SAMPLE, recipeOf('Q3_K_M'));
  const stock = await made(plain);
  const { task, details } = await calibratedTask(calibrated('Q3_K_M'), { sharedDir: plain.sharedDir });
  expect(details).toContain('importance matrix, row 8/8');
  const auto = await made(task);
  expect(auto.layout.kind).toBe('measured');
  expect(auto.bytes).toBeLessThanOrEqual(stock.bytes + 256);
  expect(engine.estimate(await factsOf(SAMPLE), task.recipe).outputBytes / auto.bytes).toBeCloseTo(1, 1);

  const { entries } = (await readImatrix(join(task.outDir, auto.companions[0]))).importance;
  expect([...entries.get('output.weight').counts]).toEqual([8 * 256]);
  expect(entries.get('blk.1.ffn_down.weight').sums).toHaveLength(512);

  // A later job has another shared folder.
  const later = await calibratedTask(calibrated('Q4_K_M'), { keptDir: task.keptDir });
  expect(later.details).toEqual([]);
  expect((await made(later.task)).companions).toEqual(auto.companions);

  const folders = { sharedDir: task.sharedDir, keptDir: task.keptDir };
  const best = await calibratedTask(calibrated('Q3_K_M', { reround: true }), folders);
  expect((await made(best.task)).bytes).toBeLessThanOrEqual(stock.bytes + 256);
  const kl = async (it) => (await engine.runtime.measure(it, EVALUATION)).kl;
  const [stockKl, autoKl, bestKl] = [await kl(plain), await kl(task), await kl(best.task)];
  expect(autoKl).toBeLessThan(0.9 * stockKl);
  expect(bestKl).toBeLessThan(0.8 * autoKl);
});

test('a layout that does not beat the stock mix gives way to it, and head bits that were given hold', async () => {
  const { task } = await calibratedTask(calibrated('Q4_K_M', { headBits: 8, measuredHead: undefined }));
  const path = join((await calibrationOf(task)).dir, 'sensitivities.json');
  const sensitivities = JSON.parse(readFileSync(path, 'utf8'));
  for (const tensor of Object.values(sensitivities.tensors)) tensor.kl = 1e-12 / tensor.kl ** 2;
  writeFileSync(path, JSON.stringify(sensitivities));
  // Re-rounding would make up for that layout, so it is set to add to each error.
  const feedbackPath = join(dirname(path), 'feedback.bin');
  const [feedbackFor, feedback] = [openFeedback(feedbackPath), readFileSync(feedbackPath)];
  const segments = Object.keys(sensitivities.tensors).flatMap((name) => feedbackFor(name, 0) ?? []);
  for (const [start, width] of new Map(segments.map((it) => [readFeedback(it).shares.position, it.width])))
    for (let share = 0; share < sharesLength(width); share++) feedback[start + 2 * share + 1] ^= 0x80;
  writeFileSync(feedbackPath, feedback);

  const { layout } = await made(task);
  expect(layout.kind).toBe('stock');
  expect(layout.heldOut.measuredKl).toBeGreaterThan(layout.heldOut.stockKl);
  expect(layout.tensors).toMatchObject({ 'output.weight': 'Q8_0', 'blk.0.attn_q.weight': 'Q4_K' });
  expect(readdirSync(task.workDir).filter((name) => name.startsWith('stock'))).toEqual([]);
});

test('a file that is asked for by size is no larger, and within 3%', async () => {
  const folders = { sharedDir: scratchDir(), keptDir: scratchDir() };
  for (const [label, maxBytes] of [
    ['Q3_K_L-1MB', 1_000_000],
    ['Q8_0-2.5MB', 2_500_000],
  ]) {
    const { bytes } = await made((await calibratedTask(calibrated(label, { maxBytes }), folders)).task);
    expect(bytes).toBeLessThanOrEqual(maxBytes);
    expect(bytes).toBeGreaterThan(0.97 * maxBytes);
  }
});

test('a calibration that is stopped goes on from where it was, and ends with the same results', async () => {
  const recipe = calibrated('Q4_K_M', { calRows: 24 });
  const whole = (await calibratedTask(recipe)).task;
  const task = taskFor(SAMPLE, recipe, { keptDir: scratchDir() });
  const stop = new AbortController();
  const onProgress = ({ detail }) =>
    /matrix, row ([5-9]|\d\d)/.test(detail) && stop.abort(new Interruption('shutdown'));
  await expect(engine.calibrate({ ...task, signal: stop.signal, onProgress }, TEXT)).rejects.toThrow('shutdown');

  const details = [];
  await engine.calibrate({ ...task, onProgress: ({ detail }) => details.push(detail) }, TEXT);
  expect(details).not.toContain('importance matrix, row 4/24');
  for (const name of ['imatrix.gguf', 'feedback.bin', 'sensitivities.json']) {
    const bytesOf = async (it) => readFileSync(join((await calibrationOf(it)).dir, name));
    expect((await bytesOf(task)).equals(await bytesOf(whole))).toBe(true);
  }
});

test('a kept file that is cut short or changed is made again, and is then kept whole', async () => {
  const recipe = calibrated('Q4_K_M', { calRows: 2 });
  const { task } = await calibratedTask(recipe);
  const kept = join(task.keptDir, readdirSync(task.keptDir)[0]);
  const cutShort = (bytes) => bytes.subarray(0, -100);
  const changed = (bytes) => Buffer.from(bytes).fill(1, 1000, 1004);
  const damages = { 'imatrix.gguf': cutShort, 'feedback.bin': changed, 'sensitivities.json': cutShort };
  const whole = Object.keys(damages).map((name) => ({ name, bytes: readFileSync(join(kept, name)) }));
  for (const { name, bytes } of whole) writeFileSync(join(kept, name), damages[name](bytes));

  const { dir } = await calibrationOf((await calibratedTask(recipe, { keptDir: task.keptDir })).task);
  for (const { name, bytes } of whole)
    for (const folder of [dir, kept]) expect(readFileSync(join(folder, name)).equals(bytes), name).toBe(true);
});

test('a template that fills its memory is given up, and plain text takes the place of its conversations', async () => {
  const windowsUnder = async (template) => {
    const task = taskFor(sampleWith(template), calibrated('Q4_K_M', { calRows: 4, calCols: 64 }), {
      keptDir: scratchDir(),
    });
    await engine.calibrate(task, { ...TEXT, conversations: [[{ role: 'user', content: 'Hello. '.repeat(100) }]] });
    return JSON.parse(readFileSync(join((await calibrationOf(task)).dir, 'sensitivities.json'), 'utf8')).fittingWindows;
  };
  // It renders the conversation in the end, so only the cap can make it fail.
  const hungry = `{% set ns = namespace(text='x') %}{% for i in range(28) %}{% set ns.text = ns.text + ns.text %}{% endfor %}
    {% set upper = ns.text | upper %}{{ messages[0].content }}`;
  const [plain, chat, capped] = await Promise.all([null, '{{ messages[0].content }}', hungry].map(windowsUnder));
  expect(chat).not.toEqual(plain);
  expect(capped).toEqual(plain);
});

test('a text that is too short to check a layout on is refused with the way out', async () => {
  const task = taskFor(SAMPLE, calibrated('Q4_K_M'), { keptDir: scratchDir() });
  await expect(engine.calibrate(task, { ...TEXT, text: 'Too short.' })).rejects.toMatchObject({
    code: 'text_too_short',
    message: expect.stringContaining('CALIBRATION_TEXT_FILE'),
  });
});

test('each expert has an importance of its own, and one that no token reached is counted and gets even weights', () => {
  const [imatrix, weight] = [new Importance(), 'blk.0.ffn_up_exps.weight'];
  const vectors = [
    { matrix: 0, values: Float32Array.of(1, 2) },
    { matrix: 0, values: Float32Array.of(3, 0) },
    { matrix: 2, values: Float32Array.of(4, 5) },
  ];
  imatrix.add({ weight, sharedWith: weight, width: 2, matrices: 3, isRouted: true, vectors });
  expect([...imatrix.importanceOf(weight)]).toEqual([5, 2, 1, 1, 16, 25]);
  expect(imatrix.unreachedExperts()).toEqual({ unreached: 1, total: 3 });
});
