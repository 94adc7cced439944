import {
  type ChatSupport,
  type Measured,
  formatKlWithError,
  formatP99,
  formatPerplexity,
  formatTop1,
} from '../../formats/measurement.js';
import { describeOptions } from '../../formats/recipe-rules.js';
import { footprintWith, vramToRun } from '../../formats/vram.js';
import { formatVram } from '../../model/run-memory.js';
import type { Source } from '../../model/source.js';
import { formatBytes } from '../../support/format.js';
import { codeBlock, escaped, link, table } from '../../support/markdown.js';
import { type Family, GOOD_KL, type Named, measuredOn } from './family.js';
import { verdictOn } from './verdict.js';

const CHAT_TEXTS: Record<ChatSupport, string> = {
  tools: "The source's chat template is included, and it supports tool calls.",
  chat: "The source's chat template is included. It does not support tool calls.",
  none: 'The source has no chat template: use this model for plain completion, or supply a template.',
  lost: "**The source's chat template is missing here.** Give it to your server before you chat.",
};

export function vramOf({ footprint }: Source, { recipe, bytes }: Named): string {
  return formatVram(vramToRun(footprintWith(recipe, footprint), recipe.format, bytes));
}

/** One table for each text, then one for the variants that have no figures. */
export function quantTables(source: Source, { groups, unmeasured, pick }: Family): string {
  const row = (it: Named, ...figures: string[]): string[] => {
    const name = link(it.name, it.link) + (it.ruined ? ' ⚠️ **ruined**' : '');
    const cells = [it === pick ? `**${name}** ★` : name, formatBytes(it.bytes), vramOf(source, it), ...figures];
    return cells.map((cell) => cell.replaceAll(' ', '&nbsp;'));
  };
  const blocks = groups.flatMap((group, index) => {
    const rows = group.map((it) =>
      row(
        it,
        escaped(formatKlWithError(it.scores)),
        escaped(formatP99(it.scores)),
        formatPerplexity(it.scores.perplexity),
        formatTop1(it.scores.top1),
      ),
    );
    const notes = group.slice(0, 1).map(({ scores }) => noteOn(scores));
    const lead =
      index === 0 ? [] : ['These were measured on other tokens, so their figures do not compare with those above.'];
    return [...lead, table(['Quant', 'Size', 'VRAM', 'KL', 'KL&nbsp;p99', 'PPL', 'Top&#8209;1'], rows), ...notes];
  });
  if (unmeasured.length > 0) {
    const reasonOf = ({ measurement }: Named): string[] => [
      measurement?.status === 'unmeasured' ? escaped(measurement.reason) : 'It was published without a measurement.',
    ];
    const rows = unmeasured.map((it) => [...row(it), 'not measured']);
    blocks.push(table(['Quant', 'Size', 'VRAM', 'KL'], rows));
    blocks.push('Why there are no figures:', listByText(unmeasured, reasonOf));
  }
  return blocks.join('\n\n');
}

function noteOn(scores: Measured): string {
  return `${escaped(measuredOn(scores))}. The source's PPL there is ${formatPerplexity(scores.sourcePerplexity)}.`;
}

export function pickText({ pick, groups, all }: Family): string {
  if (!pick) return '';
  const among = groups[0]?.length === all.length ? 'here' : 'in the first table';
  const rule =
    pick.scores.kl <= GOOD_KL
      ? `the smallest quant ${among} with a KL of ${GOOD_KL} or less`
      : `the closest to the source within the error, as no quant ${among} has a KL of ${GOOD_KL} or less`;
  return `★ **Recommended: ${link(pick.name, pick.link)}**, ${rule}.`;
}

/** What each measured quant is good for, in a line. */
export function verdictList({ groups }: Family): string {
  return groups
    .flat()
    .map((it) => `- **${escaped(it.name)}:** ${verdictOn(it.scores, it.ruined ?? false)}`)
    .join('\n');
}

export function promptFormatText(own: Named[]): string {
  const format = own.find((it) => it.promptFormat !== undefined && it.chat !== 'lost')?.promptFormat;
  return format === undefined ? '' : codeBlock('text', format);
}

export function chatText(own: Named[]): string {
  const textOf = ({ chat }: Named): string[] => (chat ? [CHAT_TEXTS[chat]] : []);
  const [first] = own;
  return first && own.every((it) => it.chat === first.chat) ? textOf(first).join('') : listByText(own, textOf);
}

export function samplingText({ sampling = {} }: Source): string {
  return Object.entries(sampling)
    .map(([key, value]) => `${escaped(key)} ${value}`)
    .join(', ');
}

export function warningList(own: Named[]): string {
  return listByText(own, (it) => it.warnings.map(escaped));
}

export function mendList(own: Named[]): string {
  return listByText(own, ({ mends = [] }) => mends.map(({ message }) => escaped(message)));
}

/** What the variants share is said once; the rest makes a table. */
export function recipeText(own: Named[], { revision }: Source): string {
  const facts = own.map(({ recipe, bitsPerWeight, engine, quantsmith, createdAt, source }) => ({
    Commit: escaped((source?.revision ?? revision).slice(0, 7)),
    'Bits per weight': bitsPerWeight.toFixed(2),
    'Head bits': recipe.measuredHead ? 'measured' : `${recipe.headBits}`,
    Calibration: recipe.calRows === null ? 'none' : `${recipe.calRows} rows of ${recipe.calCols ?? '?'} tokens`,
    Flags: describeOptions(recipe).join(', ') || 'none',
    Engine: escaped(engine),
    Quantsmith: escaped(quantsmith),
    Made: createdAt.slice(0, 10),
  }));
  const [first] = facts;
  if (!first) return '';
  const keys = Object.keys(first) as (keyof typeof first)[];
  const differing = keys.filter((key) => facts.some((it) => it[key] !== first[key]));
  // The card names the source's commit in any case.
  const shared = keys
    .filter((key) => !differing.includes(key) && key !== 'Commit')
    .map((key) => `- ${key}: ${first[key]}`);
  const rows = facts.map((it, index) => [escaped(own[index]?.name ?? ''), ...differing.map((key) => it[key])]);
  return [shared.join('\n'), ...(differing.length > 0 ? [table(['Quant', ...differing], rows)] : [])].join('\n\n');
}

/** Each text once, after the variants that it is about. */
function listByText(variants: Named[], textsOf: (variant: Named) => string[]): string {
  return [...new Set(variants.flatMap(textsOf))]
    .map((text) => {
      const names = variants.filter((it) => textsOf(it).includes(text)).map((it) => escaped(it.name));
      return `- **${names.join(', ')}:** ${text}`;
    })
    .join('\n');
}
