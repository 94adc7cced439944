import type { Credential } from '../store/credentials.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { hashOf, newCredential, termsFor } from './shared/credentials.js';
import type { Venue } from './shared/rights.js';

const MAX_SESSIONS = 10;

/** The member's earlier link stops working. */
export async function createSignInLink(
  services: Services,
  actor: Actor,
  { venue }: { venue?: Venue },
): Promise<string> {
  const { secret, credential } = newCredential('link', await termsFor(services, actor, venue));
  await services.store.credentials.update((all) => [
    ...all.filter((it) => it.kind !== 'link' || it.memberId !== actor.id),
    credential,
  ]);
  return `${services.settings.WEB_URL ?? ''}/sign-in?code=${secret}`;
}

/** Trades a link's code for a session's secret. The member's oldest session makes room. */
export async function signIn(
  { store: { credentials } }: Services,
  code: string,
): Promise<{ secret: string; credential: Credential }> {
  const spent = new Refusal('link_spent', 'That link has been used, or is too old. Use /web for a new one.');
  const link = credentials.find(hashOf(code));
  if (link?.kind !== 'link') throw spent;

  const session = newCredential('session', { memberId: link.memberId, place: link.place });
  await credentials.update((all) => {
    // Two browsers may open it at once.
    if (!all.includes(link)) throw spent;
    const ended = all.filter((it) => it.kind === 'session' && it.memberId === link.memberId).slice(0, 1 - MAX_SESSIONS);
    return [...all.filter((it) => it !== link && !ended.includes(it)), session.credential];
  });
  return session;
}

export function signOut({ store }: Services, { hash }: Credential): Promise<void> {
  return store.credentials.update((all) => all.filter((it) => it.hash !== hash));
}
