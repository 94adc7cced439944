import { appendFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { installExllama } from '../../../scripts/sandbox/exllama/index.js';
import { readCheckout } from '../../../src/formats/exl3/checkout.js';
import { diagnose } from '../../../src/formats/exl3/diagnose.js';
import { pythonChecks } from '../../../src/formats/exl3/setup/python-checks.js';
import { scratchDir } from '../../helpers/scratch.js';

const append = (path, text) => (dir) => appendFile(join(dir, path), `\n${text}\n`);
const remove = (path) => (dir) => rm(join(dir, path));
const problemsOf = (checks) => checks.filter((it) => it.status !== 'ok').map((it) => `${it.name}: ${it.detail}`);

test.each([
  [/^torch: ImportError: libcudnn/, append('torch.py', 'raise ImportError("libcudnn.so.9")')],
  [/^torch: .* built without CUDA/, append('torch.py', 'version.cuda = None')],
  [/^CUDA: torch sees no GPU/, append('torch.py', 'cuda.device_count = lambda: 0')],
  [/^Driver: 470.1 is too old for CUDA 12.8/, (dir) => writeFile(join(dir, 'bin/gpus.csv'), '0, Old, 9, 9, 470.1\n')],
  [/^Python environment: .*SIGKILL/, append('exllamav3_ext.py', 'import os; os.kill(os.getpid(), 9)')],
  [/^Converter: .*No module named 'absent'/, append('exllamav3/__init__.py', 'import absent')],
  [/^ExLlamaV3 version: .*too old/, (dir) => writeFile(join(dir, 'exllamav3/version.py'), '__version__ = "1.3.0"')],
  [/^Calibration corpus: .*wiki.utf8$/, remove('exllamav3/conversion/standard_cal_data/wiki.utf8')],
])('a damaged set-up is reported as %s, with a way to fix it', async (problem, damage) => {
  const { env } = await installExllama(scratchDir());
  vi.stubEnv('PATH', env.PATH);
  onTestFinished(() => vi.unstubAllEnvs());
  await damage(env.EXLLAMAV3_DIR);

  const checks = await diagnose(env.EXLLAMAV3_DIR, await readCheckout(env.EXLLAMAV3_DIR), env.PYTHON_BIN);
  expect(problemsOf(checks)).toEqual([expect.stringMatching(problem)]);
  expect(checks.find((it) => it.status === 'fail').fix).toBeTruthy();
});

test.each([
  [{ python: undefined, crash: 'ENOENT' }, 'Python: py is not a working Python 3 (ENOENT)'],
  [{ python: { value: '3.9.20' } }, 'Python: 3.9.20 is too old'],
  [{ torch: { value: { version: '2.5.1', cuda: '12.4' } } }, 'needs at least 2.6'],
  [{ extension: { value: { builtFrom: '1.4.1+cu128' } } }, 'but the checkout is 1.6.5'],
  [{ missingTools: { value: ['nvcc'] } }, 'compiling it needs nvcc'],
  [{ missingTools: { value: [] } }, 'compiles it on first use'],
])('the findings %j are a problem', (findings, problem) => {
  const subject = { python: 'py', checkoutVersion: '1.6.5', gpus: [] };
  const checks = pythonChecks({ python: { value: '3.12.0' }, ...findings }, subject);
  expect(problemsOf(checks)).toEqual([expect.stringContaining(problem)]);
});
