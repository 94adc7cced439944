import { argmax } from './argmax.js';

/** A step of 1/2048 nat, so 16 bits reach 32 nats below the likeliest token: a probability of 1e-14. */
const STEPS_PER_NAT = 2048;
const FLOOR = 0xffff;
const HEAD_BYTES = 16;
const SCALE = {
  stepsPerNat: STEPS_PER_NAT,
  floor: FLOOR,
  /** A token's weight at each distance, which is several times faster to look up than to compute. */
  weights: Float64Array.from({ length: FLOOR + 1 }, (_, at) => (at < FLOOR ? Math.exp(-at / STEPS_PER_NAT) : 0)),
};

export interface Comparison {
  kl: number;
  /** The negative log-probability of the actual next token. */
  loss: number;
  sourceLoss: number;
  agrees: boolean;
}

export function distributionBytes(vocabSize: number): number {
  return HEAD_BYTES + 2 * vocabSize;
}

/**
 * The source's prediction at one position, as stored on disk: its exact loss and top token, then each logit's distance
 * below the highest. One instance is reused for every position.
 */
export class Distribution {
  readonly bytes: Uint8Array;
  readonly #head: DataView;
  readonly #distances: Uint16Array;

  constructor(vocabSize: number) {
    this.bytes = new Uint8Array(distributionBytes(vocabSize));
    this.#head = new DataView(this.bytes.buffer, 0, HEAD_BYTES);
    this.#distances = new Uint16Array(this.bytes.buffer, HEAD_BYTES);
  }

  /** Stores the source's logits, and returns whether they were finite. */
  set(logits: Float32Array, next: number): boolean {
    const choice = argmax(logits);
    const top = logits[choice] ?? NaN;
    const total = storeDistances(logits, top, this.#distances, SCALE);
    this.#head.setFloat64(0, top + Math.log(total) - (logits[next] ?? NaN));
    this.#head.setFloat64(8, choice);
    return Number.isFinite(total);
  }

  /** Compares a variant's logits with the source's. KL and loss are NaN unless the logits are finite. */
  compare(logits: Float32Array, next: number): Comparison {
    const choice = argmax(logits);
    const top = logits[choice] ?? NaN;
    const [total = NaN, sourceTotal = NaN, excess = NaN] = sumsOf(logits, top, this.#distances, SCALE);
    return {
      // Normalizing the rounded distribution afresh cancels the rounding's first-order effect on KL.
      kl: Math.max(0, excess / SCALE.stepsPerNat / sourceTotal + Math.log(total / sourceTotal)),
      loss: top + Math.log(total) - (logits[next] ?? NaN),
      sourceLoss: this.#head.getFloat64(0),
      agrees: choice === this.#head.getFloat64(8),
    };
  }
}

// These two loops run for every token of the vocabulary at every position. They keep to local variables, which is twice
// as fast, and correct each looked-up weight for the rounding. A logit that is not finite makes their sums NaN.

/** Returns the softmax's denominator. */
function storeDistances(logits: Float32Array, top: number, distances: Uint16Array, scale: typeof SCALE): number {
  const { stepsPerNat, floor, weights } = scale;
  const step = 1 / stepsPerNat;
  let total = 0;
  for (let at = 0; at < logits.length; at++) {
    const exact = (top - (logits[at] ?? 0)) * stepsPerNat;
    const distance = exact < floor ? (exact + 0.5) | 0 : floor;
    distances[at] = distance;
    total += (weights[distance] ?? 0) * (1 + (distance - exact) * step);
  }
  return total;
}

/** Both denominators, and the source's weights times how many steps further down the variant has each token. */
function sumsOf(logits: Float32Array, top: number, source: Uint16Array, scale: typeof SCALE): Float64Array {
  const { stepsPerNat, floor, weights } = scale;
  const step = 1 / stepsPerNat;
  let total = 0;
  let sourceTotal = 0;
  let excess = 0;
  for (let at = 0; at < logits.length; at++) {
    const exact = (top - (logits[at] ?? 0)) * stepsPerNat;
    const distance = exact < floor ? (exact + 0.5) | 0 : floor;
    total += (weights[distance] ?? 0) * (1 + (distance - exact) * step);
    const sourceDistance = source[at] ?? 0;
    const weight = weights[sourceDistance] ?? 0;
    sourceTotal += weight;
    excess += weight * (exact - sourceDistance);
  }
  return Float64Array.of(total, sourceTotal, excess);
}
