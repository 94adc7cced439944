import { execa } from 'execa';
import type { Check } from '../../support/check.js';
import { formatBytes } from '../../support/format.js';
import { listGpus } from '../gpus.js';
import { inheritedEnvironment } from '../process/environment.js';
import { PINNED } from './architectures.js';
import type { Checkout } from './checkout.js';

const OLDEST_VERSION = '1.4.1';

/** A machine without EXL3 is only warned. One where it is half set up fails. */
export async function diagnose(
  dir: string | undefined,
  checkout: Checkout | undefined,
  python: string,
): Promise<Check[]> {
  const name = 'ExLlamaV3';
  const fix = `Set EXLLAMAV3_DIR to a git checkout of ExLlamaV3 ${PINNED.version}; the pip package has no convert.py.`;
  if (!dir)
    return [{ name, status: 'warn', detail: 'not set up, so EXL3 is not on offer', fix }, await checkGpus('warn')];
  const found: Check[] = checkout
    ? [{ name, status: 'ok', detail: `${dir}, ${checkout.architectures.length} architectures` }, checkVersion(checkout)]
    : [{ name, status: 'fail', detail: `${dir} lacks convert.py or exllamav3/version.py`, fix }];
  return [...found, ...(await Promise.all([checkGpus('fail'), checkPython(python)]))];
}

function checkVersion({ version }: Checkout): Check {
  const name = 'ExLlamaV3 version';
  const compare = new Intl.Collator('en', { numeric: true }).compare;
  if (compare(version, OLDEST_VERSION) >= 0 && compare(version, PINNED.version) <= 0) {
    return { name, status: 'ok', detail: version };
  }
  const detail = `${version} is outside the supported range, ${OLDEST_VERSION} to ${PINNED.version}`;
  return { name, status: 'warn', detail, fix: `If conversions fail, check out v${PINNED.version}.` };
}

async function checkGpus(ifNone: Check['status']): Promise<Check> {
  const gpus = await listGpus();
  if (gpus.length === 0) {
    const fix = 'EXL3 needs an NVIDIA GPU and its driver, with nvidia-smi on PATH. GGUF needs neither.';
    return { name: 'GPU', status: ifNone, detail: 'nvidia-smi lists no device', fix };
  }
  const lines = gpus.map(
    (gpu) =>
      `${gpu.index}: ${gpu.name}, ${formatBytes(gpu.freeBytes)} of ${formatBytes(gpu.totalBytes)} free, driver ${gpu.driver}`,
  );
  return { name: 'GPU', status: 'ok', detail: lines.join('; ') };
}

async function checkPython(python: string): Promise<Check> {
  const options = { env: inheritedEnvironment(), extendEnv: false, reject: false, timeout: 15_000 } as const;
  const { stdout, failed } = await execa(python, ['--version'], options);
  if (!failed && stdout.startsWith('Python 3.'))
    return { name: 'Python', status: 'ok', detail: `${stdout} (${python})` };
  const fix = "Set PYTHON_BIN to the interpreter of the environment that has ExLlamaV3's requirements.";
  return { name: 'Python', status: 'fail', detail: `${python} is not a working Python 3`, fix };
}
