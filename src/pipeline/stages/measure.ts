import assert from 'node:assert';
import type { Engine, Task } from '../../formats/engine.js';
import { readChatTemplates, rendersToolCalls } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import { type ChatSupport, type Measurement, formatKl } from '../../formats/measurement.js';
import type { Recipe } from '../../formats/recipe.js';
import { toProblem } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { type VerifiedVariant, saveVerified } from '../verified-variant.js';
import { type MeasureSettings, type Stage, isMeasured, taskOf } from './stage.js';

const REPLY_TOKENS = 160;
const MAX_REPLY_LENGTH = 1000;

export const measure: Stage = {
  name: 'measure',
  doing: 'measuring',
  usesEngine: true,
  isDone: isMeasured,
  async run(work, report) {
    const { order, parts, verified } = work;
    assert(verified);
    report();
    const measuring = {
      ...parts,
      engine: parts.engines(order.recipe.format),
      task: taskOf(work, report),
      prompt: order.prompt,
    };
    work.verified = await saveVerified(work.folders, await withMeasurement(verified, measuring));
  },
};

interface Measuring {
  engine: Engine;
  task: Task;
  measureSettings: MeasureSettings;
  prompt: string | undefined;
  redact: (text: string) => string;
}

/** A figure that cannot be had is recorded with the reason, and never fails the variant. */
export async function withMeasurement(
  verified: VerifiedVariant,
  { engine, task, measureSettings, prompt, redact }: Measuring,
): Promise<VerifiedVariant> {
  const warnings = [...verified.variant.warnings];
  const reasonOf = (error: unknown): string => {
    task.signal.throwIfAborted();
    return truncate(redact(toProblem(error).message), 300);
  };
  const warn = (what: string) => (error: unknown) => void warnings.push(`${what} ${reasonOf(error)}`);

  const { measurement, ruin } = await score(engine, task, measureSettings).catch((error: unknown) =>
    unmeasured(reasonOf(error)),
  );
  const chat = await chatSupportOf(engine, task).catch(warn('The chat template could not be checked.'));
  if (chat === 'lost') warnings.push("The source's chat template did not survive, so set one when you load this.");

  let reply;
  if (prompt !== undefined) {
    task.onProgress({ fraction: 1, detail: 'answering the prompt' });
    reply = await engine.reply(task, prompt, REPLY_TOKENS).then(
      (text) => truncate(text, MAX_REPLY_LENGTH),
      (error: unknown) => `(The prompt could not be run. ${reasonOf(error)})`,
    );
  }
  return {
    ...verified,
    variant: { ...verified.variant, warnings, measurement, chat },
    reply,
    ruin: verified.ruin ?? ruin,
  };
}

/** Healthy quants stay several times below this, even of models so small that they suffer most. */
export function klLimit({ bits, headBits }: Recipe): number {
  return Math.max(0.25, 2 ** (4 - Math.min(bits, headBits)));
}

interface Judgement {
  measurement: Measurement;
  ruin?: string;
}

async function score(engine: Engine, task: Task, { text, maxTokens }: MeasureSettings): Promise<Judgement> {
  if (maxTokens === 0) return unmeasured('The operator has switched measuring off.');
  const { path, name, digest } = await text(task.signal);
  const scores = await engine.measure(task, { textPath: path, maxTokens });
  if (!Object.values(scores).every(Number.isFinite)) {
    const ruin = 'Its output is not finite.';
    return { ...unmeasured(ruin), ruin };
  }
  const limit = klLimit(task.recipe);
  return {
    measurement: { status: 'measured', text: { name, digest }, ...scores },
    ruin:
      scores.kl > limit
        ? `Its KL divergence is ${formatKl(scores.kl)}, and this bitrate explains at most ${formatKl(limit)}.`
        : undefined,
  };
}

function unmeasured(reason: string): Judgement {
  return { measurement: { status: 'unmeasured', reason } };
}

async function chatSupportOf(engine: Engine, task: Task): Promise<ChatSupport> {
  const templates = await readChatTemplates(await openFolder(task.sourceDir));
  if (!templates.default?.trim()) return 'none';
  const tidy = (template = ''): string => template.replace(/\r\n?/g, '\n').trim();
  if (tidy(await engine.chatTemplate(task)) !== tidy(templates.default)) return 'lost';
  return Object.values(templates).some((template = '') => rendersToolCalls(template)) ? 'tools' : 'chat';
}
