import assert from 'node:assert';
import { resolve } from 'node:path';
import { commitsOf } from '../model/identity.js';
import { orderOf } from '../pipeline/order.js';
import { originOf } from '../preflight/origin.js';
import { preflight } from '../preflight/preflight.js';
import type { Destination } from '../publishing/destinations/destination.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { openHubDestination } from '../publishing/destinations/hub.js';
import { planRefreshes } from '../preflight/refresh.js';
import { survey } from '../publishing/homes.js';
import { latestNote } from '../publishing/manifest.js';
import { NOT_BETTER } from '../publishing/publish.js';
import { place, removeIfEmpty, resultOf } from '../publishing/placement.js';
import { digest } from '../support/digest.js';
import { Failure, Refusal } from '../support/errors.js';
import { isWritableFolder } from '../support/files.js';
import { checkTexts, logProblems } from './checks/texts.js';
import { createCore } from './core.js';
import type { RequestFlags } from './flags.js';
import { type Report, heading, remarks } from './output.js';
import { planJson, quote } from './plan-report.js';
import { PlanRunner } from './plan-runner.js';
import { type Ended, quantReport } from './quant-report.js';
import { carryOut } from './refresh.js';
import { loadSettings } from './settings.js';

export interface QuantFlags extends RequestFlags {
  out: string;
  upload?: boolean;
  prompt?: string;
  release?: boolean;
  private?: boolean;
}

export async function quant(model: string, flags: QuantFlags): Promise<Report> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const out = resolve(flags.out);
  if (!(await isWritableFolder(out)))
    throw new Refusal('invalid_option', `${out} is no folder that can be written to. Choose another --out.`);
  if (flags.private && !flags.upload) throw new Refusal('invalid_option', '--private is for the Hub. Add --upload.');
  const folder = folderDestination(out, core.hub);
  const hub = flags.upload ? await openHubDestination(core.hub, settings) : undefined;
  const destination = (): Promise<Destination> => Promise.resolve(hub ?? folder);
  const circumstances = {
    origin: () => originOf(model, core.hub, flags.base),
    destination,
    isTrusted: true,
    advisory: false,
  };
  const { format, plan, known } = await preflight(flags, circumstances, { ...core, settings });
  console.error([heading(plan), ...remarks(plan)].join('\n'));
  logProblems(await checkTexts(settings), console);

  const notes = [];
  for (const target of hub ? [folder, hub] : [folder]) {
    const homes = await survey(target, plan.source, target === hub ? known : await folder.gather(plan.source, []));
    notes.push(...homes.map(({ manifest }) => manifest.note));
    const pressing = homes.filter((it) => it.isPressing);
    for (const stale of planRefreshes(plan.source, pressing, target))
      for (const { message } of await carryOut(stale, target, core, settings)) console.error(`Warning: ${message}`);
  }
  const note = latestNote(notes);

  // The same request finds the same work folder, so running it again resumes.
  const workKey = digest([plan.source.id, commitsOf(plan.source), format]);
  const runner = await PlanRunner.open(core, { workKey, settings, parts: { destination, localCopy: hub && folder } });
  const outcomes: Ended[] = [];
  for (const variant of plan.variants) {
    const order = orderOf({ ...plan, workKey, note, release: flags.release }, variant);
    const outcome = await runner.run(order);
    if (hub && outcome.status !== 'published')
      await removeIfEmpty(hub.withShortRetries(), order).catch((error: unknown) =>
        log.warn('Could not tidy up', { error }),
      );
    if (outcome.status === 'interrupted')
      throw new Failure('interrupted', 'Stopped. The same command continues from here.');
    assert(outcome.status !== 'done');
    if (outcome.status === 'failed' && outcome.log)
      console.error(outcome.log.trimEnd().split('\n').slice(-20).join('\n'));
    const { name, rival, existing } = await place(
      folder,
      plan.source,
      order.recipe,
      await folder.gather(plan.source, []),
    );
    const isThere = rival && (existing !== undefined || (outcome.status === 'failed' && outcome.code === NOT_BETTER));
    outcomes.push({ ...outcome, path: isThere ? resultOf(folder, name, rival).location : undefined });
  }
  await runner.close({ keep: outcomes.some((outcome) => outcome.status === 'failed') });
  return quantReport(planJson(plan, await quote(plan, settings, log)), plan, outcomes, flags);
}
