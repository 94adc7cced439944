import { cpus, homedir, release, totalmem, type } from 'node:os';
import { resolve } from 'node:path';
import { listGpus } from '../../process/gpus.js';
import type { Check } from '../../support/check.js';
import { writeDurably } from '../../support/files.js';
import { formatBytes, formatDuration } from '../../support/format.js';
import { packageVersion } from '../../support/package.js';
import type { SmokeRun } from './smoke.js';

const REPORT_FILE = 'quantsmith-report.txt';
const LOG_LINES = 200;
/** These name accounts and servers, which have no bearing on an engine. */
const PRIVATE_CHECKS = /^(Discord|Hugging Face|Admins|Redis|Workers?)\b/;

/** Writes what a bug report about an engine needs, and returns the file's path. */
export async function writeSmokeReport(
  checks: Check[],
  runs: SmokeRun[],
  redact: (text: string) => string,
): Promise<string> {
  const gpus = await listGpus();
  const lines = [
    `Quantsmith ${packageVersion()}, Node ${process.version}, ${type()} ${release()} ${process.arch}`,
    `${cpus().length} x ${cpus()[0]?.model ?? 'unknown CPU'}, ${formatBytes(totalmem())} of RAM`,
    ...gpus.map(
      ({ index, name, totalBytes, driver }) => `GPU ${index}: ${name}, ${formatBytes(totalBytes)}, driver ${driver}`,
    ),
    '',
    ...checks.map(({ status, name, detail }) => `[${status}] ${name}${PRIVATE_CHECKS.test(name) ? '' : `: ${detail}`}`),
    ...runs.flatMap(({ format, steps }) => [
      '',
      ...steps.flatMap(({ name, ms, error, log }) => [
        `${format} ${name}, ${formatDuration(ms)}: ${error ?? 'ok'}`,
        ...(log?.trimEnd().split('\n').slice(-LOG_LINES) ?? []).map((line) => `    ${line}`),
      ]),
    ]),
  ];
  const text = redact(lines.join('\n'));
  const path = resolve(REPORT_FILE);
  await writeDurably(path, `${homedir().length > 1 ? text.replaceAll(homedir(), '~') : text}\n`);
  return path;
}
