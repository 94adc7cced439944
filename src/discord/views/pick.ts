import { formatNamed } from '../../formats/index.js';
import { groupComparable, measuredOf, similarityOf } from '../../formats/measurement.js';
import { describeReplies } from '../../formats/replies/describe.js';
import { commandsFor } from '../../formats/run/commands.js';
import { describeSetup, flagsFor } from '../../formats/run/flags.js';
import { planRun } from '../../formats/run/memory.js';
import { GOOD_SIMILARITY, pickBySimilarity, verdictOnSimilarity } from '../../formats/similarity.js';
import { isGoodQuant, pickFrom } from '../../publishing/card/family.js';
import { verdictOn } from '../../publishing/card/verdict.js';
import { splitBranch } from '../../publishing/repo-names.js';
import type { QuantizeJob } from '../../store/job.js';
import { plain } from './markup.js';
import type { Field } from './view.js';

/** Which of a job's variants to take, and the command that runs it. */
export function pickField({ source, variants, setup }: QuantizeJob): Field {
  const name = 'Which to take';
  const made = variants
    .flatMap(({ recipe, result }) =>
      result && !result.ruined ? [{ ...result, recipe, scores: measuredOf(result) }] : [],
    )
    .sort((a, b) => a.bytes - b.bytes);
  const fitting = made.filter((it) => planRun(source.footprint, it.recipe, it.bytes, setup)?.fits !== false);
  const sound = fitting.length > 0 ? fitting : made;
  const [measured = []] = groupComparable(sound, ({ scores }) => scores);
  const pick =
    pickFrom(measured.flatMap(({ scores, ...it }) => (scores ? [{ ...it, scores }] : []))) ??
    pickBySimilarity(sound) ??
    sound.at(-1);
  if (!pick) return { name, lines: [] };

  const { recipe, scores, firstFile = '' } = pick;
  const format = formatNamed(recipe.format);
  const home = pick.repo.slice(pick.repo.indexOf('/') + 1);
  const flags = setup ? flagsFor(source, recipe, pick.bytes, setup) : [];
  const commands = commandsFor({ recipe, ...splitBranch(pick.repo), home, firstFile }, flags, source.purpose);
  const similar = similarityOf(pick);
  const isGood = scores ? isGoodQuant(scores) : similar && similar.similarity >= GOOD_SIMILARITY;
  const why = isGood === undefined ? 'the largest' : isGood ? 'the smallest good one' : 'the closest for its size';
  const verdict = scores ? verdictOn(scores, false) : similar ? verdictOnSimilarity(similar) : '';
  return {
    name,
    lines: [
      `**${plain(format.sharesRepo ? firstFile || recipe.label : recipe.label)}**${sound.length > 1 ? `, ${why}` : ''}. ${verdict}`,
      scores?.replies && describeReplies(scores.replies),
      setup && `For ${plain(describeSetup(source, setup))}:`,
      // A phone copies inline code at a tap, and not a block.
      ...(commands ?? []).map((line) => `\`${line}\``),
    ],
  };
}
