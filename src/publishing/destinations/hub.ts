import { FORMAT_NAMES } from '../../formats/index.js';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { downloadFiles } from '../../hub/download/download.js';
import { hashBytes } from '../../hub/hash.js';
import type { HubClient } from '../../hub/http/client.js';
import { checkWriteAccess } from '../../hub/repos/account.js';
import { type Collection, collect } from '../../hub/repos/collections.js';
import { ensureRepo, validateCard } from '../../hub/repos/create.js';
import { findRepo } from '../../hub/repos/inspect.js';
import { removeRepo } from '../../hub/repos/remove.js';
import { findOwnQuants, hasBetterKnownNamesake } from '../../hub/repos/search.js';
import { commitFiles } from '../../hub/upload/commit.js';
import { type StoredFile, storeFiles } from '../../hub/upload/upload.js';
import { isRepoId, modelName, publicNameOf } from '../../model/names.js';
import { Failure, messageOf } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { Settings } from '../../support/settings.js';
import { changesSince } from '../changes.js';
import { splitBranch } from '../repo-names.js';
import { withBranches } from './branches.js';
import type { Commit, Destination, Subject } from './destination.js';

const MAX_TITLE_LENGTH = 60;

/** The namespace that this token publishes to. Refuses a token that cannot write there. */
export async function openHubDestination(
  hub: HubClient,
  { HF_ORG, HUB_LAYOUT }: Pick<Settings, 'HF_ORG' | 'HUB_LAYOUT'>,
): Promise<Destination> {
  return hubDestination(hub, (await checkWriteAccess(hub, HF_ORG)).namespace, HUB_LAYOUT);
}

/** For a worker, which publishes where the bot planned to. Its own `HF_ORG` only keeps it from publishing elsewhere. */
export async function openPlannedDestination(hub: HubClient, planned: string, allowed?: string): Promise<Destination> {
  const { repo, branch } = splitBranch(planned);
  const [HF_ORG = ''] = repo.split('/');
  if (allowed !== undefined && allowed.toLowerCase() !== HF_ORG.toLowerCase()) {
    const operatorAdvice = `The bot publishes to ${HF_ORG}, but this worker's HF_ORG is ${allowed}. Its operator needs to change or unset that.`;
    throw new Failure('worker_mismatch', 'A worker is set up for another Hub account.', {
      operatorAdvice,
      next: 'pause',
    });
  }
  return openHubDestination(hub, { HF_ORG, HUB_LAYOUT: branch === undefined ? 'repos' : 'branches' });
}

export function hubDestination(hub: HubClient, namespace: string, layout?: Settings['HUB_LAYOUT']): Destination {
  return layout === 'branches' ? withBranches(hub, repos(hub, namespace)) : repos(hub, namespace);
}

function repos(hub: HubClient, namespace: string): Destination {
  const idOf = (name: string): string => `${namespace}/${name}`;
  const targetOf = (name: string): ReturnType<typeof splitBranch> => splitBranch(idOf(name));

  function locate(name: string, file?: string): string {
    const { repo, branch } = targetOf(name);
    if (file !== undefined) return `${hub.endpoint}/${repo}/blob/${branch ?? 'main'}/${file}`;
    return `${hub.endpoint}/${repo}${branch === undefined ? '' : `/tree/${branch}`}`;
  }

  function commit(name: string, { parent, documents, ...rest }: Commit, stored: StoredFile[] = []): Promise<void> {
    // A commit that is cut off may still land, so it runs to its end.
    const signal = new AbortController().signal;
    return commitFiles(hub, { ...targetOf(name), ...rest, parentCommit: parent, stored, inline: documents, signal });
  }

  return {
    owner: namespace,
    nameFor: (name) => name,
    idOf,
    look: (name) => findRepo(hub, { id: idOf(name) }),
    isLookalike: (sourceId) => hasBetterKnownNamesake(hub, sourceId),
    locate,
    linkTo: locate,
    suits: (repo, isPrivate) => repo.private === isPrivate,
    validate: (card) => validateCard(hub, card),
    rewrite: commit,
    remove: (name) => removeRepo(hub, targetOf(name).repo, targetOf(name).branch),
    withShortRetries: () => repos(hub.withShortRetries(), namespace),

    changesSince: (recorded, source) => changesSince(recorded, source, hub),

    async fetch({ name, repo, path }, { dir, workDir }, transfer) {
      const folders = { done: join(workDir, 'fetched'), partial: join(workDir, 'fetching'), standard: undefined };
      const files = repo.files.filter((file) => file.path === path);
      await downloadFiles(hub, { id: targetOf(name).repo, revision: repo.revision ?? '', files }, folders, transfer);
      await rename(join(folders.done, path), join(dir, path));
    },

    async stage({ name, isNew, private: isPrivate, ...upload }) {
      // Creating a repo has a quota of its own, which an existing repo also counts against.
      if (isNew) await ensureRepo(hub, { id: idOf(name), private: isPrivate });
      const stored = await storeFiles(hub, { ...targetOf(name), ...upload });
      return { sha256: new Map(stored.map((it) => [it.path, it.sha256])), commit: (it) => commit(name, it, stored) };
    },

    async gather(source, names) {
      // The collection is up to date at once. The search lags, but serves a token that may not write collections.
      // A card whose metadata was lost names no source, so a search that adds nothing goes by the repos' names too.
      const name = modelName(source.id);
      const isNamed = (id: string): boolean =>
        FORMAT_NAMES.some((it) => id.toLowerCase().includes(`${name}-${it}`.toLowerCase()));
      const answers = await Promise.allSettled([
        collect(hub, collectionOf(source, namespace), names.map(idOf)),
        findOwnQuants(hub, namespace, source.folder === undefined ? { id: source.id } : { name }),
        names.length > 0 || source.folder !== undefined
          ? []
          : findOwnQuants(hub, namespace, { name }).then((ids) => ids.filter(isNamed)),
      ]);
      const failures = answers.flatMap((it) => (it.status === 'rejected' ? [messageOf(it.reason)] : []));
      for (const failure of failures) hub.log.warn(`Could not collect the quants of ${source.id}: ${failure}`);
      const ids = answers.flatMap((it) => (it.status === 'fulfilled' ? it.value : []));
      const prefix = idOf('').toLowerCase();
      return ids
        .filter((id) => isRepoId(id) && id.toLowerCase().startsWith(prefix))
        .map((id) => id.slice(prefix.length));
    },
  };
}

function collectionOf(source: Subject, namespace: string): Collection {
  const ending = source.private ? ' quants (private)' : ' quants';
  const room = MAX_TITLE_LENGTH - ending.length;
  const name = source.folder === undefined ? publicNameOf(source) : modelName(source.id);
  // Long names often differ only at the end.
  const mark = hashBytes(Buffer.from(name), 'sha256').slice(0, 6);
  const title = (name.length <= room ? name : `${truncate(name, room - mark.length)}${mark}`) + ending;
  return { namespace, title, description: 'Each card compares the sizes and their quality.', private: source.private };
}
