import { join } from 'node:path';
import { Failure, Refusal } from '../../../support/errors.js';
import { exists } from '../../../support/files.js';
import { PINNED } from '../architectures.js';
import { readCheckout } from '../checkout.js';
import { outputOf, runStep } from '../../../process/setup-steps.js';

/** Checks out the pinned version and returns its commit. An existing checkout needs no network. */
export async function pinCheckout(dir: string, repo: string): Promise<string> {
  const tag = `v${PINNED.version}`;
  const git = (...args: string[]): Promise<string | undefined> => outputOf('git', '-C', dir, ...args);
  const commitOf = (name: string): Promise<string | undefined> => git('rev-parse', '--verify', `${name}^{commit}`);
  const fix = `Check that git is installed, and that the repository can be reached and has the tag ${tag}.`;

  if (!(await exists(dir))) await runStep(['git', 'init', '--quiet', dir], { fix });
  if (!(await exists(join(dir, '.git'))))
    throw new Refusal('folder_in_use', `${dir} is not a git checkout. Move it away, or choose another --dir.`);
  if (!(await commitOf(tag))) await runStep(['git', '-C', dir, 'fetch', '--depth=1', '--', repo, 'tag', tag], { fix });

  const commit = await commitOf(tag);
  if (commit !== (await commitOf('HEAD'))) {
    if (await git('status', '--porcelain', '--untracked-files=no'))
      throw new Refusal('folder_in_use', `${dir} has changes of its own. Commit them, or choose another --dir.`);
    await runStep(['git', '-C', dir, 'checkout', '--quiet', '--detach', tag], { fix: 'Fix what git reports above.' });
  }
  if (commit === undefined || (await readCheckout(dir))?.version !== PINNED.version) {
    const message = `${dir} does not hold ExLlamaV3 ${PINNED.version} with its convert.py. Delete it, and check --repo.`;
    throw new Failure('setup_failed', message);
  }
  return commit;
}
