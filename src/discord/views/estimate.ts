import { ButtonStyle } from 'discord.js';
import type { Quote } from '../../jobs/quote.js';
import { GIB, contextFor, formatVram } from '../../model/run-memory.js';
import type { SourcePart } from '../../model/source.js';
import type { Estimates } from '../../operations/estimate-quants.js';
import { textForMembers } from '../../support/errors.js';
import { formatBytes, formatDuration, formatParameters } from '../../support/format.js';
import { dotted, plain } from './markup.js';
import { mendsField } from './progress.js';
import { type Line, type View, button, embed, rows } from './view.js';

interface EstimateState extends Estimates {
  hubUrl: string;
}

export function estimateView(state: EstimateState): View {
  const { plan, quotes, others, recommended, format, hubUrl } = state;
  const { source } = plan;
  const context = contextFor(source.footprint, state.context);
  const isOffered = ({ recipe, result }: Quote): boolean =>
    state.isOnOffer && !result && !state.refusals.has(recipe.label);
  const buttons = quotes
    .filter(isOffered)
    .map(({ recipe: { label }, price }) =>
      button(
        `Queue ${label} (${price} EXP)`,
        `queue:${format}:${label}`,
        label === recommended ? ButtonStyle.Primary : undefined,
      ),
    );
  const { filling, fillingQuote } = state;
  if (filling && fillingQuote && isOffered(fillingQuote)) {
    const label = `Queue ${fillingQuote.recipe.label} (${fillingQuote.price} EXP)`;
    buttons.push(button(label, `queue:${format}::${filling.size}`));
  }
  return {
    embeds: [
      embed({
        title: `${plain(source.id)} as ${format.toUpperCase()}`,
        // The buttons read the model and its commit back from here, which a custom id has no room for.
        url: `${hubUrl}/${source.id}/tree/${placeOf(source)}${source.base ? `?base=${source.base.id}@${placeOf(source.base)}` : ''}`,
        lines: [
          verdictLine(state),
          ...quotes.map((quote) => quoteLine(quote, quote.recipe.label === recommended)),
          fillingQuote && `\nMade to fill your card: ${quoteLine(fillingQuote, false)}`,
        ],
        fields: [
          { name: 'Not on offer now', lines: refusalLines(state) },
          mendsField(plan),
          {
            name: 'Warnings',
            lines: [...plan.warnings, ...state.lacks.map(textForMembers)].map((warning) => `⚠️ ${plain(warning)}`),
          },
          { name: 'Already made by others', lines: others.map((id) => `[${plain(id)}](${hubUrl}/${id})`) },
        ],
        footer: dotted(`${formatParameters(source.parameters)} parameters`, `VRAM is for ${context} tokens of context`),
      }),
    ],
    components: rows(buttons),
  };
}

/** Each reason once, after the variants that it is about. */
function refusalLines({ refusals }: EstimateState): Line[] {
  return [...new Set([...refusals.values()].map(textForMembers))].map((message) => {
    const labels = [...refusals].filter(([, it]) => textForMembers(it) === message).map(([label]) => label);
    return `**${labels.join(', ')}**: ${plain(message)}`;
  });
}

function verdictLine({ plan, recommended, vramBytes }: EstimateState): Line {
  if (vramBytes === undefined) return undefined;
  const card = `${vramBytes / GIB} GiB`;
  if (recommended !== undefined)
    return `**${recommended}** is the highest bitrate that fits in ${card}, with some to spare.\n`;
  if (!plan.source.footprint) return "This model's config does not say enough to work out its VRAM.\n";
  return `No bitrate fits in ${card}. Try a shorter context or a smaller model.\n`;
}

function quoteLine({ recipe, result, bytes, vramBytes, estimatedMs, price }: Quote, isRecommended: boolean): string {
  return dotted(
    `${isRecommended ? '⭐ ' : ''}**${recipe.label}**`,
    formatBytes(bytes),
    vramBytes !== undefined && `${formatVram(vramBytes)} VRAM`,
    estimatedMs !== undefined && `about ${formatDuration(estimatedMs)}`,
    result ? `[published](${result.location})` : `${price} EXP`,
  );
}

function placeOf({ revision, dir }: SourcePart): string {
  return [revision, ...(dir?.split('/') ?? [])].map(encodeURIComponent).join('/');
}
