import { HubError, isHubError } from '../hub/http/errors.js';
import { type Listed, MODELS_PER_PAGE } from '../hub/repos/search.js';
import type { Services } from '../operations/services.js';
import { listWatched } from '../operations/watch.js';
import { type Pending, type Watch, isSameTarget } from '../store/watches.js';
import { pauseFor } from '../support/backoff.js';
import { messageOf, textForOperators } from '../support/errors.js';
import { actOn } from './act.js';
import { Budget } from './budget.js';
import { covers } from './filter.js';

/** About what an order or a refresh asks of the Hub's API, and what it adds for each repo of the model's quants. */
const REQUESTS = { toAct: 15, perRepo: 4 };

/** Asks the Hub about each watch in turn, and orders or refreshes a model once its commit has stood for an interval. */
export class Watcher {
  private readonly budget = new Budget();
  private readonly stopping = new AbortController();
  private readonly signal = this.stopping.signal;
  private running: Promise<void> | undefined;

  constructor(
    private readonly services: Services,
    private readonly clock = Date.now,
  ) {}

  start(): void {
    this.running ??= this.run();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  /** Never rejects. */
  async round(): Promise<void> {
    const { store, log } = this.services;
    for (const target of store.watches.all) {
      try {
        this.signal.throwIfAborted();
        await this.check(target);
      } catch (error) {
        if (this.signal.aborted) return;
        log.warn(`Could not check the watch on ${target.id}: ${messageOf(error)}`);
        if (error instanceof HubError) await pauseFor(error.retryInMs ?? 0, this.signal);
      }
    }
  }

  private get intervalMs(): number {
    return 1000 * this.services.settings.WATCH_INTERVAL_SECONDS;
  }

  private async run(): Promise<void> {
    while (!this.signal.aborted) {
      const startedAt = Date.now();
      await this.round();
      await pauseFor(Math.max(0, startedAt + this.intervalMs - Date.now()), this.signal);
    }
  }

  private async check(target: Watch): Promise<void> {
    const now = this.clock();
    const listed = await listWatched(this.services.hub.withoutRetries(), target, this.signal).finally(() =>
      this.budget.spend(1, this.signal),
    );
    await this.budget.spend(Math.floor(listed.length / MODELS_PER_PAGE), this.signal);
    // The oldest first, as the Hub lists the latest first.
    for (const model of listed.toReversed()) {
      // An admin may have changed or ended the watch meanwhile.
      const watch = this.services.store.watches.all.find((it) => isSameTarget(it, target));
      if (!watch || this.signal.aborted) return;
      if (watch.seen[model.name] !== model.sha && covers(watch, model)) await this.follow(watch, model, now);
    }
  }

  /** It saves after it has acted. If a kill comes between the two, the same order again joins the first. */
  private async follow(watch: Watch, { name, sha }: Listed, now: number): Promise<void> {
    const pending = watch.pending[name];
    if (pending?.commit !== sha)
      return this.save(watch, name, { isNew: !(name in watch.seen), ...pending, commit: sha, since: now });
    // A watch's turn comes earlier in one round than in another.
    if (now - pending.since < 0.9 * this.intervalMs) return;

    const { next, problem } = await actOn(this.services, watch, name, pending.isNew);
    // An outage of the Hub is no refusal, and ends this watch's turn.
    if (isHubError(problem, 'hub_rate_limited', 'hub_unreachable')) throw problem;
    const isNews = problem && problem.code !== pending.reported && !this.signal.aborted;
    if (isNews) {
      const message = `The watch on ${watch.id} could not ${pending.isNew ? 'order' : 'refresh'} ${name}. ${textForOperators(problem)}`;
      this.services.notes.add(`watch ${name} ${problem.code}`, message, watch.channel?.id);
    }
    const left = next === 'never' ? undefined : { ...pending, ...(isNews && { reported: problem.code }) };
    if (isNews || next !== 'next round') await this.save(watch, name, left, next === 'next round' ? undefined : sha);
    const repos = this.services.store.findRepos([name.toLowerCase()]).length;
    if (problem ?? next !== 'next round')
      await this.budget.spend(REQUESTS.toAct + REQUESTS.perRepo * repos, this.signal);
  }

  private save(target: Watch, name: string, state: Pending | undefined, seenCommit?: string): Promise<void> {
    function changed(watch: Watch): Watch {
      const others = Object.entries(watch.pending).filter(([id]) => id !== name);
      return {
        ...watch,
        seen: seenCommit === undefined ? watch.seen : { ...watch.seen, [name]: seenCommit },
        pending: Object.fromEntries(state ? [...others, [name, state]] : others),
      };
    }
    return this.services.store.watches.update((all) => all.map((it) => (isSameTarget(it, target) ? changed(it) : it)));
  }
}
