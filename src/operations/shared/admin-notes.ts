import { EventEmitter } from 'node:events';
import { type Explanation, textForMembers, textForOperators } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { HOUR_MS } from '../../support/time.js';
import type { Actor } from '../actor.js';

const KEPT = 5;

/** Passes on what members were not shown of a problem: to the log, to `/diag`, and as a `note` to be sent to the admins. */
export class AdminNotes extends EventEmitter<{ note: [text: string, channelId?: string] }> {
  /** Newest first. */
  recent: { text: string; at: number }[] = [];
  private readonly sentAt = new Map<string, number>();

  constructor(private readonly parts: { log: Log; redact: (text: string) => string }) {
    super();
  }

  /** One note an hour is sent for each code, so that no member can flood the admins. It goes to `channelId` if it can. */
  add(code: string, message: string, channelId?: string): void {
    const note = { text: this.parts.redact(message), at: Date.now() };
    this.parts.log.warn(note.text);
    this.recent = [note, ...this.recent.filter((it) => it.text !== note.text)].slice(0, KEPT);
    if (note.at - (this.sentAt.get(code) ?? 0) < HOUR_MS) return;
    this.sentAt.set(code, note.at);
    this.emit('note', note.text, channelId);
  }
}

/** A problem as this actor may read it. */
export function textFor({ isAdmin }: Pick<Actor, 'isAdmin'>, problem: Explanation): string {
  return isAdmin ? textForOperators(problem) : textForMembers(problem);
}
