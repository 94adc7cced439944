import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { outputOf, runStep } from '../process/setup-steps.js';
import { Refusal, hasCode } from '../support/errors.js';
import { tryLock } from '../support/lock.js';
import { isAtLeast } from '../support/version.js';

/** Makes the folder of `quantsmith setup`, and keeps other set-ups out of it while `install` runs. */
export async function inSetupFolder<T>(dir: string, install: () => Promise<T>): Promise<T> {
  await makeIgnoredFolder(dir);
  const lock = tryLock(join(dir, 'setup.lock'), 'exclusive');
  if (!lock) throw new Refusal('already_running', `Another set-up is working in ${dir}. Wait for it to end.`);
  try {
    return await install();
  } finally {
    lock.release();
  }
}

export async function requirePython(python: string, tool: string, oldest: string): Promise<void> {
  const version = /^Python (\S+)/.exec((await outputOf(python, '--version')) ?? '')?.[1];
  if (version !== undefined && isAtLeast(version, oldest)) return;
  const found = version === undefined ? 'does not run' : `is ${version}`;
  const message = `${tool} needs Python ${oldest} or newer, and ${python} ${found}. Name another with --python.`;
  throw new Refusal('unsuitable_python', message);
}

export function makeVenv(python: string, venv: string): Promise<void> {
  return runStep([python, '-m', 'venv', venv], { fix: "Install Python's venv module (python3-venv on Debian)." });
}

export function notOurs(path: string): Refusal {
  return new Refusal('folder_in_use', `${path} was not made by this set-up. Move it away, or choose another --dir.`);
}

async function makeIgnoredFolder(dir: string): Promise<void> {
  try {
    const isNew = (await mkdir(dir, { recursive: true })) !== undefined;
    if (isNew) await writeFile(join(dir, '.gitignore'), '*\n');
  } catch (error) {
    if (!hasCode(error, 'EEXIST', 'ENOTDIR', 'EACCES', 'EROFS')) throw error;
    throw new Refusal('invalid_option', `No folder can be made at ${dir}. Choose another --dir.`, { cause: error });
  }
}
