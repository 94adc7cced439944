import {
  type ChatSupport,
  type Measured,
  formatKlWithError,
  formatP99,
  formatPerplexity,
  formatTop1,
  measuredOf,
  similarityOf,
} from '../../formats/measurement.js';
import { describeOptions } from '../../formats/recipe-rules.js';
import { describeReplies } from '../../formats/replies/describe.js';
import { describeSetup, flagsFor } from '../../formats/run/flags.js';
import { vramToRun } from '../../formats/run/memory.js';
import {
  GOOD_SIMILARITY,
  SIMILARITY_COLUMNS,
  describeSimilarity,
  similarityCells,
  verdictOnSimilarity,
} from '../../formats/similarity.js';
import { formatVram } from '../../model/run-memory.js';
import type { Source } from '../../model/source.js';
import { sentences } from '../../support/errors.js';
import { formatBytes } from '../../support/format.js';
import { codeBlock, escaped, link, table } from '../../support/markdown.js';
import { type Family, GOOD_KL, type Named, isGoodQuant, measuredOn } from './family.js';
import { verdictOn } from './verdict.js';

const CHAT_TEXTS: Record<ChatSupport, string> = {
  tools: "The source's chat template is included, and it supports tool calls.",
  chat: "The source's chat template is included. It does not support tool calls.",
  none: 'The source has no chat template: use this model for plain completion, or supply a template.',
  lost: "**The source's chat template is missing here.** Give it to your server before you chat.",
};

export function vramOf({ footprint }: Source, { recipe, bytes }: Named): string {
  return formatVram(vramToRun(footprint, recipe, bytes));
}

/** One table for each text, then one for the variants that have no figures. */
export function quantTables(source: Source, { groups, similar, unmeasured, pick }: Family): string {
  const row = (it: Named, ...figures: string[]): string[] => {
    const name = link(it.name, it.link) + (it.ruined ? ' ⚠️ **ruined**' : '');
    const cells = [
      it.link === pick?.link && it.name === pick.name ? `**${name}** ★` : name,
      formatBytes(it.bytes),
      vramOf(source, it),
      ...figures,
    ];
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
  const [firstSimilar] = similar;
  if (firstSimilar) {
    const rows = similar.map((it) => row(it, ...similarityCells(it.figures)));
    blocks.push(
      table(['Quant', 'Size', 'VRAM', ...SIMILARITY_COLUMNS], rows),
      escaped(describeSimilarity(firstSimilar.figures)),
    );
  }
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
  const [scores, similarity = 0] = [measuredOf(pick), similarityOf(pick)?.similarity];
  const [isGood, where, bar] = scores
    ? [
        isGoodQuant(scores),
        among,
        `a KL of ${GOOD_KL} or less${scores.replies ? ', on the text and on chat, and replies that hold up' : ''}`,
      ]
    : [similarity >= GOOD_SIMILARITY, 'here', `a similarity of ${GOOD_SIMILARITY} or more`];
  const rule = isGood
    ? `the smallest quant ${where} with ${bar}`
    : `the closest to the source within the error, as no quant ${where} has ${bar}`;
  return `★ **Recommended: ${link(pick.name, pick.link)}**, ${rule}.`;
}

/** What each measured quant is good for, in a line. */
export function verdictList({ groups, similar }: Family): string {
  return [
    ...groups
      .flat()
      .map(
        (it) =>
          `- **${escaped(it.name)}:** ${sentences(verdictOn(it.scores, it.ruined ?? false), it.scores.replies && describeReplies(it.scores.replies))}`,
      ),
    ...similar.map((it) => `- **${escaped(it.name)}:** ${verdictOnSimilarity(it.figures)}`),
  ].join('\n');
}

/** How to use a model that does not generate text. */
export function purposeText({ purpose }: Source): string {
  if (!purpose) return '';
  const { kind, pooling, isNormalized, maxTokens, prompts = {} } = purpose;
  if (kind === 'reranker')
    return 'This is a reranker: it scores how well a document answers a query, and does not chat.';
  const how = {
    mean: "the mean of its tokens' vectors",
    cls: "its first token's vector",
    last: "its last token's vector",
  };
  const lead = sentences(
    `This is an embedding model, and does not chat. A text's vector is ${how[pooling ?? 'mean']}.`,
    isNormalized === false && "The source's own library does not normalize it, while servers do by default.",
    maxTokens !== undefined && `That library reads at most ${maxTokens} tokens of a text.`,
  );
  const listed = Object.entries(prompts).map(([name, text]) => `- ${escaped(name)}: ${escaped(JSON.stringify(text))}`);
  return [lead, ...(listed.length > 0 ? ['Put these before each kind of text:', listed.join('\n')] : [])].join('\n\n');
}

/** The flags for each set-up that a variant was ordered for. */
export function madeForList(source: Source, own: Named[]): string {
  return own
    .flatMap(({ name, recipe, bytes, setup }) =>
      setup
        ? `- **${escaped(name)}**, for ${escaped(describeSetup(source, setup))}: \`${flagsFor(source, recipe, bytes, setup).join(' ')}\``
        : [],
    )
    .join('\n');
}

export function sourceCheckText(own: Named[]): string {
  return onceOrListed(own, ({ sourceCheck: it }) =>
    it
      ? [escaped(sentences(it.status === 'skipped' && 'The source was not checked against transformers.', it.detail))]
      : [],
  );
}

export function promptFormatText(own: Named[]): string {
  const format = own.find((it) => it.promptFormat !== undefined && it.chat !== 'lost')?.promptFormat;
  return format === undefined ? '' : codeBlock('text', format);
}

export function chatText(own: Named[]): string {
  return onceOrListed(own, ({ chat }) => (chat ? [CHAT_TEXTS[chat]] : []));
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

/** The text that all the variants have, or else a list. */
function onceOrListed(variants: Named[], textsOf: (variant: Named) => string[]): string {
  const texts = new Set(variants.map((it) => textsOf(it).join('')));
  return texts.size === 1 ? [...texts].join('') : listByText(variants, textsOf);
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
