import { once } from 'node:events';
import { type FSWatcher, watch } from 'chokidar';
import { execa } from 'execa';
import PQueue from 'p-queue';
import { packagePath } from '../../src/support/package.js';
import type { Quantsmith } from '../sandbox/bot.js';
import type { Sandbox } from '../sandbox/index.js';

/** Keeps the bot running on the latest source that builds. Its jobs and EXP carry over, as in any restart. */
export class RestartingBot {
  private readonly restarts = new PQueue({ concurrency: 1 });
  private watcher: FSWatcher | undefined;
  private bot: Quantsmith | undefined;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly print: (text: string) => void,
  ) {}

  /** Starts the bot, and starts it again after each change under src/. */
  async watch(): Promise<void> {
    this.watcher = watch(packagePath('src'), { ignoreInitial: true });
    await once(this.watcher, 'ready');
    this.watcher.on('all', () => {
      // A restart that has not begun will see this change too.
      if (this.restarts.size === 0) void this.restarts.add(() => this.restart());
    });
    await this.restarts.add(() => this.restart());
  }

  /** Resolves when no restart is under way. */
  settled(): Promise<void> {
    return this.restarts.onIdle();
  }

  async close(): Promise<void> {
    await this.watcher?.close();
    this.restarts.clear();
    await this.settled();
    await this.bot?.stop();
  }

  private async restart(): Promise<void> {
    this.print('Building.');
    const build = await execa('npm', ['run', '--silent', 'build'], {
      cwd: packagePath('.'),
      stdin: 'ignore',
      all: true,
      reject: false,
    });
    if (build.failed) {
      this.print(`${build.all}\nThe build failed, so the bot was not restarted. Save a file to try again.`);
      return;
    }
    await this.bot?.stop();
    this.bot = this.sandbox.run(['start']);
    this.bot.onOutput((text) => this.print(text.trimEnd()));
    await this.bot.untilPrinted(/Ready as/).catch(() => this.print('The bot did not start. Save a file to try again.'));
  }
}
