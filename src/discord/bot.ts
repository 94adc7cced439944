import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, GatewayCloseCodes, type Guild, Routes, Status } from 'discord.js';
import { backoffMs, pauseFor } from '../support/backoff.js';
import { Failure, messageOf } from '../support/errors.js';
import { proxiesOf } from '../support/proxy.js';
import { TOKEN_REJECTED, fetchApplication, inviteLink } from './account.js';
import { permissionOfAdmins } from './admin-permission.js';
import { relayNotes } from './admins.js';
import { countMessage } from './chat.js';
import { DiscordClient } from './client.js';
import { COMMANDS } from './commands/index.js';
import { proxyWebSockets, restOptionsOf } from './connection.js';
import { lookUpMember } from './directory.js';
import { followPresence } from './presence.js';
import { RoleRewards } from './role-rewards.js';
import { Router } from './router.js';
import type { BotServices } from './services.js';
import { relayAlerts } from './threads/alerts.js';
import { type JobThreads, followJobs } from './threads/job-threads.js';
import { Poster } from './threads/poster.js';

/** How long a shutdown waits for Discord. Unsent messages go out after the next start. */
const SHUTDOWN_WAIT_MS = 5000;
const TOKEN_CLOSE_CODE: number = GatewayCloseCodes.AuthenticationFailed;

export class Bot {
  private readonly client: DiscordClient;
  private readonly router: Router;
  private readonly stopped = new AbortController();
  private readonly threads: JobThreads;

  constructor(private readonly services: BotServices) {
    const { settings, log } = services;
    proxyWebSockets(proxiesOf(settings));
    this.client = new DiscordClient(restOptionsOf(settings));
    this.client.rest.setToken(settings.BOT_TOKEN);
    const poster = new Poster(this.client.rest);
    const rewards = new RoleRewards(this.client.rest, services);
    this.router = new Router(services);
    this.client
      .on('interactionCreate', (interaction) => this.router.receive(interaction))
      .on('messageCreate', (message) => {
        if (countMessage(message, services)) rewards.check(message.author.id);
      })
      .on('error', (error) => log.error('The Discord client failed', { error }))
      .on('shardReady', () => this.threads.wake())
      .on('shardResume', () => this.threads.wake())
      .on('shardDisconnect', ({ code }) => {
        const cause =
          code === TOKEN_CLOSE_CODE
            ? TOKEN_REJECTED
            : `Discord closed the connection for good (code ${code}). Start the bot again.`;
        if (!this.stopped.signal.aborted)
          log.error(`${cause} Jobs go on meanwhile, and their results are announced then.`);
      })
      .once('clientReady', (client) => this.ready(client));

    relayNotes(poster, services);
    relayAlerts(poster, services, this.stopped.signal);
    this.threads = followJobs(poster, services);
  }

  isConnected(): boolean {
    return this.client.isReady() && this.client.ws.shards.every(({ status }) => status === Status.Ready);
  }

  lookUp(memberId: string): ReturnType<typeof lookUpMember> {
    return lookUpMember(this.client.rest, this.services.settings.GUILD_ID, memberId);
  }

  /** Retries through an outage, and rejects only for what the operator must fix. */
  async connect(): Promise<void> {
    const token = this.services.settings.BOT_TOKEN;
    await this.retryUntilStopped(async () => {
      // discord.js forgets the token after any 401, which a job's thread may already have received.
      await fetchApplication(this.client.rest.setToken(token));
      await this.client.ensureLoggedIn(token);
    });
  }

  async stop(): Promise<void> {
    this.stopped.abort();
    this.client.removeAllListeners('messageCreate');
    const shutDown = async (): Promise<void> => {
      await this.router.stop();
      await this.threads.stop();
      await this.client.close();
    };
    await Promise.race([shutDown(), sleep(SHUTDOWN_WAIT_MS, undefined, { ref: false })]);
  }

  private ready(client: Client<true>): void {
    const { settings, log, queue } = this.services;
    followPresence(client, queue);
    let registered: string | undefined;
    const register = (guild: Guild): void =>
      void this.retryUntilStopped(async () => {
        if (guild.id !== settings.GUILD_ID) return;
        const permission = (await permissionOfAdmins(guild, settings))?.toString();
        const body = COMMANDS.map(({ definition, forAdmins }) => ({
          ...definition.toJSON(),
          default_member_permissions: forAdmins && permission,
        }));
        if (registered === JSON.stringify(body)) return;
        await client.rest.put(Routes.applicationGuildCommands(client.application.id, guild.id), { body });
        registered = JSON.stringify(body);
        log.info(`Ready as ${client.user.tag}, with ${body.length} commands.`);
      });
    // Discord forgets the commands of a bot that was removed.
    client.on('guildDelete', () => (registered = undefined));
    client.on('guildCreate', register).on('roleUpdate', (_, { guild }) => register(guild));
    const guild = client.guilds.cache.get(settings.GUILD_ID);
    if (guild) register(guild);
    // The log would redact the link's query, so this is printed directly.
    else
      console.log(
        `The bot is not in server ${settings.GUILD_ID} yet. Invite it:\n${inviteLink(client.application.id, settings)}`,
      );
  }

  private async retryUntilStopped(request: () => Promise<unknown>): Promise<void> {
    for (let failures = 1; !this.stopped.signal.aborted; failures++) {
      try {
        await request();
        return;
      } catch (error) {
        if (error instanceof Failure && error.next !== 'retry') throw error;
        if (failures === 1) this.services.log.warn(`Waiting for Discord: ${messageOf(error)}`);
        await pauseFor(backoffMs(failures), this.stopped.signal);
      }
    }
  }
}
