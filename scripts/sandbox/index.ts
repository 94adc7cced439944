import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { stopSupervised } from '../../src/process/supervise.js';
import { Quantsmith } from './bot.js';
import { type LocalDiscord, type Member, type Message, startDiscord } from './discord/index.js';
import { type LocalHub, startHub } from './hub/index.js';

type Environment = Record<string, string | undefined>;

/** A local Discord and a local Hub, and the real bot pointed at them, all kept in one folder. */
export class Sandbox {
  readonly admin: Member;
  readonly env: Environment;
  /** Another build of the command to run, instead of the one in dist/. */
  program?: string;
  private readonly processes: Quantsmith[] = [];

  static async start(
    dir: string,
    env: Environment = {},
    discordOptions?: Parameters<typeof startDiscord>[0],
  ): Promise<Sandbox> {
    await mkdir(dir, { recursive: true });
    return new Sandbox(dir, await startDiscord(discordOptions), await startHub({ dir: join(dir, 'hub') }), env);
  }

  private constructor(
    readonly dir: string,
    readonly discord: LocalDiscord,
    readonly hub: LocalHub,
    env: Environment,
  ) {
    this.admin = discord.addMember('admin');
    this.env = { PATH: process.env.PATH, HOME: dir, ...discord.env, ...hub.env, ADMIN_IDS: this.admin.id, ...env };
  }

  run(args: string[], env: Environment = {}, input?: string): Quantsmith {
    const started = new Quantsmith(args, { program: this.program, cwd: this.dir, env: { ...this.env, ...env }, input });
    this.processes.push(started);
    return started;
  }

  /** Resolves once the bot takes commands. */
  async startBot(env?: Environment): Promise<Quantsmith> {
    const bot = this.run(['start'], env);
    await bot.untilPrinted(/Ready as/);
    return bot;
  }

  /** The messages that end a job. There should only ever be one. */
  resultsOf(jobId: number): Message[] {
    return this.discord.messages().filter(({ content }) => new RegExp(`^<@.*> Job ${jobId} `).test(content));
  }

  result(jobId: number, timeoutMs?: number): Promise<Message> {
    return this.discord.until(() => this.resultsOf(jobId)[0], timeoutMs);
  }

  async close(): Promise<void> {
    await Promise.all(this.processes.map((it) => it.stop('SIGKILL')));
    await stopSupervised(join(this.dir, 'workspace'), 0);
    await Promise.all([this.discord.close(), this.hub.close()]);
  }
}
