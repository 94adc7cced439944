import { type REST, Routes } from 'discord.js';
import { messageOf } from '../support/errors.js';
import { HOUR_MS } from '../support/time.js';
import type { BotServices } from './services.js';

/** Gives members the roles that their EXP has earned. Giving one twice changes nothing, so nothing needs saving. */
export class RoleRewards {
  private readonly given = new Set<string>();
  /** By role. Discord bans an address that keeps being refused, so a refused role is left alone for a while. */
  private readonly refusedAt = new Map<string, number>();

  constructor(
    private readonly rest: REST,
    private readonly services: Pick<BotServices, 'settings' | 'accounts' | 'notes'>,
  ) {}

  check(memberId: string): void {
    const { settings, accounts } = this.services;
    for (const { exp, roleId } of settings.EXP_ROLE_REWARDS) {
      const route = Routes.guildMemberRole(settings.GUILD_ID, memberId, roleId);
      const isResting = Date.now() - (this.refusedAt.get(roleId) ?? 0) < HOUR_MS;
      if (isResting || this.given.has(route) || accounts.earnedBy(memberId) < exp) continue;
      this.given.add(route);
      this.rest.put(route, { reason: `Earned ${exp} EXP` }).catch((error: unknown) => {
        this.given.delete(route);
        this.refusedAt.set(roleId, Date.now());
        const fix = 'The bot needs Manage Roles, and its own role must stand above that one.';
        this.services.notes.add(
          'role_reward',
          `Could not give role ${roleId} of EXP_ROLE_REWARDS (${messageOf(error)}). ${fix}`,
        );
      });
    }
  }
}
