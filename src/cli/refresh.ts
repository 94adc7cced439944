import { resolve } from 'node:path';
import { commitsOf } from '../model/identity.js';
import { ordersOf } from '../pipeline/order.js';
import { type QuantizePlan, type RefreshPlan, labelOf } from '../pipeline/plan.js';
import { originOf } from '../preflight/origin.js';
import { currentOf, nothingPublished, planRefreshes, planRemake, remakesIn, restyle } from '../preflight/refresh.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { survey } from '../publishing/homes.js';
import { latestNote } from '../publishing/manifest.js';
import { Siblings } from '../publishing/siblings.js';
import { digest } from '../support/digest.js';
import { Failure, Refusal, keepRefusal, textForOperators } from '../support/errors.js';
import type { Settings } from '../support/settings.js';
import { type Core, createCore } from './core.js';
import { type Report, columns } from './output.js';
import { PlanRunner } from './plan-runner.js';
import { loadSettings } from './settings.js';

export interface RefreshFlags {
  out?: string;
  base?: string;
}

type Fault = { repo: string; code: string; message: string };

export async function refresh(model: string, { out, base }: RefreshFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const destination =
    out === undefined ? await openHubDestination(core.hub, settings) : folderDestination(resolve(out), core.hub);
  const current = await currentOf(await originOf(model, core.hub, base));
  const { source } = current;
  const homes = await survey(destination, source, await destination.gather(source, []));
  if (homes.length === 0) throw nothingPublished(source);

  const note = latestNote(homes.map(({ manifest }) => manifest.note));
  const faults: Fault[] = [];
  for (const plan of planRefreshes(source, homes, destination))
    faults.push(...(await carryOut({ ...plan, note }, destination, core, settings)));
  for (const list of remakesIn(source, homes, destination)) {
    const plan = await planRemake(current, list, { ...core, settings }).catch(keepRefusal);
    if (plan instanceof Refusal)
      faults.push(...list.remakes.map(({ repo }) => ({ repo, code: plan.code, message: plan.message })));
    else faults.push(...(await carryOut({ ...plan, note }, destination, core, settings)));
  }
  const areCardsRight = await restyle(current, homes, { destination, siblings: new Siblings(core.cards, log), note });

  const repos = homes.map(({ name, stale, outdated }) => {
    const repo = destination.idOf(name);
    const fault = faults.find((it) => it.repo === repo);
    const status = fault ? 'failed' : outdated.length > 0 ? 'remade' : stale.length > 0 ? 'refreshed' : 'current';
    return { repo, status, error: fault ? { code: fault.code, message: fault.message } : null };
  });
  const cardError = { code: 'cards_behind', message: 'Some cards could not be updated. Run this again.' };
  const error = repos.find((it) => it.error)?.error ?? (areCardsRight ? undefined : cardError);
  const table = columns(repos.map((it) => [it.repo, it.status, it.error?.message ?? '']));
  const json = { ok: !error, repos, ...(error && { error }) };
  return { text: areCardsRight ? table : `${table}\n${cardError.message}`, json };
}

/** Runs a plan that renews published variants, and gives what failed. The same command finds the same work folder. */
export async function carryOut(
  plan: RefreshPlan | QuantizePlan,
  destination: Destination,
  core: Core,
  settings: Settings,
): Promise<Fault[]> {
  const { kind, source, variants } = plan;
  const format = kind === 'quantize' && variants[0]?.recipe.format;
  const workKey = digest([source.id, commitsOf(source), kind, format, destination.locate('')]);
  const parts = { destination: () => Promise.resolve(destination) };
  const runner = await PlanRunner.open(core, { workKey, settings, parts });
  const faults = [];
  for (const order of ordersOf({ ...plan, workKey })) {
    const outcome = await runner.run(order);
    if (outcome.status === 'interrupted')
      throw new Failure('interrupted', 'Stopped. The same command continues from here.');
    if (outcome.status === 'failed' && 'repo' in order)
      faults.push({ repo: order.repo, code: outcome.code, message: `${labelOf(order)}: ${textForOperators(outcome)}` });
  }
  await runner.close({ keep: faults.length > 0 });
  return faults;
}
