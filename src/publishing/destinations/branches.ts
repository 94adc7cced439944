import { FORMATS } from '../../formats/index.js';
import type { HubClient } from '../../hub/http/client.js';
import { ensureBranch, listBranches } from '../../hub/repos/branches.js';
import { ensureRepo } from '../../hub/repos/create.js';
import { findRepo } from '../../hub/repos/inspect.js';
import { hasCode } from '../../support/errors.js';
import { MANIFEST_FILE, renderManifest } from '../manifest.js';
import { isEmpty } from '../placement.js';
import { onBranch, splitBranch } from '../repo-names.js';
import type { Destination, Upload } from './destination.js';

/**
 * Puts each bitrate on a branch of one repo, named `repo@branch`. `main` holds the index card, and a manifest with no
 * variants that says whose the repo is.
 */
export function withBranches(hub: HubClient, plain: Destination): Destination {
  /** If another source claims it first, publishing sees that when it looks again, and moves on. */
  async function claim(repo: string, { source, private: isPrivate }: Upload): Promise<void> {
    await ensureRepo(hub, { id: plain.idOf(repo), private: isPrivate });
    const main = await plain.look(repo);
    if (!main || !isEmpty(main)) return;
    const documents = [{ path: MANIFEST_FILE, content: renderManifest({ version: 1, source, variants: [] }) }];
    await plain
      .rewrite(repo, { summary: 'Start the index', parent: main.revision ?? undefined, documents })
      .catch((error: unknown) => {
        if (!hasCode(error, 'commit_conflict')) throw error;
      });
  }

  return {
    ...plain,
    nameFor: onBranch,
    withShortRetries: () => withBranches(hub.withShortRetries(), plain.withShortRetries()),

    async look(name) {
      const { repo, branch } = splitBranch(name);
      const main = await plain.look(repo);
      if (!main || branch === undefined) return main;
      const found = await findRepo(hub, { id: main.id, revision: branch });
      // Until a branch has files, `main` answers for whose it is.
      const holder = found && !isEmpty(found) ? found : main;
      return { ...holder, id: `${main.id}@${branch}`, revision: found?.revision ?? null };
    },

    async stage(upload) {
      const { repo, branch } = splitBranch(upload.name);
      if (branch === undefined) return plain.stage(upload);
      await claim(repo, upload);
      await ensureBranch(hub, plain.idOf(repo), branch);
      return plain.stage({ ...upload, isNew: false });
    },

    async remove(name) {
      const { repo, branch } = splitBranch(name);
      const branches = await listBranches(hub, plain.idOf(repo));
      if (branch !== undefined && branches.includes(branch)) await plain.remove?.(name);
      if (branches.some((it) => it !== 'main' && it !== branch)) return;
      // The index goes with the last branch, unless it has become more than a claim on the name.
      const main = await plain.look(repo);
      if (main && isEmpty({ files: main.files.filter(({ path }) => path !== MANIFEST_FILE) }))
        await plain.remove?.(repo);
    },

    async gather(source, names) {
      const own = [...new Set(names.map((name) => splitBranch(name).repo))];
      const repos = new Set([...own, ...(await plain.gather(source, own))]);
      const found = [...repos];
      for (const repo of [...repos].filter(mayHaveBranches)) {
        const branches = await listBranches(hub, plain.idOf(repo));
        found.push(...branches.filter((it) => /^\d\.\d\dbpw[\w-]*$/.test(it)).map((branch) => `${repo}@${branch}`));
      }
      return found;
    },
  };
}

/** Its name has a format, and no bitrate after that. */
function mayHaveBranches(repo: string): boolean {
  return FORMATS.some(({ name, sharesRepo }) => !sharesRepo && new RegExp(`-${name}(?!-\\d\\.)`).test(repo));
}
