import { createInterface } from 'node:readline';
import type { OpenModel } from '../../../../llama/model.js';
import { toProblem } from '../../../../support/errors.js';
import { SAID_PREFIX, type Said, questionSchema } from '../../../chat/question.js';
import { filesOf } from '../../shards.js';
import { answer } from './answer.js';

/** Keeps a quant loaded, and answers each line of the standard input until that ends. */
export async function converse(path: string, openModel: OpenModel): Promise<void> {
  const model = await reporting(async () => openModel((await filesOf(path))[0]));
  if (!model) return;
  say({ ready: true });
  for await (const line of createInterface({ input: process.stdin })) {
    const question = questionSchema.parse(JSON.parse(line));
    const ending = await reporting(() => answer(model, question, (_, text) => say({ text })));
    if (ending) say({ ending });
  }
}

async function reporting<T>(work: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    console.error(error);
    const problem = toProblem(error);
    say({ failure: { code: problem.code, summary: problem.summary } });
    return undefined;
  }
}

function say(said: Said): void {
  // A write to a pipe is done before this returns, so a piece arrives while the next is being made.
  process.stdout.write(`\n${SAID_PREFIX}${JSON.stringify(said)}\n`);
}
