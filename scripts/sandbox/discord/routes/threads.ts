import { ChannelType } from 'discord.js';
import { z } from 'zod';
import { createChannel, demandUnlocked, removeChannel, updateChannel } from '../channels.js';
import { apiError, parseBody, RateLimited } from '../errors.js';
import { text } from '../message-rules.js';
import { postMessage } from '../message.js';
import { Quota } from '../quota.js';
import type { Channel } from '../records.js';
import { wireChannel, wireMessage } from '../wire.js';
import { isForum, isThread, type World } from '../world.js';
import { channelDraft } from './messages.js';
import type { Call, Routes } from './route.js';

const createSchema = z.object({
  name: text(1, 100).regex(/\S/),
  auto_archive_duration: z.literal([60, 1440, 4320, 10080]).nullish(),
  type: z.literal([ChannelType.AnnouncementThread, ChannelType.PublicThread, ChannelType.PrivateThread]).nullish(),
  message: z.unknown().optional(),
});
const updateSchema = createSchema.partial().extend({ archived: z.boolean().nullish(), locked: z.boolean().nullish() });

export function threadRoutes(world: World): Routes {
  const renames = new Quota(world.clock, 2, 10 * 60_000);
  const channelOf = ({ param }: Call): Channel => world.visibleChannel(param('channel_id'));

  function threadOf(call: Call): Channel {
    const channel = channelOf(call);
    if (!isThread(channel.type)) throw apiError('missingPermissions', 'the channel is not a thread');
    return channel;
  }

  function start(parent: Channel, body: z.infer<typeof createSchema>, type: ChannelType, id?: string): Channel {
    return createChannel(world, {
      id: id ?? world.clock.snowflake(),
      type,
      name: body.name,
      guildId: parent.guildId,
      parentId: parent.id,
      ownerId: world.bot.id,
      autoArchiveMinutes: body.auto_archive_duration ?? parent.autoArchiveMinutes,
    });
  }

  function startPost(forum: Channel, call: Call): object {
    world.demand('SendMessages');
    const body = parseBody(createSchema, call.body);
    const draft = channelDraft(world, body.message, call.files);
    const post = start(forum, body, ChannelType.PublicThread);
    try {
      return { ...wireChannel(post), message: wireMessage(world, postMessage(world, post, draft)) };
    } catch (error) {
      removeChannel(world, post);
      throw error;
    }
  }

  return {
    'GET /channels/{channel_id}': (call) => wireChannel(channelOf(call)),

    'POST /channels/{channel_id}/messages/{message_id}/threads': (call) => {
      const parent = channelOf(call);
      const announcement = parent.type === ChannelType.GuildAnnouncement;
      if (!announcement && parent.type !== ChannelType.GuildText) throw apiError('wrongChannelType');
      world.demand('CreatePublicThreads');
      const { id } = world.message(parent, call.param('message_id'));
      if (world.channels.has(id)) throw apiError('threadExists');
      const type = announcement ? ChannelType.AnnouncementThread : ChannelType.PublicThread;
      return wireChannel(start(parent, parseBody(createSchema, call.body), type, id));
    },

    'POST /channels/{channel_id}/threads': (call) => {
      const parent = channelOf(call);
      if (isForum(parent.type)) return startPost(parent, call);
      const body = parseBody(createSchema, call.body);
      const type = body.type ?? ChannelType.PrivateThread;
      if (parent.type !== ChannelType.GuildText || type === ChannelType.AnnouncementThread) {
        throw apiError('wrongChannelType');
      }
      world.demand(type === ChannelType.PrivateThread ? 'CreatePrivateThreads' : 'CreatePublicThreads');
      return wireChannel(start(parent, body, type));
    },

    'PATCH /channels/{channel_id}': (call) => {
      const thread = threadOf(call);
      const body = parseBody(updateSchema, call.body);
      demandUnlocked(world, thread);
      if (thread.archived && body.archived !== false) throw apiError('threadArchived');
      const next = {
        name: body.name ?? thread.name,
        archived: body.archived ?? thread.archived,
        locked: body.locked ?? thread.locked,
        autoArchiveMinutes: body.auto_archive_duration ?? thread.autoArchiveMinutes,
      };
      const renamed = next.name !== thread.name;
      const retimed = next.autoArchiveMinutes !== thread.autoArchiveMinutes;
      const needsOwner = renamed || retimed || next.archived;
      if (next.locked !== thread.locked || (needsOwner && thread.ownerId !== world.bot.id))
        world.demand('ManageThreads');
      if (renamed) {
        const { allowed, resetAfterSeconds } = renames.take(thread.id);
        if (!allowed) {
          world.violate(`Thread "${thread.name}" was renamed more than twice in 10 minutes`);
          throw new RateLimited(resetAfterSeconds, 'shared');
        }
      }
      if (thread.archived || retimed) thread.activeAt = world.clock.now();
      updateChannel(world, thread, next);
      return wireChannel(thread);
    },

    'PUT /channels/{channel_id}/thread-members/{user_id}': (call) => {
      if (threadOf(call).archived) throw apiError('threadArchived');
      world.demand('SendMessagesInThreads');
      const userId = call.param('user_id');
      if (userId !== '@me' && !world.members.has(userId)) throw apiError('unknownMember');
      return undefined;
    },
  };
}
