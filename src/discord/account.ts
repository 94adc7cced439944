import { DiscordAPIError, PermissionsBitField, type REST, Routes } from 'discord.js';
import { z } from 'zod';
import { Failure } from '../support/errors.js';
import type { Settings } from '../support/settings.js';

const PERMISSIONS = [
  'ViewChannel',
  'SendMessages',
  'EmbedLinks',
  'AttachFiles',
  'ReadMessageHistory',
  'CreatePublicThreads',
  'SendMessagesInThreads',
] as const;

export const TOKEN_REJECTED =
  'Discord rejected BOT_TOKEN. Reset it in the Developer Portal under Bot, put the new one in .env, and start the bot again.';

export function inviteLink(applicationId: string, { EXP_ROLE_REWARDS }: Pick<Settings, 'EXP_ROLE_REWARDS'>): string {
  const forRewards = EXP_ROLE_REWARDS.length > 0 ? (['ManageRoles'] as const) : [];
  const permissions = new PermissionsBitField([...PERMISSIONS, ...forRewards]).bitfield;
  return `https://discord.com/oauth2/authorize?client_id=${applicationId}&scope=bot%20applications.commands&permissions=${permissions}`;
}

export async function fetchApplication(rest: REST): Promise<{ id: string; name: string }> {
  try {
    return z.object({ id: z.string(), name: z.string() }).parse(await rest.get(Routes.currentApplication()));
  } catch (cause) {
    if (cause instanceof DiscordAPIError && cause.status === 401)
      throw new Failure('bot_token_invalid', TOKEN_REJECTED, { cause });
    throw new Failure('discord_unreachable', 'Discord cannot be reached. Check the network and DISCORD_API_URL.', {
      cause,
      next: 'retry',
    });
  }
}
