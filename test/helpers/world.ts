import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { textOf } from '../../scripts/sandbox/discord/index.js';
import { installExllama } from '../../scripts/sandbox/exllama/index.js';
import { Sandbox } from '../../scripts/sandbox/index.js';
import { audit } from '../../src/exp/audit.js';
import { Store } from '../../src/store/store.js';
import { unlessMissing } from '../../src/support/files.js';
import { packagePath } from '../../src/support/package.js';
import { scratchDir, silentLog } from './scratch.js';

export const SAMPLE = packagePath('assets/sample-model');
export const MODEL = 'acme/Sample';

/** The sandbox with the sample model on its Hub, and a stand-in GPU unless `gpus` is 0. It ends with the test. */
export async function startWorld({ env = {}, gpus = 1, discord: discordOptions = {} } = {}) {
  const dir = scratchDir();
  const exllama = await installExllama(dir, { gpus });
  const settings = {
    EXP_STARTING_BALANCE: '100',
    HF_RETRY_BASE_DELAY_MS: '5',
    PROCESS_KILL_GRACE_MS: '500',
    MEASURE_TOKENS: '1024',
    MEASURE_REPLIES: 'false',
  };
  const sandbox = await Sandbox.start(dir, { ...settings, ...(gpus > 0 && exllama.env), ...env }, discordOptions);
  const { discord, hub, admin } = sandbox;
  onTestFinished(async () => {
    await sandbox.close();
    expect([...discord.violations, ...hub.violations]).toEqual([]);
  });
  const revision = await hub.addModel(MODEL, { dir: SAMPLE });
  const member = discord.addMember('member');
  const say = async (who, command, options = {}, place = {}) =>
    textOf((await discord.command(who, command, options, place)).reply);

  return {
    ...{ dir, sandbox, discord, hub, exllama, admin, member, revision, say },
    quant: (options, who = member, place = {}) => say(who, 'quant', { url: MODEL, ...options }, place),
    /** Waits for a message that the whole channel can see. */
    shown: (pattern) => discord.until(() => discord.messages().find((message) => pattern.test(textOf(message)))),
    /** Balances as they are on disk, after checking that the ledger is sound. */
    async balances() {
      const { problems, members } = await audit(
        await Store.open(join(dir, 'data'), { log: silentLog, readOnly: true }),
      );
      expect(problems).toEqual([]);
      return Object.fromEntries(Object.entries(members).map(([id, { balance }]) => [id, balance]));
    },
    manifest: (repo) => JSON.parse(hub.repo(`${hub.user}/${repo}`).read('quantsmith-manifest.json').toString()),
    workFolders: async () => (await unlessMissing(readdir(join(dir, 'workspace/jobs')))) ?? [],
    async cli(args, env = {}) {
      const exit = await sandbox.run(args, env).exited;
      return { ...exit, json: args.includes('--json') ? JSON.parse(exit.stdout) : undefined };
    },
  };
}
