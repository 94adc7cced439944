import assert from 'node:assert';
import {
  type ChatSupport,
  LONG_WINDOW_SCORED,
  type Measured,
  type Measurement,
  formatPerplexity,
} from '../../formats/measurement.js';
import type { Recipe } from '../../formats/recipe.js';
import { loopWarnings } from '../../formats/replies/describe.js';
import { measureReplies } from '../../formats/replies/index.js';
import type { RunTask, Runtime } from '../../formats/runtime.js';
import { ruinOf } from '../../formats/similarity.js';
import { type Task, during } from '../../formats/task.js';
import { readChatTemplates, rendersToolCalls } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import type { Purpose } from '../../model/purpose.js';
import { promptFormatOf } from '../../model/template/prompt-format.js';
import { Failure, textForMembers, toProblem } from '../../support/errors.js';
import { formatKl, truncate } from '../../support/format.js';
import { type ChosenEvaluation, evaluationOf } from '../evaluation.js';
import { type VerifiedVariant, saveVerified } from '../verified-variant.js';
import { type Stage, isMeasured, taskOf } from './stage.js';

export const TEMPLATE_LOST = "The source's chat template did not survive, so set one when you load this.";

/** The text takes this much of the bar, and the source's replies the rest. */
const TEXT_SHARE = 0.7;
const REPLY_TOKENS = 160;
const MAX_REPLY_LENGTH = 1000;
/** Passages of one text differ in perplexity too, but seldom by this factor. */
const LONG_CONTEXT_RATIO = 3;

const NOT_FINITE: Judgement = { ...unmeasured('Its output is not finite.'), ruin: 'Its output is not finite.' };

export const measure: Stage = {
  name: 'measure',
  doing: 'measuring',
  usesEngine: true,
  forfeits: true,
  // The expected time leaves measuring out, so this comes on top of it.
  timeShare: { own: 0.25, later: 0 },
  isDone: isMeasured,
  async run(work, report) {
    const { order, parts, verified } = work;
    assert(verified);
    report();
    const measuring = {
      ...parts,
      runtime: parts.engines(order.recipe.format).runtime,
      task: taskOf(work, report),
      evaluation: await evaluationOf(work),
      prompt: order.prompt,
      purpose: order.source.purpose,
      withReplies: parts.measureSettings.withReplies,
    };
    work.verified = await saveVerified(work.folders, await withMeasurement(verified, measuring));
  },
};

interface Measuring {
  runtime: Runtime;
  task: Task;
  /** Missing where measuring is off. */
  evaluation: ChosenEvaluation | undefined;
  prompt: string | undefined;
  purpose?: Purpose;
  withReplies?: boolean;
  redact: (text: string) => string;
}

/**
 * A figure that cannot be had is recorded with the reason. A fault that may pass is thrown instead, as only measuring
 * keeps a ruined variant from being published.
 */
