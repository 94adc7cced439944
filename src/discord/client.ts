import { Client, GatewayIntentBits, Options } from 'discord.js';

/** An edit or a removal that would wait longer than this for a rate limit fails instead, and holds nothing up. */
const LONGEST_EDIT_WAIT_MS = 3000;

/** A client that survives a failed login. discord.js would destroy it, and with it the token that results need. */
export class DiscordClient extends Client {
  constructor(api: string) {
    const onlyItself = {
      maxSize: 0,
      keepOverLimit: (it: { id: string; client: Client }) => it.id === it.client.user?.id,
    };
    super({
      intents: [GatewayIntentBits.Guilds, GatewayIntentBits.GuildMessages],
      allowedMentions: { parse: [] },
      // The cache of recent messages stays: it is what drops a chat event that arrives twice.
      makeCache: Options.cacheWithLimits({
        ...Options.DefaultMakeCacheSettings,
        UserManager: onlyItself,
        GuildMemberManager: onlyItself,
      }),
      rest: {
        api,
        rejectOnRateLimit: ({ method, route, retryAfter }) =>
          ['PATCH', 'DELETE'].includes(method) && route.startsWith('/channels') && retryAfter > LONGEST_EDIT_WAIT_MS,
      },
    });
  }

  /** Safe to repeat: once there is a shard it redials by itself, and another login would add a second session. */
  async dial(token: string): Promise<void> {
    if (this.ws.shards.size === 0) await this.login(token);
  }

  /** `login` calls this when it fails. `close` is the real thing. */
  override destroy(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return super.destroy();
  }
}
