import { copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { probe } from '../../src/formats/exl3/setup/probe.js';
import { scratchDir } from '../helpers/scratch.js';
import { makeUpstream } from '../helpers/upstream.js';
import { startWorld } from '../helpers/world.js';
import { PYTHON, contractPath } from './environment.js';

const WHEELS = contractPath('python/stand_in_wheels.py');
const PROJECT = '[build-system]\nrequires = []\nbuild-backend = "stand_in_wheels"\nbackend-path = ["."]\n';

test.each([
  ['the prebuilt wheel', '--wheels', '1.6.5+cu128.torch2.10.0'],
  ['a compile', '--torch-index', '1.6.5'],
])('with the real git, venv and pip, %s leaves a machine that passes doctor --smoke', async (_, flag, builtFrom) => {
  const { cli, dir } = await startWorld({ gpus: 0 });
  const { repo, env } = await makeUpstream(join(dir, 'upstream'), async (root) => {
    await copyFile(WHEELS, join(root, 'stand_in_wheels.py'));
    await writeFile(join(root, 'pyproject.toml'), PROJECT);
  });
  const wheels = scratchDir();
  await execa(PYTHON, ['-B', WHEELS, wheels]);

  const offline = { PIP_NO_INDEX: '1', PIP_FIND_LINKS: wheels, PIP_CONFIG_FILE: '/dev/null' };
  const setup = await cli(['setup', 'exl3', '--json', '--repo', repo, '--python', PYTHON, flag, wheels], offline);
  expect(setup.code, setup.stderr).toBe(0);
  const { PYTHON_BIN, EXLLAMAV3_DIR } = setup.json.settings;
  expect((await probe(PYTHON_BIN, EXLLAMAV3_DIR)).extension).toEqual({ value: { builtFrom } });

  const doctor = await cli(['doctor', '--smoke'], { PATH: env.PATH });
  expect(doctor.stdout).toContain(`(${PYTHON_BIN})`);
  expect(doctor.stdout).toContain('✓ Smoke test');
  expect(doctor.code).toBe(0);
});

test('the probe reads the real torch, and does not start a compile', async () => {
  const { stdout: version } = await execa(PYTHON, ['-c', 'import torch; print(torch.__version__)']);
  const findings = await probe(PYTHON, scratchDir());
  expect(findings).toMatchObject({ torch: { value: { version } }, missingTools: { value: expect.any(Array) } });
  expect(Object.keys(findings)).toEqual(['python', 'torch', 'cuda', 'missingTools']);
});
