import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Check } from '../../support/check.js';
import { unlessMissing } from '../../support/files.js';
import { formatBytes } from '../../support/format.js';
import { type Gpu, listGpus } from '../../process/gpus.js';
import { PINNED } from './architectures.js';
import type { Checkout } from './checkout.js';
import { probe } from './setup/probe.js';
import { pythonChecks } from './setup/python-checks.js';
import { tooNew, tooOld } from './versions.js';

const CORPUS_DIR = 'exllamav3/conversion/standard_cal_data';
const CORPUS = ['c4', 'code', 'multilingual', 'technical', 'tiny', 'wiki'].map((name) => `${name}.utf8`);

/** A missing EXL3 set-up is a warning, and an incomplete one is a failure. */
export async function diagnose(
  dir: string | undefined,
  checkout: Checkout | undefined,
  python: string,
): Promise<Check[]> {
  const name = 'ExLlamaV3';
  const gpus = await listGpus();
  const fix = `Run quantsmith setup exl3, or set EXLLAMAV3_DIR to a git checkout of ExLlamaV3 ${PINNED.version}; the pip package has no convert.py.`;
  if (!dir)
    return [{ name, status: 'warn', detail: 'not set up, so EXL3 is not on offer', fix }, checkGpus(gpus, 'warn')];
  if (!checkout) {
    const detail = `${dir} lacks convert.py or exllamav3/version.py`;
    return [{ name, status: 'fail', detail, fix }, checkGpus(gpus, 'fail')];
  }
  return [
    { name, status: 'ok', detail: `${dir}, ${checkout.architectures.length} architectures` },
    checkVersion(checkout),
    await checkCorpus(dir),
    checkGpus(gpus, 'fail'),
    ...pythonChecks(await probe(python, dir), { python, checkoutVersion: checkout.version, gpus }),
  ];
}

function checkVersion(checkout: Checkout): Check {
  const name = 'ExLlamaV3 version';
  const problem = tooOld(checkout)?.summary ?? tooNew(checkout);
  if (problem === undefined) return { name, status: 'ok', detail: checkout.version };
  const fix = `quantsmith setup exl3 installs ${PINNED.version}.`;
  return { name, status: tooOld(checkout) ? 'fail' : 'warn', detail: problem, fix };
}

async function checkCorpus(dir: string): Promise<Check> {
  const name = 'Calibration corpus';
  const files = await Promise.all(CORPUS.map((file) => unlessMissing(stat(join(dir, CORPUS_DIR, file)))));
  const missing = CORPUS.filter((_, index) => !files[index]?.size);
  if (missing.length === 0) return { name, status: 'ok', detail: `all ${CORPUS.length} texts are there` };
  const fix = `In ${dir}, run: git restore ${CORPUS_DIR}`;
  return { name, status: 'fail', detail: `missing or empty: ${missing.join(', ')}`, fix };
}

function checkGpus(gpus: Gpu[], ifNone: Check['status']): Check {
  if (gpus.length === 0) {
    const fix = 'EXL3 needs an NVIDIA GPU and its driver, with nvidia-smi on PATH. GGUF needs neither.';
    return { name: 'GPU', status: ifNone, detail: 'nvidia-smi lists no device', fix };
  }
  const lines = gpus.map(
    (gpu) => `${gpu.index}: ${gpu.name}, ${formatBytes(gpu.freeBytes)} of ${formatBytes(gpu.totalBytes)} free`,
  );
  return { name: 'GPU', status: 'ok', detail: lines.join('; ') };
}
