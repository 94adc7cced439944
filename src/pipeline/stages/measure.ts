import assert from 'node:assert';
import type { ChatSupport, Measured } from '../../formats/measurement.js';
import { loopWarnings } from '../../formats/replies/describe.js';
import { measureReplies } from '../../formats/replies/index.js';
import type { RunTask, Runtime } from '../../formats/runtime.js';
import { during } from '../../formats/task.js';
import { readChatTemplates, rendersToolCalls } from '../../model/chat-template.js';
import { openFolder } from '../../model/folder.js';
import { promptFormatOf } from '../../model/template/prompt-format.js';
import { Failure, textForMembers, toProblem } from '../../support/errors.js';
import { truncate } from '../../support/format.js';
import { evaluationOf } from '../evaluation.js';
import { type Scoring, longContextWarnings, scorePatiently, unmeasured } from '../scoring.js';
import { type VerifiedVariant, saveVerified } from '../verified-variant.js';
import { type Stage, isMeasured, taskOf } from './stage.js';

export const TEMPLATE_LOST = "The source's chat template did not survive, so set one when you load this.";

/** The text takes this much of the bar, and the source's replies the rest. */
const TEXT_SHARE = 0.7;
const REPLY_TOKENS = 160;
const MAX_REPLY_LENGTH = 1000;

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

interface Measuring extends Scoring {
  prompt: string | undefined;
  withReplies?: boolean;
  redact: (text: string) => string;
}

/**
 * A figure that cannot be had is recorded with the reason. A fault that may pass is thrown instead, as only measuring
 * keeps a ruined variant from being published.
 */
export async function withMeasurement(verified: VerifiedVariant, measuring: Measuring): Promise<VerifiedVariant> {
  const { runtime, task, prompt, purpose, redact } = measuring;
  // It is rendered meanwhile, and a card does without one that cannot be.
  const promptFormat = openFolder(task.sourceDir)
    .then(promptFormatOf)
    .catch(() => undefined);
  const onText = measuring.withReplies ? during(task, 0, TEXT_SHARE) : task;
  const { measurement: scores, ruin } = await scorePatiently({ ...measuring, task: onText }).catch((error: unknown) => {
    const problem = toProblem(error);
    if (problem instanceof Failure && problem.next !== 'give-up') throw problem;
    return unmeasured(reasonOf(error, measuring), problem.operatorAdvice && redact(problem.operatorAdvice));
  });
  if (purpose)
    return { ...verified, variant: { ...verified.variant, measurement: scores }, ruin: verified.ruin ?? ruin };

  const { measurement, warnings: ofReplies } =
    measuring.withReplies && 'kl' in scores && ruin === undefined
      ? await withReplies(scores, measuring)
      : { measurement: scores, warnings: [] };
  const warnings = [...verified.variant.warnings, ...longContextWarnings(scores), ...ofReplies];
  const chat = await chatSupportOf(runtime, task).catch(
    (error: unknown) => void warnings.push(`The chat template could not be checked. ${reasonOf(error, measuring)}`),
  );
  if (chat === 'lost') warnings.push(TEMPLATE_LOST);

  let reply;
  if (prompt !== undefined) {
    task.onProgress({ fraction: 1, detail: 'answering the prompt' });
    reply = await runtime.reply(task, prompt, REPLY_TOKENS).then(
      (text) => truncate(text, MAX_REPLY_LENGTH),
      (error: unknown) => `(The prompt could not be run. ${reasonOf(error, measuring)})`,
    );
  }
  return {
    ...verified,
    variant: { ...verified.variant, warnings, measurement, chat, promptFormat: await promptFormat },
    reply,
    ruin: verified.ruin ?? ruin,
  };
}

async function withReplies(
  scores: Measured,
  measuring: Measuring,
): Promise<{ measurement: Measured; warnings: string[] }> {
  const { runtime, task } = measuring;
  const replies = await measureReplies(runtime, during(task, TEXT_SHARE, 1)).catch((error: unknown) => {
    // The figures on the text are enough to keep a ruin from being published.
    task.onNotice(`This variant has no figures on the source's replies. ${reasonOf(error, measuring)}`);
  });
  if (!replies) return { measurement: scores, warnings: [] };
  return Number.isFinite(replies.kl)
    ? { measurement: { ...scores, replies }, warnings: loopWarnings(replies) }
    : { measurement: scores, warnings: ["Its output is not finite on some of the source's replies to our prompts."] };
}

/** What a member is told of a step that failed. A cancel is thrown on. */
function reasonOf(error: unknown, { task, redact }: Measuring): string {
  task.signal.throwIfAborted();
  return truncate(redact(textForMembers(toProblem(error))), 300);
}

/** `outDir` holds the files that have the template. */
export async function chatSupportOf(runtime: Runtime, task: RunTask): Promise<ChatSupport> {
  const templates = await readChatTemplates(await openFolder(task.sourceDir));
  if (!templates.default?.trim()) return 'none';
  const tidy = (template = ''): string => template.replace(/\r\n?/g, '\n').trim();
  if (tidy(await runtime.chatTemplate(task)) !== tidy(templates.default)) return 'lost';
  return Object.values(templates).some((template = '') => rendersToolCalls(template)) ? 'tools' : 'chat';
}
