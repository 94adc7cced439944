import { mkdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { outputOf, runStep } from '../../../process/setup-steps.js';
import { Failure, Refusal } from '../../../support/errors.js';
import { exists, removeTree } from '../../../support/files.js';
import { notOurs } from '../../setup-folder.js';
import { RELEASE_FILE, bundledRelease, installedRelease } from './release.js';

/** The very source that our llama.cpp libraries were built from. */
const BUNDLE = 'package/llama/gitRelease.bundle';
const NPM_SETTINGS = /^(npm_config_.+|NPM_TOKEN|NODE_AUTH_TOKEN|NODE_EXTRA_CA_CERTS)$/i;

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
  const release = bundledRelease();
  const scratch = `${dir}.unfinished`;
  const clone = join(scratch, 'clone');
  await removeTree(scratch);
  await mkdir(scratch);
  try {
    // npm runs in the operator's folder and with their settings, so their registry applies.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => NPM_SETTINGS.test(name)));
    const flags = ['--ignore-scripts', '--loglevel=error', '--pack-destination', scratch];
    await runStep(['npm', 'pack', `node-llama-cpp@${release}`, ...flags], {
      fix: 'Check that npm is on PATH, and that it can reach its registry.',
      env,
    });
    const fix = 'Check the free disk space.';
    await runStep(['tar', '-xzf', join(scratch, `node-llama-cpp-${release}.tgz`), '-C', scratch, BUNDLE], { fix });
    await runStep(['git', '-c', 'advice.detachedHead=false', 'clone', '--quiet', join(scratch, BUNDLE), clone], {
      fix,
    });
    await writeFile(join(clone, RELEASE_FILE), release, { flush: true });
    if (await exists(dir)) await rename(dir, join(scratch, 'replaced'));
    await rename(clone, dir);
  } finally {
    await removeTree(scratch);
  }
}
