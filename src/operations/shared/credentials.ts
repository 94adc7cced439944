import { createHash, randomBytes } from 'node:crypto';
import type { Credential } from '../../store/credentials.js';
import { Refusal, unlessRefused } from '../../support/errors.js';
import type { Settings } from '../../support/settings.js';
import { DAY_MS, MINUTE_MS } from '../../support/time.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';
import type { Venue } from './rights.js';

const LIFETIME_MS = { link: 10 * MINUTE_MS, session: 7 * DAY_MS, token: undefined };

type Terms = Pick<Credential, 'memberId' | 'name' | 'place'>;

/** A secret has 256 random bits, so a fast hash is enough. */
export function hashOf(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

export function newCredential(kind: Credential['kind'], terms: Terms): { secret: string; credential: Credential } {
  const [secret, createdAt, lifetimeMs] = [`qs_${randomBytes(32).toString('hex')}`, Date.now(), LIFETIME_MS[kind]];
  return {
    secret,
    credential: { ...terms, kind, hash: hashOf(secret), createdAt, expiresAt: lifetimeMs && createdAt + lifetimeMs },
  };
}

/** A place where no job could report is no reason to keep a member from reading. */
export async function termsFor({ settings }: Services, actor: Actor, venue: Venue | undefined): Promise<Terms> {
  if (settings.WEB_URL === undefined) {
    const operatorAdvice = 'The operator can turn them on with WEB_URL and HTTP_PORT.';
    throw new Refusal('web_off', 'This bot has no page and no API.', { operatorAdvice });
  }
  const channel = await venue?.open().catch(unlessRefused);
  return { memberId: actor.id, place: venue && channel && { channel, channelIds: [...venue.channelIds] } };
}

/** Where a job that is ordered from outside Discord gets its thread: where the member signed in, if jobs may be there. */
export function venueFor({ place }: Credential, { QUANT_CHANNEL_IDS: allowed }: Settings): Venue | undefined {
  const isAllowed = place && (allowed.length === 0 || place.channelIds.some((id) => allowed.includes(id)));
  if (isAllowed) return { channelIds: place.channelIds, open: () => Promise.resolve(place.channel) };
  const [id] = allowed;
  return id === undefined ? undefined : { channelIds: [id], open: () => Promise.resolve({ id, takesThreads: true }) };
}
