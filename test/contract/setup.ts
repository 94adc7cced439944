import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { fetchConverter } from '../../src/formats/gguf/setup/converter.js';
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
  await unlessCurrent(LLAMA_CPP_DIR, [LLAMA_PACKAGE_VERSION], () => fetchConverter(LLAMA_CPP_DIR));
}

async function installPython() {
  const run = execa({ stdio: 'inherit' });
  const [withDependencies, alone] = REQUIREMENTS;
  console.log(`Installing the contract tests' Python packages in ${ENV_DIR}`);
  if (!existsSync(join(ENV_DIR, 'bin', 'pip'))) await run`python3 -m venv ${ENV_DIR}`;
  await run`${PYTHON} -m pip install --quiet -r ${withDependencies}`;
  await run`${PYTHON} -m pip install --quiet --no-deps -r ${alone}`;
}
