import { ApplicationCommandType, ChannelType } from 'discord.js';
import { z } from 'zod';
import { createChannel } from '../channels.js';
import { type Command, commandListSchema } from '../command-rules.js';
import { apiError, parseBody } from '../errors.js';
import { Quota } from '../quota.js';
import { wireChannel, wireGuild, wireMember, wireUser } from '../wire.js';
import type { World } from '../world.js';
import type { Call, Routes } from './route.js';

/** Signing in, looking up people, and registering commands. */
export function applicationRoutes(world: World, gatewayUrl: string): Routes {
  const newCommands = new Quota(world.clock, 200, 24 * 3_600_000);

  function scopeOf({ param }: Call): string {
    if (param('application_id') !== world.bot.id) throw apiError('unknownApplication');
    const guildId = param('guild_id');
    if (guildId && !world.joinedGuilds.has(guildId)) throw apiError('missingAccess');
    return guildId || 'global';
  }

  function guildOf({ param }: Call): string {
    if (!world.joinedGuilds.has(param('guild_id'))) throw apiError('unknownGuild');
    return param('guild_id');
  }

  const list = (call: Call): Command[] => world.commands.get(scopeOf(call)) ?? [];

  function replace(call: Call): Command[] {
    const ids = new Map(list(call).map(({ name, id }) => [name, id]));
    const definitions = parseBody(commandListSchema, call.body);
    const added = definitions.filter(({ name }) => !ids.has(name)).length;
    if (!newCommands.take(scopeOf(call), added).allowed) throw apiError('tooManyCommands', 'the limit is 200');
    const commands = definitions.map((definition) => ({
      type: ApplicationCommandType.ChatInput,
      ...definition,
      id: ids.get(definition.name) ?? world.clock.snowflake(),
      application_id: world.bot.id,
      guild_id: call.param('guild_id') || undefined,
    }));
    world.commands.set(scopeOf(call), commands);
    return commands;
  }

  const application = (): object => ({ id: world.bot.id, name: world.bot.name, bot: wireUser(world, world.bot) });

  return {
    'GET /gateway/bot': () => ({
      url: gatewayUrl,
      shards: 1,
      session_start_limit: { total: 1000, remaining: 1000, reset_after: 0, max_concurrency: 1 },
    }),
    'GET /applications/@me': application,
    'GET /oauth2/applications/@me': application,
    'GET /users/@me': () => wireUser(world, world.bot),
    'GET /users/@me/guilds': () => [...world.joinedGuilds].map((id) => wireGuild(world, id)),
    'GET /users/{user_id}': ({ param }) => {
      const member = world.members.get(param('user_id'));
      if (!member) throw apiError('unknownUser');
      return wireUser(world, member);
    },
    'GET /guilds/{guild_id}': (call) => wireGuild(world, guildOf(call)),
    'GET /guilds/{guild_id}/members/{user_id}': (call) => {
      guildOf(call);
      const member = world.members.get(call.param('user_id'));
      if (!member) throw apiError('unknownMember');
      return wireMember(world, member);
    },
    'PUT /guilds/{guild_id}/members/{user_id}/roles/{role_id}': (call) => {
      guildOf(call);
      const [member, roleId] = [world.members.get(call.param('user_id')), call.param('role_id')];
      world.demand('ManageRoles');
      if (!member) throw apiError('unknownMember');
      if (!world.roles.has(roleId)) throw apiError('unknownRole');
      member.roles = [...new Set([...member.roles, roleId])];
      return undefined;
    },
    'POST /users/@me/channels': ({ body }) => {
      const { recipient_id: recipientId } = parseBody(z.object({ recipient_id: z.string() }), body);
      if (!world.members.has(recipientId)) throw apiError('unknownUser');
      const open = [...world.channels.values()].find((it) => it.recipientId === recipientId);
      return wireChannel(open ?? createChannel(world, { type: ChannelType.DM, guildId: null, recipientId }));
    },
    'GET /applications/{application_id}/commands': list,
    'PUT /applications/{application_id}/commands': replace,
    'GET /applications/{application_id}/guilds/{guild_id}/commands': list,
    'PUT /applications/{application_id}/guilds/{guild_id}/commands': replace,
  };
}
