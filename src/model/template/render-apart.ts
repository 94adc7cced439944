import { execa } from 'execa';
import { z } from 'zod';
import { packagePath } from '../../support/package.js';
import { parseJson } from '../../support/text.js';

const TIMEOUT_MS = 20_000;

/**
 * Renders a stranger's template once for each set of variables, in a process whose time and memory are limited. There
 * are no texts if it fails. `date` stands in for the present one.
 */
export async function renderApart(
  template: string,
  variableSets: readonly Record<string, unknown>[],
  { maxBytes, date }: { maxBytes: number; date?: string },
): Promise<{ texts?: string[]; timedOut: boolean }> {
  const args = ['--max-old-space-size=128', packagePath('dist/model/template/child.js')];
  const limits = { timeout: TIMEOUT_MS, maxBuffer: maxBytes, extendEnv: false, stderr: 'ignore' } as const;
  const input = JSON.stringify({ template, variableSets, date });
  const { failed, timedOut, stdout } = await execa(process.execPath, args, { ...limits, input, reject: false });
  return { texts: failed ? undefined : parseJson(z.array(z.string()), stdout), timedOut };
}
