// The shapes of what the local Discord keeps.
import type { ChannelType, InteractionType } from 'discord.js';
import type { Choice } from './command-rules.js';
import type { MessageState } from './message-rules.js';
import type { Modal } from './modal.js';

export interface Member {
  id: string;
  name: string;
  roles: string[];
  manageGuild: boolean;
}

export interface Channel {
  id: string;
  type: ChannelType;
  name: string;
  /** Null for a DM. */
  guildId: string | null;
  parentId: string | null;
  ownerId?: string;
  /** The member at the other end of a DM. */
  recipientId?: string;
  /** Whether the bot was added to this private thread. */
  hasBot?: boolean;
  archived: boolean;
  locked: boolean;
  autoArchiveMinutes: number;
  activeAt: number;
}

/** A message of the bot's. The object is live: an edit changes it in place. */
export interface Message extends MessageState {
  id: string;
  channelId: string;
  createdAt: number;
  ephemeral: boolean;
  deleted: boolean;
  /** Who was notified, which happens when the message first has content and never on a later edit. */
  pinged: string[];
  edits: number;
  /** Earlier states, oldest first. */
  history: MessageState[];
}

export interface Act {
  type: InteractionType;
  /** For error messages, such as `/quant`. */
  label: string;
  member: Member;
  channel: Channel;
  data: object;
  /** The message whose button was clicked. */
  source?: Message;
}

/** The server's record of one interaction. */
export interface Exchange extends Act {
  id: string;
  startedAt: number;
  acknowledgedMs?: number;
  original?: Message;
  followUps: Message[];
  choices?: Choice[];
  modal?: Modal;
  /** An injected fault hit one of its requests, so a late or repeated answer is not the bot's doing. */
  disturbed: boolean;
}
