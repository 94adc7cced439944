import type { Credential } from '../store/credentials.js';
import { Refusal } from '../support/errors.js';
import type { Actor } from './actor.js';
import type { Services } from './services.js';
import { newCredential, termsFor } from './shared/credentials.js';
import type { Venue } from './shared/rights.js';

const MAX_TOKENS = 10;

/** The token is shown this once. */
export async function createToken(
  services: Services,
  actor: Actor,
  { name, venue }: { name?: string; venue?: Venue },
): Promise<string> {
  const { secret, credential } = newCredential('token', { ...(await termsFor(services, actor, venue)), name });
  await services.store.credentials.update((all) => {
    if (all.filter((it) => it.kind === 'token' && it.memberId === actor.id).length < MAX_TOKENS)
      return [...all, credential];
    throw new Refusal('too_many_tokens', `You have ${MAX_TOKENS} tokens, which is the limit.`, {
      advice: 'Revoke one first.',
    });
  });
  return secret;
}

export function listTokens({ store }: Services, actor: Actor): { id: string; name?: string; createdAt: number }[] {
  const own = store.credentials.all.filter((it) => it.kind === 'token' && it.memberId === actor.id);
  return own.map((it) => ({ id: idOf(it), name: it.name, createdAt: it.createdAt }));
}

/** Without an id, it ends all of the member's tokens, links and sessions. Returns how many it ended. */
export async function revokeTokens({ store }: Services, actor: Actor, { id }: { id?: string }): Promise<number> {
  const isMeant = (it: Credential): boolean => it.memberId === actor.id && (id === undefined || id === idOf(it));
  const { length } = store.credentials.all.filter(isMeant);
  if (length === 0 && id !== undefined) throw new Refusal('no_such_token', 'You have no such token.');
  await store.credentials.update((all) => all.filter((it) => !isMeant(it)));
  return length;
}

function idOf({ hash }: Credential): string {
  return hash.slice(0, 12);
}
