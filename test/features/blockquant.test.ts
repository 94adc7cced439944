import { expect, test } from 'vitest';
import { writeFiles } from '../helpers/models.js';
import { startWorld } from '../helpers/world.js';

test("BlockQuant's .env and balances carry over, and what is ignored is named once, without its value", async () => {
  const { sandbox, dir, member, cli, say } = await startWorld({ gpus: 0 });
  await writeFiles(dir, {
    '.env':
      'HF_ORG=   # blank\nWORKSPACE_DIR=./tmp/workdir\nMODEL_CACHE_MAX_BYTES=214748364800\nHEAD_BITS=6\nRUNPOD_API_KEY=hunter2\nHF_HOME=hf\n',
    'old/users.json': JSON.stringify({ [member.id]: { exp: 12, lastQuant: 0 } }),
  });
  expect((await cli(['import', 'old', '--json'])).json).toEqual({ ok: true, imported: 1, exp: 12, skipped: 0 });

  const bot = await sandbox.startBot();
  expect(bot.output.match(/.*ignored.*/g)).toEqual([expect.stringMatching(/: HEAD_BITS, RUNPOD_API_KEY\.$/)]);
  expect(bot.output).not.toContain('hunter2');
  expect(await say(member, 'score')).toMatch(/\*\*112 EXP.*Earned \*\*12 EXP.*from BlockQuant/s);
  expect((await cli(['import', 'old', '--json'])).json.error.code).toBe('already_running');
});
