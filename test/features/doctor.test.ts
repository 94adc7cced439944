import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startWorld } from '../helpers/world.js';

const byName = ({ checks }) => Object.fromEntries(checks.map((check) => [check.name, check]));

test('doctor names invalid settings and still runs the checks that do not need them, keeping tokens from Python', async () => {
  const { cli, exllama } = await startWorld({ gpus: 2 });
  const spy = 'import os\nraise ImportError([name for name in os.environ if "TOKEN" in name])';
  await writeFile(join(exllama.env.EXLLAMAV3_DIR, 'exllamav3_ext.py'), spy);
  const { json, code } = await cli(['doctor', '--json'], { HF_ORG: 'a/b', EXP_DAILY_CAP: 'x', GPU_DEVICES: '1,4' });
  expect(byName(json)).toMatchObject({
    HF_ORG: { status: 'fail' },
    EXP_DAILY_CAP: { status: 'fail', detail: expect.stringContaining('whole number') },
    'Hugging Face': { status: 'warn', detail: 'not checked without a valid HF_ORG' },
    Discord: { status: 'ok' },
    Extension: { status: 'fail', detail: 'ImportError: []' },
    GPU_DEVICES: { status: 'fail', detail: 'nvidia-smi lists no GPU 4', fix: 'Choose from 0, 1.' },
  });
  expect(code).toBe(1);
});

test('doctor finds a misspelt setting, a file that is not there and a Windows path', async () => {
  const { cli, dir } = await startWorld({ gpus: 0 });
  const lines = [
    'EXP_DAYLY_CAP=5',
    'EDITOR=vi',
    'LLAMA_CPP_DIR=./absent',
    'WORKSPACE_DIR=D:\\quants',
    'DEFAULT_FORMAT=awq',
  ];
  await writeFile(join(dir, '.env'), lines.join('\r\n'));
  expect(byName((await cli(['doctor', '--json'])).json)).toMatchObject({
    EXP_DAYLY_CAP: { status: 'fail', fix: 'Did you mean EXP_DAILY_CAP?' },
    '.env': { status: 'warn', fix: expect.stringContaining('EDITOR') },
    LLAMA_CPP_DIR: { status: 'fail', detail: expect.stringContaining('does not exist') },
    WORKSPACE_DIR: { status: 'fail', fix: 'Under WSL, write /mnt/d/quants.' },
    DEFAULT_FORMAT: { status: 'fail', fix: 'Choose exl3, gguf, exl2, mlx, vllm.' },
  });
});
