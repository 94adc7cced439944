import { type WasmExports, allocateIn, loadWasm } from '../support/wasm.js';

/** What assembly/softmax.ts exports. */
interface Softmax extends WasmExports {
  highest(logits: number, count: number): number;
  record(logits: number, count: number, top: number, distances: number): number;
  compare(logits: number, count: number, top: number, distances: number): number;
  sourceTotal: { value: number };
  excess: { value: number };
}

const HEAD_BYTES = 16;
/** The kernel takes four logits at a time, so the last few may be these, which weigh nothing. */
const PADDING = { logit: -1e30, byte: 0xff };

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
  readonly #softmax = loadWasm('softmax') as Softmax;
  readonly #logits: Float32Array;

  constructor(vocabSize: number) {
    const padded = 4 * Math.ceil(vocabSize / 4);
    const { logits, stored } = allocateIn(this.#softmax, {
      logits: [Float32Array, padded],
      stored: [Uint8Array, distributionBytes(padded)],
    });
    this.#logits = logits.fill(PADDING.logit);
    this.bytes = stored.fill(PADDING.byte).subarray(0, distributionBytes(vocabSize));
    this.#head = new DataView(stored.buffer, stored.byteOffset, HEAD_BYTES);
  }

  /** Stores the source's logits, and returns whether they were finite. */
  set(logits: Float32Array, next: number): boolean {
    const { choice, loss } = this.#run('record', logits, next);
    this.#head.setFloat64(0, loss);
    this.#head.setFloat64(8, choice);
    return choice >= 0;
  }

  /** Compares a variant's logits with the source's. KL and loss are NaN unless the logits are finite. */
  compare(logits: Float32Array, next: number): Comparison {
    const { choice, total, loss } = this.#run('compare', logits, next);
    const [sourceTotal, excess] = [this.#softmax.sourceTotal.value, this.#softmax.excess.value];
    return {
      // Normalizing the rounded distribution afresh cancels the rounding's first-order effect on KL.
      kl: Math.max(0, excess / sourceTotal + Math.log(total / sourceTotal)),
      loss,
      sourceLoss: this.#head.getFloat64(0),
      agrees: choice === this.#head.getFloat64(8),
    };
  }

  /** `total` is the softmax's denominator. */
  #run(loop: 'record' | 'compare', logits: Float32Array, next: number): Record<'choice' | 'total' | 'loss', number> {
    const { byteOffset, length } = this.#logits;
    this.#logits.set(logits);
    const choice = this.#softmax.highest(byteOffset, length);
    const top = logits[choice] ?? NaN;
    const total = choice < 0 ? NaN : this.#softmax[loop](byteOffset, length, top, this.bytes.byteOffset + HEAD_BYTES);
    return { choice, total, loss: top + Math.log(total) - (logits[next] ?? NaN) };
  }
}
