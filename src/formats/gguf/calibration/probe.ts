import { Failure } from '../../../support/errors.js';
import { Distribution } from '../evaluation/distribution.js';
import type { Model } from '../llama/inference.js';

/** Runs the model on a few short windows as it is now, and returns its mean KL divergence from what it was at first. */
export type Probe = () => number;

/** The start of a window says little about a model in use, and skipping it saves the head's work. */
const UNSCORED_SHARE = 0.4;

export function probeOf(model: Model, windows: readonly number[][]): Probe {
  function* predictions(): Generator<Float32Array> {
    for (const window of windows) yield* model.predict(window, Math.floor(window.length * UNSCORED_SHARE));
  }
  const distribution = new Distribution(model.vocabSize);
  const reference = Array.from(predictions(), (logits) => {
    if (distribution.set(logits, 0)) return distribution.bytes.slice();
    const message = "The source's own output is not finite in llama.cpp, so it cannot be calibrated. Use another copy.";
    throw new Failure('source_not_finite', message);
  });
  return () => {
    let [total, at] = [0, 0];
    for (const logits of predictions()) {
      distribution.bytes.set(reference[at++] ?? []);
      total += distribution.compare(logits, 0).kl;
    }
    // A tensor that makes the output infinite matters more than any other.
    return Number.isFinite(total) ? total / at : Math.log(model.vocabSize);
  };
}
