import type { Check } from '../../support/check.js';
import { messageOf } from '../../support/errors.js';
import type { Settings } from '../../support/settings.js';
import { readTextFile } from '../../support/text-file.js';

/** Reads the operator's own texts as a job would. */
export async function checkTexts(settings: Settings): Promise<Check[]> {
  const checks: Check[] = [];
  for (const name of ['EVAL_TEXT_FILE', 'CALIBRATION_TEXT_FILE'] as const) {
    const file = settings[name];
    if (file === undefined) continue;
    try {
      const { length } = await readTextFile(file);
      checks.push({ name, status: 'ok', detail: `${file}, ${length.toLocaleString('en-US')} characters` });
    } catch (error) {
      const detail = `${file} cannot be used, as ${messageOf(error)}.`;
      checks.push({ name, status: 'fail', detail, fix: 'Fix the file, or remove the setting.' });
    }
  }
  return checks;
}

/** For the start of a bot, a worker or a job, which go on all the same. */
export function logProblems(checks: readonly Check[], log: { warn(line: string): unknown }): void {
  for (const { name, detail, fix } of checks) if (fix) log.warn(`${name}: ${detail} ${fix}`);
}
