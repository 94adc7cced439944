import { argmax } from '../llama/argmax.js';

/** A step of 1/2048 nat, so 16 bits reach 32 nats below the likeliest token: a probability of 1e-14. */
const STEPS_PER_NAT = 2048;
const FLOOR = 0xffff;
const HEAD_BYTES = 16;

export interface Comparison {
  kl: number;
  /** Minus the log-probability of the token that came next. */
  loss: number;
  sourceLoss: number;
  agrees: boolean;
}

export function distributionBytes(vocabSize: number): number {
  return HEAD_BYTES + 2 * vocabSize;
}

/**
 * The source's prediction at one position, in the form that it has on disk: its loss and its first choice, exact, then
 * how far each token's logit lies below the highest. One instance serves every position in turn.
 */
export class Distribution {
  readonly bytes: Uint8Array;
  readonly #head: DataView;
  readonly #gaps: Uint16Array;
  readonly #weights = Float64Array.from({ length: FLOOR + 1 }, (_, gap) => Math.exp(-gap / STEPS_PER_NAT));

  constructor(vocabSize: number) {
    this.bytes = new Uint8Array(distributionBytes(vocabSize));
    this.#head = new DataView(this.bytes.buffer, 0, HEAD_BYTES);
    this.#gaps = new Uint16Array(this.bytes.buffer, HEAD_BYTES);
  }

  /** Takes the source's logits, and tells whether they were finite. */
  set(logits: Float32Array, next: number): boolean {
    const { choice, top, logSum } = summarize(logits);
    const gaps = this.#gaps;
    this.#head.setFloat64(0, logSum - (logits[next] ?? NaN));
    this.#head.setFloat64(8, choice);
    for (let at = 0; at < gaps.length; at++) {
      gaps[at] = Math.min(FLOOR, Math.round((top - (logits[at] ?? NaN)) * STEPS_PER_NAT));
    }
    return Number.isFinite(logSum);
  }

  /** Holds a variant's logits against the source's. Its KL and loss are NaN if they are not finite. */
  compare(logits: Float32Array, next: number): Comparison {
    const { choice, logSum } = summarize(logits);
    const [gaps, weights] = [this.#gaps, this.#weights];
    let total = 0;
    let weighted = 0;
    for (let at = 0; at < gaps.length; at++) {
      const gap = gaps[at] ?? FLOOR;
      const weight = weights[gap] ?? 0;
      total += weight;
      weighted += weight * (-gap / STEPS_PER_NAT - (logits[at] ?? NaN));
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
