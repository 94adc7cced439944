import { roleMention, userMention } from 'discord.js';
import { digest } from '../support/digest.js';
import { messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { HOUR_MS, type Settings } from '../support/settings.js';
import type { Poster } from './threads/poster.js';
import { plain } from './views/markup.js';
import { type View, text } from './views/view.js';

const MAX_ADMINS = 25;
const KEPT = 5;

/** A message that pings the admins. */
export function toAdmins({ ADMIN_IDS, ADMIN_ROLE_IDS }: Settings, line: string): View {
  const ping = { users: ADMIN_IDS.slice(0, MAX_ADMINS), roles: ADMIN_ROLE_IDS.slice(0, MAX_ADMINS) };
  const mentions = [...ping.users.map((id) => userMention(id)), ...ping.roles.map((id) => roleMention(id))];
  return { ...text([...mentions, line].join(' ')), ping };
}

/** Passes on the half of a message that members were not shown: by direct message, in the log, and for `/diag`. */
export class AdminNotes {
  /** Newest first. */
  recent: { text: string; at: number }[] = [];
  private readonly sentAt = new Map<string, number>();

  constructor(
    private readonly poster: Poster,
    private readonly services: { settings: Settings; log: Log; redact: (text: string) => string },
  ) {}

  /** One direct message an hour is sent for each code, so that no member can flood the admins. */
  add(code: string, message: string): void {
    const { settings, log, redact } = this.services;
    const note = { text: redact(message), at: Date.now() };
    log.warn(note.text);
    this.recent = [note, ...this.recent.filter((it) => it.text !== note.text)].slice(0, KEPT);
    if (note.at - (this.sentAt.get(code) ?? 0) < HOUR_MS) return;
    this.sentAt.set(code, note.at);
    for (const adminId of settings.ADMIN_IDS.slice(0, MAX_ADMINS)) {
      this.poster
        .sendDirect(adminId, text(`⚠️ ${plain(note.text)}`), digest([adminId, note.text]))
        .catch((error: unknown) => log.info(`Could not write to admin ${adminId}: ${messageOf(error)}`));
    }
  }
}
