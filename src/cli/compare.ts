import { resolve } from 'node:path';
import { commitsOf } from '../model/identity.js';
import { orderOf } from '../pipeline/order.js';
import { Pipeline } from '../pipeline/pipeline.js';
import type { Plan } from '../pipeline/plan.js';
import { planComparison } from '../preflight/comparison.js';
import { originOf } from '../preflight/origin.js';
import { type FoundQuant, quantsAt } from '../preflight/quants.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { Siblings } from '../publishing/siblings.js';
import { digest } from '../support/digest.js';
import { Failure, Interruption, Refusal, keepRefusal, unlessRefused } from '../support/errors.js';
import type { Settings } from '../support/settings.js';
import { checkTexts, logProblems } from './checks/texts.js';
import { type Row, comparisonReport } from './compare-report.js';
import { type Core, createCore } from './core.js';
import { type Report, heading, remarks } from './output.js';
import { progressBar } from './progress-bar.js';
import { loadSettings } from './settings.js';
import { stopRequested } from './signals.js';
import { claimWorkFolder } from './work-folder.js';

export interface CompareFlags {
  out: string;
  base?: string;
}

export async function compare(model: string, given: string[], flags: CompareFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  if (settings.MEASURE_TOKENS === 0)
    throw new Refusal('measuring_off', 'MEASURE_TOKENS is 0. Raise it to compare quants.');
  const core = createCore(settings, log);
  const origin = await originOf(model, core.hub, flags.base);
  const entries: { row: Row; quant?: FoundQuant }[] = [];
  for (const name of given) entries.push(...(await entriesFor(name, core)));
  const quants = entries.flatMap(({ quant }) => quant ?? []);
  const rows = entries.map(({ row }) => row);
  const report = (plan?: Plan): Promise<Report> => comparisonReport(origin.snapshot.id, rows, plan, flags.out, core);
  if (quants.length === 0) return report();

  // Ours are those under --out, or else those on the Hub.
  const planWith = (destination: Destination): Promise<Plan> => {
    const context = { origin: () => Promise.resolve(origin), destination: () => Promise.resolve(destination) };
    const parts = { ...core, settings, siblings: new Siblings(core.cards, log) };
    return planComparison(quants, { ...context, allowPrivate: true, advisory: false }, parts);
  };
  let destination = folderDestination(resolve(flags.out));
  let plan = await planWith(destination);
  if (plan.purpose?.kind === 'comparison' && plan.purpose.ours.length === 0 && settings.HF_TOKEN && !origin.folder) {
    destination = (await openHubDestination(core.hub, settings).catch(unlessRefused)) ?? destination;
    plan = await planWith(destination);
  }
  console.error([heading(plan), ...remarks(plan)].join('\n'));
  logProblems(await checkTexts(settings), console);
  const toMeasure = entries.flatMap(({ row, quant }) => (quant ? [row] : []));
  await measureAll(plan, toMeasure, destination, core, settings);
  return report(plan);
}

/** One that cannot be read or run here gets its reason, and the others are still measured. */
async function entriesFor(given: string, { hub, machine }: Core): Promise<{ row: Row; quant?: FoundQuant }[]> {
  const found = await quantsAt(hub, given).catch(keepRefusal);
  if (found instanceof Refusal) return [{ row: { name: given, error: found } }];
  const entries = [];
  for (const quant of found) {
    const engine = await machine.availability(quant.format);
    const row = { name: found.length === 1 ? given : quant.name, label: quant.label, files: quant.files };
    const message = engine.available ? '' : `${quant.format.toUpperCase()} cannot be measured here. ${engine.reason}`;
    entries.push(
      engine.available ? { row, quant } : { row: { ...row, error: { code: 'engine_unavailable', message } } },
    );
  }
  return entries;
}

/** Fills in each row, in the order of the plan's variants. */
async function measureAll(
  plan: Plan,
  rows: Row[],
  destination: Destination,
  core: Core,
  settings: Settings,
): Promise<void> {
  const workKey = digest([plan.source.id, commitsOf(plan.source), 'compare', plan.variants]);
  const lock = await claimWorkFolder(workKey, plan, core, settings);
  const pipeline = new Pipeline({ ...core, destination: () => Promise.resolve(destination) });
  const stop = new AbortController();
  void stopRequested().then(() => stop.abort(new Interruption('shutdown')));
  for (const [at, variant] of plan.variants.entries()) {
    const order = orderOf({ ...plan, workKey }, variant);
    const bar = progressBar(order, { uploads: false });
    const outcome = await pipeline.run(order, { devices: settings.GPU_DEVICES, signal: stop.signal, emit: bar.show });
    bar.clear();
    if (outcome.status === 'interrupted') throw new Failure('interrupted', 'Stopped. The same command starts again.');
    Object.assign(rows[at] ?? {}, outcome.status === 'done' ? outcome.findings : { error: outcome });
  }
  await pipeline.close(workKey, { keep: false });
  await core.quantCache.prune();
  lock.release();
}
