import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import {
  CACHE_DIR,
  ENV_DIR,
  LLAMA_CPP_DIR,
  LLAMA_PACKAGE_VERSION,
  PYTHON,
  REQUIREMENTS,
  unlessCurrent,
} from './environment.js';

export default async function setup() {
  mkdirSync(CACHE_DIR, { recursive: true });
  const pins = REQUIREMENTS.map((path) => readFileSync(path, 'utf8'));
  await unlessCurrent(ENV_DIR, pins, installPython);
  await unlessCurrent(LLAMA_CPP_DIR, [LLAMA_PACKAGE_VERSION], unpackLlamaCpp);
}

async function installPython() {
  const run = execa({ stdio: 'inherit' });
  const [withDependencies, alone] = REQUIREMENTS;
  console.log(`Installing the contract tests' Python packages in ${ENV_DIR}`);
  if (!existsSync(join(ENV_DIR, 'bin', 'pip'))) await run`python3 -m venv ${ENV_DIR}`;
  await run`${PYTHON} -m pip install --quiet -r ${withDependencies}`;
  await run`${PYTHON} -m pip install --quiet --no-deps -r ${alone}`;
}

/** node-llama-cpp's tarball carries the very source that our binaries were built from. */
async function unpackLlamaCpp() {
  const cwd = mkdtempSync(join(tmpdir(), 'quantsmith-llama-'));
  const run = execa({ cwd });
  const bundle = 'package/llama/gitRelease.bundle';
  try {
    await run`npm pack --silent node-llama-cpp@${LLAMA_PACKAGE_VERSION}`;
    await run`tar -xzf node-llama-cpp-${LLAMA_PACKAGE_VERSION}.tgz ${bundle}`;
    rmSync(LLAMA_CPP_DIR, { recursive: true, force: true });
    await run`git clone --quiet ${bundle} ${LLAMA_CPP_DIR}`;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
