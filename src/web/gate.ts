import { type Actor, actorOf } from '../operations/actor.js';
import type { Services } from '../operations/services.js';
import { hashOf, venueFor } from '../operations/shared/credentials.js';
import type { Venue } from '../operations/shared/rights.js';
import type { Credential } from '../store/credentials.js';
import { Refusal } from '../support/errors.js';
import { HOUR_MS } from '../support/time.js';
import { Remembered } from './remembered.js';

export interface Caller {
  actor: Actor;
  name: string;
  /** Where their jobs report. */
  venue?: Venue;
  credential?: Credential;
}

/** Tells who is asking. */
export interface Gate {
  /** The page is one person's, with no Discord and no EXP. */
  isPersonal: boolean;
  /** Gives nothing for a stranger, and refuses a secret that is not valid. */
  identify(shown: { token?: string; session?: string; isReading: boolean }): Promise<Caller | undefined>;
  nameOf(memberId: string): Promise<string | undefined>;
}

type LookUp = (memberId: string) => Promise<{ name: string; roleIds: string[] } | undefined>;

/** Discord answers about five look-ups a second. Plain reads may have this many of them, which leaves room for changes. */
const SPARE_LOOKUPS = { count: 4, ms: 2000 };
/** Beyond that they make do with an earlier answer. A plain member's roles decide nothing that they may read. */
const CROWDED_READER_MS = 10 * 60_000;
const KNOWN_MEMBERS = 5000;

export function memberGate({ store, settings }: Services, lookUp: LookUp): Gate {
  const known = new Remembered<Awaited<ReturnType<LookUp>>>(KNOWN_MEMBERS);
  let askedAt: number[] = [];
  const isCrowded = (): boolean =>
    askedAt.filter((at) => Date.now() - at < SPARE_LOOKUPS.ms).length >= SPARE_LOOKUPS.count;
  const memberOf = (id: string, maxAgeMs: number): ReturnType<LookUp> =>
    known.get(id, maxAgeMs, () => {
      askedAt = [...askedAt, Date.now()].slice(-SPARE_LOOKUPS.count);
      return lookUp(id);
    });

  async function callerWith(credential: Credential, maxAgeMs: number): Promise<Caller> {
    const member = await memberOf(credential.memberId, maxAgeMs);
    if (!member) throw new Refusal('unauthorized', 'You are no longer a member of this server.');
    const actor = actorOf(credential.memberId, member.roleIds, settings);
    // A role that shows private models is never taken on trust.
    if (maxAgeMs > 0 && actor.isAdmin && !settings.ADMIN_IDS.includes(actor.id)) return callerWith(credential, 0);
    return { actor, name: member.name, credential, venue: venueFor(credential, settings) };
  }

  return {
    isPersonal: false,
    async identify({ token, session, isReading }) {
      const credential = store.credentials.find(hashOf(token ?? session ?? ''));
      if (credential?.kind === (token === undefined ? 'session' : 'token'))
        return callerWith(credential, isReading && isCrowded() ? CROWDED_READER_MS : 0);
      // A browser whose session has ended is a stranger's.
      if (token === undefined) return undefined;
      throw new Refusal('unauthorized', 'That token is not valid.', { advice: 'Use /token in Discord for a new one.' });
    },
    // Only those whom the bot has seen, so that the page cannot be used to look anyone up.
    nameOf: async (id) => (store.members.get(id) ? (await memberOf(id, HOUR_MS))?.name : undefined),
  };
}

export function personalGate(): Gate {
  const caller = { actor: { id: 'you', isAdmin: true, roleIds: [] }, name: 'You' };
  return { isPersonal: true, identify: () => Promise.resolve(caller), nameOf: () => Promise.resolve(caller.name) };
}
