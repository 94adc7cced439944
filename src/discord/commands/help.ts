import { channelMention } from 'discord.js';
import { titleOf } from '../../formats/index.js';
import { showOffer } from '../../operations/show-offer.js';
import type { Settings } from '../../support/settings.js';
import { embed } from '../views/view.js';
import { type Command, define } from './command.js';

/** Open models that every format converts, each with its billions of parameters. */
const EXAMPLES = [
  ['Qwen/Qwen3-0.6B', 0.8],
  ['HuggingFaceTB/SmolLM2-135M-Instruct', 0.2],
] as const;

export const help: Command = {
  definition: define('help', 'See what this bot does, what it costs, and how to start'),
  async run(_, { services, actor }) {
    const [{ settings }, offer] = [services, await showOffer(services, actor)];
    const formats = offer.formats.map(
      ({ name, audience, isDefault }) => `**${titleOf(name)}** for ${audience}${isDefault ? ' (the default)' : ''}`,
    );
    const [model] = EXAMPLES.find(([, size]) => size <= (settings.MAX_PARAMETERS_BILLIONS || Infinity)) ?? EXAMPLES[1];
    const channels = settings.QUANT_CHANNEL_IDS.map((id) => channelMention(id)).join(' or ');
    const lines = [
      'I make smaller copies of language models, called quants. I measure how good each is, and publish it on Hugging Face.',
      formats.length > 0 ? `I can make ${formats.join(', ')}.` : 'No format can be made just now.',
    ];
    const fields = [
      {
        name: 'Start',
        lines: [
          `\`/quant url:${model}\` orders a good quant${channels && `, in ${channels}`}. Add \`vram:8\` to fit your card, or \`bpw:Q4_K_M\`.`,
          `\`/estimate url:${model}\` shows sizes, times and prices, and is free.`,
          "`/compare` measures other people's quants beside ours, at half the price.",
          '`/quants` searches what is published. `/refresh` brings it up to date with its source, free.',
          ...(settings.WEB_URL === undefined
            ? []
            : ['`/web` signs you in to the page, and `/token` gives you a key for scripts and OpenAI clients.']),
        ],
      },
      { name: 'Price', lines: priceLines(settings, offer.balance) },
      {
        name: 'Then',
        lines: ['`/queue`, `/cancel` and `/history` follow your jobs. `/score` and `/leaderboard` show EXP.'],
      },
      {
        name: 'For admins',
        lines: [
          actor.isAdmin &&
            '/approve, /bump, /retry, /release, /pause, /resume, /block, /unblock, /unpublish, /publish, /note, /watch, /unwatch, /give, /cache, /diag',
        ],
      },
    ];
    return { embeds: [embed({ title: 'Quantsmith', lines, fields })] };
  },
};

function priceLines(settings: Settings, balance: number): string[] {
  const { EXP_PER_VARIANT, EXP_PER_MESSAGE, EXP_DAILY_SPEND_CAP } = settings;
  if (EXP_PER_VARIANT === 0) return ['Quants are free here.'];
  const cap = EXP_DAILY_SPEND_CAP > 0 ? `, and can spend ${EXP_DAILY_SPEND_CAP} a day` : '';
  return [
    `A quant costs ${EXP_PER_VARIANT} EXP for each 10 billion parameters. One that fails is refunded, and one that exists is free.`,
    `You have **${balance} EXP**${cap}. ${EXP_PER_MESSAGE > 0 ? 'Chatting earns more.' : 'Admins can give more.'}`,
  ];
}
