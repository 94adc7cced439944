import { expect, test } from 'vitest';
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
const feedback = feedbackOf(covariance, roundingOrder(importance), 0.05, algebra);
const weights = normals(ROWS * WIDTH);

function outputError(type, bytes) {
  const errors = algebra.decode(type, bytes).map((value, at) => value - weights[at]);
  return product(errors, inputs, WIDTH).reduce((sum, value) => sum + value ** 2, 0);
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
