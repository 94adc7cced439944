import { join } from 'node:path';
import { FORMATS, createEngines, limitsOf } from '../formats/index.js';
import { SourceCache } from '../hub/download/cache.js';
import { evaluationText } from '../hub/download/evaluation-text.js';
import { HubClient } from '../hub/http/client.js';
import { calibrationText } from '../pipeline/calibration-text.js';
import type { StageParts } from '../pipeline/stages/stage.js';
import { Workspace } from '../pipeline/workspace.js';
import { type Machine, thisMachine } from '../preflight/machine.js';
import { CardWriter } from '../publishing/card/writer.js';
import type { Log } from '../support/log.js';
import { proxiesOf } from '../support/proxy.js';
import { redact } from '../support/redact.js';
import { type Settings, secretsOf } from '../support/settings.js';
import { HOUR_MS } from '../support/time.js';

/** The parts that every subcommand is built from. Making them touches neither the disk nor the network. */
export interface Core extends Pick<
  StageParts,
  'cards' | 'engines' | 'workspace' | 'calibrationText' | 'measureSettings' | 'reference' | 'redact' | 'log'
> {
  hub: HubClient;
  cache: SourceCache;
  quantCache: SourceCache;
  machine: Machine;
}

/** The bot, each worker and the command line keep their work apart, so that none sweeps up another's. */
export function createCore(settings: Settings, log: Log, workFolder = 'local'): Core {
  const hub = new HubClient({
    endpoint: settings.HF_ENDPOINT,
    token: settings.HF_TOKEN,
    maxAttempts: settings.HF_RETRY_MAX_ATTEMPTS,
    baseDelayMs: settings.HF_RETRY_BASE_DELAY_MS,
    proxies: proxiesOf(settings),
    // The command line logs only errors, and its user should see these too.
    onWarning: workFolder === 'local' ? console.error : undefined,
    log,
  });
  const cache = new SourceCache({
    hub,
    dir: join(settings.WORKSPACE_DIR, 'cache'),
    standardDir: settings.HF_HUB_CACHE,
    ttlMs: settings.MODEL_CACHE_TTL_HOURS * HOUR_MS || Infinity,
    maxEntries: settings.MODEL_CACHE_MAX_ENTRIES || Infinity,
    maxBytes: settings.MODEL_CACHE_MAX_BYTES || Infinity,
    log,
  });
  const quantCache = new SourceCache({
    hub,
    dir: join(settings.WORKSPACE_DIR, 'quants'),
    standardDir: settings.HF_HUB_CACHE,
    ...{ ttlMs: settings.TRY_KEEP_HOURS * HOUR_MS, maxEntries: Infinity, maxBytes: Infinity },
    log,
  });
  const engines = createEngines(settings, log);
  const texts = { dir: join(settings.WORKSPACE_DIR, 'texts'), file: settings.EVAL_TEXT_FILE, log };
  const text: Core['measureSettings']['text'] = ({ wanted, isPatient }, signal) =>
    evaluationText({ ...texts, wanted, hub: isPatient ? hub : hub.withShortRetries() }, signal);
  return {
    hub,
    cache,
    quantCache,
    cards: new CardWriter({ endpoint: settings.HF_ENDPOINT, template: settings.CARD_TEMPLATE, log }),
    engines,
    machine: thisMachine(engines, cache, settings),
    workspace: workspaceAt(settings, workFolder),
    measureSettings: {
      text,
      maxTokens: settings.MEASURE_TOKENS,
      withReplies: settings.MEASURE_REPLIES,
    },
    reference: { pythons: FORMATS.flatMap((it) => it.pythonOf?.(settings) || []), limits: limitsOf(settings) },
    calibrationText: (evaluationPath) => calibrationText(settings.CALIBRATION_TEXT_FILE, evaluationPath),
    redact: (text) => redact(text, secretsOf(settings)).replaceAll(settings.WORKSPACE_DIR, 'workspace'),
    log,
  };
}

export function workspaceAt({ WORKSPACE_DIR, PROCESS_KILL_GRACE_MS }: Settings, workFolder: string): Workspace {
  return new Workspace(join(WORKSPACE_DIR, workFolder), PROCESS_KILL_GRACE_MS, join(WORKSPACE_DIR, 'kept'));
}
