import { resolve } from 'node:path';
import { commitsOf } from '../model/identity.js';
import { measuringOff } from '../pipeline/evaluation.js';
import { ordersOf } from '../pipeline/order.js';
import type { ComparePlan } from '../pipeline/plan.js';
import { planComparison } from '../preflight/comparison.js';
import { originOf } from '../preflight/origin.js';
import { type FoundQuant, quantsAt, refuseUnrunnable } from '../preflight/quants.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { Siblings } from '../publishing/siblings.js';
import { digest } from '../support/digest.js';
import { Failure, Refusal, keepRefusal, textForOperators, unlessRefused } from '../support/errors.js';
import type { Settings } from '../support/settings.js';
import { checkTexts, logProblems } from './checks/texts.js';
import { type Row, comparisonReport } from './compare-report.js';
import { type Core, createCore } from './core.js';
import { type Report, heading, remarks } from './output.js';
import { PlanRunner } from './plan-runner.js';
import { loadSettings } from './settings.js';

export interface CompareFlags {
  out: string;
  base?: string;
}

export async function compare(model: string, given: string[], flags: CompareFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  if (settings.MEASURE_TOKENS === 0) throw measuringOff();
  const core = createCore(settings, log);
  const origin = await originOf(model, core.hub, flags.base);
  const entries: { row: Row; quant?: FoundQuant }[] = [];
  for (const name of given) entries.push(...(await entriesFor(name, core)));
  const quants = entries.flatMap(({ quant }) => quant ?? []);
  const rows = entries.map(({ row }) => row);
  const report = (plan?: ComparePlan): Promise<Report> =>
    comparisonReport(origin.snapshot.id, rows, plan, flags.out, core);
  if (quants.length === 0) return report();

  // Ours are those under --out, or else those on the Hub.
  const planWith = (destination: Destination): Promise<ComparePlan> => {
    const context = { origin: () => Promise.resolve(origin), destination: () => Promise.resolve(destination) };
    const parts = { ...core, settings, siblings: new Siblings(core.cards, log) };
    return planComparison(quants, { ...context, isTrusted: true, advisory: false }, parts);
  };
  let destination = folderDestination(resolve(flags.out));
  let plan = await planWith(destination);
  if (plan.ours.length === 0 && settings.HF_TOKEN && !origin.folder) {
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
    const row = { name: found.length === 1 ? given : quant.name, label: quant.label, files: quant.files };
    const error = await refuseUnrunnable(quant, machine).catch(keepRefusal);
    entries.push(error ? { row: { ...row, error } } : { row, quant });
  }
  return entries;
}

/** Fills in each row, in the order of the plan's errands. */
async function measureAll(
  plan: ComparePlan,
  rows: Row[],
  destination: Destination,
  core: Core,
  settings: Settings,
): Promise<void> {
  const workKey = digest([plan.source.id, commitsOf(plan.source), 'compare', plan.errands]);
  const runner = await PlanRunner.open(core, {
    workKey,
    settings,
    parts: { destination: () => Promise.resolve(destination) },
  });
  for (const [at, order] of ordersOf({ ...plan, workKey }).entries()) {
    const outcome = await runner.run(order);
    if (outcome.status === 'interrupted') throw new Failure('interrupted', 'Stopped. The same command starts again.');
    if (outcome.status === 'done') Object.assign(rows[at] ?? {}, outcome.findings);
    if (outcome.status === 'failed')
      Object.assign(rows[at] ?? {}, { error: { code: outcome.code, message: textForOperators(outcome) } });
  }
  await runner.close({ keep: false });
}
