import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { quantSchema } from '../formats/quant.js';
import type { ChatTurn } from '../formats/chat/question.js';
import { tidyName } from '../model/names.js';
import { type FoundQuant, quantsAt, refuseUnrunnable } from '../preflight/quants.js';
import { folderDestination } from '../publishing/destinations/folder.js';
import { Failure, Refusal, explanationOf } from '../support/errors.js';
import { removeTree } from '../support/files.js';
import { type Core, createCore, workspaceAt } from './core.js';
import { printable } from './output.js';
import { PlanRunner } from './plan-runner.js';
import { loadSettings } from './settings.js';

export interface ChatFlags {
  prompt?: string;
  maxTokens?: number;
}

/** Each line of the input is a turn. The replies go to stdout as they are written, and all else to stderr. */
export async function chat(given: string, flags: ChatFlags): Promise<void> {
  const { settings, log } = await loadSettings();
  const core = createCore(settings, log);
  const quant = await onlyQuant(given, core);
  await refuseUnrunnable(quant, core.machine);

  // Chats may run side by side and in any folder, so each has a workspace of its own. Downloads go to the usual cache.
  const own = { ...settings, WORKSPACE_DIR: await mkdtemp(join(tmpdir(), 'quantsmith-chat-')) };
  const [workKey, destination] = ['chat', () => Promise.resolve(folderDestination(own.WORKSPACE_DIR))];
  const options = { workKey, settings: own, parts: { destination }, isQuiet: true };
  const runner = await PlanRunner.open({ ...core, workspace: workspaceAt(own, 'local') }, options);
  const asking = {
    kind: 'reply',
    workKey,
    label: tidyName(quant.label),
    quant: quantSchema.parse(quant),
    diskBytes: 0,
    maxTokens: flags.maxTokens ?? settings.TRY_MAX_TOKENS,
  } as const;
  const earlier: ChatTurn[] = [];
  try {
    for await (const prompt of flags.prompt === undefined ? typedLines(runner.signal) : [flags.prompt]) {
      const outcome = await runner.run({ ...asking, prompt, earlier }, (piece) =>
        process.stdout.write(printable(piece)),
      );
      if (outcome.status === 'interrupted') return;
      if (outcome.status === 'failed') {
        const failure = new Failure(outcome.code, outcome.summary, explanationOf(outcome));
        if (outcome.code !== 'invalid_prompt' || !process.stdin.isTTY || flags.prompt !== undefined) throw failure;
        console.error(failure.message);
      }
      process.stdout.write('\n');
      if (outcome.status !== 'done') continue;
      const { reply = '', speed } = outcome.findings;
      earlier.push({ prompt, reply });
      if (speed) console.error(`[${speed.tokensPerSecond.toFixed(1)} tokens/s]`);
    }
  } finally {
    await runner.close({ keep: false });
    await removeTree(own.WORKSPACE_DIR);
  }
}

async function onlyQuant(given: string, { hub }: Core): Promise<FoundQuant> {
  const [quant, ...others] = await quantsAt(hub, given);
  if (quant && others.length === 0) return quant;
  const names = [quant, ...others].map((it) => it?.files[0]?.path).join(', ');
  throw new Refusal('several_quants', `${given} holds several quants. Give one of its files: ${printable(names)}.`);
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
