import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { openFolder } from '../../model/folder.js';
import { digest } from '../../support/digest.js';
import { readStateFile, writeShared } from '../../support/files.js';
import { sum } from '../../support/format.js';
import type { Runtime } from '../runtime.js';
import { standardError } from '../statistics.js';
import type { Task } from '../task.js';
import { type Answers, type Reply, endsInLoop, examSchema, replySchema } from './exchange.js';
import { type Replies, SAME_TOKENS } from './figures.js';
import { type Prompt, SCORED_TOKENS, promptsFor } from './prompts.js';
import { callsTool } from './tool-calls.js';

/** Scores a variant on its source's replies to our prompts. Gives nothing for a model that does not chat. */
export async function measureReplies(runtime: Runtime, task: Task): Promise<Replies | undefined> {
  const prompts = await promptsFor(await openFolder(task.sourceDir));
  if (prompts.length === 0 || !runtime.measureReplies) return undefined;
  const path = join(task.keptDir, `replies-${digest([task.recipe.format, prompts])}.json`);
  const known = (await readStateFile(path, z.array(replySchema).length(prompts.length))) ?? null;
  const answers = await runtime.measureReplies(task, examSchema.parse({ prompts, scoredTokens: SCORED_TOKENS, known }));
  if (!isDeepStrictEqual(known, answers.source)) await writeShared(path, JSON.stringify(answers.source));
  return figuresOf(prompts, answers);
}

/** Gives nothing if too few prompts fit the model's context. A figure is NaN if the variant's output was not finite. */
export function figuresOf(prompts: readonly Prompt[], { source, own, scores }: Answers): Replies | undefined {
  const scored = scores.filter(({ kl }) => kl.length > 0);
  if (scored.length < prompts.length / 2) return undefined;
  const pairs = prompts.flatMap((prompt, at) => {
    const [theirs, ours] = [source[at], own[at]];
    return theirs && ours && theirs.ended !== null && ours.ended !== null
      ? { ...prompt, source: theirs, variant: ours }
      : [];
  });
  type Pair = (typeof pairs)[number];
  const sharesOf = (some: Pair[], holds: (reply: Reply, pair: Pair) => boolean): NonNullable<Replies['toolCalls']> => {
    const shareOf = (who: 'source' | 'variant'): number =>
      some.filter((it) => holds(it[who], it)).length / Math.max(1, some.length);
    return { variant: shareOf('variant'), source: shareOf('source'), replies: some.length };
  };
  const [chats, calls] = [pairs.filter(({ tool }) => !tool), pairs.filter(({ tool }) => tool)];
  // A source that only just stopped in time does not show that a longer reply is a fault.
  const isAdded = (it: Pair): boolean =>
    !it.variant.ended &&
    it.source.ended === true &&
    (endsInLoop(it.variant.ids) || it.source.ids.length <= it.maxTokens / 3);
  const divergences = scored.map(({ kl }) => kl);
  return {
    prompts: scored.length,
    sameShare: scored.filter(({ agrees }) => agrees.slice(0, SAME_TOKENS).every(Boolean)).length / scored.length,
    kl: sum(divergences.flat()) / divergences.flat().length,
    klError: standardError(divergences),
    loops: { ...sharesOf(chats, ({ ended }) => !ended), added: chats.filter(isAdded).length },
    toolCalls:
      calls.length > 0
        ? sharesOf(calls, ({ text }, { tool }) => callsTool(text, tool?.name ?? '', tool?.argument ?? ''))
        : null,
  };
}
