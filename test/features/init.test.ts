import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse } from 'dotenv';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/support/package.js';
import { startWorld } from '../helpers/world.js';

test('init asks again after each wrong answer, and adds to .env only once it has them all', async () => {
  const { dir, sandbox, admin } = await startWorld({ gpus: 0 });
  const { BOT_TOKEN, HF_TOKEN, GUILD_ID, DISCORD_API_URL, HF_ENDPOINT } = sandbox.env;
  const [path, old] = [join(dir, '.env'), '# Mine\nEXP_DAILY_CAP=5\n'];
  await writeFile(path, old, { mode: 0o644 });
  const init = (answers) =>
    execa(process.execPath, [packagePath('dist/cli/main.js'), 'init'], {
      ...{ cwd: dir, env: { DISCORD_API_URL, HF_ENDPOINT }, extendEnv: false, reject: false },
      input: answers.join('\n'),
    });

  expect(await init([BOT_TOKEN])).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining('Nothing was written'),
  });
  expect(await readFile(path, 'utf8')).toBe(old);

  const { exitCode, stdout } = await init([
    'wrong',
    BOT_TOKEN,
    HF_TOKEN,
    '',
    'me',
    '12',
    admin.id,
    '',
    'hf_wrong',
    HF_TOKEN,
  ]);
  expect(exitCode, stdout).toBe(0);
  expect(stdout.match(/✗/g)).toHaveLength(6);
  for (const token of [BOT_TOKEN, HF_TOKEN]) expect(stdout).not.toContain(token);
  const written = await readFile(path, 'utf8');
  expect(written.startsWith(old)).toBe(true);
  expect(parse(written)).toEqual({ EXP_DAILY_CAP: '5', BOT_TOKEN, GUILD_ID, ADMIN_IDS: admin.id, HF_TOKEN });
  expect((await stat(path)).mode & 0o777).toBe(0o600);
});
