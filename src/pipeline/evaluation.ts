import { join } from 'node:path';
import { z } from 'zod';
import { type Measured, measuredOf } from '../formats/measurement.js';
import { evaluationTextSchema } from '../hub/download/evaluation-text.js';
import { Refusal, messageOf } from '../support/errors.js';
import { exists, readStateFile, writeDurably } from '../support/files.js';
import type { SourceOrder } from './order.js';
import { formatOf } from './plan.js';
import type { Work } from './stages/stage.js';

const chosenSchema = z.object({
  text: evaluationTextSchema,
  maxTokens: z.int(),
  inChat: z.boolean(),
  withLongWindow: z.boolean(),
});
export type ChosenEvaluation = z.infer<typeof chosenSchema>;

/** The first release scored all but the first token of windows of this length. */
const FIRST_RELEASE_WINDOW = 512;

/** How a job's variants are measured: as the model's published variants were, if it has any. Nothing if measuring is off. */
export async function evaluationOf(work: Work<SourceOrder>): Promise<ChosenEvaluation | undefined> {
  const { order, run, parts, folders } = work;
  const { maxTokens, text: findText } = parts.measureSettings;
  if (maxTokens === 0) return undefined;
  const path = join(folders.sharedDir, 'evaluation.json');
  const earlier = await readStateFile(path, chosenSchema);
  if (earlier && earlier.maxTokens <= maxTokens && (await exists(earlier.text.path))) return earlier;

  const sibling = await measuredSibling(work);
  // Someone who quantizes a folder may well be offline, and should not wait long to learn it.
  const isPatient = order.source.folder === undefined || sibling !== undefined;
  const text = await findText({ wanted: sibling?.text, isPatient }, run.signal);
  const chosen = { text, ...methodAfter(sibling?.text.digest === text.digest ? sibling : undefined, maxTokens) };
  await writeDurably(path, JSON.stringify(chosen));
  return chosen;
}

function methodAfter(sibling: Measured | undefined, maxTokens: number): Omit<ChosenEvaluation, 'text'> {
  if (!sibling) return { maxTokens, inChat: true, withLongWindow: true };
  const { tokens, framing, longWindow } = sibling;
  const theirBudget = framing === undefined ? tokens + Math.ceil(tokens / (FIRST_RELEASE_WINDOW - 1)) : Infinity;
  return {
    maxTokens: Math.min(maxTokens, theirBudget),
    inChat: framing === 'chat',
    withLongWindow: longWindow !== undefined,
  };
}

/** One from the model's largest table. */
async function measuredSibling({ order, run, parts }: Work<SourceOrder>): Promise<Measured | undefined> {
  try {
    const { groups } = await parts.siblings.published(
      await parts.destination(order),
      { source: order.source, format: formatOf(order), repo: order.repo },
      run.signal,
    );
    return measuredOf(groups[0]?.[0]);
  } catch (error) {
    run.signal.throwIfAborted();
    parts.log.warn(`Could not see how the other variants of ${order.source.id} were measured: ${messageOf(error)}`);
    return undefined;
  }
}

export function measuringOff(): Refusal {
  return new Refusal('measuring_off', 'Measuring is switched off here.', {
    operatorAdvice: 'The operator can raise MEASURE_TOKENS, which is 0.',
  });
}
