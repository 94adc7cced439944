import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { packagePath } from '../../src/support/package.js';

export interface Exit {
  code: number | null;
  stdout: string;
  stderr: string;
}

interface Options {
  cwd: string;
  env: Record<string, string | undefined>;
  program?: string;
  /** What it reads from its standard input, which then ends. */
  input?: string;
}

/** The built `quantsmith` command as a child process. It sees only the environment that it is given. */
export class Quantsmith {
  readonly exited: Promise<Exit>;
  private readonly child: ChildProcess;
  private readonly printed = { stdout: '', stderr: '' };
  private readonly events = new EventEmitter();

  constructor(args: string[], { program = packagePath('dist/cli/main.js'), input, ...options }: Options) {
    this.child = spawn(process.execPath, [program, ...args], options);
    this.child.stdin?.end(input);
    for (const name of ['stdout', 'stderr'] as const) {
      this.child[name]?.setEncoding('utf8').on('data', (text: string) => {
        this.printed[name] += text;
        this.events.emit('output', text);
        this.events.emit('change');
      });
    }
    this.exited = once(this.child, 'close').then(() => {
      setImmediate(() => this.events.emit('change'));
      return { code: this.child.exitCode, ...this.printed };
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get output(): string {
    return this.printed.stdout + this.printed.stderr;
  }

  onOutput(listener: (text: string) => void): void {
    this.events.on('output', listener);
  }

  async untilPrinted(pattern: RegExp): Promise<void> {
    while (!pattern.test(this.output)) {
      if (this.child.stderr?.closed) throw new Error(`It ended without printing ${pattern.source}:\n${this.output}`);
      await once(this.events, 'change');
    }
  }

  /** As when the other end of a pipe has exited. */
  stopReading(): void {
    this.child.stdout?.destroy();
    this.child.stderr?.destroy();
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Exit> {
    this.child.kill(signal);
    return this.exited;
  }
}
