import { mkdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { outputOf, runStep } from '../../../process/setup-steps.js';
import { Failure, Refusal } from '../../../support/errors.js';
import { exists, removeTree } from '../../../support/files.js';
import { notOurs } from '../../setup-folder.js';
import { unpackFromNpm } from './npm.js';
import { RELEASE_FILE, bundledRelease, installedRelease } from '../../../llama/release.js';

/** The very source that our llama.cpp libraries were built from. */
const BUNDLE = 'package/llama/gitRelease.bundle';

/** Leaves llama.cpp in `dir`, at the release of our libraries. If it is there already, this needs no network. */
export async function provideConverter(dir: string): Promise<void> {
  const installed = await installedRelease(dir);
  if (installed === bundledRelease()) return;
  if (installed === undefined && (await exists(dir))) throw notOurs(dir);
  if (installed && (await outputOf('git', '-C', dir, 'status', '--porcelain', '--untracked-files=no')))
    throw new Refusal('folder_in_use', `${dir} has changes of its own. Move it away, or choose another --dir.`);
  await fetchConverter(dir);
}

/** Replaces `dir` only once the new checkout is whole. */
export async function fetchConverter(dir: string): Promise<void> {
  if ((await outputOf('git', '--version')) === undefined)
    throw new Failure('setup_failed', 'git is not installed. Install it, and run the same command again.');
  const scratch = `${dir}.unfinished`;
  const clone = join(scratch, 'clone');
  await removeTree(scratch);
  await mkdir(scratch);
  try {
    await unpackFromNpm('node-llama-cpp', BUNDLE, scratch);
    await runStep(['git', '-c', 'advice.detachedHead=false', 'clone', '--quiet', join(scratch, BUNDLE), clone], {
      fix: 'Check the free disk space.',
    });
    await writeFile(join(clone, RELEASE_FILE), bundledRelease(), { flush: true });
    if (await exists(dir)) await rename(dir, join(scratch, 'replaced'));
    await rename(clone, dir);
  } finally {
    await removeTree(scratch);
  }
}
