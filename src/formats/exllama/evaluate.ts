import { z } from 'zod';
import { readChatTemplates } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import { type Scores, scoresSchema } from '../measurement.js';
import type { Evaluation, Task } from '../engine.js';
import { textToScore } from '../task.js';
import { type Helper, runScript } from './helper.js';

export async function measure(task: Task, evaluation: Evaluation, helper: Helper): Promise<Scores> {
  const text = await textToScore(evaluation);
  const request = { source_dir: task.sourceDir, variant_dir: task.outDir, text, max_tokens: evaluation.maxTokens };
  return runScript(task, helper, { action: 'measure', ...request }, scoresSchema);
}

export async function reply(task: Task, prompt: string, maxTokens: number, helper: Helper): Promise<string> {
  const template = (await chatTemplate(task)) || null;
  const request = { variant_dir: task.outDir, prompt, template, max_tokens: maxTokens, split: task.devices.length > 1 };
  return runScript(task, helper, { action: 'reply', ...request }, z.string());
}

export async function chatTemplate(task: Task): Promise<string | undefined> {
  return (await readChatTemplates(await openFolder(task.outDir))).default;
}
