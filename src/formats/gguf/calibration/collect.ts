import { rm } from 'node:fs/promises';
import { exists } from '../../../support/files.js';
import type { Algebra } from '../llama/algebra.js';
import type { Model } from '../llama/inference.js';
import type { OnStep } from '../messages.js';
import { Covariances } from '../rounding/covariance.js';
import { saveFeedback } from '../rounding/feedback-files.js';
import type { StoredTensor } from '../weight-file.js';
import { Imatrix } from './imatrix.js';
import { type Inputs, watchInputs } from './inputs.js';
import type { resultsIn } from './results.js';
import { withoutSinks } from './sinks.js';

interface Collection {
  model: Model;
  tensors: readonly StoredTensor[];
  /** The text's name. */
  dataset: string;
  results: ReturnType<typeof resultsIn>;
  onStep: OnStep;
}

const CHECKPOINT_WINDOWS = 4;

/** One pass over the text gives the importance matrix, and the covariances too if it has `algebra` to sum them with. */
export async function collectMatrix(
  { model, tensors, dataset, results, onStep }: Collection,
  windows: readonly number[][],
  algebra?: Algebra,
): Promise<void> {
  const covariances = algebra && new Covariances(`${results.feedback}.partial`, algebra);
  // Covariances are summed in place, so a pass that collects them cannot be continued.
  const resumes = !covariances && (await exists(results.imatrixSoFar));
  const imatrix = resumes ? await Imatrix.read(results.imatrixSoFar) : new Imatrix();
  const description = { dataset, windowTokens: windows[0]?.length ?? 0 };
  const earlier = imatrix.windows;
  const onInputs = (inputs: Inputs): void => {
    imatrix.add(inputs);
    covariances?.add(inputs);
  };
  for (const done of watchInputs(model, windows.slice(earlier), tensors, onInputs)) {
    imatrix.windows = earlier + done;
    covariances?.settle({ isLast: imatrix.windows === windows.length });
    if (!covariances && done % CHECKPOINT_WINDOWS === 0) await imatrix.write(results.imatrixSoFar, description);
    onStep('imatrix', imatrix.windows, windows.length);
  }
  // A matrix that is there already may have been published.
  if (!(await exists(results.imatrix))) await imatrix.write(results.imatrix, description);
  await rm(results.imatrixSoFar, { force: true });
  if (covariances)
    await saveFeedback(covariances, results.feedback, algebra, (done, total) => onStep('feedback', done, total));
}

/** The size of the inputs of ordinary tokens, by which the errors of two types are compared. */
export async function collectTypical(
  { model, tensors, dataset, results }: Collection,
  windows: readonly number[][],
): Promise<void> {
  const typical = new Imatrix();
  // These few tokens say too little about any one expert.
  const onInputs = (inputs: Inputs): void => {
    if (!inputs.isRouted) typical.add(withoutSinks(inputs));
  };
  for (const done of watchInputs(model, windows, tensors, onInputs)) typical.windows = done;
  await typical.write(results.typical, { dataset, windowTokens: windows[0]?.length ?? 0 });
}
