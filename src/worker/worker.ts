import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Log } from '../support/log.js';
import { Attempts } from './attempts.js';
import type { Board } from '../jobs/dispatch/redis/board.js';
import { Holdings } from './holdings.js';
import type { Equipment, Roster } from '../jobs/dispatch/redis/messages.js';
import { Ticker } from '../jobs/dispatch/redis/ticker.js';

interface Parts {
  name: string;
  board: Board;
  pipeline: Pick<Pipeline, 'run' | 'prefetch' | 'close'>;
  /** Each lane's GPUs. */
  lanes: readonly (readonly number[])[];
  overlap: boolean;
  equipment: () => Equipment;
  log: Log;
}

/** Makes what the bot hands it, and tells the bot at every beat how that stands. */
export class Worker {
  private readonly session = randomUUID();
  private readonly holdings: Holdings;
  private readonly attempts: Attempts;
  private readonly ticker: Ticker;
  private readonly events = new EventEmitter<{ asking: []; roster: []; announced: [isIdle: boolean] }>();
  private roster?: Roster;
  private hasNews = true;
  private isStopping = false;

  constructor(private readonly parts: Parts) {
    const { pipeline, board } = parts;
    this.events.setMaxListeners(0);
    this.holdings = new Holdings(pipeline);
    this.ticker = new Ticker(() => this.beat(), board.beatMs, board.note);
    this.attempts = new Attempts({
      ...parts,
      holdings: this.holdings,
      nextRoster: (signal) => this.nextRoster(signal),
      onNews: () => this.tell(),
    });
  }

  /** Resolves once it is announced. */
  async start(): Promise<void> {
    const { board, name } = this.parts;
    board.onConnect(() => this.ticker.wake());
    board.receive(name, (handover) => {
      if (handover.session === this.session) this.attempts.take(handover);
      this.ticker.wake();
    });
    this.tell();
    await once(this.events, 'announced');
  }

  /** Until the bot has been heard from, any folder may be needed. */
  isInUse(workKey: string): boolean {
    return this.holdings.workKeys.includes(workKey) || (this.roster?.openWorkKeys.includes(workKey) ?? true);
  }

  /** Takes no more, and resolves when all that it had begun has ended and Redis has the outcomes. */
  async drain(): Promise<void> {
    this.isStopping = true;
    this.holdings.prefetch(undefined);
    if (this.attempts.reports.length === 0) return;
    // A beat that is under way has not said that it is stopping.
    const asking = once(this.events, 'asking');
    this.tell();
    await asking;
    for (let isIdle: unknown; !isIdle;) [isIdle] = (await once(this.events, 'announced')) as unknown[];
  }

  /** Gives its variants back, and keeps their files. */
  interrupt(): void {
    this.attempts.interruptAll();
  }

  async leave(): Promise<void> {
    await this.ticker.stop();
    await this.parts.board.withdraw(this.parts.name);
    this.parts.board.close();
  }

  private tell(): void {
    this.hasNews = true;
    this.ticker.wake();
  }

  private async beat(): Promise<void> {
    const { board, name, equipment } = this.parts;
    const { session, isStopping, hasNews, attempts, holdings } = this;
    const { reports: runs, outcomes } = attempts;
    this.hasNews = false;
    this.events.emit('asking');
    const serial = this.roster?.serial ?? 0;
    const attemptIds = runs.map(({ attemptId }) => attemptId);
    const announcement = { ...equipment(), name, session, isStopping, workKeys: holdings.workKeys, runs, serial };
    const roster = await board.announce(announcement, outcomes, hasNews);
    // With no roster, or an old one, Redis has lost data: carry on until the bot writes it again.
    if (roster && roster.serial >= serial) this.follow(roster, attemptIds);
    this.events.emit('announced', outcomes.size === runs.length && attempts.unfinished.length === 0);
  }

  private follow(roster: Roster, attemptIds: string[]): void {
    const { attempts, holdings, isStopping, parts } = this;
    this.roster = roster;
    attempts.follow(roster, attemptIds, isStopping);
    const { unfinished } = attempts;
    const running = unfinished.map(({ assignment }) => assignment.order.workKey);
    holdings.closeAllBut([...roster.openWorkKeys, ...running], roster.retriableWorkKeys);
    // A download that a GPU is waiting for gets the whole line. It may also be the one that began early, which the
    // roster stops naming just before the hand-over arrives.
    const isLineFree = unfinished.every(({ report }) => report.stages.some(({ stage }) => stage !== 'download'));
    const next = roster.prefetch[parts.name];
    if (next && isLineFree && parts.overlap && !isStopping) holdings.prefetch(next);
    this.events.emit('roster');
  }

  /** A worker that is cut off waits here, and so commits nothing until it knows that the attempt is still its own. */
  private async nextRoster(signal: AbortSignal): Promise<void> {
    try {
      const asking = once(this.events, 'asking', { signal });
      this.ticker.wake();
      await asking;
      await once(this.events, 'roster', { signal });
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
}
