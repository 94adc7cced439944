import { ChannelType } from 'discord.js';
import { demandEditable, demandUnlocked, noteActivity } from '../channels.js';
import { apiError, parseBody, RateLimited } from '../errors.js';
import { messageBodySchema, type Upload } from '../message-rules.js';
import { type Draft, editMessage, postMessage, removeMessage } from '../message.js';
import { Quota } from '../quota.js';
import type { Channel, Message } from '../records.js';
import { wireMessage } from '../wire.js';
import { isForum, isThread, type World } from '../world.js';
import type { Call, Routes } from './route.js';

const NONCE_LIFE_MS = 3 * 60_000;
const OLD_MESSAGE_MS = 3_600_000;
const TOO_MANY_OLD_EDITS = 30046;

export function messageRoutes(world: World): Routes {
  const byNonce = new Map<string, Message>();
  // Discord does not publish this rate; it is the one that bot authors have guessed.
  const oldEdits = new Quota(world.clock, 3, 20_000);
  const channelOf = ({ param }: Call): Channel => world.visibleChannel(param('channel_id'));
  const messageOf = (call: Call): Message => world.message(channelOf(call), call.param('message_id'));

  return {
    'POST /channels/{channel_id}/messages': (call) => {
      const channel = channelOf(call);
      if (isForum(channel.type)) throw apiError('sendToForum');
      if (channel.type === ChannelType.GuildCategory) throw apiError('notTextChannel');
      if (channel.guildId !== null) world.demand(isThread(channel.type) ? 'SendMessagesInThreads' : 'SendMessages');
      demandUnlocked(world, channel);
      const draft = channelDraft(world, call.body, call.files);
      const { nonce, enforce_nonce, message_reference: reference } = draft.body;

      const first = enforce_nonce ? byNonce.get(String(nonce)) : undefined;
      if (first && world.clock.now() - first.createdAt < NONCE_LIFE_MS) return wireMessage(world, first);
      if (reference) {
        world.demand('ReadMessageHistory');
        if (reference.fail_if_not_exists !== false) world.message(channel, reference.message_id);
      }
      const message = postMessage(world, channel, draft);
      noteActivity(world, channel);
      if (nonce !== undefined && nonce !== null) byNonce.set(String(nonce), message);
      return wireMessage(world, message);
    },

    'GET /channels/{channel_id}/messages': (call) => {
      const { id } = channelOf(call);
      if (!world.permissions.has('ReadMessageHistory')) return [];
      const messages = [...world.messages.values()].filter(
        ({ channelId, ephemeral }) => channelId === id && !ephemeral,
      );
      const newest = messages.reverse().slice(0, Number(call.query.get('limit') ?? 50));
      return newest.map((message) => wireMessage(world, message));
    },

    'GET /channels/{channel_id}/messages/{message_id}': (call) => {
      const message = messageOf(call);
      world.demand('ReadMessageHistory');
      return wireMessage(world, message);
    },

    'PATCH /channels/{channel_id}/messages/{message_id}': (call) => {
      const message = messageOf(call);
      demandEditable(world, channelOf(call));
      if (world.clock.now() - message.createdAt > OLD_MESSAGE_MS) {
        const { allowed, resetAfterSeconds } = oldEdits.take(message.channelId);
        if (!allowed) throw new RateLimited(resetAfterSeconds, 'shared', TOO_MANY_OLD_EDITS);
      }
      return wireMessage(world, editMessage(world, message, channelDraft(world, call.body, call.files)));
    },

    'DELETE /channels/{channel_id}/messages/{message_id}': (call) => {
      removeMessage(world, messageOf(call));
      return undefined;
    },
  };
}

/** A message sent with the bot's token, which unlike an interaction's needs a permission for embeds and for files. */
export function channelDraft(world: World, json: unknown, files: Upload[]): Draft {
  const body = parseBody(messageBodySchema, json);
  if (body.embeds?.length) world.demand('EmbedLinks');
  if (files.length > 0) world.demand('AttachFiles');
  return { body, files, viaInteraction: false };
}
