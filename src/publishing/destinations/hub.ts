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
import { sideFilesOf, weightsOf } from '../../model/files.js';
import { fingerprintOf, isSameSource } from '../../model/identity.js';
import { isRepoId, modelName, publicNameOf } from '../../model/names.js';
import type { Source } from '../../model/source.js';
import { Failure, messageOf, unlessRefused } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import type { Settings } from '../../support/settings.js';
import { splitBranch } from '../repo-names.js';
import { withBranches } from './branches.js';
import type { Commit, Destination } from './destination.js';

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

  function commit(name: string, { summary, parent, documents }: Commit, stored: StoredFile[] = []): Promise<void> {
    // A commit that is cut off may still land, so it runs to its end.
    const signal = new AbortController().signal;
    return commitFiles(hub, { ...targetOf(name), summary, parentCommit: parent, stored, inline: documents, signal });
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

    async isSameSource(recorded, source) {
      if (isSameSource(recorded, source)) return true;
      if (recorded.id !== source.id || recorded.fingerprint !== undefined || recorded.local) return false;
      // The first release recorded only the commit, so that commit's files are looked up.
      const earlier = await findRepo(hub, recorded);
      const weights = earlier && (await weightsOf(earlier).catch(unlessRefused));
      const fingerprint = weights && fingerprintOf([...weights, ...sideFilesOf(earlier)]);
      return isSameSource({ ...recorded, fingerprint }, source);
    },

    async stage({ name, isNew, private: isPrivate, ...upload }) {
      // Creating a repo has a quota of its own, which an existing repo also counts against.
      if (isNew) await ensureRepo(hub, { id: idOf(name), private: isPrivate });
      const stored = await storeFiles(hub, { ...targetOf(name), ...upload });
      return { sha256: new Map(stored.map((it) => [it.path, it.sha256])), commit: (it) => commit(name, it, stored) };
    },

    async gather(source, names) {
      // The collection is up to date at once. The search lags, but serves a token that may not write collections.
      const answers = await Promise.allSettled([
        collect(hub, collectionOf(source, namespace), names.map(idOf)),
        findOwnQuants(hub, namespace, source.folder === undefined ? { id: source.id } : { name: modelName(source.id) }),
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

function collectionOf(source: Source, namespace: string): Collection {
  const ending = source.private ? ' quants (private)' : ' quants';
  const room = MAX_TITLE_LENGTH - ending.length;
  const name = source.folder === undefined ? publicNameOf(source) : modelName(source.id);
  // Long names often differ only at the end.
  const mark = hashBytes(Buffer.from(name), 'sha256').slice(0, 6);
  const title = (name.length <= room ? name : `${truncate(name, room - mark.length)}${mark}`) + ending;
  return { namespace, title, description: 'Each card compares the sizes and their quality.', private: source.private };
}
