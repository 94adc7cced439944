import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { PYTHON, contractPath } from './environment.js';

/** A command that runs scripts as the contract environment's Python does, without importing torch for each. */
export async function startWarmPython() {
  const dir = mkdtempSync(join(tmpdir(), 'quantsmith-python-'));
  const args = ['-B', '-u', contractPath('python', 'warm_python.py'), join(dir, 'socket')];
  const server = execa(PYTHON, args, { env: { OMP_NUM_THREADS: '1' } });
  await Promise.race([once(server.stdout, 'data'), server]);
  const command = join(dir, 'python');
  writeFileSync(command, `#!/bin/sh\nexec '${[PYTHON, ...args].join("' '")}' "$@"\n`, { mode: 0o755 });
  async function stop() {
    server.stdin.end();
    await server;
    rmSync(dir, { recursive: true });
  }
  return { command, stop };
}
