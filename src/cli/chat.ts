import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { ChatTurn, Task } from '../formats/engine.js';
import { cacheEntryOf } from '../formats/quant.js';
import { transferMeter } from '../pipeline/transfer-meter.js';
import { type FoundQuant, quantsAt } from '../preflight/quants.js';
import { Interruption, Refusal, hasCode, messageOf } from '../support/errors.js';
import { removeTree } from '../support/files.js';
import { type Core, createCore } from './core.js';
import { printable } from './output.js';
import { progressBar } from './progress-bar.js';
import { loadSettings } from './settings.js';
import { stopRequested } from './signals.js';

export interface ChatFlags {
  prompt?: string;
  maxTokens?: number;
}

/** Each line of the input is a turn. The replies go to stdout as they are written, and all else to stderr. */
export async function chat(given: string, flags: ChatFlags): Promise<void> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const quant = await onlyQuant(given, core);
  const engine = core.engines(quant.format);
  const found = await engine.availability();
  if (!found.available)
    throw new Refusal(
      'engine_unavailable',
      `${quant.format.toUpperCase()} cannot be run here. ${found.reason} Run quantsmith doctor.`,
    );

  const stop = new AbortController();
  void stopRequested().then(() => stop.abort(new Interruption('shutdown')));
  const workDir = await mkdtemp(join(tmpdir(), 'quantsmith-chat-'));
  try {
    const task = { ...(await taskFor(quant, workDir, core, stop.signal)), devices: settings.GPU_DEVICES };
    const earlier: ChatTurn[] = [];
    for await (const prompt of flags.prompt === undefined ? typedLines(stop.signal) : [flags.prompt]) {
      let pace = '';
      try {
        const reply = await engine.reply(task, prompt, flags.maxTokens ?? settings.TRY_MAX_TOKENS, {
          earlier,
          onText: (piece) => process.stdout.write(printable(piece)),
          onSpeed: (speed) => (pace = `[${speed.toFixed(1)} tokens/s]\n`),
        });
        earlier.push({ prompt, reply });
      } catch (error) {
        if (!hasCode(error, 'invalid_prompt') || !process.stdin.isTTY || flags.prompt !== undefined) throw error;
        console.error(messageOf(error));
      }
      process.stdout.write('\n');
      process.stderr.write(pace);
    }
  } catch (error) {
    if (!stop.signal.aborted) throw error;
  } finally {
    await removeTree(workDir);
  }
}

async function onlyQuant(given: string, { hub }: Core): Promise<FoundQuant> {
  const [quant, ...others] = await quantsAt(hub, given);
  if (quant && others.length === 0) return quant;
  const names = [quant, ...others].map((it) => it?.files[0]?.path).join(', ');
  throw new Refusal('several_quants', `${given} holds several quants. Give one of its files: ${printable(names)}.`);
}

/** A download stays locked in the cache until this process ends. */
async function taskFor(
  quant: FoundQuant,
  workDir: string,
  core: Core,
  signal: AbortSignal,
): Promise<Omit<Task, 'devices'>> {
  const { format, label } = quant;
  const recipe = { format, label, bits: 0, headBits: 0, calRows: null, calCols: null };
  const bar = progressBar({ recipe, source: quant }, { uploads: false });
  const onProgress = transferMeter((progress) => bar.show({ type: 'progress', stage: 'download', progress }));
  await core.quantCache.prune();
  const dir = quant.folder ?? (await core.quantCache.acquire(cacheEntryOf(quant), { signal, onProgress })).dir;
  bar.clear();
  return {
    ...{ recipe, name: label, signal, quantFiles: quant.files.map(({ path }) => path) },
    ...{ sourceDir: dir, outDir: dir, workDir, sharedDir: workDir, keptDir: workDir },
    ...{ onProgress: () => undefined, onWarning: console.error, onNotice: console.error },
  };
}

async function* typedLines(signal: AbortSignal): AsyncGenerator<string> {
  const { isTTY } = process.stdin;
  const ask = (): unknown => isTTY && process.stderr.write('> ');
  if (isTTY) console.error('Type a message. Ctrl-D ends the chat.');
  ask();
  // The terminal's own line editing is used, so that Ctrl-C stays a signal.
  for await (const line of createInterface({ input: process.stdin, terminal: false, signal })) {
    if (line.trim() !== '') yield line.trim();
    ask();
  }
}
