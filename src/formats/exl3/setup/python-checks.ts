import type { Check } from '../../../support/check.js';
import type { Gpu } from '../../../process/gpus.js';
import { isAtLeast } from '../../../support/version.js';
import { OLDEST, OLDEST_DRIVER } from '../versions.js';
import type { Finding, Findings } from './probe.js';

const SET_UP = 'Run quantsmith setup exl3';
const OTHER_TORCH = `${SET_UP} --torch-index with the index of a CUDA build that suits this machine.`;

interface ProbedSetup {
  python: string;
  checkoutVersion: string;
  gpus: Gpu[];
}

type CheckResult = Omit<Check, 'name'>;

/** Findings that the probe did not reach are left out, since an earlier check says why. */
export function pythonChecks(findings: Findings, { python, checkoutVersion, gpus }: ProbedSetup): Check[] {
  const pythonFix = `${SET_UP}, or set PYTHON_BIN to a Python ${OLDEST.python} or newer that has ExLlamaV3's requirements.`;
  if (!findings.python) {
    const detail = `${python} is not a working Python 3 (${findings.crash ?? 'it gave no answer'})`;
    return [{ name: 'Python', ...fail(detail, pythonFix) }];
  }
  const cuda = findings.torch && 'value' in findings.torch ? findings.torch.value.cuda : null;
  const cudaFix = 'Check that nvidia-smi works for this user, and that CUDA_VISIBLE_DEVICES hides no GPU.';
  const rebuild = `${SET_UP}, which builds it for this checkout and torch. Delete its venv folder first, if it has one.`;
  const checks = [
    judge('Python', findings.python, pythonFix, (version) =>
      isAtLeast(version, OLDEST.python) ? ok(`${version} (${python})`) : fail(`${version} is too old`, pythonFix),
    ),
    judge('torch', findings.torch, `${SET_UP}, or install torch for ${python}.`, judgeTorch),
    cuda && gpus[0] ? checkDriver(gpus[0].driver, cuda) : [],
    judge('CUDA', findings.cuda, cudaFix, (names) =>
      names.length > 0 ? ok(`torch sees ${names.join(', ')}`) : fail('torch sees no GPU', cudaFix),
    ),
    judge('Extension', findings.missingTools, rebuild, judgeTools),
    judge('Extension', findings.extension, rebuild, ({ builtFrom }) =>
      builtFrom === null || builtFrom.split('+')[0] === checkoutVersion
        ? ok('built, and it loads')
        : fail(`built from ${builtFrom}, but the checkout is ${checkoutVersion}`, rebuild),
    ),
    judge('Converter', findings.converter, `${SET_UP}, or install the checkout's requirements for ${python}.`, () =>
      ok('it imports, with all its requirements'),
    ),
  ].flat();
  if (findings.crash === undefined) return checks;
  return [...checks, { name: 'Python environment', ...fail(`the next import died (${findings.crash})`, rebuild) }];
}

function judge<T>(
  name: string,
  found: Finding<T> | undefined,
  fix: string,
  verdict: (value: T) => CheckResult,
): Check[] {
  if (!found) return [];
  return [{ name, ...('error' in found ? fail(found.error.replace(/\s+/g, ' '), fix) : verdict(found.value)) }];
}

function judgeTorch({ version, cuda }: { version: string; cuda: string | null }): CheckResult {
  if (cuda === null) return fail(`${version} was built without CUDA`, OTHER_TORCH);
  const detail = `${version} for CUDA ${cuda}`;
  if (isAtLeast(version, OLDEST.torch) && isAtLeast(cuda, OLDEST.cuda)) return ok(detail);
  return fail(`${detail}; ExLlamaV3 needs at least ${OLDEST.torch} for CUDA ${OLDEST.cuda}`, OTHER_TORCH);
}

function checkDriver(driver: string, cuda: string): Check {
  const name = 'Driver';
  const oldest = Object.entries(OLDEST_DRIVER).find(([major]) => cuda.startsWith(`${major}.`))?.[1];
  if (oldest === undefined || isAtLeast(driver, oldest)) return { name, ...ok(driver) };
  const fix = `Upgrade the NVIDIA driver to ${oldest} or newer. Or: ${OTHER_TORCH}`;
  return { name, ...fail(`${driver} is too old for CUDA ${cuda}`, fix) };
}

function judgeTools(missing: string[]): CheckResult {
  if (missing.length === 0) {
    const fix = 'quantsmith doctor --smoke compiles and tries it now, which can take minutes.';
    return { status: 'warn', detail: 'not installed, so torch compiles it on first use', fix };
  }
  const fix = 'Put them on PATH (nvcc comes with the CUDA toolkit, and CUDA_HOME can point to that).';
  return fail(`not installed, and compiling it needs ${missing.join(', ')}`, fix);
}

function ok(detail: string): CheckResult {
  return { status: 'ok', detail };
}

function fail(detail: string, fix: string): CheckResult {
  return { status: 'fail', detail, fix };
}
