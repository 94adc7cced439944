import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import { readChatTemplates } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import type { Scores } from '../../model/measurement.js';
import { Failure } from '../../support/errors.js';
import { unlessMissing } from '../../support/files.js';
import type { Evaluation, Task } from '../engine.js';
import { type Helper, askHelper } from './helper.js';

/** Several times what any tokenizer averages, so the budget is filled without reading a huge file whole. */
const BYTES_PER_TOKEN = 32;

const figure = z
  .number()
  .nullable()
  .transform((it) => it ?? NaN);
const scoresSchema = z.object({
  kl: figure,
  perplexity: figure,
  sourcePerplexity: z.number(),
  top1: figure,
  tokens: z.int().positive(),
});

export async function measure(task: Task, { textPath, maxTokens }: Evaluation, helper: Helper): Promise<Scores> {
  const start = await unlessMissing(buffer(createReadStream(textPath, { end: maxTokens * BYTES_PER_TOKEN })));
  if (!start) throw new Failure('measure_failed', 'The measurement could not run: the evaluation text is missing.');
  // As a stream, so that a character which the cut splits is dropped.
  const text = new TextDecoder().decode(start, { stream: true });
  const request = { source_dir: task.sourceDir, variant_dir: task.outDir, text, max_tokens: maxTokens };
  return askHelper(task, helper, { action: 'measure', ...request }, scoresSchema);
}

export async function reply(task: Task, prompt: string, maxTokens: number, helper: Helper): Promise<string> {
  const template = (await chatTemplate(task)) || null;
  const request = { variant_dir: task.outDir, prompt, template, max_tokens: maxTokens, split: task.devices.length > 1 };
  return askHelper(task, helper, { action: 'reply', ...request }, z.string());
}

export async function chatTemplate(task: Task): Promise<string | undefined> {
  return (await readChatTemplates(await openFolder(task.outDir))).default;
}