export async function withMeasurement(verified: VerifiedVariant, measuring: Measuring): Promise<VerifiedVariant> {
  const { runtime, task, prompt, purpose, redact } = measuring;
  const warnings = [...verified.variant.warnings];
  const reasonOf = (error: unknown): string => {
    task.signal.throwIfAborted();
    return truncate(redact(textForMembers(toProblem(error))), 300);
  };
  const warn = (what: string) => (error: unknown) => void warnings.push(`${what} ${reasonOf(error)}`);

  // It is rendered meanwhile, and a card does without one that cannot be.
  const promptFormat = openFolder(task.sourceDir)
    .then(promptFormatOf)
    .catch(() => undefined);
  const onText = measuring.withReplies ? during(task, 0, TEXT_SHARE) : task;
  const { measurement: scores, ruin } = await scorePatiently({ ...measuring, task: onText }).catch((error: unknown) => {
    const problem = toProblem(error);
    if (problem instanceof Failure && problem.next !== 'give-up') throw problem;
    return unmeasured(reasonOf(error), problem.operatorAdvice && redact(problem.operatorAdvice));
  });
  let measurement = scores;
  if (purpose) return { ...verified, variant: { ...verified.variant, measurement }, ruin: verified.ruin ?? ruin };
  warnings.push(...longContextWarnings(measurement));
  if (measuring.withReplies && 'kl' in measurement && ruin === undefined) {
    const replies = await measureReplies(runtime, during(task, TEXT_SHARE, 1)).catch((error: unknown) => {
      // The figures on the text are enough to keep a ruin from being published.
      task.onNotice(`This variant has no figures on the source's replies. ${reasonOf(error)}`);
    });
    if (replies && !Number.isFinite(replies.kl))
      warnings.push("Its output is not finite on some of the source's replies to our prompts.");
    else if (replies) {
      measurement = { ...measurement, replies };
      warnings.push(...loopWarnings(replies));
    }
  }
  const chat = await chatSupportOf(runtime, task).catch(warn('The chat template could not be checked.'));
  if (chat === 'lost') warnings.push(TEMPLATE_LOST);

  let reply;
  if (prompt !== undefined) {
    task.onProgress({ fraction: 1, detail: 'answering the prompt' });
    reply = await runtime.reply(task, prompt, REPLY_TOKENS).then(
      (text) => truncate(text, MAX_REPLY_LENGTH),
      (error: unknown) => `(The prompt could not be run. ${reasonOf(error)})`,
    );
  }
  return {
    ...verified,
    variant: { ...verified.variant, warnings, measurement, chat, promptFormat: await promptFormat },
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

/** More context should only help, so a source that does much worse with it has something wrong. */
function longContextWarnings(measurement: Measurement): string[] {
  if (!('kl' in measurement) || !measurement.longWindow) return [];
  const { tokens, sourcePerplexity, longWindow: long } = measurement;
  const shortLoss =
    (tokens * Math.log(sourcePerplexity) - LONG_WINDOW_SCORED * Math.log(long.sourcePerplexity)) /
    (tokens - LONG_WINDOW_SCORED);
  if (long.sourcePerplexity < LONG_CONTEXT_RATIO * Math.exp(shortLoss)) return [];
  const [far, near] = [formatPerplexity(long.sourcePerplexity), formatPerplexity(Math.exp(shortLoss))];
  return [
    `The source's own perplexity is ${far} near ${long.tokens} tokens of context and ${near} in short windows, so its rope settings may be wrong. Keep the context short.`,
  ];
}

/** An engine's error does not always say whether it will pass, so a quant goes unmeasured only after a second one. */
function scorePatiently(measuring: Measuring): Promise<Judgement> {
  return score(measuring).catch((error: unknown) => {
    if (!(error instanceof Failure) || error.code !== 'measure_failed' || error.next !== 'give-up') throw error;
    measuring.task.signal.throwIfAborted();
    return score(measuring);
  });
}

async function score({ runtime, task, evaluation, purpose }: Measuring): Promise<Judgement> {
  if (!evaluation) return unmeasured('The operator has switched measuring off.');
  if (purpose && runtime.measureSimilarity) {
    const { text, maxTokens } = evaluation;
    const found = await runtime.measureSimilarity(task, { textPath: text.path, maxTokens }, purpose.kind);
    const measurement = { status: 'measured', text: { name: text.name, digest: text.digest }, ...found } as const;
    return Number.isFinite(found.similarity + found.worstSimilarity)
      ? { measurement, ruin: ruinOf(found) }
      : NOT_FINITE;
  }
  const scores = await measuredFrom(runtime, task, evaluation);
  if (!scores) return NOT_FINITE;
  const limit = klLimit(task.recipe);
  return {
    measurement: scores,
    ruin:
      scores.kl > limit
        ? `Its KL divergence is ${formatKl(scores.kl)}, and this bitrate explains at most ${formatKl(limit)}.`
        : undefined,
  };
}

/** Gives nothing for a quant whose output is not finite. */
export async function measuredFrom(
  runtime: Runtime,
  task: RunTask,
  evaluation: ChosenEvaluation,
): Promise<Measured | undefined> {
  const { text, ...method } = evaluation;
  const { path, name, digest } = text;
  const scores = await runtime.measure(task, { textPath: path, ...method });
  const isFinite = Object.values(scores).every((it) => typeof it !== 'number' || Number.isFinite(it));
  return isFinite ? { status: 'measured', text: { name, digest }, ...scores } : undefined;
}

function unmeasured(reason: string, operatorAdvice?: string): Judgement {
  return { measurement: { status: 'unmeasured', reason, operatorAdvice } };
}

/** `outDir` holds the files that have the template. */
export async function chatSupportOf(runtime: Runtime, task: RunTask): Promise<ChatSupport> {
  const templates = await readChatTemplates(await openFolder(task.sourceDir));
  if (!templates.default?.trim()) return 'none';
  const tidy = (template = ''): string => template.replace(/\r\n?/g, '\n').trim();
  if (tidy(await runtime.chatTemplate(task)) !== tidy(templates.default)) return 'lost';
  return Object.values(templates).some((template = '') => rendersToolCalls(template)) ? 'tools' : 'chat';
}
