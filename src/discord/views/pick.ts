import { formatNamed } from '../../formats/index.js';
import { groupComparable, measuredOf } from '../../formats/measurement.js';
import { GOOD_KL, pickFrom } from '../../publishing/card/family.js';
import { verdictOn } from '../../publishing/card/verdict.js';
import { splitBranch } from '../../publishing/repo-names.js';
import type { QuantizeJob } from '../../store/job.js';
import { shellWord } from '../../support/markdown.js';
import { plain } from './markup.js';
import type { Field } from './view.js';

/** Which of a job's variants to take, and the command that runs it. */
export function pickField({ variants }: QuantizeJob): Field {
  const name = 'Which to take';
  const sound = variants
    .flatMap(({ recipe, result }) =>
      result && !result.ruined ? [{ ...result, recipe, scores: measuredOf(result) }] : [],
    )
    .sort((a, b) => a.bytes - b.bytes);
  const [measured = []] = groupComparable(sound, ({ scores }) => scores);
  const pick = pickFrom(measured.flatMap(({ scores, ...it }) => (scores ? [{ ...it, scores }] : []))) ?? sound.at(-1);
  if (!pick) return { name, lines: [] };

  const { recipe, scores, firstFile = '' } = pick;
  const format = formatNamed(recipe.format);
  const { repo, branch } = splitBranch(pick.repo);
  const home = shellWord(pick.repo.slice(pick.repo.indexOf('/') + 1));
  const usage = { repo: shellWord(repo), branch: branch && shellWord(branch), home, file: shellWord(firstFile) };
  const commands = firstFile !== '' || !format.sharesRepo ? format.card.run?.(usage) : undefined;
  const why = !scores ? 'the largest' : scores.kl <= GOOD_KL ? 'the smallest good one' : 'the closest for its size';
  return {
    name,
    lines: [
      `**${plain(format.sharesRepo ? firstFile || recipe.label : recipe.label)}**${sound.length > 1 ? `, ${why}` : ''}. ${scores ? verdictOn(scores, false) : ''}`,
      // A phone copies inline code at a tap, and not a block.
      ...(commands ?? []).map((line) => `\`${line}\``),
    ],
  };
}
