// Work on a whole vocabulary runs in this thread, as it would block the event loop for a second.
import { writeFile } from 'node:fs/promises';
import { gguf } from '@huggingface/gguf';
import { z } from 'zod';
import { serve } from '../../support/thread.js';
import { additionsFor } from './behaviour/upstream-additions.js';
import { type ConversionInput, planConversion, planFolder } from './convert/conversion.js';
import { filesOf } from './shards.js';
import { TEMPLATE_KEY } from './tokenizer/chat-template.js';
import { isUnsupported } from './upstream/fallback.js';
import { olderFilesOf } from './upstream/older-files.js';
import { readWholeFile, verifyGguf } from './verify.js';

const FUNCTIONS = {
  dryRun(input: ConversionInput): Promise<{ header: Uint8Array; warnings: string[] }> {
    const { header, warnings } = planConversion(input);
    return Promise.resolve({ header, warnings });
  },

  async needsUpstream(sourceDir: string): Promise<boolean> {
    try {
      await planFolder({ name: '', sourceDir });
      return false;
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      return true;
    }
  },

  async writeHeader({ path, ...source }: Parameters<typeof planFolder>[0] & { path: string }): Promise<void> {
    await writeFile(path, (await planFolder(source)).header);
  },

  async checkWhole(path: string): Promise<void> {
    await readWholeFile(path);
  },
  additionsFor,
  verify: verifyGguf,
  olderFilesOf,
  async chatTemplate(path: string): Promise<string | undefined> {
    const [first] = await filesOf(path);
    const { metadata } = await gguf(first, { allowLocalFile: true });
    return z.object({ [TEMPLATE_KEY]: z.string().optional() }).parse(metadata)[TEMPLATE_KEY];
  },
};
export type GgufFunctions = typeof FUNCTIONS;
serve(FUNCTIONS);
