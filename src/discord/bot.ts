import { Client, GatewayCloseCodes, GatewayIntentBits, Options, Routes } from 'discord.js';
import { backoffMs, pauseFor } from '../support/backoff.js';
import { Failure, messageOf } from '../support/errors.js';
import { TOKEN_REJECTED, fetchApplication, inviteLink } from './account.js';
import { countMessage } from './chat.js';
import { COMMANDS } from './commands/index.js';
import { followPresence } from './presence.js';
import { Router } from './router.js';
import type { Services } from './services.js';
import { relayAlerts } from './threads/alerts.js';
import { followJobs } from './threads/job-threads.js';
import { Poster } from './threads/poster.js';

/** A progress edit that would wait longer than this is dropped for a newer one. */
const LONGEST_EDIT_WAIT_MS = 3000;
const TOKEN_CLOSE_CODE: number = GatewayCloseCodes.AuthenticationFailed;

/** The connection to Discord, and everything that hangs on it. */
export class Bot {
  private readonly client: Client;
  private readonly router: Router;
  private readonly stopped = new AbortController();
  private readonly threads: { stop(): Promise<void> };

  constructor(private readonly services: Services) {
    const { settings, log } = services;
    this.client = createClient(settings.DISCORD_API_URL);
    this.client.rest.setToken(settings.BOT_TOKEN);
    this.router = new Router(services);
    this.client
      .on('interactionCreate', (interaction) => this.router.receive(interaction))
      .on('messageCreate', (message) => countMessage(message, services))
      .on('error', (error) => log.error('The Discord client failed', { error }))
      .on('shardDisconnect', ({ code }) => {
        const cause =
          code === TOKEN_CLOSE_CODE
            ? TOKEN_REJECTED
            : `Discord closed the connection for good (code ${code}). Start the bot again.`;
        if (!this.stopped.signal.aborted)
          log.error(`${cause} Jobs go on meanwhile, and their results are announced then.`);
      })
      .once('clientReady', (client) => this.ready(client));

    const poster = new Poster(this.client.rest);
    relayAlerts(poster, services, this.stopped.signal);
    this.threads = followJobs(poster, services);
  }

  /** Outlasts an outage, and rejects only for what the operator must mend. */
  async connect(): Promise<void> {
    if (await this.persist(() => fetchApplication(this.client.rest)))
      await this.client.login(this.services.settings.BOT_TOKEN);
  }

  async stop(): Promise<void> {
    this.stopped.abort();
    this.client.removeAllListeners('interactionCreate').removeAllListeners('messageCreate');
    await this.router.idle();
    await this.threads.stop();
    await this.client.destroy();
  }

  private ready(client: Client<true>): void {
    const { settings, log, queue } = this.services;
    followPresence(client, queue);
    const register = (): void => {
      const body = COMMANDS.map((command) => command.definition.toJSON());
      void this.persist(async () => {
        await client.rest.put(Routes.applicationGuildCommands(client.application.id, settings.GUILD_ID), { body });
        log.info(`Ready as ${client.user.tag}, with ${body.length} commands.`);
      });
    };
    client.on('guildCreate', (guild) => {
      if (guild.id === settings.GUILD_ID) register();
    });
    if (client.guilds.cache.has(settings.GUILD_ID)) register();
    // Not through the log, which hides the query of every link.
    else
      console.log(
        `The bot is not in server ${settings.GUILD_ID} yet. Invite it:\n${inviteLink(client.application.id)}`,
      );
  }

  /** Repeats a request until it works. Resolves to false if the bot stopped first. */
  private async persist(request: () => Promise<unknown>): Promise<boolean> {
    for (let failures = 1; !this.stopped.signal.aborted; failures++) {
      try {
        await request();
        return true;
      } catch (error) {
        if (error instanceof Failure && error.next !== 'retry') throw error;
        if (failures === 1) this.services.log.warn(`Waiting for Discord: ${messageOf(error)}`);
        await pauseFor(backoffMs(failures), this.stopped.signal);
      }
    }
    return false;
  }
}

function createClient(api: string): Client {
  const onlyItself = {
    maxSize: 0,
    keepOverLimit: (it: { id: string; client: Client }) => it.id === it.client.user?.id,
  };
  return new Client({
    intents: [GatewayIntentBits.Guilds, GatewayIntentBits.GuildMessages],
    allowedMentions: { parse: [] },
    // The cache of recent messages stays: it is what drops an event that arrives twice.
    makeCache: Options.cacheWithLimits({
      ...Options.DefaultMakeCacheSettings,
      UserManager: onlyItself,
      GuildMemberManager: onlyItself,
    }),
    rest: {
      api,
      rejectOnRateLimit: ({ method, route, retryAfter }) =>
        method === 'PATCH' && route.startsWith('/channels') && retryAfter > LONGEST_EDIT_WAIT_MS,
    },
  });
}
