import { randomBytes } from 'node:crypto';
import { InteractionContextType, PermissionsBitField } from 'discord.js';
import { noteActivity } from './channels.js';
import { isPlaceholder } from './message.js';
import type { Act, Exchange, Message } from './records.js';
import { lastSeen, until } from './until.js';
import { wireBotPermissions, wireChannel, wireMember, wireMessage, wireUser } from './wire.js';
import type { World } from './world.js';

export const ANSWER_DEADLINE_MS = 3000;
export const TOKEN_LIFE_MS = 15 * 60_000;
export const ATTACHMENT_LIMIT_BYTES = 10 * 2 ** 20;

/** What a member got for a command or a click. */
export interface Interaction {
  reply: Message;
  ephemeral: boolean;
  acknowledgedMs: number;
  followUps: Message[];
}

/** Sends an interaction to the bot and waits for its first response, rejecting if that is late. */
export async function interact(world: World, act: Act): Promise<Exchange & { acknowledgedMs: number }> {
  const token = randomBytes(48).toString('base64url');
  const id = world.clock.snowflake();
  const exchange: Exchange = { ...act, id, startedAt: world.clock.deadlineNow(), followUps: [], disturbed: false };
  world.exchanges.set(token, exchange);
  if (!act.channel.locked) noteActivity(world, act.channel);
  world.dispatch('INTERACTION_CREATE', wireInteraction(world, exchange, token));

  // The deadline moves with the server's clock, so no single timer can stand for it.
  const ticker = setInterval(() => world.changed(), 250).unref();
  const settled = (): boolean => exchange.acknowledgedMs !== undefined || ageOf(world, exchange) > ANSWER_DEADLINE_MS;
  await until(world, settled, TOKEN_LIFE_MS, act.label).finally(() => clearInterval(ticker));
  const { acknowledgedMs } = exchange;
  if (acknowledgedMs === undefined) {
    throw new Error(`The bot did not respond to ${act.label} within 3 s.\n${lastSeen(world)}`);
  }
  return Object.assign(exchange, { acknowledgedMs });
}

/** As `interact`, then waits until a deferred response has been made good. */
export async function interactForReply(world: World, act: Act, timeoutMs: number): Promise<Interaction> {
  const editsBefore = act.source?.edits;
  const exchange = await interact(world, act);
  const answer = (): Message | undefined => {
    const { original, followUps } = exchange;
    const waiting = !original || isPlaceholder(original) || (original === act.source && original.edits === editsBefore);
    return waiting ? followUps[0] : original;
  };
  const reply = await until(world, answer, timeoutMs, `the deferred answer to ${act.label}`);
  return { reply, ephemeral: reply.ephemeral, acknowledgedMs: exchange.acknowledgedMs, followUps: exchange.followUps };
}

export function ageOf(world: World, exchange: Exchange): number {
  return world.clock.deadlineNow() - exchange.startedAt;
}

function wireInteraction(world: World, exchange: Exchange, token: string): object {
  const { id, type, data, member, channel, source } = exchange;
  const permissions = new PermissionsBitField(['ViewChannel', 'SendMessages', 'UseApplicationCommands']);
  if (member.manageGuild) permissions.add('ManageGuild');
  const place =
    channel.guildId === null
      ? { context: InteractionContextType.BotDM, user: wireUser(world, member) }
      : {
          context: InteractionContextType.Guild,
          guild_id: channel.guildId,
          member: { ...wireMember(world, member), permissions: String(permissions.bitfield) },
        };
  return {
    ...place,
    id,
    type,
    token,
    data,
    version: 1,
    application_id: world.bot.id,
    channel: wireChannel(channel),
    channel_id: channel.id,
    message: source && wireMessage(world, source),
    app_permissions: wireBotPermissions(world),
    attachment_size_limit: ATTACHMENT_LIMIT_BYTES,
    locale: 'en-US',
    entitlements: [],
    authorizing_integration_owners: { 0: channel.guildId ?? '0' },
  };
}
