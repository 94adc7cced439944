import { type APIButtonComponent, ButtonStyle } from 'discord.js';
import { titleOf } from '../../formats/index.js';
import type { Profile } from '../../formats/recipe.js';
import { fewBitsWarning, hasFewBits } from '../../formats/run/expected-kl.js';
import { describeMemory } from '../../formats/run/flags.js';
import { type RunSetup, describeMachine, namesMachine, runSetupSchema } from '../../formats/run/setup.js';
import { type Quote, describeQuality } from '../../jobs/quote.js';
import { contextFor } from '../../model/run-memory.js';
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
  const { plan, quotes, others, recommended, format, hubUrl, filling, fillingQuote } = state;
  const { source, setup = {} } = plan;
  const context = contextFor(source.footprint, setup.context);
  const isOffered = ({ recipe, result }: Quote): boolean =>
    state.isOnOffer && !result && !state.refusals.has(recipe.label);
  const isStarred = ({ recipe }: Quote): boolean => recipe.label === recommended && !hasFewBits(recipe);
  const queueButton = (quote: Quote, asked: string): APIButtonComponent =>
    button(
      `Queue ${quote.recipe.label} (${quote.price} EXP)`,
      `queue:${format}:${asked}:${packSetup(setup)}`.replace(/[:,]+$/, ''),
      isStarred(quote) ? ButtonStyle.Primary : undefined,
    );
  const buttons = quotes.filter(isOffered).map((it) => queueButton(it, `${it.recipe.label}:`));
  if (filling && fillingQuote && isOffered(fillingQuote)) buttons.push(queueButton(fillingQuote, `:${filling.size}`));
  const lineOf = (quote: Quote): string =>
    quoteLine(quote, isStarred(quote), state.steppedDown.get(quote.recipe.label));
  return {
    embeds: [
      embed({
        title: `${plain(source.id)} as ${titleOf(format)}`,
        // The buttons read the model and its commit back from here, which a custom id has no room for.
        url: `${hubUrl}/${source.id}/tree/${placeOf(source)}${source.base ? `?base=${source.base.id}@${placeOf(source.base)}` : ''}`,
        lines: [
          ...verdictLines(state),
          ...quotes.map(lineOf),
          fillingQuote &&
            `\nMade to fill your ${setup.vram === undefined ? 'memory' : 'card'}: ${lineOf(fillingQuote)}`,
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
        footer: dotted(
          `${formatParameters(source.parameters)} parameters`,
          `VRAM is for ${context} tokens of context${setup.cache ? `, in a ${setup.cache} cache` : ''}`,
          !source.purpose && 'Lower KL is better, and 0.05 is very close to the source',
        ),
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

function verdictLines({ plan, quotes, fitting, recommended, shortages, suggestions }: EstimateState): Line[] {
  const { source, setup = {} } = plan;
  if (!namesMachine(setup)) return [];
  if (!source.footprint) return ["This model's config does not say enough to work out its VRAM.\n"];
  const machine = describeMachine(setup);
  const best = quotes.find(({ recipe }) => recipe.label === (recommended ?? fitting));
  const obstacle = shortages.get(fitting ?? '');
  const spills = setup.vram !== undefined && setup.ram !== undefined;
  const highest = spills
    ? `is the best trade of quality and speed for ${machine}`
    : `is the highest bitrate that fits in ${machine}, with some to spare`;
  return [
    fitting === undefined && `No bitrate fits in ${machine}. Try a shorter context or a smaller model.`,
    fitting !== undefined &&
      (obstacle
        ? `**${fitting}** fits in ${machine}, but the bot cannot make it now. ${plain(obstacle.summary)}`
        : `**${fitting}** ${highest}.`),
    obstacle && recommended !== undefined && `**${recommended}** is the highest that it can make.`,
    ...fewBitsWarning(best ? [best.recipe] : []).map((it) => `⚠️ ${it}`),
    ...suggestions.map((it) => `💡 ${plain(it)}`),
    '',
  ];
}

function quoteLine(
  { recipe, result, bytes, run, quality, estimatedMs, price }: Quote,
  isStarred: boolean,
  steppedDownTo?: Profile,
): string {
  return dotted(
    `${isStarred ? '⭐ ' : ''}**${recipe.label}**`,
    formatBytes(bytes),
    run && describeMemory(run) + (run.fits ? '' : ', too much'),
    quality && describeQuality(quality),
    estimatedMs !== undefined && `about ${formatDuration(estimatedMs)}`,
    result ? `[published](${result.location})` : `${price} EXP`,
    steppedDownTo && `only profile:${steppedDownTo}, as the bot lacks room for more`,
  );
}

const SETUP_KEYS = ['vram', 'ram', 'mac', 'cache', 'context'] as const;

/** A set-up in few enough characters for a button's id. */
function packSetup(setup: RunSetup): string {
  return SETUP_KEYS.map((key) => String(setup[key] ?? '').slice(0, 8)).join();
}

export function unpackSetup(packed: string): RunSetup {
  const values = packed.split(',').map((it) => (it === '' ? undefined : Number(it) || it));
  return runSetupSchema.catch({}).parse(Object.fromEntries(SETUP_KEYS.map((key, at) => [key, values[at]])));
}

function placeOf({ revision, dir }: SourcePart): string {
  return [revision, ...(dir?.split('/') ?? [])].map(encodeURIComponent).join('/');
}
