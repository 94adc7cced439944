import type { Services } from './services.js';

/** Counts one message of a member's chat. */
export function earnExp({ chat }: Services, memberId: string, { channelIds }: { channelIds: string[] }): void {
  chat.record({ memberId, channelIds, at: Date.now() });
}
