import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { openFolder } from '../../../model/folder.js';
import { Failure } from '../../../support/errors.js';
import { exists } from '../../../support/files.js';
import type { Thread } from '../../../support/thread.js';
import type { Refreshed } from '../../engine.js';
import type { RefreshTask } from '../../task.js';
import { unquantizedGgufIn } from '../native/files.js';
import { type ChildOptions, upstreamPath } from '../run-child.js';
import type { GgufFunctions } from '../thread.js';
import type { LlamaCheckout } from '../upstream/checkout.js';
import { convertUpstream } from '../upstream/convert.js';
import { UPSTREAM_MARK } from '../upstream/mark.js';
import { headerIn, takeMetadata } from './metadata.js';

interface Parts {
  thread: Thread<GgufFunctions>;
  checkout: LlamaCheckout | undefined;
  child: ChildOptions;
}

/** Only the first shard has metadata, so no other is fetched. */
export async function refreshGguf(task: RefreshTask, parts: Parts): Promise<Refreshed> {
  const [first = ''] = task.published;
  const path = join(task.outDir, first);
  await task.fetch(first);
  // All of such a source's metadata is in its weight files, so only the licence files can have changed.
  if (unquantizedGgufIn(await openFolder(task.sourceDir)).length > 0) return { written: [first], removed: [] };
  const file = await open(path);
  const { entries } = await headerIn(file).finally(() => file.close());
  const isUpstream =
    entries.get(UPSTREAM_MARK.key)?.includes(UPSTREAM_MARK.value) ||
    (await parts.thread.run('needsUpstream', task.sourceDir));
  await takeMetadata(path, await (isUpstream ? upstreamHeader : ownHeader)(task, parts), task.signal);
  await parts.thread.run('checkWhole', path);
  return { written: [first], removed: [] };
}

async function ownHeader({ name, provenance, sourceDir, workDir }: RefreshTask, { thread }: Parts): Promise<string> {
  const path = join(workDir, 'header.gguf');
  await thread.run('writeHeader', { name, provenance, sourceDir, path });
  return path;
}

/** It serves all the job's variants, as that converter takes a while to start. */
async function upstreamHeader(task: RefreshTask, { thread, checkout, child }: Parts): Promise<string> {
  if (await exists(upstreamPath(task))) return upstreamPath(task);
  if (!checkout) {
    const operatorAdvice = 'The operator can install it with quantsmith setup gguf, and then /refresh again.';
    throw new Failure('converter_missing', "This model needs llama.cpp's converter, which is not set up.", {
      operatorAdvice,
    });
  }
  await convertUpstream(task, checkout, child, await thread.run('additionsFor', task.sourceDir), { headerOnly: true });
  return upstreamPath(task);
}
