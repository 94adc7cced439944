import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { PYTHON, contractPath } from './environment.js';

/** A command that runs scripts as this Python does, without importing torch and these modules for each. */
export async function startWarmPython(python = PYTHON, modules = []) {
  const dir = mkdtempSync(join(tmpdir(), 'quantsmith-python-'));
  const args = ['-B', '-u', contractPath('python', 'warm_python.py'), join(dir, 'socket')];
  const server = execa(python, args, { env: { OMP_NUM_THREADS: '1', WARM_MODULES: modules.join(' ') } });
  await Promise.race([once(server.stdout, 'data'), server]);
  const command = join(dir, 'python');
  writeFileSync(command, `#!/bin/sh\nexec '${[python, ...args].join("' '")}' "$@"\n`, { mode: 0o755 });
  async function stop() {
    server.stdin.end();
    await server;
    rmSync(dir, { recursive: true });
  }
  return { command, stop };
}
