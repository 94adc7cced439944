// The thread for work on a whole vocabulary, which would hold the bot's event loop for a second.
import { parentPort, workerData } from 'node:worker_threads';
import { gguf } from '@huggingface/gguf';
import { z } from 'zod';
import { Problem, Refusal } from '../../support/errors.js';
import { planConversion, type ConversionInput } from './convert/conversion.js';
import { TEMPLATE_KEY } from './tokenizer/chat-template.js';
import { verifyGguf } from './verify.js';

const CHORES = {
  rehearse(input: ConversionInput): Promise<{ headerBytes: number; warnings: string[] }> {
    const { header, warnings } = planConversion(input);
    return Promise.resolve({ headerBytes: header.length, warnings });
  },
  verify: verifyGguf,
  async chatTemplate(path: string): Promise<string | undefined> {
    const { metadata } = await gguf(path, { allowLocalFile: true });
    return z.object({ [TEMPLATE_KEY]: z.string().optional() }).parse(metadata)[TEMPLATE_KEY];
  },
};
export type Chores = typeof CHORES;

/** A thrown error would lose its class on the way back. */
export type Reply<T> = { result: T } | { refused: boolean; code: string; message: string; cause: unknown };

const { chore, input } = workerData as { chore: keyof Chores; input: never };
try {
  reply({ result: await CHORES[chore](input) });
} catch (error) {
  if (!(error instanceof Problem)) throw error;
  reply({ refused: error instanceof Refusal, code: error.code, message: error.message, cause: error.cause });
}

function reply(message: Reply<unknown>): void {
  parentPort?.postMessage(message);
}
