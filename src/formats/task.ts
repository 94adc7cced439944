import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Failure } from '../support/errors.js';
import { unlessMissing } from '../support/files.js';
import type { Evaluation, Task } from './engine.js';

/** Several times what any tokenizer averages. */
const BYTES_PER_TOKEN = 32;

/** The task, with its progress confined to one stretch of the bar. */
export function during(task: Task, from: number, to: number, label?: string): Task {
  return {
    ...task,
    onProgress({ fraction, detail }) {
      const named = [label, detail].filter(Boolean).join(', ');
      task.onProgress({ fraction: from + fraction * (to - from), detail: named || undefined });
    },
  };
}

/** Enough of the evaluation text to fill the budget, so that a huge file is never read whole. */
export async function textToScore({ textPath, maxTokens }: Evaluation): Promise<string> {
  const start = await unlessMissing(buffer(createReadStream(textPath, { end: maxTokens * BYTES_PER_TOKEN })));
  if (!start) throw new Failure('measure_failed', 'The measurement could not run: the evaluation text is missing.');
  // As a stream, so that a character which the cut splits is dropped.
  return new TextDecoder().decode(start, { stream: true });
}
