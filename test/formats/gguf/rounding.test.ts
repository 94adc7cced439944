import { expect, test } from 'vitest';
import { withoutSinks } from '../../../src/formats/gguf/calibration/sinks.js';
import { bindAlgebra, matrixOf } from '../../../src/formats/gguf/llama/algebra.js';
import { loadLlama } from '../../../src/formats/gguf/llama/library.js';
import { feedbackOf } from '../../../src/formats/gguf/rounding/feedback.js';
import { reround, roundingOrder } from '../../../src/formats/gguf/rounding/reround.js';

const algebra = bindAlgebra(loadLlama());
const [WIDTH, ROWS, TOKENS] = [512, 16, 1024];

let seed = 1;
const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
const normals = (length) =>
  Float32Array.from({ length }, () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()));
const product = (a, b, width) => algebra.multiply(matrixOf(a, width), matrixOf(b, width)).slice();

// Inputs that are mixtures of a few causes are correlated, as a real layer's are.
const [mixing, causes] = [normals(WIDTH * 64), normals(TOKENS * 64)];
const [inputs, columns] = [product(mixing, causes, 64), product(causes, mixing, 64)];
const covariance = product(columns, columns, TOKENS);
const importance = Float32Array.from({ length: WIDTH }, (_, at) => covariance[at * (WIDTH + 1)] / TOKENS);
const feedback = feedbackOf(covariance, roundingOrder(importance), algebra);
const weights = normals(ROWS * WIDTH);

function outputError(type, bytes, given = inputs) {
  const errors = algebra.decode(type, bytes).map((value, at) => value - weights[at]);
  return product(errors, given, WIDTH).reduce((sum, value) => sum + value ** 2, 0);
}

test.each([
  ...'Q2_K Q3_K Q4_K Q5_K Q6_K Q4_0 Q4_1 Q5_0 Q5_1 IQ4_NL IQ4_XS'.split(' ').map((type) => [type, 0.35]),
  // Its codes stand for several weights together, so only whole blocks pass their error on.
  ['IQ3_S', 0.8],
])("%s, as ggml decodes it, has at most %s of the plain rounding's error in the outputs", async (type, share) => {
  const plain = await algebra.encode(type, weights, WIDTH, importance);
  const { bytes } = await reround(matrixOf(weights, WIDTH), type, feedback, importance, algebra);
  expect(bytes).toHaveLength(plain.length);
  expect(outputError(type, bytes)).toBeLessThan(share * outputError(type, plain));
});

test('a nearly silent input is not made to carry the errors of the others', async () => {
  const silent = (column) => (column % 64 === 0 ? 1e-3 : 1);
  const quiet = inputs.map((value, at) => value * silent(at % WIDTH));
  const sums = covariance.map((sum, at) => sum * silent(at % WIDTH) * silent(Math.floor(at / WIDTH)));
  const sizes = importance.map((size, column) => size * silent(column) ** 2);
  const own = feedbackOf(sums, roundingOrder(sizes), algebra);
  const plain = await algebra.encode('Q2_K', weights, WIDTH, sizes);
  const { bytes } = await reround(matrixOf(weights, WIDTH), 'Q2_K', own, sizes, algebra);
  expect(outputError('Q2_K', bytes, quiet)).toBeLessThan(0.35 * outputError('Q2_K', plain, quiet));
});

test('an attention sink is left out of the statistics, and a token that is merely large is not', () => {
  const tokens = [300, 1, 1, 4, 1, 0.1].map((size) => Float32Array.of(size, 0));
  const kept = withoutSinks({ tokens, vectors: tokens.map((values) => ({ matrix: 0, values })) });
  expect(kept.tokens).toEqual(tokens.slice(1));
  expect(kept.vectors.map(({ values }) => values)).toEqual(tokens.slice(1));
});
