import {
  CannotSendMessagesToThisUserErrorCodes,
  DiscordAPIError,
  RESTJSONErrorCodes as Code,
  type REST,
  RateLimitError,
  Routes,
  ThreadAutoArchiveDuration,
} from 'discord.js';
import { z } from 'zod';
import { hasCode } from '../../support/errors.js';
import { type View, flagsOf } from '../views/view.js';

const created = z.object({ id: z.string() });
const history = z.array(
  z.object({ content: z.string(), timestamp: z.coerce.date(), author: z.object({ bot: z.boolean().optional() }) }),
);

/** Discord's error codes, grouped by how we handle them. */
const ERROR_CODES = {
  messageGone: [Code.UnknownMessage],
  /** The channel takes no messages, at least until a moderator steps in. */
  channelClosed: [
    Code.UnknownChannel,
    Code.ThreadLocked,
    Code.CannotSendMessagesInNonTextChannel,
    Code.CannotSendAMessageInAForumChannel,
  ],
  forbidden: [Code.MissingAccess, Code.MissingPermissions, ...CannotSendMessagesToThisUserErrorCodes],
  /** The same message would be refused again. */
  contentRefused: [
    Code.InvalidFormBodyOrContentType,
    Code.RequestEntityTooLarge,
    Code.MessageWasBlockedByAutomaticModeration,
    Code.TitleWasBlockedByAutomaticModeration,
    Code.MessageBlockedByHarmfulLinksFilter,
  ],
} satisfies Record<string, Code[]>;

export function isDiscordError(error: unknown, kind: keyof typeof ERROR_CODES): boolean {
  return hasCode(error, ...ERROR_CODES[kind]);
}

/** Whether the bot may not post in that channel now, so that another is worth a try. */
export function isShutOut(error: unknown): boolean {
  return isDiscordError(error, 'channelClosed') || isDiscordError(error, 'forbidden');
}

/** discord.js reports the cap on editing old messages (30046) as a sublimit. */
export function isEditCap(error: unknown): boolean {
  return error instanceof RateLimitError && error.sublimitTimeout > 0;
}

/** Posts by id over REST, so it needs neither the gateway nor discord.js's caches. Every call is safe to repeat. */
export class Poster {
  constructor(private readonly rest: REST) {}

  /** A repeat with the same nonce returns the first message. */
  async send(channelId: string, view: View, nonce: string): Promise<string> {
    const body = { ...bodyOf(view), nonce, enforce_nonce: true };
    try {
      return created.parse(await this.rest.post(Routes.channelMessages(channelId), { body, files: view.files })).id;
    } catch (error) {
      if (!view.files?.length || !hasCode(error, Code.AccessToFileUploadsHasBeenLimitedForThisGuild)) throw error;
      return this.send(channelId, withoutFiles(view), nonce);
    }
  }

  /** Fails for a member who takes no direct messages. */
  async sendDirect(memberId: string, view: View, nonce: string): Promise<string> {
    const channel = created.parse(await this.rest.post(Routes.userChannels(), { body: { recipient_id: memberId } }));
    return this.send(channel.id, view, nonce);
  }

  /** Looks among the latest messages, as a nonce is only remembered for a few minutes. */
  async hasSent(channelId: string, { content }: View, since: number): Promise<boolean> {
    const latest = history.parse(await this.rest.get(Routes.channelMessages(channelId)));
    return latest.some((it) => it.author.bot === true && it.content === content && it.timestamp.getTime() >= since);
  }

  async edit(channelId: string, messageId: string, view: View): Promise<void> {
    const patch = (): Promise<unknown> =>
      this.rest.patch(Routes.channelMessage(channelId, messageId), { body: bodyOf(view) });
    await patch().catch(async (error: unknown) => {
      if (!hasCode(error, Code.InvalidActionOnArchivedThread)) throw error;
      await this.rest.patch(Routes.channel(channelId), { body: { archived: false } });
      await patch();
    });
  }

  async remove(channelId: string, messageId: string): Promise<void> {
    await this.rest.delete(Routes.channelMessage(channelId, messageId));
  }

  /** Returns `undefined` if Discord refuses to start a thread. */
  async startThread(channelId: string, messageId: string, name: string): Promise<string | undefined> {
    try {
      const body = { name, auto_archive_duration: ThreadAutoArchiveDuration.OneDay };
      return created.parse(await this.rest.post(Routes.threads(channelId, messageId), { body })).id;
    } catch (error) {
      if (!(error instanceof DiscordAPIError) || error.status === 401) throw error;
      // A thread takes the id of its message.
      return hasCode(error, Code.ThreadAlreadyCreatedForMessage) ? messageId : undefined;
    }
  }
}

/** For a server that may not upload files. */
function withoutFiles(view: View): View {
  return { ...view, files: undefined, embeds: view.embeds?.map((embed) => ({ ...embed, image: undefined })) };
}

function bodyOf(view: View): object {
  const { content, embeds, components = [], ping } = view;
  return { content, embeds, components, flags: flagsOf(view), allowed_mentions: { parse: [], ...ping } };
}
