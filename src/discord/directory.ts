import { type REST, RESTJSONErrorCodes as Code, Routes } from 'discord.js';
import { z } from 'zod';
import { Failure, hasCode } from '../support/errors.js';

const memberSchema = z.object({
  roles: z.array(z.string()),
  nick: z.string().nullish(),
  user: z.object({ username: z.string(), global_name: z.string().nullish() }),
});

/** Asks Discord each time, as the bot is not told when a member's roles change. It gives nothing for one who has left. */
export async function lookUpMember(
  rest: REST,
  guildId: string,
  memberId: string,
): Promise<{ name: string; roleIds: string[] } | undefined> {
  try {
    const { roles, nick, user } = memberSchema.parse(await rest.get(Routes.guildMember(guildId, memberId)));
    return { name: nick ?? user.global_name ?? user.username, roleIds: roles };
  } catch (cause) {
    if (hasCode(cause, Code.UnknownMember, Code.UnknownUser)) return undefined;
    throw new Failure('discord_unreachable', 'Discord cannot be asked for your roles just now.', {
      advice: 'Try again soon.',
      cause,
    });
  }
}
