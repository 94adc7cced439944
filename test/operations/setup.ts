import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createCore } from '../../src/cli/core.js';
import { createServices } from '../../src/cli/services.js';
import { Accounts } from '../../src/exp/accounts.js';
import { encodeHeader } from '../../src/formats/gguf/convert/header.js';
import { createEngines } from '../../src/formats/index.js';
import { LocalDispatcher } from '../../src/jobs/dispatch/local.js';
import { JobQueue } from '../../src/jobs/queue.js';
import { JobRunner } from '../../src/jobs/runner.js';
import { awaitsApproval } from '../../src/jobs/transitions.js';
import { orderQuants } from '../../src/operations/order-quants.js';
import { Pipeline } from '../../src/pipeline/pipeline.js';
import { itemsOf } from '../../src/pipeline/plan.js';
import { Store } from '../../src/store/store.js';
import { parseSettings } from '../../src/support/settings.js';
import { scratchDir, silentLog } from '../helpers/scratch.js';
import { MODEL, SAMPLE } from '../helpers/world.js';
import { setUp } from '../hub/setup.js';

export const ADMIN = { id: 'admin', isAdmin: true, roleIds: [] };
export const MEMBER = { id: 'ann', isAdmin: false, roleIds: [] };
export const OTHER = { id: 'bob', isAdmin: false, roleIds: [] };
export const THEIRS = 'them/Sample-GGUF';
export const OURS = 'quantsmith/Sample-GGUF';

/** A whole GGUF with one tensor of this many bytes. */
export function ggufOf(bytes = 64) {
  const header = encodeHeader({ 'general.name': 'x' }, [{ name: 'a', type: 'F32', shape: [bytes / 4] }]);
  return Buffer.concat([header, Buffer.alloc(bytes)]);
}

/** The operations' services on a real store and a local Hub, with no bot. Jobs wait until `run` is called. */
export async function openServices(env = {}) {
  const [dir, { hub }] = [scratchDir(), await setUp()];
  const settings = parseSettings({
    ...{ ...hub.env, DATA_DIR: join(dir, 'data'), WORKSPACE_DIR: join(dir, 'workspace'), DEFAULT_FORMAT: 'gguf' },
    ...{
      EXP_STARTING_BALANCE: '100',
      HUB_COMMANDS_PER_MINUTE: '0',
      HF_RETRY_BASE_DELAY_MS: '1',
      MEASURE_TOKENS: '128',
    },
    ...env,
  });
  const store = await Store.open(settings.DATA_DIR, { log: silentLog });
  const accounts = new Accounts(store, 100);
  const queue = new JobQueue(store, accounts, settings);
  const { engines, runs, beforeQuantizing } = instantEngines(createEngines(settings, silentLog));
  const capacity = { diskBytes: 1e15, ramBytes: 1e15 };
  const machine = { availability: () => engines('gguf').availability(), capacity: async () => capacity };
  const core = { ...createCore(settings, silentLog, 'jobs'), engines, machine };
  const services = createServices({ core, settings, store, queue, accounts });
  await hub.addModel(MODEL, { dir: SAMPLE });
  await hub.addModel(THEIRS, { files: { 'Sample-Q4_K_M.gguf': ggufOf() } });

  const measureSettings = { maxTokens: 0 };
  const pipeline = new Pipeline({ ...core, measureSettings, destination: services.destination });
  const createDispatcher = (listener) => new LocalDispatcher(pipeline, [[]], listener);
  const runner = new JobRunner({ queue, log: silentLog, createDispatcher });
  await queue.setPause({ at: 1 });
  await runner.start();
  onTestFinished(() => runner.stop('shutdown').then(() => store.close()));

  return {
    ...{ services, hub, queue, store, accounts, capacity, runs, beforeQuantizing },
    order: (actor, request = {}, url = MODEL, venue = undefined) =>
      orderQuants(services, actor, { url, request: { bpw: 'Q4_K_M', profile: 'fast', ...request }, venue }),
    /** Lets every job that may run finish, and gives how each item of the last one ended. */
    async run() {
      await queue.setPause(null);
      await queue.until(() => queue.open().every(awaitsApproval) || queue.state.pause, 50_000);
      const { pause } = queue.state;
      await queue.setPause({ at: 1 });
      return pause ? 'paused' : itemsOf(queue.state.jobs.at(-1)).map((it) => it.error?.code ?? it.status);
    },
  };
}

/** Engines that judge and estimate as the real ones do, and do all their work at once. */
function instantEngines(real) {
  const [runs, beforeQuantizing] = [[], []];
  const fileOf = ({ name, recipe }) => `${name}-${recipe.label}.gguf`;
  const instant = {
    availability: async () => ({ available: true, version: '1', onCpu: true }),
    accept: async () => [],
    async quantize(task) {
      runs.push(task.recipe.label);
      await beforeQuantizing.shift()?.();
      await writeFile(join(task.outDir, fileOf(task)), ggufOf());
    },
    verify: async (task) => ({ files: [fileOf(task)], bitsPerWeight: task.recipe.bits }),
    runtime: {
      chatTemplate: async () => undefined,
      load: async () => ({
        answer: async ({ prompt }) => ({
          text: String(runs.push(prompt)),
          promptTokens: 1,
          replyTokens: 1,
          isCutShort: false,
        }),
        isOpen: () => true,
        close: async () => {},
      }),
    },
  };
  return { engines: (format) => ({ ...real(format), ...instant }), runs, beforeQuantizing };
}
