import { Client, GatewayIntentBits, Options, type RESTOptions } from 'discord.js';

/** An edit or delete fails rather than wait longer than this for a rate limit, so it blocks nothing. */
const LONGEST_EDIT_WAIT_MS = 3000;

/** A client that survives a failed login. discord.js would destroy it, and with it the token that results need. */
export class DiscordClient extends Client {
  constructor(connection: Pick<RESTOptions, 'api' | 'agent'>) {
    const onlyItself = {
      maxSize: 0,
      keepOverLimit: (it: { id: string; client: Client }) => it.id === it.client.user?.id,
    };
    super({
      intents: [GatewayIntentBits.Guilds, GatewayIntentBits.GuildMessages],
      allowedMentions: { parse: [] },
      // The message cache is kept, because it filters out chat events that arrive twice.
      makeCache: Options.cacheWithLimits({
        ...Options.DefaultMakeCacheSettings,
        UserManager: onlyItself,
        GuildMemberManager: onlyItself,
      }),
      rest: {
        ...connection,
        rejectOnRateLimit: ({ method, route, retryAfter }) =>
          ['PATCH', 'DELETE'].includes(method) && route.startsWith('/channels') && retryAfter > LONGEST_EDIT_WAIT_MS,
      },
    });
  }

  /** An existing shard reconnects by itself, and another login would add a second session. */
  async ensureLoggedIn(token: string): Promise<void> {
    if (this.ws.shards.size === 0) await this.login(token);
  }

  /** Does nothing, because `login` calls it on failure. Use `close` to disconnect. */
  override destroy(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return super.destroy();
  }
}
