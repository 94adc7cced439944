import type { Settings } from '../support/settings.js';

/** Whoever asks. The operator's own terminal or watch asks as an admin. */
export interface Actor {
  id: string;
  isAdmin: boolean;
  roleIds: readonly string[];
  /** A watch asks in the name of the admin who made it. Its jobs are free, need approval and wait behind members'. */
  isWatch?: boolean;
}

export function actorOf(id: string, roleIds: readonly string[], { ADMIN_IDS, ADMIN_ROLE_IDS }: Settings): Actor {
  return { id, roleIds, isAdmin: ADMIN_IDS.includes(id) || ADMIN_ROLE_IDS.some((role) => roleIds.includes(role)) };
}
