import { type Guild, PermissionFlagsBits, type PermissionsBitField } from 'discord.js';
import type { Settings } from '../support/settings.js';

/** Permissions that ordinary members seldom have, the rarest first. */
const CANDIDATES = ['ManageGuild', 'BanMembers', 'KickMembers', 'ModerateMembers', 'ManageMessages'] as const;

/**
 * A permission that every admin has, behind which Discord can hide the admin commands. Our admins are named by id and by
 * role, so there may be none.
 */
export async function permissionOfAdmins(
  guild: Guild,
  { ADMIN_IDS, ADMIN_ROLE_IDS }: Settings,
): Promise<bigint | undefined> {
  const held: (Readonly<PermissionsBitField> | undefined)[] = ADMIN_ROLE_IDS.map(
    (id) => guild.roles.cache.get(id)?.permissions,
  );
  for (const user of ADMIN_IDS) {
    // An admin who is not in the server yet, or who cannot be looked up now, must still find the commands.
    const member = await guild.members.fetch({ user, force: true }).catch(() => undefined);
    held.push(member?.permissions);
  }
  const shared = CANDIDATES.find((name) => held.every((it) => it?.has(name)));
  return shared && PermissionFlagsBits[shared];
}
