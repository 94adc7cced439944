import { checkWriteAccess } from '../hub/account.js';
import type { HubClient } from '../hub/client.js';
import { findRepo } from '../hub/inspect.js';
import { commitFiles, ensureRepo, storeFiles, validateCard } from '../hub/upload.js';
import { CARD_FILE } from '../report/card.js';
import type { Destination } from './destination.js';

/** The namespace that this token publishes to. Refuses a token that cannot write there. */
export async function openHubDestination(hub: HubClient, org: string | undefined): Promise<Destination> {
  return hubDestination(hub, (await checkWriteAccess(hub, org)).namespace);
}

export function hubDestination(hub: HubClient, namespace: string): Destination {
  const idOf = (name: string): string => `${namespace}/${name}`;
  return {
    idOf,
    look: (name) => findRepo(hub, { id: idOf(name) }),
    locate: (name, file) => `${hub.endpoint}/${idOf(name)}${file === undefined ? '' : `/blob/main/${file}`}`,
    suits: (repo, isPrivate) => repo.private === isPrivate,

    async deliver(delivery) {
      const { summary, parent, files, signal } = delivery;
      const repo = idOf(delivery.name);
      // The Hub would reject a bad card only at the commit, after all the bytes were sent.
      const card = delivery.documents(new Map()).find((it) => it.path === CARD_FILE);
      if (card) await validateCard(hub, card.content.toString());
      // Creating a repo has a quota of its own, which an existing repo also counts against.
      if (parent === undefined) await ensureRepo(hub, { id: repo, private: delivery.private });
      const stored = await storeFiles(hub, { repo, files, signal, onProgress: delivery.onProgress });
      const inline = delivery.documents(new Map(stored.map((file) => [file.path, file.sha256])));
      signal.throwIfAborted();
      // A commit that is cut off may still land, so from here on it runs to its end.
      const unstoppable = new AbortController().signal;
      await commitFiles(hub, { repo, summary, parentCommit: parent, stored, inline, signal: unstoppable });
    },
  };
}
