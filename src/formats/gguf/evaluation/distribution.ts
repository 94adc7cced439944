import { argmax } from '../llama/argmax.js';

/** A step of 1/2048 nat, so 16 bits reach 32 nats below the likeliest token: a probability of 1e-14. */
const STEPS_PER_NAT = 2048;
const FLOOR = 0xffff;
const HEAD_BYTES = 16;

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
  readonly #weights = Float64Array.from({ length: FLOOR + 1 }, (_, distance) => Math.exp(-distance / STEPS_PER_NAT));

  constructor(vocabSize: number) {
    this.bytes = new Uint8Array(distributionBytes(vocabSize));
    this.#head = new DataView(this.bytes.buffer, 0, HEAD_BYTES);
    this.#distances = new Uint16Array(this.bytes.buffer, HEAD_BYTES);
  }

  /** Stores the source's logits, and returns whether they were finite. */
  set(logits: Float32Array, next: number): boolean {
    const { choice, top, logSum } = summarize(logits);
    const distances = this.#distances;
    this.#head.setFloat64(0, logSum - (logits[next] ?? NaN));
    this.#head.setFloat64(8, choice);
    for (let at = 0; at < distances.length; at++) {
      distances[at] = Math.min(FLOOR, Math.round((top - (logits[at] ?? NaN)) * STEPS_PER_NAT));
    }
    return Number.isFinite(logSum);
  }

  /** Compares a variant's logits with the source's. KL and loss are NaN unless the logits are finite. */
  compare(logits: Float32Array, next: number): Comparison {
    const { choice, logSum } = summarize(logits);
    const [distances, weights] = [this.#distances, this.#weights];
    let total = 0;
    let weighted = 0;
    for (let at = 0; at < distances.length; at++) {
      const distance = distances[at] ?? FLOOR;
      const weight = weights[distance] ?? 0;
      total += weight;
      weighted += weight * (-distance / STEPS_PER_NAT - (logits[at] ?? NaN));
    }
    return {
      // Normalizing the rounded distribution afresh cancels the rounding's first-order effect on KL.
      kl: Math.max(0, weighted / total - Math.log(total) + logSum),
      loss: logSum - (logits[next] ?? NaN),
      sourceLoss: this.#head.getFloat64(0),
      agrees: choice === this.#head.getFloat64(8),
    };
  }
}

/** `logSum`, the log of the softmax's denominator, is NaN unless every logit is finite. */
function summarize(logits: Float32Array): { choice: number; top: number; logSum: number } {
  const choice = argmax(logits);
  const top = logits[choice] ?? NaN;
  let total = 0;
  for (const logit of logits) total += logit === -Infinity ? NaN : Math.exp(logit - top);
  return { choice, top, logSum: top + Math.log(total) };
}
