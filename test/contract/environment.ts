import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { bundledRelease } from '../../src/llama/release.js';
import { waitForLock } from '../../src/support/lock.js';

/** Everything downloaded or derived lives here, outside the checkout. */
export const CACHE_DIR = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'quantsmith');
export const ENV_DIR = join(CACHE_DIR, 'contract-env');
export const PYTHON = join(ENV_DIR, 'bin', 'python');
export const LLAMA_CPP_DIR = join(CACHE_DIR, 'llama.cpp');

export const contractPath = (...parts) => join(import.meta.dirname, ...parts);

export const LLAMA_PACKAGE_VERSION = bundledRelease();
export const REQUIREMENTS = ['requirements.txt', 'requirements-no-deps.txt'].map((name) => contractPath(name));

/** Runs `make` unless a stamp in `dir` shows that it last finished with these same inputs. Another file may want it too. */
export async function unlessCurrent(dir, inputs, make) {
  const stamp = join(dir, '.stamp');
  const digest = createHash('sha256').update(inputs.join('\0')).digest('hex');
  const lock = await waitForLock(`${dir}.lock`, 'exclusive');
  try {
    if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
    rmSync(stamp, { force: true });
    await make();
    writeFileSync(stamp, digest);
  } finally {
    lock.release();
  }
}

/** The folder that a script in python/ fills. It runs none of our code, so its results keep until it changes. */
export async function referenceDir(script, imported = [], env = {}) {
  const dir = join(CACHE_DIR, 'references', script);
  const path = contractPath('python', `${script}.py`);
  const others = ['texts.json', ...imported].map((name) => contractPath('python', name));
  const inputs = [path, ...others, ...REQUIREMENTS].map((it) => readFileSync(it, 'utf8'));
  await unlessCurrent(dir, [...inputs, LLAMA_PACKAGE_VERSION], async () => {
    rmSync(dir, { recursive: true, force: true });
    mkdirSync(dir, { recursive: true });
    await execa(PYTHON, ['-B', path, dir], {
      env: { HF_HUB_OFFLINE: '1', LLAMA_CPP_DIR, PYTHONPATH: join(LLAMA_CPP_DIR, 'gguf-py'), ...env },
    });
  });
  return dir;
}
