import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ggmlCodecs } from '../../src/formats/gguf/child/calibrated/codec.js';
import { matrixOf } from '../../src/llama/algebra.js';
import { sinkScales } from '../../src/quantization/calibration/sinks.js';
import { DriftSums } from '../../src/quantization/correction/drift.js';
import { writeFeedback } from '../../src/quantization/rounding/feedback-file.js';
import { Factorizer } from '../../src/quantization/rounding/feedback.js';
import { Rerounder } from '../../src/quantization/rounding/reround.js';
import { roundingOrder } from '../../src/quantization/rounding/segments.js';
import { toolkit } from '../helpers/llama.js';
import { scratchDir } from '../helpers/scratch.js';

const { algebra } = toolkit;
const [codecOf, rerounder] = [ggmlCodecs(algebra), new Rerounder(algebra)];
const [WIDTH, ROWS, TOKENS] = [512, 16, 1024];
const ON_A_GRID = 'Q2_K Q3_K Q4_K Q5_K Q6_K Q4_0 Q4_1 Q5_0 Q5_1 Q8_0 IQ4_NL IQ4_XS'.split(' ');

let seed = 1;
const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
const normals = (length) =>
  Float32Array.from({ length }, () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()));
const product = (a, b, width) => algebra.multiply(matrixOf(a, width), matrixOf(b, width)).slice();
const rowsOf = (values, width) =>
  Array.from({ length: values.length / width }, (_, row) => values.subarray(row * width, (row + 1) * width));
const squares = (values) => values.reduce((sum, value) => sum + value ** 2, 0);
const minus = (one, other) => one.map((value, at) => value - other[at]);

// Inputs that are mixtures of a few causes are correlated, as a real layer's are.
const inputs = product(normals(WIDTH * 64), normals(TOKENS * 64), 64);
const weights = normals(ROWS * WIDTH);

const importanceOf = (given) =>
  Float32Array.from({ length: WIDTH }, (_, at) => squares(rowsOf(given, WIDTH).map((row) => row[at])));

/** `lacks` is what each token's outputs lack, for sequential correction. */
function guideOf(given, lacks = new Float32Array(TOKENS * ROWS)) {
  const sums = new DriftSums(algebra, TOKENS);
  sums.begin(WIDTH, [ROWS]);
  sums.add(rowsOf(given, WIDTH), rowsOf(lacks, ROWS));
  const { covariance, drift } = sums.finish();
  const stored = { path: join(scratchDir(), 'feedback'), position: 0, left: 0, width: WIDTH };
  writeFeedback(stored, new Factorizer(algebra).feedbackOf(covariance, drift));
  return { feedback: [stored], shifts: drift };
}

const reround = (type, guide, values = weights) =>
  rerounder.reround(matrixOf(values, WIDTH), codecOf(type), guide, 'usual');
const outputError = (type, bytes, given = inputs) =>
  squares(product(minus(algebra.decode(type, bytes), weights), given, WIDTH));

test.each([
  ...ON_A_GRID.map((type) => [type, 0.35]),
  // Its codes stand for several weights together, so only whole blocks pass their error on.
  ['IQ3_S', 0.8],
])("%s, as ggml decodes it, has at most %s of the plain rounding's error in the outputs", (type, share) => {
  const plain = algebra.encode(type, weights, WIDTH, importanceOf(inputs));
  const { bytes } = reround(type, guideOf(inputs));
  expect(bytes).toHaveLength(plain.length);
  expect(outputError(type, bytes)).toBeLessThan(share * outputError(type, plain));
});

test.each(ON_A_GRID)("with nothing known of the inputs, %s is as near as ggml's own, and knows its error", (type) => {
  const errorOf = (bytes) => squares(minus(algebra.decode(type, bytes), weights));
  const { bytes, loss } = reround(type, {});
  expect(loss / errorOf(bytes)).toBeCloseTo(1, 3);
  expect(loss).toBeLessThan(1.02 * errorOf(algebra.encode(type, weights, WIDTH, new Float32Array(WIDTH).fill(1))));
});

test.each(ON_A_GRID)('%s keeps rows that are zero, constant, tiny or huge, however many rows there are', (type) => {
  const sizes = [0, 1e-9, 1e-3, 500, 0];
  const values = weights.slice(0, sizes.length * WIDTH).map((value, at) => value * sizes[Math.floor(at / WIDTH)]);
  values.fill(-0.25, 4 * WIDTH);
  const decoded = algebra.decode(type, reround(type, {}, values).bytes);
  for (const [at, row] of rowsOf(values, WIDTH).entries())
    expect(squares(minus(rowsOf(decoded, WIDTH)[at], row)), `row ${at}`).toBeLessThan(0.12 * squares(row) + 1e-12);
});

test('a nearly silent input is not made to carry the errors of the others', () => {
  const quiet = inputs.map((value, at) => value * (at % 64 === 0 ? 1e-3 : 1));
  const plain = algebra.encode('Q2_K', weights, WIDTH, importanceOf(quiet));
  const { bytes } = reround('Q2_K', guideOf(quiet));
  expect(outputError('Q2_K', bytes, quiet)).toBeLessThan(0.35 * outputError('Q2_K', plain, quiet));
});

test.each(['Q4_K', 'IQ3_S'])(
  'sequential correction makes %s up for inputs that earlier layers have changed',
  (type) => {
    const changed = inputs.map((value, at) => value * (at % 2 === 0 ? 0.6 : 1));
    const wanted = product(weights, inputs, WIDTH);
    const errorWith = (guide) =>
      squares(minus(product(algebra.decode(type, reround(type, guide).bytes), changed, WIDTH), wanted));
    const lacks = minus(wanted, product(weights, changed, WIDTH));
    expect(errorWith(guideOf(changed, lacks))).toBeLessThan(0.35 * errorWith(guideOf(changed)));
  },
);

test('an attention sink is scaled down, and a token that is merely large is not', () => {
  const tokens = [400, 1, 1, 4, 1, 0.1, 1].map((size) => Float32Array.of(size, 0));
  expect([...sinkScales(tokens)]).toEqual([0.01, 1, 1, 1, 1, 1, 1]);
});

test('the largest inputs are rounded first, and each group and panel stays together', () => {
  const sizes = new Float32Array(576).fill(1);
  Object.assign(sizes, { 5: 50, 300: 100, 570: 900 });
  const order = [...roundingOrder(sizes)];
  expect([order[0], order[256], order[512]]).toEqual([300, 5, 570]);
  expect(order.toSorted((a, b) => a - b)).toEqual([...sizes.keys()]);
  for (const span of [16, 32, 256]) {
    const runOf = (at) => Math.floor(order[at] / span);
    expect(order.every((_, at) => runOf(at) === runOf(at - (at % span)))).toBe(true);
  }
});
