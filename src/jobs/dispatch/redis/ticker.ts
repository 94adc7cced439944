import { pauseFor } from '../../../support/backoff.js';

/** Repeats a step, never two at once: at intervals, and at once when woken. A step that fails is just repeated. */
export class Ticker {
  private woken = new AbortController();
  private isStopped = false;
  private running?: Promise<void>;

  constructor(
    private readonly step: () => Promise<void>,
    private readonly everyMs: number,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** The first call starts it. */
  wake(): void {
    this.woken.abort();
    this.running ??= Promise.resolve().then(() => this.run());
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.woken.abort();
    await this.running;
  }

  private async run(): Promise<void> {
    while (!this.isStopped) {
      this.woken = new AbortController();
      await this.step().catch(this.onError);
      await pauseFor(this.everyMs, this.woken.signal);
    }
  }
}
