// Work on a whole vocabulary runs in this thread, as it would block the event loop for a second.
import { writeFile } from 'node:fs/promises';
import { gguf } from '@huggingface/gguf';
import { z } from 'zod';
import { readFolderFacts } from '../../model/facts.js';
import { serve } from '../../support/thread.js';
import { additionsFor } from './behaviour/upstream-additions.js';
import { planConversion, type ConversionInput } from './convert/conversion.js';
import type { Paths } from './messages.js';
import { filesOf } from './shards.js';
import { TEMPLATE_KEY } from './tokenizer/chat-template.js';
import { readTokenizerFiles } from './tokenizer/files.js';
import { isUnsupported } from './upstream/fallback.js';
import { olderFilesOf } from './upstream/older-files.js';
import { readWholeFile, verifyGguf } from './verify.js';

const FUNCTIONS = {
  dryRun(input: ConversionInput): Promise<{ headerBytes: number; warnings: string[] }> {
    const { header, warnings } = planConversion(input);
    return Promise.resolve({ headerBytes: header.length, warnings });
  },
  async needsUpstream(sourceDir: string): Promise<boolean> {
    const { snapshot, config, tensors } = await readFolderFacts(sourceDir);
    try {
      planConversion({ name: '', config, tensors, tokenizer: await readTokenizerFiles(snapshot) });
      return false;
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      return true;
    }
  },
  async writeHeader({
    path,
    sourceDir,
    ...named
  }: Pick<Paths, 'name' | 'provenance' | 'sourceDir'> & { path: string }): Promise<void> {
    const { snapshot, config, tensors } = await readFolderFacts(sourceDir);
    const tokenizer = await readTokenizerFiles(snapshot);
    await writeFile(path, planConversion({ ...named, config, tensors, tokenizer }).header);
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
