import type { Members } from '../store/members.js';
import type { Settings } from '../support/settings.js';

type ChatSettings = Pick<
  Settings,
  'EXP_PER_MESSAGE' | 'EXP_COOLDOWN_SECONDS' | 'EXP_DAILY_CAP' | 'EXP_IGNORED_CHANNELS' | 'EXP_STARTING_BALANCE'
>;

export interface ChatMessage {
  memberId: string;
  /** The channel and its parents. Ignoring a parent ignores everything inside it. */
  channelIds: string[];
  at: number;
}

/** Turns chat into EXP. Counting is synchronous, so no message in a burst can overwrite another's. */
export class ChatExp {
  /** Holds the members who are in their cooldown, oldest first. */
  private readonly lastEarnedAt = new Map<string, number>();

  constructor(
    private readonly members: Members,
    private readonly settings: ChatSettings,
  ) {}

  record({ memberId, channelIds, at }: ChatMessage): void {
    const { EXP_PER_MESSAGE, EXP_COOLDOWN_SECONDS, EXP_DAILY_CAP, EXP_IGNORED_CHANNELS } = this.settings;
    if (channelIds.some((id) => EXP_IGNORED_CHANNELS.includes(id))) return;
    for (const [id, earnedAt] of this.lastEarnedAt) {
      if (at - earnedAt < EXP_COOLDOWN_SECONDS * 1000) break;
      this.lastEarnedAt.delete(id);
    }
    if (this.lastEarnedAt.has(memberId)) return;

    const day = new Date(at).toISOString().slice(0, 10);
    const room = EXP_DAILY_CAP === 0 ? Infinity : EXP_DAILY_CAP - this.members.chatExpOn(day, memberId);
    const amount = Math.min(EXP_PER_MESSAGE, room);
    if (amount <= 0) return;
    this.members.enrol(memberId, this.settings.EXP_STARTING_BALANCE);
    this.members.addChatExp(day, memberId, amount);
    if (EXP_COOLDOWN_SECONDS > 0) this.lastEarnedAt.set(memberId, at);
  }
}
