import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, expect, test } from 'vitest';
import { passCommand } from '../../src/formats/exl2/pass.js';
import { SUPPORTED, whyUnusable } from '../../src/formats/exl2/version.js';
import { PassLog } from '../../src/formats/exl2/pass-log.js';
import { recipesFor } from '../../src/formats/request.js';
import { scratchDir } from '../helpers/scratch.js';
import { PYTHON, contractPath } from './environment.js';
import { realExllamaV2 } from './exl2.js';

let dir;

beforeAll(async () => {
  dir = await realExllamaV2();
});

function taskFor(choices = {}) {
  const workDir = scratchDir();
  writeFileSync(join(workDir, 'measurement.json'), '{"measurement": {"a": 1}, "last_module_idx": 3}');
  const [recipe] = recipesFor({ format: 'exl2', bpw: '4.25', ...choices });
  return { recipe, workDir, sourceDir: '/in put', outDir: join(workDir, 'out'), devices: [] };
}

async function run(pass, task, DIE_AT = '') {
  const { args, env } = passCommand(pass, task, { dir, python: PYTHON });
  const options = { env: { ...env, DIE_AT }, reject: false, lines: true };
  const { stdout } = await execa(PYTHON, ['-B', contractPath('python/exl2_job.py'), ...args], options);
  const details = [];
  const passLog = new PassLog((it) => details.push(it.detail));
  for (const line of stdout) passLog.read(line);
  const job = JSON.parse(readFileSync(join(task.workDir, pass, 'job_new.json'), 'utf8'));
  return { finished: passLog.finished, details, job };
}

test('the package is usable, and names the architectures that we list', async () => {
  expect(await whyUnusable(dir)).toBeUndefined();
  const source = readFileSync(join(dir, 'exllamav2/architecture.py'), 'utf8');
  const named = new Set(source.match(/(?<=")\w+(ForCausalLM|ForConditionalGeneration|LMHeadModel)(?=")/g));
  // Only Pixtral is supported under this name.
  named.delete('LlavaForConditionalGeneration');
  expect(SUPPORTED.architectures.toSorted()).toEqual([...named].sort());
});

test('the measurement pass measures and stops', async () => {
  const task = taskFor();
  const job = { in_dir: '/in put', output_measurement: join(task.workDir, 'measure/measurement.json') };
  expect(await run('measure', task)).toMatchObject({ finished: true, details: ['measuring the layers'], job });
});

test.each([2, 3, 4, 5, 6, 8])('a conversion with a %i-bit head reuses the measurement', async (headBits) => {
  const task = taskFor({ headBits });
  expect(await run('convert', task)).toMatchObject({
    finished: true,
    details: ['choosing bitrates', 'quantizing the layers', 'writing files'],
    job: { bits: 4.25, head_bits: headBits, compile_full: task.outDir, measurement: { a: 1 }, progress: 'finished' },
  });
});

test('the same command resumes, still with status lines', async () => {
  const task = taskFor();
  expect(await run('convert', task, 'Quantizing')).toMatchObject({ finished: false, job: { progress: 'quant' } });
  const details = ['quantizing the layers', 'writing files'];
  expect(await run('convert', task)).toMatchObject({ finished: true, details });
});
