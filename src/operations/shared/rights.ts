// The rules that several operations share. docs/security.md has the table of which holds where.
import { RECIPE_OPTIONS } from '../../formats/request.js';
import { asksBySize } from '../../preflight/fit.js';
import { type Access, hubOrigin } from '../../preflight/origin.js';
import type { PreflightContext, Request } from '../../preflight/preflight.js';
import type { Channel } from '../../store/job.js';
import { Refusal } from '../../support/errors.js';
import type { Actor } from '../actor.js';
import type { Services } from '../services.js';

/** The place in Discord where something was asked. A request from elsewhere has none. */
export interface Venue {
  /** The channel, and those that it lies in. */
  channelIds: readonly string[];
  /** Where a job would report. It refuses a place where the bot could not. */
  open(): Promise<Channel>;
}

/** The member could order with one of these roles, or in one of these channels. */
export class NotHere extends Refusal {
  constructor(
    readonly needs: 'role' | 'channel',
    readonly ids: readonly string[],
  ) {
    const summary =
      needs === 'role' ? 'Ordering a job takes a role that you lack.' : 'Jobs are ordered in another channel.';
    super(`${needs}_needed`, summary);
  }
}

export function requireAdmin({ isAdmin }: Actor, summary = "Only this bot's admins can do that."): void {
  if (!isAdmin) throw new Refusal('admin_only', summary);
}

/** All jobs share the Hub's rate limit, so each member has a part of it. What only reads our own repos says how many. */
export function spendHubAllowance(
  { hubAllowance }: Services,
  { id, isAdmin }: Actor,
  reading?: { repos: number },
): void {
  if (!isAdmin) hubAllowance.spend(id, reading?.repos);
}

/** For paid work. Admins can order anywhere. */
export function requireRoleAndChannel(
  { settings }: Services,
  { isAdmin, roleIds }: Actor,
  venue: Venue | undefined,
): void {
  const { QUANT_CHANNEL_IDS: channels, QUANT_ROLE_IDS: roles } = settings;
  if (isAdmin) return;
  if (roles.length > 0 && !roles.some((id) => roleIds.includes(id))) throw new NotHere('role', roles);
  if (venue && channels.length > 0 && !venue.channelIds.some((id) => channels.includes(id)))
    throw new NotHere('channel', channels);
}

/** Refuses options that are not this actor's to set, or that do not go together. */
export function checkRequest(actor: Actor, request: Partial<Request>): void {
  for (const { name, adminOnly } of RECIPE_OPTIONS)
    if (adminOnly && request[name] !== undefined) requireAdmin(actor, adminOnly);
  if (request.private) requireAdmin(actor, 'Only admins can publish in private.');
  if (request.bpw !== undefined && asksBySize(request))
    throw new Refusal('invalid_option', 'size and vram choose the bitrate for you. Leave out either them or bpw.');
}

export function accessOf({ hub }: Services, { isAdmin }: Actor): Access {
  return { hub, allowPrivate: isAdmin };
}

/** How pre-flight looks at a model on the Hub for this actor. */
export function preflightContextOf(
  services: Services,
  actor: Actor,
  link: string,
  base: string | undefined,
): PreflightContext {
  return {
    origin: () => hubOrigin(accessOf(services, actor), link, base),
    destination: services.destination,
    isTrusted: actor.isAdmin,
    advisory: false,
  };
}
