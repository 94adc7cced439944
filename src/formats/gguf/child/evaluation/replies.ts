import { dirname, join } from 'node:path';
import { type Model, type OpenModel, withModel } from '../../../../llama/model.js';
import { digest } from '../../../../support/digest.js';
import { exists } from '../../../../support/files.js';
import { writeWhole } from '../../../../support/write-whole.js';
import { type Answers, type Exam, type Reply, endsInLoop } from '../../../replies/exchange.js';
import { compareVariant, recordSource } from './score.js';
import type { Passages } from './windows.js';

interface Examining {
  /** The two GGUFs. The source's predictions are kept beside it, for the job's other variants. */
  source: string;
  variant: string;
  openModel: OpenModel;
  onStep: (model: 'source' | 'variant', done: number, total: number) => void;
}

type Asked = Exam['prompts'][number] & { ids: number[] };

const UNANSWERED: Reply = { ids: [], text: '', ended: null };
const STEPS = 100;

export async function answersOf(exam: Exam, { openModel, onStep, ...paths }: Examining): Promise<Answers> {
  const pathFor = (replies: Reply[]): string =>
    join(dirname(paths.source), `reply-distributions-${digest([exam.prompts, replies])}.bin`);
  /** Each model first does one half of its work, and then the other. */
  const half = (model: 'source' | 'variant', at: number) => (done: number, total: number) =>
    onStep(model, Math.round((STEPS * (at + done / total)) / 2), STEPS);
  const passagesOf = (asked: Asked[], replies: Reply[]): Passages => ({
    short: asked.map(({ ids }, at) => ({
      ids: [...ids, ...(replies[at]?.ids.slice(0, exam.scoredTokens) ?? [])],
      from: ids.length,
    })),
    framing: 'chat',
  });

  const source =
    exam.known && (await exists(pathFor(exam.known)))
      ? exam.known
      : await withModel(openModel(paths.source), async (model) => {
          const asked = encoded(model, exam);
          const replies = exam.known ?? answerAll(model, asked, half('source', 0));
          await writeWhole(pathFor(replies), (path) =>
            recordSource(model, passagesOf(asked, replies), path, half('source', 1)),
          );
          return replies;
        });

  return withModel(openModel(paths.variant, { repack: true }), (model) => {
    const asked = encoded(model, exam);
    const compared = compareVariant(model, passagesOf(asked, source), pathFor(source), half('variant', 0));
    // Where it agrees with all of a reply, its own would be the same.
    const isSame = (at: number): boolean =>
      compared[at]?.filter(({ agrees }) => agrees).length === source[at]?.ids.length;
    const open = asked.filter(({ isOwn }, at) => isOwn && !isSame(at));
    const fresh = answerAll(model, open, half('variant', 1));
    return {
      source,
      own: asked.map((it, at) => (it.isOwn ? (fresh[open.indexOf(it)] ?? source[at] ?? null) : null)),
      scores: compared.map((all) => ({ kl: all.map(({ kl }) => kl), agrees: all.map(({ agrees }) => agrees) })),
    };
  });
}

function encoded(model: Model, { prompts }: Exam): Asked[] {
  return prompts.map((prompt) => {
    // A template writes its own BOS token, unless it leaves that to the tokenizer.
    const own = model.tokenize(prompt.text, { special: true });
    return { ...prompt, ids: own[0] === model.prefix[0] ? own : [...model.prefix, ...own] };
  });
}

function answerAll(model: Model, asked: Asked[], onStep: (done: number, total: number) => void): Reply[] {
  const fitting = asked.filter(({ ids, maxTokens }) => ids.length > 0 && ids.length + maxTokens <= model.maxContext);
  const replies = model.completeAll(fitting, { givesUp: endsInLoop, onStep });
  return asked.map((it) => replies[fitting.indexOf(it)] ?? UNANSWERED);
}
